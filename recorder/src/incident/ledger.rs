//! What `status` and the summary know of this run's incidents.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use busreel_runtime::lock;
use busreel_wire::Timestamp;
use serde::{Deserialize, Serialize};

const MOST_LISTED: usize = 1000;

/// An incident of this run, as `status` and the summary list it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct IncidentEntry {
    /// Empty until storage has taken it.
    pub path: String,
    /// Each trigger's name, with how often it fired.
    pub reasons: BTreeMap<String, u64>,
    pub start_ns: u64,
    pub end_ns: u64,
    pub complete: bool,
    /// It was deleted to make room for a later one, and is no longer `complete`.
    #[serde(default)]
    pub evicted: bool,
    /// Why it does not hold all of its window.
    pub cut_short: Vec<String>,
    /// Whether that was through a fault, and not just the start or end of the recording.
    #[serde(skip)]
    pub has_fault: bool,
}

/// The latest incidents, by their window's id.
#[derive(Debug, Clone, Default)]
pub(crate) struct Ledger(Arc<Mutex<BTreeMap<u64, IncidentEntry>>>);

impl Ledger {
    pub(crate) fn entries(&self) -> Vec<IncidentEntry> {
        lock(&self.0).values().cloned().collect()
    }

    /// Lists an incident that the saver's thread has not come to yet.
    pub(super) fn announce(&self, id: u64, name: &str, times: &Range<Timestamp>) {
        let (start_ns, end_ns) = (times.start.as_nanos(), times.end.as_nanos());
        let entry = IncidentEntry {
            reasons: [(name.into(), 1)].into(),
            start_ns,
            end_ns,
            ..IncidentEntry::default()
        };
        lock(&self.0).entry(id).or_insert(entry);
    }

    pub(super) fn note_eviction(&self, path: &Path) {
        for entry in lock(&self.0).values_mut().filter(|it| Path::new(&it.path) == path) {
            (entry.complete, entry.evicted) = (false, true);
        }
    }

    pub(super) fn update(&self, id: u64, entry: &IncidentEntry) {
        let mut entries = lock(&self.0);
        entries.insert(id, entry.clone());
        if entries.len() > MOST_LISTED
            && let Some((_, dropped)) = entries.pop_first()
        {
            // The exit code must still tell of it.
            entries.values_mut().take(1).for_each(|next| next.has_fault |= dropped.has_fault);
        }
    }
}
