//! The files that earlier runs left in the ring, for an incident whose window reaches back into them.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use busreel_store::Recording;
use busreel_wire::Timestamp;

use crate::clock;

#[derive(Debug, Clone, Default)]
pub(crate) struct Adopted {
    /// Oldest first. It is set once they are repaired, since a repair replaces its file.
    paths: Arc<OnceLock<Vec<PathBuf>>>,
    /// The sequence number of the oldest, if there are any.
    pub(crate) first: Option<u64>,
}

impl Adopted {
    pub(super) fn new(first: Option<u64>) -> Self {
        Self { paths: Arc::default(), first }
    }

    pub(super) fn set(&self, paths: Vec<PathBuf>) {
        self.paths.get_or_init(|| paths);
    }

    /// Those that hold a part of `times`, and the one with the state at its start, each on its own
    /// and in steady time, oldest first. It waits for their repair.
    pub(crate) fn open(&self, times: &Range<Timestamp>, run_began: Timestamp) -> Vec<Recording> {
        let mut found = Vec::new();
        for path in self.paths.wait().iter().rev() {
            // What is evicted by now shows as a later start.
            let Ok(recording) = Recording::open(&[path]) else { break };
            let origin = recording.files().first().and_then(|file| file.origin.clone());
            let Some(origin) = origin.filter(|origin| origin.is_live) else { continue };
            let recording = recording.shifted(|_| clock::to_steady_from(&origin));
            let span = recording.span();
            // Another boot's clock can be anywhere.
            if span.is_empty() || span.end > run_began {
                continue;
            }
            if span.start < times.end && (span.end > times.start || !found.is_empty()) {
                found.push(recording);
            }
            if span.start <= times.start {
                break;
            }
        }
        found.reverse();
        found
    }
}
