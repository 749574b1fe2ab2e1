//! What the two searches for gaps have in common.

use std::fmt;
use std::hash::Hash;

use busreel_store::Timestamp;
use foldhash::HashMap;
use serde::Serialize;

/// These two bound the memory, whatever the recording holds.
const MOST_STREAMS: usize = 16_384;
const MOST_LISTED: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Gap {
    /// The times of the messages on either side.
    pub after_ns: u64,
    pub before_ns: u64,
    pub missing: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_session: Option<u16>,
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [after, before] = [self.after_ns, self.before_ns].map(Timestamp::from_nanos);
        write!(f, "{} missing between {after:.6} and {before:.6}", self.missing)?;
        self.first_session.map_or(Ok(()), |id| write!(f, ", from session {id:#06x}"))
    }
}

/// One stream's gaps: all are counted, and the first ones listed.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Gaps {
    pub count: u64,
    pub missing: u64,
    pub gaps: Vec<Gap>,
}

impl Gaps {
    pub fn add(&mut self, gap: Gap) {
        self.count += 1;
        self.missing = self.missing.saturating_add(gap.missing);
        if self.gaps.len() < MOST_LISTED {
            self.gaps.push(gap);
        }
    }
}

#[derive(Debug, Serialize)]
pub struct GapFinding {
    pub source: String,
    pub stream: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period_ns: Option<u64>,
    #[serde(flatten)]
    pub gaps: Gaps,
}

#[derive(Debug)]
pub(super) struct StreamStates<Key, State> {
    pub states: HashMap<Key, State>,
    /// Whether some streams found no room, and went unchecked.
    pub overflowed: bool,
}

impl<Key, State> Default for StreamStates<Key, State> {
    fn default() -> Self {
        Self { states: HashMap::default(), overflowed: false }
    }
}

impl<Key: Eq + Hash, State: Default> StreamStates<Key, State> {
    pub(super) fn state(&mut self, key: Key) -> Option<&mut State> {
        if self.states.len() >= MOST_STREAMS && !self.states.contains_key(&key) {
            self.overflowed = true;
            return None;
        }
        Some(self.states.entry(key).or_default())
    }
}
