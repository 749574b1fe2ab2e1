//! Which file goes next, and how large a file may grow. No I/O here.

use std::collections::BTreeMap;

use busreel_store::FileName;

/// One file is at most this share of the ring, so that eviction takes little at a time.
const FILES_PER_RING: u64 = 8;
const SMALLEST_FILE_LIMIT: u64 = 8 << 10;
/// Keeps a file's index small enough to load at once.
pub(super) const LARGEST_FILE_LIMIT: u64 = 1 << 30;
/// Evicting this far ahead leaves room for the chunks written before the finisher looks again.
const HEADROOM: u64 = 1 << 20;
const LARGEST_DEFAULT_FLOOR: u64 = 256 << 20;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub max_bytes: u64,
    pub min_free: Option<u64>,
}

/// A file system's size and free bytes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Space {
    pub(super) size: u64,
    pub(super) free: u64,
}

impl Space {
    pub(super) const UNLIMITED: Self = Self { size: u64::MAX, free: u64::MAX };
}

impl Limits {
    pub(super) fn floor(self, space: Space) -> u64 {
        self.min_free.unwrap_or((space.size / 20).min(LARGEST_DEFAULT_FLOOR))
    }

    /// How much the ring may hold, given that it holds `held` now.
    pub(super) fn room(self, held: u64, space: Space) -> u64 {
        held.saturating_add(space.free).saturating_sub(self.floor(space)).min(self.max_bytes)
    }
}

/// The recorder's closed files with their sizes, in sequence order.
#[derive(Debug)]
pub(super) struct Ring {
    limits: Limits,
    files: BTreeMap<FileName, u64>,
    /// Those that could not be deleted. They still take room.
    stuck: BTreeMap<FileName, u64>,
    closed_bytes: u64,
}

impl Ring {
    pub(super) fn new(limits: Limits) -> Self {
        Self { limits, files: BTreeMap::new(), stuck: BTreeMap::new(), closed_bytes: 0 }
    }

    pub(super) fn add(&mut self, name: FileName, bytes: u64) {
        self.closed_bytes += bytes;
        self.files.insert(name, bytes);
    }

    pub(super) fn forget(&mut self, name: &FileName) {
        self.closed_bytes -=
            self.files.remove(name).or_else(|| self.stuck.remove(name)).unwrap_or(0);
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&FileName) -> bool) {
        let gone: Vec<_> = self
            .files
            .keys()
            .chain(self.stuck.keys())
            .filter(|name| !keep(name))
            .cloned()
            .collect();
        gone.iter().for_each(|name| self.forget(name));
    }

    pub(super) fn pass_over(&mut self, name: &FileName) {
        self.stuck.extend(self.files.remove_entry(name));
    }

    pub(super) fn passed_over(&self) -> Vec<FileName> {
        self.stuck.keys().cloned().collect()
    }

    pub(super) fn oldest(&self) -> Option<FileName> {
        self.files.keys().next().cloned()
    }

    pub(super) fn room(&self, open_bytes: u64, space: Space) -> u64 {
        self.limits.room(self.closed_bytes + open_bytes, space)
    }

    /// While an incident needs the oldest files, the ring may take twice its budget and half its floor.
    pub(super) fn room_when_held(&self, open_bytes: u64, space: Space) -> u64 {
        let Limits { max_bytes, .. } = self.limits;
        let stretched = Limits {
            max_bytes: max_bytes.saturating_mul(2),
            min_free: Some(self.limits.floor(space) / 2),
        };
        stretched.room(self.closed_bytes + open_bytes, space)
    }

    /// The number of closed files, and their size.
    pub(super) fn closed(&self) -> (u64, u64) {
        ((self.files.len() + self.stuck.len()) as u64, self.closed_bytes)
    }

    /// The next file to evict so that the ring fits in `room`. The newest is spared: on a disk
    /// that others have filled, deleting it would free little and leave nothing.
    pub(super) fn excess(&self, open_bytes: u64, room: u64) -> Option<FileName> {
        self.oldest().filter(|_| self.slack(open_bytes, room).is_none() && self.files.len() > 1)
    }

    /// How much the open file can grow before a file must go.
    pub(super) fn slack(&self, open_bytes: u64, room: u64) -> Option<u64> {
        room.checked_sub(self.closed_bytes + open_bytes + HEADROOM.min(file_limit(room)))
    }
}

pub(super) fn file_limit(room: u64) -> u64 {
    (room / FILES_PER_RING).clamp(SMALLEST_FILE_LIMIT, LARGEST_FILE_LIMIT)
}

#[cfg(test)]
mod tests {
    use busreel_wire::Timestamp;

    use super::*;

    const MIB: u64 = 1 << 20;

    /// Files of 10 MiB whose dates run backwards, as after a clock step.
    fn ring(max_bytes: u64, files: u64) -> Ring {
        let mut ring = Ring::new(Limits { max_bytes, min_free: None });
        for sequence in 1..=files {
            ring.add(FileName::new(sequence, Timestamp::from_parts(1000 - sequence, 0)), 10 * MIB);
        }
        ring
    }

    fn evict(ring: &mut Ring, open_bytes: u64, space: Space) -> Vec<u64> {
        let room = ring.room(open_bytes, space);
        std::iter::from_fn(|| ring.excess(open_bytes, room).inspect(|name| ring.forget(name)))
            .map(|name| name.sequence())
            .collect()
    }

    #[test]
    fn the_budget_counts_the_open_file_and_evicts_by_sequence() {
        assert_eq!(evict(&mut ring(60 * MIB, 5), 0, Space::UNLIMITED), [0; 0]);
        assert_eq!(evict(&mut ring(60 * MIB, 5), 25 * MIB, Space::UNLIMITED), [1, 2]);
    }

    #[test]
    fn the_floor_evicts_what_it_needs_but_never_the_newest() {
        assert_eq!(
            evict(&mut ring(u64::MAX, 5), 0, Space { size: 400 * MIB, free: 5 * MIB }),
            [1, 2]
        );
        assert_eq!(
            evict(&mut ring(u64::MAX, 5), 0, Space { size: 4000 * MIB, free: 0 }),
            [1, 2, 3, 4]
        );
    }

    #[test]
    fn a_stuck_file_is_passed_over_and_still_takes_room() {
        let mut ring = ring(35 * MIB, 5);
        ring.pass_over(&ring.oldest().unwrap());
        assert_eq!(evict(&mut ring, 0, Space::UNLIMITED), [2, 3]);
    }

    #[test]
    fn a_small_ram_disk_gets_small_files_whatever_the_budget() {
        let room = ring(512 * MIB, 0).room(0, Space { size: 20 * MIB, free: 17 * MIB });
        assert_eq!(file_limit(room), 2 * MIB);
    }
}
