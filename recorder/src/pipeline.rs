//! The writer thread: records from the queue go into chunks, and chunks into files. Every frame
//! that comes in is counted here, as written or as lost.

use std::time::{Duration, Instant};

use busreel_runtime::{Batch, NoItem};
use busreel_store::write::{CHUNK_AGE, ChannelId, ChunkEncoder};
use busreel_store::{EVENTS_TOPIC, Event, MessageType, SourceCounts, Stage, Value, frames_topic};
use busreel_wire::Timestamp;

use crate::config::RecordingSettings;
use crate::input::{Content, Intake, Label, SourceId};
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

struct SourceState {
    name: String,
    frames: Option<ChannelId>,
    frames_in_chunk: u64,
}

pub(crate) struct Pipeline {
    intake: Intake,
    journal: Journal,
    clock: Clock,
    schedule: Schedule,
    encoder: ChunkEncoder,
    output: Output,
    sources: Vec<SourceState>,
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
            intake: intake.clone(),
            journal: journal.clone(),
            clock,
            schedule: Schedule::new(settings.roll, chunk_age),
            events: encoder.add_channel(EVENTS_TOPIC, MessageType::Event.schema()),
            encoder,
            output,
            sources: Vec::new(),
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
        self.write_journal();
        self.roll();
        // What is still in the journal never reached a file, but it belongs in the summary.
        add_losses(&mut self.summary.sources, &self.journal.take());
        for source in self.intake.source_names(0) {
            self.summary.sources.entry(source).or_default();
        }
        Summary { output: self.output.finish(), ..self.summary }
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

    fn write_batch(&mut self, batch: &Batch<Label>) {
        let new_sources = self.intake.source_names(self.sources.len());
        self.sources.extend(new_sources.into_iter().map(|name| SourceState {
            name,
            frames: None,
            frames_in_chunk: 0,
        }));
        let chunk_size = self.output.chunk_size();
        for (label, bytes) in batch.iter() {
            if let Clock::Data = self.clock {
                let now = label.log_time - Timestamp::MIN;
                self.close_what_is_due(now);
                self.schedule.chunk_has_data(now);
            }
            match label.content {
                Content::Frame(source, message_type) => {
                    self.write_frame(source, message_type, label, bytes)
                }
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

    #[inline]
    fn write_frame(
        &mut self,
        source: SourceId,
        message_type: MessageType,
        label: &Label,
        bytes: &[u8],
    ) {
        let source = &mut self.sources[source.index()];
        if source.frames.is_none() {
            source.frames =
                self.encoder.add_channel(&frames_topic(&source.name), message_type.schema());
        }
        match source.frames {
            Some(channel) => {
                self.encoder.push(channel, label.log_time, label.publish_time, bytes);
                source.frames_in_chunk += 1;
            }
            None => self.journal.post(label.log_time, Event::loss(&source.name, Stage::Storage, 1)),
        }
    }

    fn write_journal(&mut self) {
        self.journal.take().into_iter().for_each(|(time, event)| self.write_event(time, event));
    }

    fn write_event(&mut self, time: Timestamp, event: Event) {
        let mut bytes = Vec::new();
        Value::Event(event.clone()).encode(&mut bytes);
        self.events.inspect(|&channel| self.encoder.push(channel, time, time, &bytes));
        self.events_in_chunk.push((time, event));
    }

    fn close_chunk(&mut self) {
        self.schedule.chunk_closed();
        let Some(chunk) = self.encoder.seal() else { return };
        let events = std::mem::take(&mut self.events_in_chunk);
        let mut counts = SourceCounts::new();
        for source in self.sources.iter_mut().filter(|source| source.frames_in_chunk > 0) {
            counts
                .entry(source.name.clone())
                .or_default()
                .add_written(std::mem::take(&mut source.frames_in_chunk));
        }
        add_losses(&mut counts, &events);

        match self.output.append(chunk, &counts) {
            Ok(()) => counts.into_iter().for_each(|(source, counts)| {
                *self.summary.sources.entry(source).or_default() += counts
            }),
            Err(error) => {
                // The next chunk tells of this one's loss, which also makes it the next attempt.
                events.into_iter().for_each(|(time, event)| self.journal.post(time, event));
                for (source, counts) in counts.iter().filter(|(_, counts)| counts.written > 0) {
                    let mut loss = Event::loss(source, Stage::Storage, counts.written);
                    loss.text = format!("{error:#}");
                    self.journal.post(chunk.first_time(), loss);
                }
                match self.clock {
                    Clock::Data => self.summary.failure = Some(error),
                    Clock::Monotonic { .. } => {
                        tracing::warn!("{error:#}; frames are lost until it works again")
                    }
                }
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
