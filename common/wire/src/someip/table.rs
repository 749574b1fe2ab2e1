//! Reassembly state by key, bounded in count, bytes and age.

use std::hash::Hash;
use std::time::Duration;

use foldhash::HashMap;

use super::Header;
use super::limits::{MAX_PAYLOAD, SWEEP_INTERVAL};
use crate::Timestamp;

pub(super) trait HeldBytes {
    /// The memory on the heap.
    fn bytes(&self) -> usize;
    /// Whether dropping this would cost SOME/IP data. All else gives way first.
    fn is_precious(&self) -> bool;
}

#[derive(Debug, Clone)]
struct TableSlot<V> {
    value: Box<V>,
    touched: Timestamp,
    /// Orders the slots by last use, whatever the clock does.
    turn: u64,
}

/// A value is taken out to be changed, which keeps the count of bytes right.
#[derive(Debug, Clone)]
pub(super) struct BoundedTable<K, V> {
    slots: HashMap<K, TableSlot<V>>,
    bytes: usize,
    turn: u64,
    swept: Timestamp,
}

impl<K, V> Default for BoundedTable<K, V> {
    fn default() -> Self {
        Self { slots: HashMap::default(), bytes: 0, turn: 0, swept: Timestamp::MIN }
    }
}

impl<K: Copy + Eq + Hash, V: HeldBytes> BoundedTable<K, V> {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.slots.get(key).map(|slot| &*slot.value)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.slots.iter().map(|(key, slot)| (key, &*slot.value))
    }

    pub(super) fn take(&mut self, key: &K) -> Option<Box<V>> {
        let value = self.slots.remove(key)?.value;
        self.bytes -= value.bytes();
        Some(value)
    }

    /// `key` must be vacant.
    pub(super) fn put(&mut self, now: Timestamp, key: K, value: Box<V>) {
        self.bytes += value.bytes();
        self.turn += 1;
        self.slots.insert(key, TableSlot { value, touched: now, turn: self.turn });
    }

    /// Drops the least recently used values until both limits hold.
    pub(super) fn trim(&mut self, count: usize, bytes: usize, mut dropped: impl FnMut(Box<V>)) {
        while self.slots.len() > count || self.bytes > bytes {
            let needs_slot = self.slots.len() > count;
            let helpful =
                self.slots.iter().filter(|(_, slot)| needs_slot || slot.value.bytes() > 0);
            let oldest = helpful.min_by_key(|(_, slot)| (slot.value.is_precious(), slot.turn));
            let Some(value) = oldest.map(|(key, _)| *key).and_then(|key| self.take(&key)) else {
                break;
            };
            dropped(value);
        }
    }

    /// Drops the values unused for `timeout`, or all at [`Timestamp::MAX`].
    pub(super) fn expire(
        &mut self,
        now: Timestamp,
        timeout: Duration,
        mut dropped: impl FnMut(Box<V>),
    ) {
        let is_end = now == Timestamp::MAX;
        if !is_due(&mut self.swept, now) && !is_end {
            return;
        }
        let is_stale = |_: &K, slot: &mut TableSlot<V>| {
            // After the clock steps back, the wait starts again.
            slot.touched = slot.touched.min(now);
            is_end || now - slot.touched >= timeout
        };
        for (_, slot) in self.slots.extract_if(is_stale) {
            self.bytes -= slot.value.bytes();
            dropped(slot.value);
        }
    }
}

/// Whether `now` is a sweep interval from `last`, either way; if so it becomes `last`.
#[inline]
pub(super) fn is_due(last: &mut Timestamp, now: Timestamp) -> bool {
    let is_due = u128::from(now.as_nanos().abs_diff(last.as_nanos())) >= SWEEP_INTERVAL.as_nanos();
    if is_due {
        *last = now;
    }
    is_due
}

/// Appends like `extend_from_slice`, but never doubles a buffer past the largest message.
pub(super) fn append(buffer: &mut Vec<u8>, bytes: &[u8]) {
    let needed = buffer.len() + bytes.len();
    if needed > buffer.capacity() {
        let doubled = (2 * buffer.capacity()).min(Header::SIZE + MAX_PAYLOAD);
        buffer.reserve_exact(needed.max(doubled) - buffer.len());
    }
    buffer.extend_from_slice(bytes);
}
