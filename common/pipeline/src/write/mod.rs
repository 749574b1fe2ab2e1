//! The writer thread: it takes batches from the queue, keeps time, and gives each record to the
//! [`Writer`], the triggers and the kept recording.

mod messages;
mod orders;
mod signals;
mod source;
mod tecmp;
mod writer;

use std::time::{Duration, Instant};

use busreel_expr::Triggers;
use busreel_runtime::{Batch, NoItem, Shutdown, Span, spawn};
use busreel_store::{Event, MessageType, Origin, Value};
use busreel_wire::Timestamp;

pub use self::messages::StateTracker;
use self::orders::Orders;
pub use self::orders::{Board, Desk, Order};
use self::tecmp::Unwrapper;
use self::writer::Writer;
use crate::clock;
use crate::incident::Incidents;
use crate::input::{Content, Intake, Label, SourceId, Tee};
use crate::journal::Journal;
use crate::output::{Directories, Limits, Opening, Output};
use crate::settings::RecordingSettings;
use crate::summary::Summary;
use crate::watchdog::Pulse;

/// Live sources reach the writer out of order by up to this much, from the kernel's ring and their batches.
const DISORDER: Duration = Duration::from_millis(200);
/// The writer looks at the clocks this often while triggers or orders wait for their time.
const BUSY_TICK: Duration = Duration::from_millis(50);
const USUAL_TICK: Duration = Duration::from_millis(250);
/// Waking up is all that a silent link costs, so the ticks slow down to this as a silence goes on.
const SLOWEST_TICK: Duration = Duration::from_secs(1);

/// What sets the pace.
#[derive(Debug, Clone)]
pub enum Mode {
    /// The monotonic clock rolls the files, and the ring keeps to its limits.
    Live { began: Instant, limits: Limits, shutdown: Shutdown },
    /// The records' own times roll the files, as the recorder would have, and nothing is evicted.
    Import,
}

pub struct Pipeline {
    settings: RecordingSettings,
    mode: Mode,
    intake: Intake,
    journal: Journal,
    writer: Writer,
    triggers: Triggers,
    /// For each trigger of the engine, its place in the settings.
    trigger_places: Vec<usize>,
    /// Every record before this time has been seen.
    watermark: Timestamp,
    latest: Timestamp,
    /// The most that an imported record came behind a later one.
    disorder: Duration,
    last_batch: Instant,
    orders: Option<Orders>,
    tee: Option<Tee>,
    unwrapper: Unwrapper,
}

impl Pipeline {
    /// Starts the threads behind the writer. They repair and evict at once, so whatever can refuse
    /// the start comes first.
    pub fn open(
        settings: &RecordingSettings,
        directories: Directories,
        mode: Mode,
        origin: Origin,
        intake: &Intake,
        journal: &Journal,
    ) -> anyhow::Result<Self> {
        let limits = match &mode {
            Mode::Live { limits, .. } => Some(*limits),
            Mode::Import => None,
        };
        journal.connect(intake);
        let opening = Opening::new(origin.clone(), &settings.descriptions);
        let output =
            Output::new(directories.ring, opening.clone(), limits, settings.patience(), journal)?;
        let incidents = directories.incidents.map(|directory| {
            Incidents::start(
                &settings.incidents,
                directory,
                &opening,
                limits.is_some(),
                &output,
                journal,
            )
        });
        let incidents = incidents.transpose()?;
        let tee = settings.kept().zip(directories.kept).map(|((kept, max_bytes), ring)| {
            let mut mode = mode.clone();
            if let Mode::Live { limits, .. } = &mut mode {
                *limits = Limits { max_bytes, min_free: None };
            }
            let (intake, journal) = (intake.fork(), Journal::default());
            let directories = Directories { ring, incidents: None, kept: None };
            let pipeline = Self::open(&kept, directories, mode, origin, &intake, &journal)?;
            let thread = spawn("write kept", || pipeline.run())?;
            Tee::new(&kept, intake, journal, limits.is_none(), thread)
        });

        let conditions = settings.incidents.triggers.iter().enumerate();
        let (trigger_places, conditions) =
            conditions.filter_map(|(place, it)| Some((place, it.condition.clone()?))).unzip();
        Ok(Self {
            writer: Writer::new(settings, limits.is_none(), output, incidents, intake, journal),
            settings: settings.clone(),
            mode,
            intake: intake.clone(),
            journal: journal.clone(),
            triggers: Triggers::new(conditions),
            trigger_places,
            watermark: Timestamp::MIN,
            latest: Timestamp::MIN,
            disorder: Duration::ZERO,
            last_batch: Instant::now(),
            orders: None,
            tee: tee.transpose()?,
            unwrapper: Unwrapper::default(),
        })
    }

