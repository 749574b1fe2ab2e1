//! Traces and other inputs, merged by time into one run of records.

mod input;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use busreel_derive::{Event, Label, Value};
use busreel_wire::Timestamp;

pub use self::input::{InputItem, RecordInput, TraceInput, skipped};

/// Each skipped part is counted, but only so many get an event of their own.
const MOST_SKIPS_NAMED: u64 = 100;

/// An input with its next timed record.
struct Lane {
    input: Box<dyn RecordInput>,
    label: Label,
    bytes: Vec<u8>,
}

/// Events that wait for the time of the next record.
#[derive(Default)]
struct UntimedEvents {
    waiting: Vec<Event>,
    skips: u64,
    is_quiet: bool,
}

impl UntimedEvents {
    fn add(&mut self, event: Event) {
        if event.kind == Event::SKIPPED {
            if !self.is_quiet {
                tracing::warn!("{}", event.text);
            }
            self.skips += 1;
            if self.skips > MOST_SKIPS_NAMED {
                return;
            }
        }
        self.waiting.push(event);
    }

    fn flush(&mut self, time: Timestamp, emit: &mut impl FnMut(Label, &[u8])) {
        for event in self.waiting.drain(..) {
            let mut cdr = Vec::new();
            Value::Event(event).encode(&mut cdr);
            emit(Label::of_event(time), &cdr);
        }
    }
}

impl Lane {
    fn advance(&mut self, events: &mut UntimedEvents) -> Option<Timestamp> {
        loop {
            match self.input.next_record(&mut self.bytes)? {
                InputItem::Event(event) => events.add(event),
                InputItem::Timed(label) => {
                    self.label = label;
                    return Some(label.log_time);
                }
            }
        }
    }
}

pub struct Merge {
    lanes: Vec<Lane>,
    /// Each unfinished lane's next time and index.
    order: BinaryHeap<Reverse<(Timestamp, usize)>>,
    events: UntimedEvents,
    last_time: Option<Timestamp>,
    /// Records before these times come as context, and those after them not at all.
    pub times: Range<Timestamp>,
}

impl Merge {
    /// One that `is_quiet` does not log what is skipped.
    pub fn new(inputs: Vec<Box<dyn RecordInput>>, is_quiet: bool) -> Self {
        let mut events = UntimedEvents { is_quiet, ..UntimedEvents::default() };
        let lane =
            |input| Lane { input, label: Label::of_event(Timestamp::MIN), bytes: Vec::new() };
        let mut lanes: Vec<Lane> = inputs.into_iter().map(lane).collect();
        let order = (lanes.iter_mut().enumerate())
            .filter_map(|(index, lane)| Some(Reverse((lane.advance(&mut events)?, index))))
            .collect();
        Self { lanes, order, events, last_time: None, times: Timestamp::MIN..Timestamp::MAX }
    }

    /// `None` at the end.
    pub fn next_time(&self) -> Option<Timestamp> {
        self.order.peek().map(|earliest| earliest.0.0)
    }

    /// Emits the next record, after the events that came before it. Returns false at the end.
    #[inline]
    pub fn step(&mut self, mut emit: impl FnMut(Label, &[u8])) -> bool {
        let Some(mut earliest) = self.order.peek_mut() else { return false };
        let Reverse((time, index)) = *earliest;
        let lane = &mut self.lanes[index];
        if self.times.contains(&time) {
            if !self.events.waiting.is_empty() {
                self.events.flush(time, &mut emit);
            }
            emit(lane.label, &lane.bytes);
            self.last_time = Some(time);
        } else if time < self.times.start {
            emit(Label { is_context: true, ..lane.label }, &lane.bytes);
        }
        match lane.advance(&mut self.events) {
            Some(next) => earliest.0.0 = next,
            None => drop(PeekMut::pop(earliest)),
        }
        true
    }

    /// Emits the last events, which are dated `now` if no record came. What is left of the inputs
    /// counts as skipped.
    pub fn finish(&mut self, now: Timestamp, mut emit: impl FnMut(Label, &[u8])) {
        if let Some(time) = self.next_time() {
            self.events.add(skipped(format_args!("the import was stopped at {time}")));
        }
        if let Some(unnamed @ 1..) = self.events.skips.checked_sub(MOST_SKIPS_NAMED) {
            let mut rest = skipped(format_args!("{unnamed} more parts of the input"));
            rest.count = unnamed;
            self.events.waiting.push(rest);
        }
        self.events.flush(self.last_time.unwrap_or(now), &mut emit);
    }
}
