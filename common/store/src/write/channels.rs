//! From what is derived of one source to the channels of a file.

use std::convert::identity;
use std::sync::Arc;

use busreel_derive::{Sink, TopicKey};
use busreel_signals::Descriptions;

use super::chunk::{ChannelId, ChunkEncoder};

#[derive(Debug)]
pub struct SourceChannels {
    source: String,
    descriptions: Arc<Descriptions>,
    /// By the topic's slot.
    channels: Vec<Option<ChannelId>>,
}

impl SourceChannels {
    pub fn new(source: &str, descriptions: &Arc<Descriptions>) -> Self {
        Self { source: source.into(), descriptions: Arc::clone(descriptions), channels: Vec::new() }
    }

    /// Use it with one encoder only. It fails when the file has no channel id left.
    #[inline(always)]
    pub fn sink(&mut self, encoder: &mut ChunkEncoder) -> impl Sink {
        // Only an argument can have an attribute.
        identity(
            #[inline(always)]
            move |topic: TopicKey, log_time, publish_time, cdr: &[u8]| {
                let known = self.channels.get(topic.slot()).copied().flatten();
                let channel = known.or_else(|| self.add(topic, encoder));
                channel.map(|channel| encoder.push(channel, log_time, publish_time, cdr)).is_some()
            },
        )
    }

    #[cold]
    fn add(&mut self, topic: TopicKey, encoder: &mut ChunkEncoder) -> Option<ChannelId> {
        let (name, schema) = topic.define(&self.source, &self.descriptions);
        self.channels.resize(self.channels.len().max(topic.slot() + 1), None);
        self.channels[topic.slot()] = encoder.add_channel(&name, schema);
        self.channels[topic.slot()]
    }
}
