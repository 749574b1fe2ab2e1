//! Holding every chunk of a file against all that the file says about it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;

use busreel_wire::Timestamp;
use mcap::records::Record as McapRecord;

use super::index::{Extent, read_at};
use super::{Damage, FileInfo, Recording, chunk, messages, summary};
use crate::layout::{Fields, MAGIC, MessageRecord, RECORD_HEAD, op, parse_first};
use crate::{MessageType, Value};

#[derive(Debug)]
pub struct ChunkCheck {
    pub offset: u64,
    /// 0 if it is invalid.
    pub messages: u64,
    /// Why it is invalid.
    pub fault: Option<String>,
}

impl ChunkCheck {
    /// In the words that opening or reading the recording has for it.
    pub fn damage(&self, file: &FileInfo) -> Option<Damage> {
        let what = chunk::describe_damage(self.offset, self.fault.as_ref()?);
        Some(Damage::new(&file.path, what))
    }
}

#[derive(Debug, Default)]
pub struct FileCheck {
    /// In the file's order. In a file without chunks, a run of messages stands for one.
    pub chunks: Vec<ChunkCheck>,
    /// What is wrong outside the chunks, beyond what opening the recording found.
    pub faults: Vec<String>,
}

pub fn check_file(recording: &Recording, info: &FileInfo) -> FileCheck {
    check(recording, info)
        .unwrap_or_else(|cause| FileCheck { chunks: Vec::new(), faults: vec![cause.to_string()] })
}

fn check(recording: &Recording, info: &FileInfo) -> io::Result<FileCheck> {
    let file = messages::reopen(info)?;
    let extents = match &info.scanned_extents {
        Some(extents) => extents.iter().map(|extent| (extent.clone(), None)).collect(),
        None => summary::read_chunk_indexes(&file, |extent, sizes| (extent, Some(sizes)))?,
    };
    let types = info.channels.iter().map(|it| (it.id, recording.topics()[it.topic].message_type));
    let mut checker =
        ChunkChecker { file, types: types.collect(), packed: vec![], records: vec![] };
    let mut faults = Vec::new();
    if info.bytes >= MAGIC.len() as u64 {
        read_at(&checker.file, 0, MAGIC.len() as u64, &mut checker.packed)?;
        faults.extend((checker.packed != MAGIC).then(|| "its first bytes are damaged".into()));
    }

    let invalid = |offset, fault| ChunkCheck { offset, messages: 0, fault: Some(fault) };
    let mut chunks: BTreeMap<u64, ChunkCheck> =
        info.bad_chunks.iter().map(|(at, fault)| (*at, invalid(*at, fault.clone()))).collect();
    let (mut counts, mut span) = (BTreeMap::<u16, u64>::new(), None);
    for (extent, sizes) in extents {
        chunks.entry(extent.offset).or_insert_with(|| match checker.check(&extent, sizes) {
            Ok(found) => {
                for (&channel, places) in &found {
                    *counts.entry(channel).or_default() += places.len() as u64;
                }
                let times = span.into_iter().chain(span_of(&found));
                span = times.reduce(|a: TimeSpan, b| (a.0.min(b.0), a.1.max(b.1)));
                let messages = found.values().map(|places| places.len() as u64).sum();
                ChunkCheck { offset: extent.offset, messages, fault: None }
            }
            Err(cause) => invalid(extent.offset, cause.to_string()),
        });
    }
    let are_counted = info.channels.iter().all(|it| counts.get(&it.id).unwrap_or(&0) == &it.count);
    if chunks.values().all(|it| it.fault.is_none()) && !(are_counted && span == info.stored_span) {
        faults.push("its statistics do not agree with its chunks".into());
    }
    Ok(FileCheck { chunks: chunks.into_values().collect(), faults })
}

/// The first and the last log time.
type TimeSpan = (Timestamp, Timestamp);
/// By channel: each message's log time and its offset in the chunk.
type Places = BTreeMap<u16, Vec<(Timestamp, u64)>>;

fn span_of(places: &Places) -> Option<TimeSpan> {
    let times = || places.values().flatten().map(|&(time, _)| time);
    times().min().zip(times().max())
}

fn require(holds: bool, fault: &str) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::other(fault)) }
}

struct ChunkChecker {
    file: File,
    types: BTreeMap<u16, Option<MessageType>>,
    packed: Vec<u8>,
    records: Vec<u8>,
}

impl ChunkChecker {
    /// `sizes` are the packed and the plain size in the chunk's index entry, if it has one.
    fn check(&mut self, extent: &Extent, sizes: Option<(u64, u64)>) -> io::Result<Places> {
        chunk::load(&self.file, extent, &mut self.packed, &mut self.records)?;
        let mut found = self.decode()?;
        if !extent.is_chunk {
            return Ok(found);
        }
        let Some(McapRecord::Chunk { header: head, .. }) = parse_first(&self.packed) else {
            return Err(chunk::malformed());
        };
        let times =
            [head.message_start_time, head.message_end_time].map(Timestamp::from_nanos).into();
        require(span_of(&found).is_none_or(|it| it == times), "its header has the wrong times")?;
        let Some(sizes) = sizes else { return Ok(found) };
        let is_listed = |id: &u16| extent.channels.iter().any(|(listed, _)| listed == id);
        require(
            ((extent.first, extent.last), sizes)
                == (times, (head.compressed_size, head.uncompressed_size))
                && (extent.channels.is_empty() || found.keys().all(is_listed)),
            "its index entry does not agree with it",
        )?;
        for &(channel, offset) in &extent.channels {
            let places = found.entry(channel).or_default();
            places.sort_unstable();
            let indexed = self.read_message_index(channel, offset);
            require(indexed.as_ref() == Some(places), "a message index does not agree with it")?;
        }
        Ok(found)
    }

    fn decode(&self) -> io::Result<Places> {
        let (mut rest, mut found) = (Fields(&self.records), Places::new());
        while !rest.0.is_empty() {
            let offset = (self.records.len() - rest.0.len()) as u64;
            let (op::MESSAGE, body) = rest.record().ok_or_else(chunk::malformed)? else { continue };
            let MessageRecord { channel, log_time, data, .. } =
                MessageRecord::parse(body).ok_or_else(chunk::malformed)?;
            let fault = |what| io::Error::other(format!("the message at {log_time} {what}"));
            let known = self.types.get(&channel).ok_or_else(|| fault("has no channel".into()))?;
            if let Some(Err(error)) = known.map(|known| Value::decode(known, data)) {
                return Err(fault(format!("does not decode: {error}")));
            }
            found.entry(channel).or_default().push((log_time, offset));
        }
        Ok(found)
    }

    /// Sorted, since writers list the entries by time or by offset.
    fn read_message_index(&mut self, channel: u16, offset: u64) -> Option<Vec<(Timestamp, u64)>> {
        read_at(&self.file, offset, RECORD_HEAD as u64, &mut self.packed).ok()?;
        let (op::MESSAGE_INDEX, len) = Fields(&self.packed).record_head()? else { return None };
        read_at(&self.file, offset + RECORD_HEAD as u64, len, &mut self.packed).ok()?;
        let mut body = Fields(&self.packed);
        body.u16().filter(|&id| id == channel)?;
        let (mut entries, mut places) = (Fields(body.bytes()?), Vec::new());
        while !entries.0.is_empty() {
            places.push((entries.time()?, entries.u64()?));
        }
        places.sort_unstable();
        Some(places)
    }
}
