//! The writer thread: records from the queue go into chunks, and chunks into files. Every frame
//! that comes in is counted here, as written or as lost.

mod messages;
mod source;

use std::time::{Duration, Instant};

use busreel_runtime::{Batch, NoItem};
use busreel_store::write::{CHUNK_AGE, ChannelId, ChunkEncoder, add_counts};
use busreel_store::{Counts, EVENTS_TOPIC, Event, MessageType, SourceCounts, Stage, Value};
use busreel_wire::Timestamp;

use self::source::SourceWriter;
use crate::config::RecordingSettings;
use crate::input::{Content, Intake, Label};
use crate::journal::Journal;
use crate::output::Output;
use crate::schedule::{Due, Schedule};
use crate::summary::Summary;

/// Frames spend up to 100 ms in the kernel's ring and in a batch. With this, each is in the file
/// within a second.
const LIVE_CHUNK_AGE: Duration = Duration::from_millis(800);
const JOURNAL_PERIOD: Duration = Duration::from_millis(250);

/// The time by which chunks close and files roll.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Clock {
    Monotonic {
        began: Instant,
    },
    /// The records' own times, so an import rolls as the recorder would have.
    Data,
}

impl Clock {
    pub(crate) fn monotonic() -> Self {
        Self::Monotonic { began: Instant::now() }
    }
}

pub(crate) struct Pipeline {
    settings: RecordingSettings,
    intake: Intake,
    journal: Journal,
    clock: Clock,
    schedule: Schedule,
    encoder: ChunkEncoder,
    output: Output,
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

impl Pipeline {
    pub(crate) fn new(
        settings: &RecordingSettings,
        clock: Clock,
        output: Output,
        intake: &Intake,
        journal: &Journal,
    ) -> Self {
        let chunk_age = if matches!(clock, Clock::Data) { CHUNK_AGE } else { LIVE_CHUNK_AGE };
        let mut encoder = ChunkEncoder::default();
        Self {
            settings: settings.clone(),
            intake: intake.clone(),
            journal: journal.clone(),
            clock,
            schedule: Schedule::new(settings.roll, chunk_age),
            events: encoder.add_channel(EVENTS_TOPIC, MessageType::Event.schema()),
            encoder,
            output,
            sources: Vec::new(),
            stated_file: None,
            unfiled: SourceCounts::new(),
            events_in_chunk: Vec::new(),
            summary: Summary::default(),
        }
    }

    /// Runs until the queue is finished and drained, or an import's output fails.
    pub(crate) fn run(mut self) -> Summary {
        while self.summary.failure.is_none() {
            let timeout = self.tick();
            match self.intake.next_batch(timeout) {
                Ok(batch) => {
                    self.write_batch(&batch);
                    self.intake.recycle(batch);
                }
                Err(NoItem::Empty) => {}
                Err(NoItem::Finished) => break,
            }
        }
        self.intake.finish();
        self.meet_new_sources();
        self.sources.iter_mut().for_each(|source| source.finish(&mut self.encoder));
        self.write_journal();
        self.roll();

        // What never reached a file still belongs in the summary.
        let mut summary = self.summary;
        add_counts(&mut summary.sources, &self.unfiled);
        add_losses(&mut summary.sources, &self.journal.take());
        for source in &self.sources {
            let counts = summary.sources.entry(source.name.clone()).or_default();
            summary.has_lost_messages |=
                !source.keeps_frames && counts.malformed + counts.incomplete > 0;
        }
        Summary { output: self.output.finish(), ..summary }
    }

    /// Does what the monotonic clock calls for, and returns how long to wait for a batch.
    fn tick(&mut self) -> Duration {
        let Clock::Monotonic { began } = self.clock else { return Duration::MAX };
        let now = began.elapsed();
        self.write_journal();
        self.close_what_is_due(now);
        if self.encoder.size() > 0 {
            self.schedule.chunk_has_data(now);
        }
        self.schedule.next_deadline().saturating_sub(now).min(JOURNAL_PERIOD)
    }

    #[inline]
    fn close_what_is_due(&mut self, now: Duration) {
        match self.schedule.poll(now) {
            Some(Due::Chunk) => self.close_chunk(),
            Some(Due::Roll) => self.roll(),
            None => {}
        }
    }

    fn meet_new_sources(&mut self) {
        let names = self.intake.source_names(self.sources.len());
        self.sources.extend(names.into_iter().map(|name| SourceWriter::new(name, &self.settings)));
    }

