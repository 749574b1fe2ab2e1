//! Reading back a chunk that was just written, without opening its file as a recording.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use busreel_derive::{Label, Record, split_topic};
use busreel_wire::Timestamp;

use super::SealedChunk;
use super::chunk::ChannelDefinition;
use crate::layout::{Fields, MessageRecord};
use crate::read::load_chunk;
use crate::{Layer, MessageType};

/// Where a chunk is in its file, and what its channels are.
#[derive(Debug)]
pub struct StoredChunk {
    offset: u64,
    len: u64,
    times: Range<Timestamp>,
    /// Sorted by channel id.
    definitions: Vec<Arc<ChannelDefinition>>,
}

#[derive(Debug, Clone, Copy)]
pub struct StoredMessage<'a> {
    pub(super) definition: &'a ChannelDefinition,
    pub(super) sequence: u32,
    pub log_time: Timestamp,
    pub publish_time: Timestamp,
    pub data: &'a [u8],
}

impl StoredMessage<'_> {
    /// Its source's name and its record. `None` for events and signals.
    pub fn record(&self) -> Option<(&str, Record<'_>)> {
        let ChannelDefinition { channel, schema } = self.definition;
        let (source, rest) = split_topic(&channel.topic, schema)?;
        let (layer, message_type) = (Layer::of_source_topic(rest), MessageType::of_schema(schema)?);
        let label = Label::of_stored(layer, message_type, self.log_time, self.publish_time);
        Some((source, Record::decode(label, self.data).ok()?))
    }

    pub fn is_event(&self) -> bool {
        self.definition.channel.topic == crate::EVENTS_TOPIC
    }
}

impl StoredChunk {
    /// For a chunk whose bytes end at `end` in its file.
    pub fn new(chunk: &SealedChunk, end: u64) -> Self {
        let mut definitions: Vec<_> =
            chunk.shares.iter().map(|share| Arc::clone(&share.definition)).collect();
        definitions.sort_unstable_by_key(|definition| definition.channel.id);
        let len = chunk.head.len() as u64 + chunk.head.packed_size;
        Self { offset: end - chunk.bytes().len() as u64, len, times: chunk.times(), definitions }
    }

    pub fn times(&self) -> Range<Timestamp> {
        self.times.clone()
    }

    pub fn has(&self, message_type: MessageType) -> bool {
        self.definitions
            .iter()
            .any(|definition| MessageType::of_schema(&definition.schema) == Some(message_type))
    }

    pub fn for_each(
        &self,
        file: &File,
        mut visit: impl FnMut(StoredMessage<'_>),
    ) -> io::Result<()> {
        let records = load_chunk(file, self.offset, self.len)?;
        let mut rest = Fields(&records);
        // The CRC matched, so these are the message records that we wrote.
        while let Some(record) = rest.record().and_then(|(_, body)| MessageRecord::parse(body)) {
            let place = self.definitions.binary_search_by_key(&record.channel, |it| it.channel.id);
            let definition =
                &self.definitions[place.map_err(|_| io::Error::other("it is another chunk"))?];
            let MessageRecord { sequence, log_time, publish_time, data, .. } = record;
            visit(StoredMessage { definition, sequence, log_time, publish_time, data });
        }
        Ok(())
    }
}

impl SealedChunk {
    /// From its first message to just after its last.
    pub fn times(&self) -> Range<Timestamp> {
        self.head.first..self.head.last + Duration::from_nanos(1)
    }
}
