//! The quick way into a finished file: its footer and summary section.

use std::fs::File;
use std::io;

use super::attachments::AttachmentPlace;
use super::index::{Extent, FileIndex, read_at};
use crate::layout::{Channel, Fields, MAGIC, Metadata, TAIL, op};
use crate::{Attachment, Schema};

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
    let (op::FOOTER, mut footer) = Fields(tail.strip_suffix(MAGIC)?).record()? else { return None };
    let (start, _offsets_start) = (footer.u64()?, footer.u64()?);
    Some((start, footer.u32()?))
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
    for_each_record(&read_section(file, len)?, |opcode, mut body| {
        match opcode {
            op::SCHEMA => index.schemas.extend([Schema::parse(&mut body)?]),
            op::CHANNEL => {
                index.channels.extend([Channel::parse(&mut body).map(|it| (it.id, it))?])
            }
            op::CHUNK_INDEX | op::PRIVATE_CHUNK_INDEX => chunk_indexes += 1,
            op::ATTACHMENT_INDEX => {
                let (offset, len, _) = (body.u64()?, body.u64()?, body.u64()?);
                let identity = Attachment::parse_identity(&mut body)?;
                index.attachments.push(AttachmentPlace { identity, offset, len });
            }
            op::METADATA_INDEX => {
                let place = (body.u64()?, body.u64()?);
                metadata.extend(body.string()?.starts_with("busreel").then_some(place));
            }
            op::STATISTICS => {
                let messages = body.u64()?;
                // The numbers of schemas, channels, attachments and metadata records.
                body.take(14)?;
                stated = Some((messages, body.u32()?));
                index.span = Some((body.time()?, body.time()?)).filter(|_| messages > 0);
                index.message_counts = body.channel_map()?.into_iter().collect();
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
        let record =
            read_at(file, offset, len, &mut bytes).ok().and_then(|()| Fields(&bytes).record());
        match record.and_then(|(_, mut body)| Metadata::parse(&mut body)) {
            Some(record) => index.metadata.push(record),
            None => index.damage.push(format!("the metadata at byte {offset} is damaged")),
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
    for_each_record(&read_section(file, file.metadata()?.len())?, |opcode, mut body| {
        if matches!(opcode, op::CHUNK_INDEX | op::PRIVATE_CHUNK_INDEX) {
            let extent = Extent {
                first: body.time()?,
                last: body.time()?,
                offset: body.u64()?,
                len: body.u64()?,
                is_chunk: true,
                channels: body.channel_map()?,
            };
            let (_message_indexes_len, _compression) = (body.u64()?, body.string()?);
            extents.push(keep(extent, (body.u64()?, body.u64()?)));
        }
        Some(())
    })?;
    Ok(extents)
}
