//! A trace or a recording, as records for the intake.

use std::path::{Path, PathBuf};

use anyhow::Context;
use busreel_store::write::encode_frame;
use busreel_store::{Damage, Event, Layer, MessageType, Query, Reader, Recording, Stage, Topic};
use busreel_traces::{ClockCheck, Item, Options, Place, TraceReader};

use crate::input::{Content, Intake, Label, SourceId};

/// Gives one record after another.
pub(super) trait Input {
    /// Puts the record's bytes in `out`.
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<Record>;
}

pub(super) enum Record {
    Timed(Label),
    /// It happened where the input stands.
    Event(Event),
}

pub(super) fn skipped(reason: impl std::fmt::Display) -> Event {
    let mut event = Event::new(Event::SKIPPED, "", reason);
    event.count = 1;
    event
}

pub(super) struct TraceInput {
    path: PathBuf,
    reader: TraceReader,
    clock: ClockCheck,
    intake: Intake,
    /// By the interface's index in the file.
    sources: Vec<Option<SourceId>>,
    /// A frame's time is judged by the next one's, so this is read one ahead, with its `bytes`.
    ahead: Option<Read>,
    bytes: Vec<u8>,
}

enum Read {
    Frame { label: Label, interface: usize, place: Place },
    Event(Event),
}

impl TraceInput {
    pub(super) fn open(path: &Path, options: &Options, intake: &Intake) -> anyhow::Result<Self> {
        let reader =
            TraceReader::open_with(path, options).with_context(|| path.display().to_string())?;
        let mut input = Self {
            path: path.into(),
            reader,
            clock: ClockCheck::new(options),
            intake: intake.clone(),
            sources: Vec::new(),
            ahead: None,
            bytes: Vec::new(),
        };
        input.ahead = input.read();
        Ok(input)
    }

    fn read(&mut self) -> Option<Read> {
        Some(match self.reader.next_item()? {
            Item::Frame { interface, time, frame } => {
                self.sources.resize(self.sources.len().max(interface.index + 1), None);
                let source = *self.sources[interface.index]
                    .get_or_insert_with(|| self.intake.source(interface.name, interface.bus).0);
                self.bytes.clear();
                encode_frame(&frame, &mut self.bytes);
                let label =
                    Label::at(time, Content::Frame(source, MessageType::of_frames(interface.bus)));
                Read::Frame { label, interface: interface.index, place: self.reader.place() }
            }
            Item::Dropped { interface, count } => {
                let mut loss = Event::loss(
                    &self.intake.source(interface.name, interface.bus).1,
                    Stage::Socket,
                    count,
                );
                loss.text = "by the tool that made the capture".into();
                Read::Event(loss)
            }
            Item::Note { text } => {
                tracing::warn!("{}: {text}", self.path.display());
                return self.read();
            }
            Item::Skipped { reason } => {
                Read::Event(skipped(format_args!("{}: {reason}", self.path.display())))
            }
        })
    }
}

impl Input for TraceInput {
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<Record> {
        let present = self.ahead.take()?;
        std::mem::swap(out, &mut self.bytes);
        self.ahead = self.read();
        let (mut label, interface, place) = match present {
            Read::Event(event) => return Some(Record::Event(event)),
            Read::Frame { label, interface, place } => (label, interface, place),
        };
        let next = match &self.ahead {
            Some(Read::Frame { label, .. }) => Some(label.log_time),
            _ => None,
        };
        let note;
        // The time that the file gave stays as the publish time.
        (label.log_time, note) = self.clock.judge(interface, label.log_time, next);
        note.inspect(|note| tracing::warn!("{}: {place}: {note}", self.path.display()));
        Some(Record::Timed(label))
    }
}

pub(super) struct RecordingInput {
    reader: Reader,
    damage: std::vec::IntoIter<Damage>,
    /// By the topic's index.
    contents: Vec<Option<Content>>,
}

impl RecordingInput {
    /// Takes each source's truth: its frames, or else its messages. The rest is derived anew.
    pub(super) fn new(recording: &Recording, intake: &Intake) -> Self {
        let content = |topic: &Topic| {
            if topic.layer == Layer::Events {
                return Some(Content::Event);
            }
            let source = &recording.sources()[topic.source?];
            let id = intake.source(&source.name, source.bus).0;
            match (topic.layer, topic.message_type?) {
                (Layer::Frames, frames) => Some(Content::Frame(id, frames)),
                (Layer::State, MessageType::SomeipMessage) => Some(Content::Someip(id)),
                (Layer::Messages(_), MessageType::SomeipMessage) if source.bus.is_none() => {
                    Some(Content::Someip(id))
                }
                _ => None,
            }
        };
        let contents: Vec<_> = recording.topics().iter().map(content).collect();
        let reader = recording.read(Query::all().topics(|topic| contents[topic.index].is_some()));
        Self { reader, damage: Vec::from(recording.damage()).into_iter(), contents }
    }
}

impl Input for RecordingInput {
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<Record> {
        let message = match self.damage.next().map(Err).or_else(|| self.reader.next_message())? {
            Ok(message) => message,
            Err(damage) => return Some(Record::Event(skipped(damage))),
        };
        if let Err(error) = message.value() {
            return Some(Record::Event(skipped(format_args!(
                "{} at {}: {error}",
                message.topic.name, message.log_time
            ))));
        }
        message.data.clone_into(out);
        let content = self.contents[message.topic.index]?;
        Some(Record::Timed(Label {
            content,
            log_time: message.log_time,
            publish_time: message.publish_time,
            is_context: message.topic.layer == Layer::State,
            is_unwrapped: true,
        }))
    }
}
