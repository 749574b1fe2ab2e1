//! Chunks in the ring that an incident still has to copy.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use busreel_derive::Deriver;
use busreel_runtime::lock;
use busreel_store::FileName;
use busreel_store::write::{StoredChunk, StoredMessage};
use busreel_wire::Timestamp;

/// Where one chunk lies in the ring.
#[derive(Debug)]
pub(crate) struct RingChunk {
    pub(super) directory: Arc<Path>,
    pub file: Arc<FileName>,
    pub stored: StoredChunk,
    /// From steady time, which its methods speak in, to the times in its file.
    pub(crate) shift: i64,
    /// Of the first chunk of a file, if incidents derive their layers: as they were before it.
    pub(crate) derivers: Vec<Deriver>,
}

impl RingChunk {
    pub(crate) fn times(&self) -> Range<Timestamp> {
        let Range { start, end } = self.stored.times();
        start.shifted(-self.shift)..end.shifted(-self.shift)
    }

    pub(crate) fn overlaps(&self, times: &Range<Timestamp>) -> bool {
        let own = self.times();
        own.start < times.end && times.start < own.end
    }

    pub(crate) fn for_each(&self, mut visit: impl FnMut(StoredMessage<'_>)) -> io::Result<()> {
        // In this order, since the rename goes the same way.
        let open = |name: FileName| File::open(self.directory.join(name.to_string()));
        let file = open(self.file.unfinished()).or_else(|_| open(self.file.finished()))?;
        self.stored.for_each(&file, |mut message| {
            message.log_time = message.log_time.shifted(-self.shift);
            message.publish_time = message.publish_time.wrapping_shifted(-self.shift);
            visit(message);
        })
    }
}

/// How many holds there are from each file's sequence number on.
#[derive(Debug, Clone, Default)]
pub(crate) struct Holds(Arc<Mutex<BTreeMap<u64, usize>>>);

/// Keeps a file and all later ones from eviction until it is dropped.
#[derive(Debug)]
pub(crate) struct Hold(Holds, u64);

impl Holds {
    pub(crate) fn hold_from(&self, sequence: u64) -> Hold {
        *lock(&self.0).entry(sequence).or_default() += 1;
        Hold(self.clone(), sequence)
    }

    pub(crate) fn count(&self) -> usize {
        lock(&self.0).values().sum()
    }

    pub(super) fn covers(&self, name: &FileName) -> bool {
        lock(&self.0).keys().next().is_some_and(|&first| first <= name.sequence())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut holds = lock(&self.0.0);
        holds.entry(self.1).and_modify(|count| *count -= 1);
        holds.retain(|_, count| *count > 0);
    }
}
