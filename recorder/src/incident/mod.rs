//! Incidents: the seconds around a trigger, copied from the ring to persistent storage.
//!
//! The writer thread only notes where each chunk lies and hands the saver's thread a list. The
//! saver reads the chunks back from the ring, so slow storage costs the writer nothing.

mod copy;
mod layers;
mod ledger;
mod saver;
mod settings;
mod store;
mod windows;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use busreel_derive::Recipe;
use busreel_store::Event;
use busreel_wire::Timestamp;
use saver::{Job, Saver};
use windows::{IncidentWindow, WindowChange, Windows};

use self::settings::LEAST_AFTERLIFE;
use crate::journal::Journal;
use crate::ring::{Directory, FileOpening, RingChunk, RingWriter};

pub(crate) use ledger::{IncidentEntry, Ledger};
pub(crate) use settings::{
    IncidentFlags, IncidentSettings, TriggerEntry, TriggerWindow, check_name,
};

/// A trigger is noticed at most this long after its time.
const LATEST_NOTICE: Duration = Duration::from_secs(5);

const MOST_GAPS: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum RingGap {
    AfterEnd,
    Paused,
    Unwritten,
}

impl RingGap {
    fn job(self) -> Job {
        let why = match self {
            Self::AfterEnd => Event::AFTER_END,
            Self::Paused => Event::IN_PAUSE,
            Self::Unwritten => "a part could not be written to the ring",
        };
        Job::CutShort { why, is_fault: self == Self::Unwritten }
    }
}

pub(crate) struct Incidents {
    windows: Windows,
    /// The chunks that a window can still reach, from the start of a file on, since that has the state.
    recent: VecDeque<Arc<RingChunk>>,
    memory: Duration,
    /// The times for which the ring has nothing, oldest first.
    gaps: VecDeque<(Range<Timestamp>, RingGap)>,
    /// When this run began to record.
    began: Option<Timestamp>,
    saver: Saver,
}

impl Incidents {
    /// Unless `may_evict`, no incident is ever deleted.
    pub(crate) fn start(
        settings: &IncidentSettings,
        ring_recipe: &Recipe,
        directory: Directory,
        opening: &FileOpening,
        may_evict: bool,
        ring: &RingWriter,
        journal: &Journal,
    ) -> anyhow::Result<Self> {
        let before = settings.longest_before();
        let derived = settings.layers.map(|layers| Recipe {
            layers,
            follows_state: false,
            ..ring_recipe.clone()
        });
        let opening = opening.of_excerpt(derived.as_ref().unwrap_or(ring_recipe));
        Ok(Self {
            windows: Windows::new(settings.max_length, before.max(LEAST_AFTERLIFE)),
            recent: VecDeque::new(),
            memory: before + LATEST_NOTICE,
            gaps: VecDeque::new(),
            began: None,
            saver: Saver::start(
                directory,
                settings.compression,
                may_evict.then_some(settings.max_bytes),
                opening,
                derived,
                ring,
                journal,
            )?,
        })
    }

    pub(crate) fn ledger(&self) -> Ledger {
        self.saver.ledger()
    }

    #[inline]
    pub(crate) fn recording_since(&mut self, time: Timestamp) {
        self.began.get_or_insert(time);
    }

    pub(crate) fn chunk_written(&mut self, chunk: RingChunk) {
        let chunk = Arc::new(chunk);
        for window in self.windows.open().iter().filter(|window| chunk.overlaps(&window.times)) {
            self.saver.send(
                window.id,
                Job::Copy { times: window.times.clone(), chunks: vec![Arc::clone(&chunk)] },
            );
        }
        let horizon = chunk.times().end - self.memory;
        if self.recent.back().is_some_and(|last| last.file != chunk.file) {
            self.recent.drain(..self.file_start_before(horizon));
        }
        self.recent.push_back(chunk);
    }

    pub(crate) fn set_shift(&mut self, shift: i64) {
        self.saver.send(0, Job::Shift(shift));
    }

    pub(crate) fn chunk_lost(&mut self, times: Range<Timestamp>) {
        self.add_gap(times, RingGap::Unwritten);
    }

    pub(crate) fn set_paused(&mut self, time: Timestamp, is_paused: bool) {
        match self.gaps.iter_mut().rfind(|(_, gap)| *gap == RingGap::Paused) {
            Some((pause, _)) if !is_paused => pause.end = time,
            _ => self.add_gap(time..Timestamp::MAX, RingGap::Paused),
        }
    }

    fn add_gap(&mut self, times: Range<Timestamp>, gap: RingGap) {
        match self.gaps.back_mut() {
            // Storage that stays broken loses chunk after chunk.
            Some((last, RingGap::Unwritten))
                if gap == RingGap::Unwritten && times.start <= last.end + LEAST_AFTERLIFE =>
            {
                last.end = last.end.max(times.end);
            }
            _ => self.gaps.push_back((times, gap)),
        }
        self.gaps.drain(..self.gaps.len().saturating_sub(MOST_GAPS));
    }

    /// The place in `recent` of the last file that began at or before `time`.
    fn file_start_before(&self, time: Timestamp) -> usize {
        let begins_file =
            |&place: &usize| place == 0 || self.recent[place - 1].file != self.recent[place].file;
        (0..self.recent.len())
            .filter(begins_file)
            .take_while(|&place| self.recent[place].times().start <= time)
            .last()
            .unwrap_or(0)
    }

    /// The open chunk must have been closed, so that what came before the trigger is saved at once.
    pub(crate) fn fire(&mut self, name: &str, time: Timestamp, reach: TriggerWindow) {
        let (name, priority) = (name.into(), reach.priority);
        match self.windows.fire(time, reach) {
            WindowChange::Began(IncidentWindow { id, times }) => {
                let from_state = self.recent.range(self.file_start_before(times.start)..);
                let chunks =
                    from_state.filter(|chunk| chunk.times().start < times.end).cloned().collect();
                let run_began = self.began.filter(|&began| times.start < began);
                self.saver.send(id, Job::Begin { name, time, priority, times, chunks, run_began });
            }
            WindowChange::Grew(IncidentWindow { id, times }) => {
                self.saver.send(id, Job::Reason { name, priority });
                let chunks =
                    self.recent.iter().filter(|chunk| chunk.overlaps(&times)).cloned().collect();
                self.saver.send(id, Job::Copy { times, chunks });
            }
        }
    }

    #[inline]
    pub(crate) fn has_finished(&self, now: Timestamp) -> bool {
        self.windows.has_finished(now)
    }

    /// Completes the windows that are over. The open chunk must have been closed.
    pub(crate) fn complete(&mut self, now: Timestamp) {
        for IncidentWindow { id, times } in self.windows.take_finished(now) {
            let touched =
                self.gaps.iter().filter(|(gap, _)| gap.start < times.end && times.start < gap.end);
            touched.for_each(|(_, gap)| self.saver.send(id, gap.job()));
            self.saver.send(id, Job::Finish);
        }
    }

    /// Completes every window, and waits until all are saved.
    pub(crate) fn finish(mut self, end: Timestamp) -> Vec<IncidentEntry> {
        self.add_gap(end..Timestamp::MAX, RingGap::AfterEnd);
        self.complete(Timestamp::MAX);
        self.saver.finish()
    }
}
