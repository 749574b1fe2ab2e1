//! The pipeline's thread: it waits for batches, and reads the clocks.

use std::time::{Duration, Instant};

use busreel_runtime::{NoItem, Shutdown, spawn};
use busreel_store::Origin;

use super::orders::ControlHandle;
use super::router::{Now, Pipeline};
use super::tee::Tee;
use super::warnings;
use super::writer::Writer;
use crate::clock;
use crate::input::Intake;
use crate::journal::Journal;
use crate::ring::{Directories, Limits};
use crate::settings::RecordingSettings;
use crate::summary::Summary;
use crate::watchdog::Pulse;

/// What sets the pace.
#[derive(Debug, Clone)]
pub(crate) enum Mode {
    /// The monotonic clock rolls the files, and the ring keeps to its limits.
    Live { began: Instant, limits: Limits, shutdown: Shutdown },
    /// The records' own times roll the files, as the recorder would have, and nothing is evicted.
    Import,
}

pub(crate) struct PipelineDriver {
    pipeline: Pipeline,
    settings: RecordingSettings,
    mode: Mode,
    intake: Intake,
}

impl PipelineDriver {
    /// Starts the threads behind the writer. They repair and evict at once, so whatever can refuse
    /// the start comes first.
    pub(crate) fn start(
        settings: &RecordingSettings,
        mut directories: Directories,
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
        let kept_directory = directories.kept.take();
        let writer = Writer::open(settings, directories, limits, &origin, intake, journal)?;
        let tee = settings.kept().zip(kept_directory).map(|((kept, max_bytes), ring)| {
            let mut mode = mode.clone();
            if let Mode::Live { limits, .. } = &mut mode {
                *limits = Limits { max_bytes, min_free: None };
            }
            let (intake, journal) = (intake.fork(), Journal::default());
            let directories = Directories { ring, incidents: None, kept: None };
            let driver = Self::start(&kept, directories, mode, origin, &intake, &journal)?;
            let thread = spawn("write kept", || driver.run())?;
            Tee::new(&kept, intake, journal, limits.is_none(), thread)
        });
        let pipeline =
            Pipeline::new(&settings.incidents, writer, tee.transpose()?, intake, journal);
        Ok(Self { pipeline, settings: settings.clone(), mode, intake: intake.clone() })
    }

    /// Lets other threads give orders and see how it goes.
    pub(crate) fn control_handle(&mut self) -> ControlHandle {
        self.pipeline.control_handle()
    }

    /// Runs until the queue is finished and drained, or an import's output fails.
    pub(crate) fn run(self) -> Summary {
        let Self { mut pipeline, settings, mode, intake } = self;
        let now = || match &mode {
            Mode::Live { began, .. } => Some(Now {
                elapsed: began.elapsed(),
                steady: clock::steady(),
                shift: clock::shifts().present(),
            }),
            Mode::Import => None,
        };
        if let Some(now) = now() {
            pipeline.begin(now);
            warnings::of_unknown_sources(&settings, &intake.sources.after(0), true);
        }
        let pulse = Pulse::of_this_thread(settings.patience());
        while !pipeline.has_failed() {
            pulse.beat();
            let next = intake.next_batch(now().map_or(Duration::MAX, |now| pipeline.tick(now)));
            // After the wait, so that a pause is known before any record that came after it.
            let woke = now();
            if let Some(now) = woke {
                pipeline.wake(now, next.is_ok());
            }
            match (next, &mode, woke) {
                (Ok(batch), ..) => {
                    pipeline.write_batch(&batch);
                    intake.recycle(batch);
                }
                (Err(NoItem::Finished), ..) => break,
                // At the shutdown the sources fall silent, and that is no lost heartbeat.
                (_, Mode::Live { shutdown, .. }, Some(now)) if !shutdown.is_requested() => {
                    pipeline.notice_silence(now);
                }
                _ => {}
            }
        }
        intake.finish();
        if let Mode::Import = mode {
            warnings::of_unknown_sources(&settings, &intake.sources.after(0), false);
        }
        let summary = pipeline.finish(now());
        warnings::of_empty_result(&settings, &summary);
        summary
    }
}