    /// Lets other threads give orders and see how it goes.
    pub fn open_desk(&mut self) -> Desk {
        let (orders, desk) = Orders::new(&self.intake, self.writer.gauges(), self.writer.ledger());
        self.orders = Some(orders);
        desk
    }

    /// Runs until the queue is finished and drained, or an import's output fails.
    pub fn run(mut self) -> Summary {
        if let Mode::Live { .. } = self.mode {
            self.writer.recording_since(clock::steady());
            self.warn_of_unknown_sources();
        }
        let pulse = Pulse::of_this_thread(self.settings.patience());
        while !self.writer.has_failed() {
            pulse.beat();
            let timeout = self.tick();
            let next = self.intake.next_batch(timeout);
            // After the wait, so that a pause is known before any record that came after it.
            self.take_orders();
            if let Mode::Live { .. } = self.mode {
                self.writer.follow_wall_clock();
            }
            match next {
                Ok(batch) => {
                    self.last_batch = Instant::now();
                    self.write_batch(&batch);
                    self.intake.recycle(batch);
                }
                Err(NoItem::Empty) => self.notice_silence(),
                Err(NoItem::Finished) => break,
            }
        }
        self.intake.finish();
        if let Mode::Import = self.mode {
            self.warn_of_unknown_sources();
        }
        self.unwrapper.finish(&self.intake);
        self.writer.finish_sources(&mut self.triggers);
        let end = (self.latest + Duration::from_nanos(1)).max(self.watermark);
        self.advance(end);
        self.carry_out_orders(Timestamp::MAX, end);
        self.write_journal();
        let end = if matches!(self.mode, Mode::Live { .. }) { clock::steady() } else { end };
        let mut summary = self.writer.finish(end);
        self.orders.iter().for_each(|orders| orders.publish_final(&summary.sources));
        if !self.triggers.is_empty() && self.disorder > self.settings.incidents.tolerable_disorder()
        {
            tracing::warn!(
                "frames come up to {} out of time order, so triggers may have fired late and incidents may lack frames; \
                 import without triggers first, and then import that recording with them",
                Span(self.disorder)
            );
            summary.has_doubtful_incidents = true;
        }
        let is_all_filtered = summary.sources.values().all(|it| it.written == 0)
            && summary.sources.values().any(|it| it.filtered > 0);
        if self.settings.filter.is_some() && is_all_filtered {
            tracing::warn!("nothing passed the filter");
        }
        summary.kept = self.tee.map(|tee| Box::new(tee.finish()));
        summary
    }

    /// Settings are read before the sources are known, so a misspelt one shows only here.
    fn warn_of_unknown_sources(&self) {
        let RecordingSettings { descriptions, filter, incidents, .. } = &self.settings;
        let tied = descriptions
            .files()
            .iter()
            .filter_map(|it| Some((it.name.as_str(), it.source.as_deref()?)));
        let in_filter =
            filter.iter().flat_map(|it| it.sources()).map(|source| ("the filter", source));
        let in_triggers = incidents.triggers.iter().flat_map(|it| {
            it.condition
                .iter()
                .flat_map(|condition| condition.sources())
                .map(|source| (it.name.as_str(), source))
        });
        let may_come_later =
            |source| matches!(self.mode, Mode::Live { .. }) && tecmp::is_unwrapped(source);
        let named = tied.chain(in_filter).chain(in_triggers).filter(|it| !may_come_later(it.1));
        let known = self.intake.source_names(0);
        busreel_runtime::warn_of_unknown_sources(named, known.iter().map(String::as_str));
    }

    /// Does what the clocks call for, and returns how long to wait for a batch.
    fn tick(&mut self) -> Duration {
        self.tee.iter_mut().for_each(Tee::flush);
        let Mode::Live { began, .. } = self.mode else { return Duration::MAX };
        let watermark = self.latest - DISORDER;
        self.carry_out_orders(watermark, watermark);
        self.advance(watermark);
        self.write_journal();
        if let Some(orders) = &mut self.orders {
            orders.publish(began.elapsed(), || self.writer.counts());
        }
        let tick = if self.orders.as_ref().is_some_and(Orders::has_waiting) {
            BUSY_TICK
        } else {
            let fastest = if self.triggers.is_empty() { USUAL_TICK } else { BUSY_TICK };
            (self.last_batch.elapsed() / 2).clamp(fastest, SLOWEST_TICK)
        };
        self.writer.keep_time(began.elapsed()).min(tick)
    }

