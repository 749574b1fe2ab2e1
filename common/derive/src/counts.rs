//! Where each of a source's frames went.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// A place where frames can be lost, from the wire to the disk.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The network card or its driver had no room.
    Driver,
    /// The kernel's ring or socket buffer was full.
    Socket,
    /// The queue to the writer was full.
    Queue,
    /// The file could not be written.
    Storage,
}

impl Stage {
    pub(crate) const ALL: [Self; 4] = [Self::Driver, Self::Socket, Self::Queue, Self::Storage];

    /// As events and counts spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Driver => "driver",
            Self::Socket => "socket",
            Self::Queue => "queue",
            Self::Storage => "storage",
        }
    }
}

/// How many frames each [`Stage`] lost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Dropped {
    /// At [`Stage::Driver`].
    pub driver: u64,
    /// At [`Stage::Socket`].
    pub socket: u64,
    /// At [`Stage::Queue`].
    pub queue: u64,
    /// At [`Stage::Storage`].
    pub storage: u64,
}

impl Dropped {
    #[doc(hidden)]
    pub fn add(&mut self, stage: Stage, count: u64) {
        let counter = self.at_mut(stage);
        *counter = counter.saturating_add(count);
    }

    #[doc(hidden)]
    pub fn at_mut(&mut self, stage: Stage) -> &mut u64 {
        match stage {
            Stage::Driver => &mut self.driver,
            Stage::Socket => &mut self.socket,
            Stage::Queue => &mut self.queue,
            Stage::Storage => &mut self.storage,
        }
    }

    /// The stages that lost something.
    pub fn by_stage(self) -> impl Iterator<Item = (Stage, u64)> {
        let counts = [self.driver, self.socket, self.queue, self.storage];
        Stage::ALL.into_iter().zip(counts).filter(|&(_, count)| count > 0)
    }

    /// At all stages together.
    pub fn total(self) -> u64 {
        self.by_stage().fold(0, |sum, (_, count)| sum.saturating_add(count))
    }
}

/// The total, and where: `7 (socket 5, queue 2)`.
impl fmt::Display for Dropped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stages: Vec<_> =
            self.by_stage().map(|(stage, count)| format!("{} {count}", stage.name())).collect();
        match self.total() {
            0 => f.write_str("0"),
            total => write!(f, "{total} ({})", stages.join(", ")),
        }
    }
}

/// `received` is `filtered`, `dropped` and `written` together. They count frames, or messages for a
/// source that has no frames.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counts {
    /// All that reached the interface.
    pub received: u64,
    /// Left out on purpose.
    pub filtered: u64,
    /// Lost.
    pub dropped: Dropped,
    /// Stored.
    pub written: u64,
    /// Whole SOME/IP messages that were written.
    pub messages: u64,
    /// SOME/IP that could not be parsed.
    pub malformed: u64,
    /// SOME/IP messages of which a part never came.
    pub incomplete: u64,
    /// Messages of the `signals` layer that were written.
    pub signals: u64,
    /// Payloads that did not fit their description, and stayed raw.
    pub misfits: u64,
    /// Frames that arrived damaged, or that the host discarded. They are not among the `received`.
    #[serde(skip_serializing_if = "is_zero")]
    pub link_errors: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Counts {
    #[doc(hidden)]
    pub fn add_written(&mut self, count: u64) {
        self.received = self.received.saturating_add(count);
        self.written = self.written.saturating_add(count);
    }

    #[doc(hidden)]
    pub fn add_filtered(&mut self, count: u64) {
        self.received = self.received.saturating_add(count);
        self.filtered = self.filtered.saturating_add(count);
    }

    #[doc(hidden)]
    pub fn add_dropped(&mut self, stage: Stage, count: u64) {
        self.received = self.received.saturating_add(count);
        self.dropped.add(stage, count);
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        for (sum, count) in [
            (&mut self.received, more.received),
            (&mut self.filtered, more.filtered),
            (&mut self.written, more.written),
            (&mut self.messages, more.messages),
            (&mut self.malformed, more.malformed),
            (&mut self.incomplete, more.incomplete),
            (&mut self.signals, more.signals),
            (&mut self.misfits, more.misfits),
            (&mut self.link_errors, more.link_errors),
        ] {
            *sum = sum.saturating_add(count);
        }
        more.dropped.by_stage().for_each(|(stage, count)| self.dropped.add(stage, count));
    }
}

/// Counts by the source's name.
pub type SourceCounts = BTreeMap<String, Counts>;

/// Adds `more` to `sum`, source by source.
pub fn add_counts(sum: &mut SourceCounts, more: &SourceCounts) {
    more.iter().for_each(|(source, &counts)| *sum.entry(source.clone()).or_default() += counts);
}
