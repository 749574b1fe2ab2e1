//! A recording, as an input of an import.

use busreel_derive::{Label, MessageType, SourceId, SourceNames};
use busreel_store::{Damage, Layer, Query, Reader, Recording, Topic};
use busreel_traces::{InputItem, RecordInput, skipped};

pub(crate) struct RecordingInput {
    reader: Reader,
    damage: std::vec::IntoIter<Damage>,
    /// By the topic's index, of those that are read.
    sources: Vec<Option<SourceId>>,
}

impl RecordingInput {
    /// Takes each source's truth: its frames, or else its messages. The rest is derived anew.
    pub(crate) fn new(recording: &Recording, names: &SourceNames) -> Self {
        let mut frames = vec![None; recording.sources().len()];
        for topic in recording.topics().iter().filter(|it| it.layer == Layer::Frames) {
            if let Some(source) = topic.source {
                frames[source] = topic.message_type;
            }
        }
        let source_of = |topic: &Topic| {
            if topic.layer == Layer::Events {
                return Some(SourceId::default());
            }
            let source = topic.source?;
            let id = names.add(&recording.sources()[source].name, frames[source]).0;
            let is_truth = match (topic.layer, topic.message_type?) {
                (Layer::Frames, _) | (Layer::State, MessageType::SomeipMessage) => true,
                (Layer::Messages(_), MessageType::SomeipMessage) => frames[source].is_none(),
                _ => false,
            };
            is_truth.then_some(id)
        };
        let sources: Vec<_> = recording.topics().iter().map(source_of).collect();
        let reader = recording.read(Query::all().topics(|topic| sources[topic.index].is_some()));
        Self { reader, damage: Vec::from(recording.damage()).into_iter(), sources }
    }
}

impl RecordInput for RecordingInput {
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<InputItem> {
        let message = match self.damage.next().map(Err).or_else(|| self.reader.next_message())? {
            Ok(message) => message,
            Err(damage) => return Some(InputItem::Event(skipped(damage))),
        };
        if let Err(error) = message.value() {
            return Some(InputItem::Event(skipped(format_args!(
                "{} at {}: {error}",
                message.topic.name, message.log_time
            ))));
        }
        message.data.clone_into(out);
        let Topic { index, layer, message_type, .. } = *message.topic;
        let label = Label::of_stored(layer, message_type?, message.log_time, message.publish_time);
        Some(InputItem::Timed(Label { source: self.sources[index]?, ..label }))
    }
}
