//! Files as sources, merged by time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::Context;
use busreel_runtime::{Shutdown, bail_usage};
use busreel_store::write::encode_frame;
use busreel_store::{
    Damage, Event, Layer, MessageType, Query, Reader, Recording, Stage, Topic, Value, is_recording,
};
use busreel_traces::{Item, TraceReader};
use busreel_wire::Timestamp;

use super::{Content, Feed, Intake, Label, SourceId};
use crate::Inputs;

/// Each skipped part is counted, but only so many get an event of their own.
const MOST_SKIPS_NAMED: u64 = 100;

/// Gives one record after another.
trait Input {
    /// Appends the record's bytes to `out`.
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<Record>;
}

enum Record {
    Timed(Label),
    /// It happened where the input stands.
    Event(Event),
}

fn skipped(reason: impl std::fmt::Display) -> Event {
    let mut event = Event::new(Event::SKIPPED, "", reason);
    event.count = 1;
    event
}

struct TraceInput {
    path: PathBuf,
    reader: TraceReader,
    intake: Intake,
    /// By the interface's index in the file.
    sources: Vec<Option<SourceId>>,
}

impl Input for TraceInput {
    fn next_record(&mut self, out: &mut Vec<u8>) -> Option<Record> {
        Some(match self.reader.next_item()? {
            Item::Frame { interface, time, frame } => {
                self.sources.resize(self.sources.len().max(interface.index + 1), None);
                let source = *self.sources[interface.index]
                    .get_or_insert_with(|| self.intake.source(interface.name, interface.bus).0);
                encode_frame(&frame, out);
                Record::Timed(Label::at(
                    time,
                    Content::Frame(source, MessageType::of_frames(interface.bus)),
                ))
            }
            Item::Dropped { interface, count } => {
                let mut loss = Event::loss(
                    &self.intake.source(interface.name, interface.bus).1,
                    Stage::Socket,
                    count,
                );
                loss.text = "by the tool that made the capture".into();
                Record::Event(loss)
            }
            Item::Note { text } => {
                tracing::warn!("{}: {text}", self.path.display());
                return self.next_record(out);
            }
            Item::Skipped { reason } => {
                Record::Event(skipped(format_args!("{}: {reason}", self.path.display())))
            }
        })
    }
}

struct RecordingInput {
    reader: Reader,
    damage: std::vec::IntoIter<Damage>,
    /// By the topic's index.
    contents: Vec<Option<Content>>,
}

impl RecordingInput {
    /// Takes each source's truth: its frames, or else its messages. The rest is derived anew.
    fn new(recording: &Recording, intake: &Intake) -> Self {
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
        out.extend_from_slice(message.data);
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

/// An input with its next timed record.
struct Lane {
    input: Box<dyn Input>,
    label: Label,
    bytes: Vec<u8>,
}

/// Untimed events on their way into the recording.
#[derive(Default)]
struct Notes {
    waiting: Vec<Event>,
    skips: u64,
}

impl Notes {
    fn add(&mut self, event: Event) {
        if event.kind == Event::SKIPPED {
            tracing::warn!("{}", event.text);
            self.skips += 1;
            if self.skips > MOST_SKIPS_NAMED {
                return;
            }
        }
        self.waiting.push(event);
    }

    fn flush(&mut self, time: Timestamp, feed: &mut Feed) {
        for event in self.waiting.drain(..) {
            feed.batch
                .push_with(Label::at(time, Content::Event), |out| Value::Event(event).encode(out));
        }
    }
}

impl Lane {
    fn advance(&mut self, notes: &mut Notes) -> Option<Timestamp> {
        self.bytes.clear();
        loop {
            match self.input.next_record(&mut self.bytes)? {
                Record::Event(event) => notes.add(event),
                Record::Timed(label) => {
                    self.label = label;
                    return Some(label.log_time);
                }
            }
        }
    }
}

pub(crate) struct Files {
    lanes: Vec<Lane>,
    /// Each unfinished lane's next time and index.
    order: BinaryHeap<Reverse<(Timestamp, usize)>>,
    times: Range<Timestamp>,
    notes: Notes,
    host: Option<String>,
}

impl Files {
    /// Opens every input, so that a wrong one is refused before anything is written.
    pub(crate) fn open(inputs: &Inputs<'_>, intake: &Intake) -> anyhow::Result<Self> {
        let Inputs { paths, recorded: recording, window, ref options } = *inputs;
        let traces: Vec<_> = paths.iter().filter(|path| !is_recording(path)).collect();
        let mut inputs: Vec<Box<dyn Input>> = Vec::new();
        inputs.extend(
            recording.map(|it| Box::new(RecordingInput::new(it, intake)) as Box<dyn Input>),
        );
        let hosts = recording.iter().flat_map(|it| it.sources()).map(|source| &source.host);
        let host =
            hosts.clone().next().filter(|first| hosts.clone().all(|it| it == *first)).cloned();
        for (index, &path) in traces.iter().enumerate() {
            if traces[..index].contains(&path) {
                bail_usage!("{} is named twice; name each input once", path.display());
            }
            let reader = TraceReader::open_with(path, options)
                .with_context(|| path.display().to_string())?;
            inputs.push(Box::new(TraceInput {
                path: path.clone(),
                reader,
                intake: intake.clone(),
                sources: Vec::new(),
            }));
        }

        let mut notes = Notes::default();
        let lane = |input| Lane {
            input,
            label: Label::at(Timestamp::MIN, Content::Event),
            bytes: Vec::new(),
        };
        let mut lanes: Vec<Lane> = inputs.into_iter().map(lane).collect();
        let order: BinaryHeap<_> = (lanes.iter_mut().enumerate())
            .filter_map(|(index, lane)| Some(Reverse((lane.advance(&mut notes)?, index))))
            .collect();
        let start = order.peek().map_or(Timestamp::MIN, |first| first.0.0);
        Ok(Self {
            lanes,
            order,
            times: window.resolve(&(start..Timestamp::MAX), recording)?,
            notes,
            host,
        })
    }

    /// The host of the recordings among the inputs, if they have one in common.
    pub(crate) fn host(&self) -> Option<&str> {
        self.host.as_deref()
    }

    pub(crate) fn feed(mut self, mut feed: Feed, shutdown: &Shutdown) {
        let mut last_time = None;
        while let Some(mut earliest) = self.order.peek_mut() {
            let Reverse((time, index)) = *earliest;
            let lane = &mut self.lanes[index];
            if self.times.contains(&time) {
                self.notes.flush(time, &mut feed);
                feed.batch.push(lane.label, &lane.bytes);
                last_time = Some(time);
            } else if time < self.times.start {
                feed.batch.push(Label { is_context: true, ..lane.label }, &lane.bytes);
            }
            match lane.advance(&mut self.notes) {
                Some(next) => earliest.0.0 = next,
                None => drop(PeekMut::pop(earliest)),
            }
            if feed.is_full() && (!feed.send() || shutdown.is_requested()) {
                self.notes.add(skipped(format_args!("the import was stopped at {time}")));
                break;
            }
        }
        if let Some(unnamed @ 1..) = self.notes.skips.checked_sub(MOST_SKIPS_NAMED) {
            let mut rest = skipped(format_args!("{unnamed} more parts of the input"));
            rest.count = unnamed;
            self.notes.waiting.push(rest);
        }
        self.notes.flush(last_time.unwrap_or_else(crate::clock::wall), &mut feed);
        feed.send();
    }
}
