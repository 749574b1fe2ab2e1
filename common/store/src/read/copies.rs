//! Messages that several files of one host hold: the ring, its incidents and `kept` overlap.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use busreel_wire::Timestamp;

use super::FileInfo;

/// Of one instant. Beyond this, copies of the later ones come through.
const MOST_REMEMBERED: usize = 1 << 20;

/// The times that two or more of these files of one host cover, in order.
pub(super) fn overlaps<'a>(files: impl Iterator<Item = &'a FileInfo>) -> Vec<Range<Timestamp>> {
    let mut files: Vec<_> =
        files.filter(|file| !file.span.is_empty() && names_its_writer(file)).collect();
    files.sort_by_key(|file| file.span.start);
    let mut ends: BTreeMap<&str, Timestamp> = BTreeMap::new();
    let mut shared: Vec<Range<Timestamp>> = Vec::new();
    for file in files {
        let end = ends.entry(&file.host).or_default();
        let overlap = file.span.start..file.span.end.min(*end);
        *end = file.span.end.max(*end);
        match shared.last_mut() {
            _ if overlap.is_empty() => {}
            Some(last) if overlap.start <= last.end => last.end = last.end.max(overlap.end),
            _ => shared.push(overlap),
        }
    }
    shared
}

/// Tells a message from the copy of one that an earlier file gave. A copy has the same host, topic,
/// time and bytes. Equal frames within one file are all real: a coarse clock gives them one time.
#[derive(Debug)]
pub(super) struct Copies {
    /// The overlaps still to come, the earliest last.
    overlaps: Vec<Range<Timestamp>>,
    now: Timestamp,
    hasher: RandomState,
    /// What was given at `now`, by the hash of what makes a copy.
    given: HashMap<u64, Equals>,
    remembered: usize,
}

#[derive(Debug, Default)]
struct Equals {
    /// The file and the sequence number of each.
    given: Vec<(usize, u32)>,
    /// The file that is being read, and how many of its messages were copies.
    file: usize,
    matched: usize,
}

impl Copies {
    pub(super) fn new(mut overlaps: Vec<Range<Timestamp>>) -> Self {
        overlaps.reverse();
        let (now, hasher, given) = Default::default();
        Self { overlaps, now, hasher, given, remembered: 0 }
    }

    /// Whether a message of this time can have copies. Times must not fall.
    #[inline]
    pub(super) fn are_possible(&mut self, time: Timestamp) -> bool {
        while self.overlaps.pop_if(|overlap| overlap.end <= time).is_some() {}
        self.overlaps.last().is_some_and(|overlap| overlap.start <= time)
    }

    /// Takes the messages of one time file by file.
    pub(super) fn is_copy(
        &mut self,
        files: &[FileInfo],
        (time, file): (Timestamp, usize),
        (topic, sequence, data): (usize, u32, &[u8]),
    ) -> bool {
        if std::mem::replace(&mut self.now, time) != time {
            self.given.clear();
            self.given.shrink_to(64);
            self.remembered = 0;
        }
        if !names_its_writer(&files[file]) {
            return false;
        }
        let key = self.hasher.hash_one((&files[file].host, topic, data));
        if self.remembered >= MOST_REMEMBERED && !self.given.contains_key(&key) {
            return false;
        }
        let equals = self.given.entry(key).or_default();
        if std::mem::replace(&mut equals.file, file) != file {
            equals.matched = 0;
        }
        let is_original = |&(earlier, its_sequence): &(usize, u32)| {
            // A crash can leave two attempts at one incident. Two imports are two traces.
            let is_live = files[file].origin.as_ref().is_some_and(|it| it.is_live);
            earlier != file
                && ((is_live && its_sequence == sequence)
                    || !are_of_one_ring(&files[earlier], &files[file]))
        };
        let is_copy = equals.given.get(equals.matched).is_some_and(is_original);
        if is_copy {
            equals.matched += 1;
        } else if self.remembered < MOST_REMEMBERED {
            equals.given.push((file, sequence));
            self.remembered += 1;
        }
        is_copy
    }
}

/// Of any other file it is not known whose frames it holds.
fn names_its_writer(file: &FileInfo) -> bool {
    file.origin.as_ref().is_some_and(|origin| !origin.boot_id.is_empty())
}

/// A ring may roll between two equal frames of one instant, and numbers them on.
fn are_of_one_ring(one: &FileInfo, other: &FileInfo) -> bool {
    let sequence = |file: &FileInfo| file.origin.as_ref().map(|origin| origin.sequence);
    one.path.parent() == other.path.parent() && sequence(one) != sequence(other)
}

/// The files of one ring overlap a little, where sources came out of order, and hold no copies.
pub(super) fn may_hold_copies(files: &[&FileInfo]) -> bool {
    let mut rings: BTreeMap<_, Vec<&FileInfo>> = BTreeMap::new();
    files
        .iter()
        .for_each(|file| rings.entry((&file.host, file.path.parent())).or_default().push(file));
    let is_one_ring = |ring: &Vec<&FileInfo>| {
        ring.windows(2).all(|pair| {
            are_of_one_ring(pair[0], pair[1]) && pair[0].span.start < pair[1].span.start
        })
    };
    let is_one_ring_each =
        rings.values().all(is_one_ring) && rings.keys().map(|it| it.0).is_sorted_by(|a, b| a != b);
    !is_one_ring_each && !overlaps(files.iter().copied()).is_empty()
}