    fn write_batch(&mut self, batch: &Batch<Label>) {
        self.meet_new_sources();
        let chunk_size = self.output.chunk_size();
        for (label, bytes) in batch.iter() {
            if !label.is_context {
                self.prepare_for(label.log_time);
            }
            match label.content {
                Content::Frame(source, message_type) => {
                    self.sources[source.index()].frame(
                        &mut self.encoder,
                        label,
                        message_type,
                        bytes,
                    );
                }
                Content::Someip(source) => {
                    // The state that opens a file repeats the past; a change of state is of its time.
                    if label.is_context
                        && label.publish_time == label.log_time
                        && self.stated_file.is_some()
                    {
                        self.prepare_for(label.log_time);
                        self.sources[source.index()].change_state(&mut self.encoder, label, bytes);
                    }
                    self.sources[source.index()].message(&mut self.encoder, label, bytes)
                }
                Content::Event if label.is_context => {}
                Content::Event => {
                    if let Ok(Value::Event(event)) = Value::decode(MessageType::Event, bytes) {
                        self.summary.skipped +=
                            u64::from(event.kind == Event::SKIPPED) * event.count;
                        self.write_event(label.log_time, event);
                    }
                }
            }
            if self.encoder.size() >= chunk_size {
                self.close_chunk();
            }
        }
    }

    /// Makes the open chunk the right one for a record of this time.
    #[inline]
    fn prepare_for(&mut self, time: Timestamp) {
        if let Clock::Data = self.clock {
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
            let budget =
                (self.output.file_limit() / 4).min(messages::MOST_STATE_BYTES as u64) as usize;
            self.sources
                .iter_mut()
                .for_each(|source| source.write_state(&mut self.encoder, time, budget));
        }
    }

    fn write_journal(&mut self) {
        self.journal.take().into_iter().for_each(|(time, event)| self.write_event(time, event));
    }

    fn write_event(&mut self, time: Timestamp, event: Event) {
        self.prepare_for(time);
        let mut bytes = Vec::new();
        Value::Event(event.clone()).encode(&mut bytes);
        self.events.inspect(|&channel| self.encoder.push(channel, time, time, &bytes));
        self.events_in_chunk.push((time, event));
    }

    fn close_chunk(&mut self) {
        self.schedule.chunk_closed();
        for (source, faults) in self.sources.iter_mut().zip(self.intake.take_faults()) {
            source.add_faults(faults);
            let counts = source.take_counts();
            if counts != Counts::default() {
                *self.unfiled.entry(source.name.clone()).or_default() += counts;
            }
        }
        let Some(chunk) = self.encoder.seal() else {
            if self.output.add_to_open_file(&self.unfiled) {
                add_counts(&mut self.summary.sources, &std::mem::take(&mut self.unfiled));
            }
            return;
        };
        let events = std::mem::take(&mut self.events_in_chunk);
        let mut counts = self.unfiled.clone();
        add_losses(&mut counts, &events);
        let first_time = chunk.first_time();
        match self.output.append(chunk, &counts) {
            Ok(()) => {
                self.unfiled.clear();
                add_counts(&mut self.summary.sources, &counts);
            }
            Err(error) => self.lose_chunk(first_time, events, error),
        }
    }

    /// The next chunk tells of this one's loss, which also makes it the next attempt to write.
    fn lose_chunk(
        &mut self,
        time: Timestamp,
        events: Vec<(Timestamp, Event)>,
        error: anyhow::Error,
    ) {
        self.stated_file = None;
        events.into_iter().for_each(|(time, event)| self.journal.post(time, event));
        for (source, counts) in self.unfiled.iter_mut().filter(|(_, counts)| counts.written > 0) {
            let mut loss = Event::loss(source, Stage::Storage, counts.written);
            loss.text = format!("{error:#}");
            self.journal.post(time, loss);
            (counts.received, counts.written, counts.messages) =
                (counts.received - counts.written, 0, 0);
        }
        match self.clock {
            Clock::Data => self.summary.failure = Some(error),
            Clock::Monotonic { .. } => {
                tracing::warn!("{error:#}; frames are lost until it works again")
            }
        }
    }

    fn roll(&mut self) {
        self.close_chunk();
        self.output.roll();
    }
}

fn add_losses(counts: &mut SourceCounts, events: &[(Timestamp, Event)]) {
    for (_, event) in events {
        if let Some((stage, count)) = event.as_loss() {
            counts.entry(event.source.clone()).or_default().add_dropped(stage, count);
        }
    }
}
