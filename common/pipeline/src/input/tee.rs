//! The source of the kept recording: what passes `keep`, copied off the writer thread's stream
//! into a queue and a pipeline of its own. Slow storage fills only that queue.

use busreel_expr::{Filter, Link};
use busreel_runtime::{Gate, Worker};
use busreel_store::{Event, Stage, Value};
use busreel_wire::someip::Dissector;
use busreel_wire::{Frame, Timestamp};

use super::{Content, Feed, Intake, Label};
use crate::journal::Journal;
use crate::settings::RecordingSettings;
use crate::summary::Summary;

/// The kept recording needs all SD, for its instances and its state.
const SERVICE_DISCOVERY: &str = "someip.service == 0xffff";

pub(crate) struct Tee {
    filters: Vec<Filter>,
    /// By the source's id: one gate for each filter.
    gates: Vec<Vec<Gate>>,
    feed: Feed,
    intake: Intake,
    journal: Journal,
    may_wait: bool,
    thread: Worker<Summary>,
}

impl Tee {
    /// `thread` runs the pipeline behind `intake`. An import `may_wait` for room in it.
    pub(crate) fn new(
        kept: &RecordingSettings,
        intake: Intake,
        journal: Journal,
        may_wait: bool,
        thread: Worker<Summary>,
    ) -> anyhow::Result<Self> {
        let filters = kept.filter.iter().cloned().chain([SERVICE_DISCOVERY.parse()?]).collect();
        Ok(Self {
            filters,
            gates: Vec::new(),
            feed: intake.feed(),
            intake,
            journal,
            may_wait,
            thread,
        })
    }

    /// The source's dissector must not have read the record yet.
    #[inline]
    pub(crate) fn offer(
        &mut self,
        label: &Label,
        bytes: &[u8],
        (name, dissector): (&str, &Dissector),
    ) {
        let (Content::Frame(source, _) | Content::Someip(source)) = label.content else { return };
        self.gates.resize_with(self.gates.len().max(source.index() + 1), Vec::new);
        let gates = &mut self.gates[source.index()];
        if gates.is_empty() {
            gates.extend(self.filters.iter().map(|filter| Gate::new(filter, name)));
        }
        let passes = match label.content {
            Content::Frame(_, message_type) => match Value::decode(message_type, bytes) {
                Ok(Value::Frame(Frame::Ethernet(frame))) => {
                    let link = Link::new(frame);
                    gates.iter_mut().any(|gate| gate.passes_ethernet(&link, dissector))
                }
                Ok(Value::Frame(Frame::Can(frame))) => {
                    gates.iter_mut().any(|gate| gate.passes_can(&frame))
                }
                _ => false,
            },
            _ => match Value::decode(busreel_store::MessageType::SomeipMessage, bytes) {
                Ok(Value::Someip(message)) => {
                    gates.iter_mut().any(|gate| gate.passes_message(&message))
                }
                _ => false,
            },
        };
        if passes {
            self.feed.batch.push(*label, bytes);
            if self.feed.is_full() {
                self.flush();
            }
        }
    }

    /// The ring's storage faults are not the kept recording's, but what was lost before the writer is.
    pub(crate) fn offer_event(&mut self, time: Timestamp, event: &Event) {
        match event.as_loss() {
            Some((Stage::Storage, _)) => {}
            _ if self.may_wait => {
                self.feed.batch.push_with(Label::at(time, Content::Event), |out| {
                    Value::Event(event.clone()).encode(out)
                })
            }
            _ => self.journal.post(time, event.clone()),
        }
    }

    pub(crate) fn flush(&mut self) {
        if self.may_wait {
            self.feed.send();
            return;
        }
        let mut drops = vec![0; self.gates.len()];
        self.feed.send_or_else(|label| {
            if let (Content::Frame(source, _) | Content::Someip(source), false) =
                (label.content, label.is_context)
            {
                drops[source.index()] += 1;
            }
        });
        for (source, count) in drops.into_iter().enumerate().filter(|&(_, count)| count > 0) {
            let mut loss = Event::loss(&self.intake.source_names(source)[0], Stage::Queue, count);
            loss.text = "of the kept recording, whose storage is too slow".into();
            self.journal.report(loss);
        }
    }

    pub(crate) fn finish(mut self) -> Summary {
        self.feed.send();
        self.intake.finish();
        self.thread.join()
    }
}