    /// With the queue empty, the clock is as good as a record. But at the shutdown the sources
    /// fall silent, and that is no lost heartbeat.
    fn notice_silence(&mut self) {
        if matches!(&self.mode, Mode::Live { shutdown, .. } if !shutdown.is_requested()) {
            self.latest = self.latest.max(clock::steady());
        }
    }

    fn write_batch(&mut self, batch: &Batch<Label>) {
        self.writer.begin_batch();
        for (label, bytes) in batch.iter() {
            let time = label.log_time;
            if !label.is_context {
                self.latest = self.latest.max(time);
                if let Mode::Import = self.mode {
                    self.writer.recording_since(time);
                    self.disorder = self.disorder.max(self.latest - time);
                    self.advance(time);
                }
            }
            match label.content {
                Content::Event if label.is_context => {}
                Content::Event => self.import_event(time, bytes),
                Content::Frame(source, _) | Content::Someip(source) => {
                    if label.is_unwrapped {
                        self.write_record(source, label, bytes);
                    } else if !self.unwrapper.has_just_written(source, time) {
                        self.write_record(source, label, bytes);
                        self.unwrap_tecmp(label, bytes);
                    }
                }
            }
        }
    }

    #[inline]
    fn write_record(&mut self, source: SourceId, label: &Label, bytes: &[u8]) {
        let is_paused =
            self.orders.as_ref().is_some_and(|orders| orders.is_paused_at(label.log_time));
        let label =
            Label { is_context: label.is_context || is_paused, is_unwrapped: true, ..*label };
        if let Some(tee) = &mut self.tee {
            tee.offer(&label, bytes, self.writer.source(source));
        }
        self.writer.record(&label, bytes, is_paused, &mut self.triggers);
    }

    /// An imported recording's triggers fire again, unless the settings evaluate them anew.
    fn import_event(&mut self, time: Timestamp, bytes: &[u8]) {
        let Ok(Value::Event(event)) = Value::decode(MessageType::Event, bytes) else { return };
        let incidents = &self.settings.incidents;
        match event.kind.as_str() {
            Event::TRIGGER
                if incidents
                    .triggers
                    .iter()
                    .any(|it| it.name == event.text && it.condition.is_some()) => {}
            Event::TRIGGER if incidents.directory.is_some() => self.fire(&event.text, time),
            _ => self.write_event(time, event),
        }
    }

    /// Fires the triggers, and completes the incidents, that lie before `watermark`.
    #[inline]
    fn advance(&mut self, watermark: Timestamp) {
        if watermark <= self.watermark {
            return;
        }
        self.watermark = watermark;
        let mut fired = Vec::new();
        self.triggers
            .advance(watermark, |index, time| fired.push((self.trigger_places[index], time)));
        for (place, time) in fired {
            if !self.orders.as_ref().is_some_and(|orders| orders.is_paused_at(time)) {
                self.fire(&self.settings.incidents.triggers[place].name.clone(), time);
            }
        }
        self.writer.complete_incidents(watermark);
    }

    fn fire(&mut self, name: &str, time: Timestamp) {
        let reach = self.settings.incidents.reach_of(name);
        let mut event = Event::new(Event::TRIGGER, "", name);
        event.count = reach.priority.into();
        tracing::info!("{event}, at {:.3}", time.shifted(self.writer.shift()));
        self.write_event(time, event);
        self.writer.save_incident(name, time, reach);
    }

    fn take_orders(&mut self) {
        let Some(orders) = &mut self.orders else { return };
        for (time, is_paused) in orders.take() {
            self.journal.post(
                time,
                Event::new(if is_paused { Event::PAUSED } else { Event::RESUMED }, "", ""),
            );
            self.writer.set_paused(time, is_paused);
        }
    }

    /// Carries out the orders given before `until`, each in its place among the triggers up to `watermark`.
    fn carry_out_orders(&mut self, until: Timestamp, watermark: Timestamp) {
        while let Some((time, order)) =
            self.orders.as_mut().and_then(|orders| orders.next_due(until))
        {
            self.advance(time.min(watermark));
            match order {
                Order::Trigger(name) => self.fire(&name, time),
                Order::Mark(text) => self.write_event(time, Event::new(Event::MARK, "", text)),
                Order::Roll(done) => {
                    self.write_journal();
                    self.writer.roll_and_tell(done);
                }
                Order::Pause(_) => {}
            }
        }
    }

    fn write_journal(&mut self) {
        self.journal.take().into_iter().for_each(|(time, event)| self.write_event(time, event));
    }

    fn write_event(&mut self, time: Timestamp, event: Event) {
        self.tee.iter_mut().for_each(|tee| tee.offer_event(time, &event));
        self.writer.event(time, event);
    }
}
