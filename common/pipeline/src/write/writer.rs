//! Records go into chunks, and chunks into files. Every frame that comes in is counted here, as
//! written, filtered or lost.

use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use busreel_expr::Triggers;
use busreel_store::write::{CHUNK_AGE, ChannelId, ChunkEncoder, add_counts, add_losses};
use busreel_store::{Counts, EVENTS_TOPIC, Event, MessageType, SourceCounts, Stage, Value};
use busreel_wire::Timestamp;
use busreel_wire::someip::Dissector;

use super::messages::MOST_STATE_BYTES;
use super::source::SourceWriter;
use crate::clock;
use crate::incident::{Incidents, Ledger, Reach};
use crate::input::{Content, Intake, Label, SourceId};
use crate::journal::Journal;
use crate::output::{Gauges, Output};
use crate::schedule::{Due, Schedule};
use crate::settings::RecordingSettings;
use crate::summary::Summary;

/// Frames spend up to 100 ms in the kernel's ring and in a batch. With this, each is in the file
/// within a second.
const LIVE_CHUNK_AGE: Duration = Duration::from_millis(800);

pub(super) struct Writer {
    settings: RecordingSettings,
    is_import: bool,
    intake: Intake,
    journal: Journal,
    schedule: Schedule,
    encoder: ChunkEncoder,
    chunk_size: usize,
    output: Output,
    incidents: Option<Incidents>,
    sources: Vec<SourceWriter>,
    /// The sequence number of the last file that was opened with the state.
    stated_file: Option<u64>,
    /// Counts that wait for the next chunk, since they had none of their own or it was lost.
    unfiled: SourceCounts,
    events: Option<ChannelId>,
    /// Kept until their chunk is in a file, so that they can be written again.
    events_in_chunk: Vec<(Timestamp, Event)>,
    summary: Summary,
}

