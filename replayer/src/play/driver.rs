//! The player's hands: it opens, sleeps and sends as the state machine says.

use std::time::{Duration, Instant};

use anyhow::bail;
use busreel_runtime::{Batch, NoItem, Outcome, Shutdown, Span, Window};

use super::cue::Cue;
use super::outputs::Outputs;
use super::pace::{Rate, Track};
use super::player::{Input, Player, State, Verdict};
use super::progress::Progress;
use super::read_ahead::ReadAhead;
use super::report::Report;
use super::wire::Route;
use crate::reading::{Paths, Reading};
use crate::serve;

/// A sleep ends up to this much late, so the rest of a wait is spun.
const SPIN: Duration = Duration::from_micros(100);
/// How often the position is passed on to the display and the server.
const TICK: Duration = Duration::from_millis(20);
const LONG_SILENCE: Duration = Duration::from_secs(30);
/// Lets the last subscriber take in its acknowledgements, and subscribe to its other eventgroups.
const SETTLING: Duration = Duration::from_millis(200);

pub(crate) struct Settings {
    pub(crate) routes: Vec<Route>,
    pub(crate) serve: Option<serve::Settings>,
    pub(crate) rate: Rate,
    pub(crate) laps: Option<u64>,
    pub(crate) window: Window,
}

pub(crate) struct Driver {
    settings: Settings,
    shutdown: Shutdown,
    began: Instant,
    player: Player,
}

struct Session {
    reading: Reading,
    track: Track,
    outputs: Outputs,
    read_ahead: ReadAhead,
}

impl Driver {
    pub(crate) fn new(settings: Settings, shutdown: Shutdown) -> Self {
        Self { player: Player::new(settings.rate), settings, shutdown, began: Instant::now() }
    }

    pub(crate) fn run(mut self, paths: &Paths) -> anyhow::Result<Report> {
        busreel_net::sharpen_timers();
        self.tell(Input::Open)?;
        let mut session = self.open(paths).inspect_err(|_| drop(self.tell(Input::OpenFailed)))?;
        self.tell(Input::Opened(session.track.clone()))?;
        let played =
            self.wait_for_subscribers(&session.outputs).and_then(|()| self.play(&mut session));
        session.read_ahead.stop();
        if let (Ok(()), Some(serve)) = (&played, &self.settings.serve) {
            self.shutdown.wait(serve.linger);
        }
        let mut report = session.outputs.finish(&self.shutdown);
        report.laps = self.player.position().lap + 1;
        report.met_trouble |= session.reading.outcome() != Outcome::Fine;
        played.map(|()| report)
    }

    fn tell(&mut self, input: Input) -> anyhow::Result<()> {
        Ok(self.player.handle(input, self.began.elapsed())?)
    }

    fn open(&mut self, paths: &Paths) -> anyhow::Result<Session> {
        let reading = Reading::open_own(paths)?;
        let span = reading.recording.span();
        let asked = self.settings.window.resolve(&span)?;
        let start = asked.start.max(span.start);
        let (outputs, routing) =
            Outputs::open(&reading, &self.settings.routes, self.settings.serve.as_ref(), start)?;

        // A lap ends one mean gap after its last frame, or the next lap's first would come on top of it.
        let count: u64 = reading
            .recording
            .topics()
            .iter()
            .filter(|it| routing.takes(it))
            .map(|it| it.count)
            .sum();
        let mean_gap = (span.end - span.start).div_f64(count.saturating_sub(1).max(1) as f64);
        let track =
            Track { times: start..asked.end.min(span.end + mean_gap), laps: self.settings.laps };
        let read_ahead = ReadAhead::start(reading.clone(), track.clone(), routing)?;
        Ok(Session { reading, track, outputs, read_ahead })
    }

    fn wait_for_subscribers(&self, outputs: &Outputs) -> anyhow::Result<()> {
        let Some((server, serve)) = outputs.server.as_ref().zip(self.settings.serve.as_ref())
        else {
            return Ok(());
        };
        let (wanted, began) = (serve.wait_for_subscribers, Instant::now());
        while server.subscriber_count() < wanted && !self.shutdown.wait(TICK) {
            if began.elapsed() > serve.wait_timeout {
                bail!(
                    "{} of {wanted} subscribers came within {}; check their subnet, SD group and port, or raise --wait-timeout",
                    server.subscriber_count(),
                    Span(serve.wait_timeout)
                );
            }
        }
        self.shutdown.wait(SETTLING * u32::from(wanted > 0));
        Ok(())
    }

    fn play(&mut self, session: &mut Session) -> anyhow::Result<()> {
        let progress = Progress::show(&session.track);
        let (mut batch, mut next) = (Batch::<Cue>::default(), 0);
        let (mut tick_due, mut announced) = (Duration::ZERO, None);
        self.tell(Input::Play)?;
        while self.player.state() == State::Playing && !self.shutdown.is_requested() {
            let now = self.began.elapsed();
            if now >= tick_due {
                tick_due = now + TICK;
                let position = self.player.position_at(now);
                progress.update(position, session.outputs.sent());
                session.outputs.server.iter().for_each(|server| server.set_position(position.time));
            }
            let Some((first, _)) = batch.get(next) else {
                match session.read_ahead.refill(&mut batch, TICK) {
                    Ok(()) => next = 0,
                    Err(NoItem::Empty) => {}
                    Err(NoItem::Finished) => self.tell(Input::Ended)?,
                }
                continue;
            };
            if let Verdict::WaitUntil(deadline) = self.player.judge(first.position, now) {
                if announced.replace(deadline) != announced && deadline - now >= LONG_SILENCE {
                    tracing::warn!("the next frame is due in {}", Span(deadline - now));
                }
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
            session.outputs.perform(first.action, &batch, due, &self.shutdown)?;
        }
        Ok(())
    }

    /// Returns after one tick at the latest.
    fn wait_until(&self, deadline: Duration, now: Duration) {
        let sleep = (deadline - now).saturating_sub(SPIN);
        if self.shutdown.wait(sleep.min(TICK)) || sleep > TICK {
            return;
        }
        while self.began.elapsed() < deadline {
            std::hint::spin_loop();
        }
    }
}
