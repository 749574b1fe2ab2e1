//! The source of the kept recording: what passes `keep`, copied off the writer thread's stream
//! into a queue and a pipeline of its own. Slow storage fills only that queue.

use busreel_derive::{Deriver, Label, MessageType, Record, SourceFilter};
use busreel_expr::Filter;
use busreel_runtime::Worker;
use busreel_store::{Event, Stage, Value};
use busreel_wire::Timestamp;

use crate::input::{Feed, Intake};
use crate::journal::Journal;
use crate::settings::RecordingSettings;
use crate::summary::Summary;

/// The kept recording needs all SD, for its instances and its state.
const SERVICE_DISCOVERY: &str = "someip.service == 0xffff";

pub(crate) struct Tee {
    filters: Vec<Filter>,
    /// By the source's id: one for each of the filters.
    by_source: Vec<Vec<SourceFilter>>,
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
        let filters =
            kept.recipe.filter.iter().cloned().chain([SERVICE_DISCOVERY.parse()?]).collect();
        Ok(Self {
            filters,
            by_source: Vec::new(),
            feed: intake.feed(),
            intake,
            journal,
            may_wait,
            thread,
        })
    }

    /// The source's deriver must not have read the record yet.
    #[inline(never)]
    pub(crate) fn offer(&mut self, record: &Record<'_>, deriver: &Deriver) {
        let source = record.label.source.index();
        self.by_source.resize_with(self.by_source.len().max(source + 1), Vec::new);
        let by_source = &mut self.by_source[source];
        if by_source.is_empty() {
            by_source.extend(self.filters.iter().map(|it| SourceFilter::new(it, deriver.source())));
        }
        if by_source.iter_mut().any(|it| it.passes(&record.value, deriver.dissector())) {
            self.feed.batch.push(Label { is_unwrapped: true, ..record.label }, record.cdr);
            if self.feed.is_full() {
                self.flush();
            }
        }
    }

    /// The ring's storage faults are not the kept recording's, but what was lost before the writer is.
    pub(crate) fn offer_event(&mut self, time: Timestamp, event: &Event) {
        match event.as_loss() {
            Some((Stage::Storage, _)) => {}
            _ if self.may_wait => self
                .feed
                .batch
                .push_with(Label::of_event(time), |out| Value::Event(event.clone()).encode(out)),
            _ => self.journal.post(time, event.clone()),
        }
    }

    pub(crate) fn flush(&mut self) {
        if self.may_wait {
            self.feed.send();
            return;
        }
        let mut drops = vec![0; self.by_source.len()];
        self.feed.send_or_else(|label| {
            if label.message_type != MessageType::Event && !label.is_context {
                drops[label.source.index()] += 1;
            }
        });
        for (source, count) in drops.into_iter().enumerate().filter(|&(_, count)| count > 0) {
            let mut loss = Event::loss(&self.intake.sources.after(source)[0], Stage::Queue, count);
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
