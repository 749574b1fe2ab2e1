use std::io;

use busreel_wire::Timestamp;

use super::{CHUNK_AGE, CHUNK_SIZE, ChannelId, ChunkEncoder, FileWriter};
use crate::{EVENTS_TOPIC, Event, Message, MessageType, Schema, Value};

/// Writes messages that were read from a recording into one new file, unchanged.
#[derive(Debug)]
pub struct Copier<'a> {
    file: &'a mut FileWriter,
    encoder: ChunkEncoder,
    /// By the topic's index in the recording.
    channels: Vec<Option<ChannelId>>,
    events: Option<ChannelId>,
    chunk_began: Timestamp,
}

impl<'a> Copier<'a> {
    pub fn new(file: &'a mut FileWriter) -> Self {
        Self {
            file,
            encoder: ChunkEncoder::default(),
            channels: Vec::new(),
            events: None,
            chunk_began: Timestamp::MIN,
        }
    }

    pub fn copy(&mut self, message: &Message<'_>) -> io::Result<()> {
        if self.encoder.size() >= CHUNK_SIZE || message.log_time - self.chunk_began >= CHUNK_AGE {
            self.flush()?;
            self.chunk_began = message.log_time;
        }
        let topic = message.topic;
        self.channels.resize(self.channels.len().max(topic.index + 1), None);
        let channel = match self.channels[topic.index] {
            Some(channel) => channel,
            None if topic.name == EVENTS_TOPIC => self.events_channel()?,
            None => self.add_channel(&topic.name, topic.schema.clone())?,
        };
        self.channels[topic.index] = Some(channel);
        self.encoder.set_next_sequence(channel, message.sequence);
        self.encoder.push(channel, message.log_time, message.publish_time, message.data);
        Ok(())
    }

    pub fn add_event(&mut self, time: Timestamp, event: Event) -> io::Result<()> {
        let mut bytes = Vec::new();
        Value::Event(event).encode(&mut bytes);
        let channel = self.events_channel()?;
        self.encoder.push(channel, time, time, &bytes);
        Ok(())
    }

    /// Writes the open chunk.
    pub fn flush(&mut self) -> io::Result<()> {
        self.encoder.seal().map_or(Ok(()), |chunk| self.file.append(chunk))
    }

    fn events_channel(&mut self) -> io::Result<ChannelId> {
        let channel = match self.events {
            Some(channel) => channel,
            None => self.add_channel(EVENTS_TOPIC, MessageType::Event.schema())?,
        };
        Ok(*self.events.insert(channel))
    }

    fn add_channel(&mut self, topic: &str, schema: Schema) -> io::Result<ChannelId> {
        let channel = self.encoder.add_channel(topic, schema);
        channel.ok_or_else(|| io::Error::other("one MCAP file holds at most 65535 topics"))
    }
}
