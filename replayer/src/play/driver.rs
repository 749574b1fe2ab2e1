//! The player's hands: it opens, sleeps and sends as the state machine says.

use std::fmt;
use std::time::{Duration, Instant};

use busreel_runtime::{Batch, NoItem, Outcome, Shutdown, Span, Window, bail_usage};
use busreel_store::MessageType;
use serde::Serialize;

use super::pace::{Rate, Track};
use super::player::{Input, Player, State, Verdict};
use super::progress::Progress;
use super::read_ahead::{Action, Cue, ReadAhead};
use super::wire::{Route, Wire};
use crate::reading::{Paths, Reading};

/// A sleep ends up to this much late, so the rest of a wait is spun.
const SPIN: Duration = Duration::from_micros(100);
const PROGRESS_PERIOD: Duration = Duration::from_millis(100);
const LONG_SILENCE: Duration = Duration::from_secs(30);

pub(crate) struct Settings {
    pub(crate) routes: Vec<Route>,
    pub(crate) rate: Rate,
    pub(crate) laps: Option<u64>,
    pub(crate) window: Window,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    sent: u64,
    failed: u64,
    error_frames: u64,
    laps: u64,
    #[serde(skip)]
    met_trouble: bool,
}

impl Report {
    pub(crate) fn is_incomplete(&self) -> bool {
        self.failed > 0 || self.met_trouble
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} sent in {} lap{}",
            self.sent,
            self.laps,
            if self.laps == 1 { "" } else { "s" }
        )?;
        let others =
            [(self.failed, "could not be sent"), (self.error_frames, "error frames left out")];
        others
            .iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, what)| write!(f, "; {count} {what}"))
    }
}

pub(crate) struct Driver {
    settings: Settings,
    shutdown: Shutdown,
    began: Instant,
    player: Player,
    wires: Vec<Wire>,
    report: Report,
}

impl Driver {
    pub(crate) fn new(settings: Settings, shutdown: Shutdown) -> Self {
        let player = Player::new(settings.rate);
        Self {
            settings,
            shutdown,
            began: Instant::now(),
            player,
            wires: Vec::new(),
            report: Report::default(),
        }
    }

    pub(crate) fn run(mut self, paths: &Paths) -> anyhow::Result<Report> {
        busreel_net::sharpen_timers();
        self.tell(Input::Open)?;
        let (reading, track, read_ahead) =
            self.open(paths).inspect_err(|_| drop(self.tell(Input::OpenFailed)))?;
        let progress = Progress::show(&track);
        self.tell(Input::Opened(track))?;
        self.tell(Input::Play)?;
        let played = self.play(&read_ahead, &progress);
        read_ahead.stop();
        played?;

        let undrained = self.wires.iter().filter(|wire| !wire.drain(&self.shutdown)).count();
        Ok(Report {
            sent: self.sent(),
            failed: self.report.failed + self.wires.iter().map(|wire| wire.failed).sum::<u64>(),
            laps: self.player.position().lap + 1,
            met_trouble: undrained > 0 || reading.outcome() != Outcome::Fine,
            ..self.report
        })
    }

    fn tell(&mut self, input: Input) -> anyhow::Result<()> {
        Ok(self.player.handle(input, self.began.elapsed())?)
    }

    fn sent(&self) -> u64 {
        self.wires.iter().map(|wire| wire.sent).sum()
    }

    fn open(&mut self, paths: &Paths) -> anyhow::Result<(Reading, Track, ReadAhead)> {
        let reading = Reading::open_own(paths)?;
        let recording = &reading.recording;
        let mut wires_of_topics = vec![Vec::new(); recording.topics().len()];
        let mut frames = 0;
        for Route { source, interface } in &self.settings.routes {
            let index = reading.find_source(source)?;
            let mut topics = recording.topics().iter().filter(|topic| topic.source == Some(index));
            let Some((topic, bus)) = topics
                .find_map(|topic| Some((topic, topic.message_type.and_then(MessageType::bus)?)))
            else {
                bail_usage!("the recording has no frames of {source}");
            };
            if !self.wires.iter().any(|wire| wire.is(interface, bus)) {
                self.wires.push(Wire::open(interface, bus)?);
            }
            wires_of_topics[topic.index]
                .extend(self.wires.iter().position(|wire| wire.is(interface, bus)));
            frames += topic.count;
            reading.warn_of_losses([index].into_iter());
        }

        // A lap ends one mean gap after its last frame, or the next lap's first would come on top of it.
        let span = recording.span();
        let mean_gap = (span.end - span.start).div_f64(frames.saturating_sub(1).max(1) as f64);
        let asked = self.settings.window.resolve(&span)?;
        let times = asked.start.max(span.start)..asked.end.min(span.end + mean_gap);
        let track = Track { times, laps: self.settings.laps };
        let read_ahead = ReadAhead::start(reading.clone(), track.clone(), wires_of_topics)?;
        Ok((reading, track, read_ahead))
    }

    fn play(&mut self, read_ahead: &ReadAhead, progress: &Progress) -> anyhow::Result<()> {
        let (mut batch, mut next) = (Batch::<Cue>::default(), 0);
        let mut progress_due = Duration::ZERO;
        while self.player.state() == State::Playing && !self.shutdown.is_requested() {
            let Some((first, _)) = batch.get(next) else {
                match read_ahead.refill(&mut batch, PROGRESS_PERIOD) {
                    Ok(()) => next = 0,
                    Err(NoItem::Empty) => {}
                    Err(NoItem::Finished) => self.tell(Input::Ended)?,
                }
                continue;
            };
            let now = self.began.elapsed();
            if let Verdict::WaitUntil(deadline) = self.player.judge(first.position, now) {
                self.wait_until(deadline, now);
                continue;
            }
            let is_due_too = |&index: &usize| {
                batch.get(index).is_some_and(|(cue, _)| {
                    cue.action == first.action
                        && self.player.judge(cue.position, now) == Verdict::Send
                })
            };
            let due = next..next + 1 + (next + 1..).take_while(is_due_too).count();
            next = due.end;
            match first.action {
                Action::Send(wire) => self.wires[wire].send(
                    due,
                    |index| batch.get(index).map_or(&[], |(_, bytes)| bytes),
                    &self.shutdown,
                )?,
                Action::SkipErrorFrame => self.report.error_frames += due.len() as u64,
                Action::Fail => self.report.failed += due.len() as u64,
            }
            if now >= progress_due {
                progress_due = now + PROGRESS_PERIOD;
                progress.update(self.player.position(), self.sent());
            }
        }
        Ok(())
    }

    fn wait_until(&self, deadline: Duration, now: Duration) {
        let wait = deadline - now;
        if wait >= LONG_SILENCE {
            tracing::warn!("the next frame is due in {}", Span(wait));
        }
        if wait > SPIN && self.shutdown.wait(wait - SPIN) {
            return;
        }
        while self.began.elapsed() < deadline {
            std::hint::spin_loop();
        }
    }
}
