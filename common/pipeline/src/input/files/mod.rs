//! Files as sources, merged by time.

mod records;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use busreel_runtime::{Shutdown, bail_usage};
use busreel_store::{Event, Value, is_recording};
use busreel_wire::Timestamp;

use self::records::{Input, Record, RecordingInput, TraceInput, skipped};
use super::{Content, Feed, Intake, Label};
use crate::Inputs;

/// Each skipped part is counted, but only so many get an event of their own.
const MOST_SKIPS_NAMED: u64 = 100;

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
            inputs.push(Box::new(TraceInput::open(path, options, intake)?));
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