impl Writer {
    pub(super) fn new(
        settings: &RecordingSettings,
        is_import: bool,
        output: Output,
        incidents: Option<Incidents>,
        intake: &Intake,
        journal: &Journal,
    ) -> Self {
        let mut encoder = ChunkEncoder::default();
        if !settings.has_message_indexes {
            encoder.omit_message_indexes();
        }
        Self {
            settings: settings.clone(),
            is_import,
            intake: intake.clone(),
            journal: journal.clone(),
            schedule: Schedule::new(
                settings.roll,
                if is_import { CHUNK_AGE } else { LIVE_CHUNK_AGE },
            ),
            events: encoder.add_channel(EVENTS_TOPIC, MessageType::Event.schema()),
            encoder,
            chunk_size: output.chunk_size(),
            output,
            incidents,
            sources: Vec::new(),
            stated_file: None,
            unfiled: SourceCounts::new(),
            events_in_chunk: Vec::new(),
            summary: Summary::default(),
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.summary.failure.is_some()
    }

    /// From steady time to the wall clock.
    pub(super) fn shift(&self) -> i64 {
        self.output.shift()
    }

    pub(super) fn gauges(&self) -> Arc<Gauges> {
        self.output.gauges()
    }

    pub(super) fn ledger(&self) -> Ledger {
        self.incidents.as_ref().map(Incidents::ledger).unwrap_or_default()
    }

    /// The source's name, and what it knows of the SOME/IP so far.
    #[inline]
    pub(super) fn source(&self, id: SourceId) -> (&str, &Dissector) {
        let source = &self.sources[id.index()];
        (&source.name, source.dissector())
    }

    pub(super) fn begin_batch(&mut self) {
        let names = self.intake.source_names(self.sources.len());
        self.sources.extend(names.into_iter().map(|name| SourceWriter::new(name, &self.settings)));
        self.chunk_size = self.output.chunk_size();
    }

    /// A frame or a message. One that comes while `is_paused` is context, and counts as filtered.
    #[inline]
    pub(super) fn record(
        &mut self,
        label: &Label,
        bytes: &[u8],
        is_paused: bool,
        triggers: &mut Triggers,
    ) {
        // The state that opens an imported file repeats the past; a change of state is of its time.
        let is_change_of_state = self.is_import
            && label.is_context
            && matches!(label.content, Content::Someip(_))
            && label.publish_time == label.log_time
            && self.stated_file.is_some();
        if !label.is_context || is_change_of_state {
            self.prepare_for(label.log_time);
        }
        let (Content::Frame(id, _) | Content::Someip(id)) = label.content else { return };
        let (source, encoder) = (&mut self.sources[id.index()], &mut self.encoder);
        if is_change_of_state {
            source.change_state(encoder, label, bytes);
        }
        match label.content {
            Content::Frame(_, message_type) => {
                source.frame(encoder, triggers, label, message_type, bytes)
            }
            _ => source.message(encoder, triggers, label, bytes),
        }
        if is_paused {
            source.count_filtered();
        }
        if self.encoder.size() >= self.chunk_size {
            self.close_chunk();
        }
    }

    pub(super) fn event(&mut self, time: Timestamp, event: Event) {
        self.prepare_for(time);
        self.summary.skipped += u64::from(event.kind == Event::SKIPPED) * event.count;
        let mut bytes = Vec::new();
        Value::Event(event.clone()).encode(&mut bytes);
        self.events.inspect(|&channel| self.encoder.push(channel, time, time, &bytes));
        self.events_in_chunk.push((time, event));
        if self.encoder.size() >= self.chunk_size {
            self.close_chunk();
        }
    }

    /// After a step, goes on in a new file by the wall clock as it is now.
    pub(super) fn follow_wall_clock(&mut self) {
        let shift = clock::shifts().present();
        let step = shift - self.output.shift();
        if step == 0 {
            return;
        }
        self.close_chunk();
        self.output.set_shift(shift);
        self.encoder.set_shift(shift);
        self.incidents.iter_mut().for_each(|incidents| incidents.set_shift(shift));
        let event = Event::new(Event::CLOCK_STEP, "", format_args!("{:+.3}s", step as f64 / 1e9));
        tracing::info!("{event}");
        self.event(clock::steady(), event);
    }

    /// Closes what is due by the monotonic clock, and returns how long until the next is.
    pub(super) fn keep_time(&mut self, now: Duration) -> Duration {
        self.close_what_is_due(now);
        if self.encoder.size() > 0 {
            self.schedule.chunk_has_data(now);
        }
        self.schedule.next_deadline().saturating_sub(now)
    }

    #[inline]
    fn close_what_is_due(&mut self, now: Duration) {
        match self.schedule.poll(now) {
            Some(Due::Chunk) => self.close_chunk(),
            Some(Due::Roll) => self.roll(),
            None => {}
        }
    }

    /// Makes the open chunk the right one for a record of this time.
    #[inline]
    fn prepare_for(&mut self, time: Timestamp) {
        if self.is_import {
            let now = time - Timestamp::MIN;
            self.close_what_is_due(now);
            self.schedule.chunk_has_data(now);
        }
        if self.encoder.size() == 0 {
            self.begin_chunk(time);
        }
    }

    fn begin_chunk(&mut self, time: Timestamp) {
        self.sources.iter_mut().for_each(|source| source.expire(time));
        if self.stated_file.replace(self.output.sequence()) != self.stated_file {
            // A state that filled the file would leave no room for the traffic.
            let budget = (self.output.file_limit() / 4).min(MOST_STATE_BYTES as u64) as usize;
            self.sources
                .iter_mut()
                .for_each(|source| source.write_state(&mut self.encoder, time, budget));
        }
    }

    fn collect_counts(&mut self) {
        for (index, source) in self.sources.iter_mut().enumerate() {
            source.add_faults(self.intake.take_faults(index));
            let counts = source.take_counts();
            if counts != Counts::default() {
                *self.unfiled.entry(source.name.clone()).or_default() += counts;
            }
        }
    }

    /// Of the whole run so far, whether or not they have reached a file.
    pub(super) fn counts(&mut self) -> SourceCounts {
        self.begin_batch();
        self.collect_counts();
        let mut counts: SourceCounts =
            self.sources.iter().map(|source| (source.name.clone(), Counts::default())).collect();
        add_counts(&mut counts, &self.summary.sources);
        add_counts(&mut counts, &self.unfiled);
        add_losses(&mut counts, self.events_in_chunk.iter().map(|(_, event)| event));
        counts
    }

    fn close_chunk(&mut self) {
        self.schedule.chunk_closed();
        self.collect_counts();
        let Some(chunk) = self.encoder.seal() else {
            if self.output.add_to_open_file(&self.unfiled) {
                add_counts(&mut self.summary.sources, &std::mem::take(&mut self.unfiled));
            }
            return;
        };
        let events = std::mem::take(&mut self.events_in_chunk);
        let mut counts = self.unfiled.clone();
        add_losses(&mut counts, events.iter().map(|(_, event)| event));
        let times = chunk.times();
        let times =
            times.start.shifted(-self.output.shift())..times.end.shifted(-self.output.shift());
        match self.output.append(chunk, &counts) {
            Ok(place) => {
                self.incidents
                    .iter_mut()
                    .for_each(|incidents| incidents.chunk_written(place.of(chunk)));
                self.unfiled.clear();
                add_counts(&mut self.summary.sources, &counts);
            }
            Err(error) => self.lose_chunk(times, events, error),
        }
    }

    /// The next chunk tells of this one's loss, which also makes it the next attempt to write.
    fn lose_chunk(
        &mut self,
        times: Range<Timestamp>,
        events: Vec<(Timestamp, Event)>,
        error: anyhow::Error,
    ) {
        self.stated_file = None;
        events.into_iter().for_each(|(time, event)| self.journal.post(time, event));
        for (source, counts) in self.unfiled.iter_mut().filter(|(_, counts)| counts.written > 0) {
            let mut loss = Event::loss(source, Stage::Storage, counts.written);
            loss.text = format!("{error:#}");
            self.journal.post(times.start, loss);
            counts.received -= counts.written;
            (counts.written, counts.messages, counts.signals) = (0, 0, 0);
        }
        self.incidents.iter_mut().for_each(|incidents| incidents.chunk_lost(times.clone()));
        match self.is_import {
            true => self.summary.failure = Some(error),
            false => tracing::warn!("{error:#}; frames are lost until it works again"),
        }
    }

    fn roll(&mut self) {
        self.close_chunk();
        self.output.roll();
    }

    /// `done` hears when the file is closed.
    pub(super) fn roll_and_tell(&mut self, done: SyncSender<()>) {
        self.roll();
        self.output.tell_when_closed(done);
    }

    pub(super) fn set_paused(&mut self, time: Timestamp, is_paused: bool) {
        self.incidents.iter_mut().for_each(|incidents| incidents.set_paused(time, is_paused));
        if !is_paused {
            // The state has changed unrecorded, and a new file opens with it.
            self.roll();
        }
    }

    #[inline]
    pub(super) fn recording_since(&mut self, time: Timestamp) {
        self.incidents.iter_mut().for_each(|incidents| incidents.recording_since(time));
    }

    pub(super) fn save_incident(&mut self, name: &str, time: Timestamp, reach: Reach) {
        if self.incidents.is_some() {
            self.close_chunk();
        }
        self.incidents.iter_mut().for_each(|incidents| incidents.fire(name, time, reach));
    }

    #[inline]
    pub(super) fn complete_incidents(&mut self, watermark: Timestamp) {
        if self.incidents.as_ref().is_some_and(|incidents| incidents.has_finished(watermark)) {
            self.close_chunk();
            self.incidents.iter_mut().for_each(|incidents| incidents.complete(watermark));
        }
    }

    pub(super) fn finish_sources(&mut self, triggers: &mut Triggers) {
        self.begin_batch();
        self.sources.iter_mut().for_each(|source| source.finish(&mut self.encoder, triggers));
    }

    /// Waits until the incidents are saved and every file is closed.
    pub(super) fn finish(mut self, end: Timestamp) -> Summary {
        self.close_chunk();
        let incidents =
            self.incidents.take().map(|incidents| incidents.finish(end)).unwrap_or_default();
        // What the saver or a lost chunk had to say gets one more try.
        self.journal.take().into_iter().for_each(|(time, event)| self.event(time, event));
        self.roll();

        let mut sources = self.counts();
        add_losses(&mut sources, self.journal.take().iter().map(|(_, event)| event));
        let has_lost_messages = self.sources.iter().any(|source| {
            !source.keeps_frames
                && sources.get(&source.name).is_some_and(|it| it.malformed + it.incomplete > 0)
        });
        Summary {
            output: self.output.finish(),
            sources,
            has_lost_messages,
            incidents,
            ..self.summary
        }
    }
}
