//! The quick way into a finished file: its footer and summary section.

use std::fs::File;
use std::io;

use busreel_wire::Timestamp;
use mcap::records::Record as McapRecord;

use super::index::{AttachmentPlace, Extent, FileIndex, read_at};
use crate::layout::{Fields, MAGIC, TAIL, op, parse, parse_first, schema_of};

fn damaged(what: &str) -> io::Error {
    io::Error::other(format!("its {what} is damaged"))
}

/// The summary's records, checked against their CRC. Empty if the file has no summary.
fn read_section(file: &File, len: u64) -> io::Result<Vec<u8>> {
    let no_footer =
        || io::Error::other("it has no footer: it was cut short, or its end is damaged");
    let tail_start = len.checked_sub(TAIL as u64).ok_or_else(no_footer)?;
    let mut bytes = Vec::new();
    read_at(file, tail_start, TAIL as u64, &mut bytes)?;
    let (start, crc) = parse_footer(&bytes).ok_or_else(no_footer)?;
    if start == 0 {
        return Ok(Vec::new());
    }
    let section_len = tail_start.checked_sub(start).ok_or_else(|| damaged("footer"))?;
    let checked_len = section_len + (TAIL - MAGIC.len() - 4) as u64;
    read_at(file, start, checked_len, &mut bytes).map_err(|_| damaged("summary"))?;
    if crc != 0 && crc != crc32fast::hash(&bytes) {
        return Err(damaged("summary"));
    }
    bytes.truncate(section_len as usize);
    Ok(bytes)
}

/// The summary's start and CRC.
fn parse_footer(tail: &[u8]) -> Option<(u64, u32)> {
    match parse_first(tail.strip_suffix(MAGIC)?)? {
        McapRecord::Footer(footer) => Some((footer.summary_start, footer.summary_crc)),
        _ => None,
    }
}

fn for_each_record<'a>(
    section: &'a [u8],
    mut visit: impl FnMut(u8, Fields<'a>) -> Option<()>,
) -> io::Result<()> {
    let mut records = Fields(section);
    while !records.0.is_empty() {
        records
            .record()
            .and_then(|(opcode, body)| visit(opcode, body))
            .ok_or_else(|| damaged("summary"))?;
    }
    Ok(())
}

/// `None` if the file is whole but its writer left out what we need of a summary.
pub(super) fn read_index(file: &File, len: u64) -> io::Result<Option<FileIndex>> {
    let mut index = FileIndex { is_complete: true, ..FileIndex::default() };
    let (mut stated, mut chunk_indexes, mut metadata) = (None, 0, Vec::new());
    for_each_record(&read_section(file, len)?, |opcode, body| {
        // They are many, and are parsed when their file is read.
        if matches!(opcode, op::CHUNK_INDEX | op::PRIVATE_CHUNK_INDEX) {
            chunk_indexes += 1;
            return Some(());
        }
        match parse(opcode, body)? {
            McapRecord::Schema { header, data } => index.schemas.extend([schema_of(header, &data)]),
            McapRecord::Channel(channel) => index.channels.extend([(channel.id, channel)]),
            McapRecord::AttachmentIndex(it) => index.attachments.push(AttachmentPlace {
                identity: (it.name, it.media_type),
                offset: it.offset,
                len: it.length,
            }),
            McapRecord::MetadataIndex(it) if it.name.starts_with("busreel") => {
                metadata.push((it.offset, it.length));
            }
            McapRecord::Statistics(it) => {
                stated = Some((it.message_count, it.chunk_count));
                let times = [it.message_start_time, it.message_end_time].map(Timestamp::from_nanos);
                index.span = (it.message_count > 0).then_some(times.into());
                index.message_counts = it.channel_message_counts;
            }
            _ => {}
        }
        Some(())
    })?;

    let Some((messages, chunks)) = stated else { return Ok(None) };
    let is_defined = |id| {
        let channel = index.channels.get(id);
        channel.is_some_and(|it| it.schema_id == 0 || index.schemas.contains_key(&it.schema_id))
    };
    let counted = index.message_counts.values().fold(0u64, |sum, &count| sum.saturating_add(count));
    let is_indexed = chunk_indexes == chunks && (chunks > 0 || messages == 0);
    if !is_indexed || counted != messages || !index.message_counts.keys().all(is_defined) {
        return Ok(None);
    }
    // Records that overlap would take more memory than the file has bytes.
    let sizes = metadata.iter().map(|it| it.1).chain(index.attachments.iter().map(|it| it.len));
    if sizes.fold(0, u64::saturating_add) > len {
        return Err(damaged("summary"));
    }
    let mut bytes = Vec::new();
    for (offset, len) in metadata {
        match read_at(file, offset, len, &mut bytes).ok().and_then(|()| parse_first(&bytes)) {
            Some(McapRecord::Metadata(record)) => index.metadata.push(record),
            _ => index.damage.push(format!("the metadata at byte {offset} is damaged")),
        }
    }
    Ok(Some(index))
}

/// `keep` gets each chunk with its packed and its plain size.
pub(super) fn read_chunk_indexes<T>(
    file: &File,
    keep: impl Fn(Extent, (u64, u64)) -> T,
) -> io::Result<Vec<T>> {
    let mut extents = Vec::new();
    for_each_record(&read_section(file, file.metadata()?.len())?, |opcode, body| {
        if matches!(opcode, op::CHUNK_INDEX | op::PRIVATE_CHUNK_INDEX) {
            extents.push(parse_chunk_index(body).map(|(extent, sizes)| keep(extent, sizes))?);
        }
        Some(())
    })?;
    Ok(extents)
}

/// Every jump reads a file's worth of these, and the crate's map of channels would add half to its time.
fn parse_chunk_index(mut body: Fields<'_>) -> Option<(Extent, (u64, u64))> {
    let (first, last, offset, len) = (body.time()?, body.time()?, body.u64()?, body.u64()?);
    let mut entries = Fields(body.bytes()?);
    let mut channels = Vec::with_capacity(entries.0.len() / 10);
    while !entries.0.is_empty() {
        channels.push((entries.u16()?, entries.u64()?));
    }
    let (_message_indexes_len, _compression) = (body.u64()?, body.string()?);
    Some((
        Extent { first, last, offset, len, is_chunk: true, channels },
        (body.u64()?, body.u64()?),
    ))
}
