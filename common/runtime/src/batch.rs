use std::sync::{Arc, Mutex};

use crate::{Weigh, lock};

/// Many small records in two allocations, so that a lock or a wake-up is paid once for all of them.
/// Each record is a label and some bytes.
#[derive(Debug, Clone)]
pub struct Batch<Label> {
    /// Each label with the end of its bytes.
    entries: Vec<(Label, usize)>,
    bytes: Vec<u8>,
}

impl<Label> Default for Batch<Label> {
    fn default() -> Self {
        Self { entries: Vec::new(), bytes: Vec::new() }
    }
}

impl<Label> Batch<Label> {
    /// Adds a record whose bytes `append` adds to the end of the buffer.
    #[inline]
    pub fn push_with(&mut self, label: Label, append: impl FnOnce(&mut Vec<u8>)) {
        append(&mut self.bytes);
        self.entries.push((label, self.bytes.len()));
    }

    #[inline]
    pub fn push(&mut self, label: Label, bytes: &[u8]) {
        self.push_with(label, |buffer| buffer.extend_from_slice(bytes));
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<(&Label, &[u8])> {
        let (label, end) = self.entries.get(index)?;
        let start = index.checked_sub(1).map_or(0, |previous| self.entries[previous].1);
        Some((label, &self.bytes[start..*end]))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Label, &[u8])> {
        (0..self.len()).map_while(|index| self.get(index))
    }

    pub fn labels_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut Label> {
        self.entries.iter_mut().map(|(label, _)| label)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The bytes in use, labels included.
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(self.entries.as_slice())
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.bytes.clear();
    }
}

impl<Label> Weigh for Batch<Label> {
    fn weight(&self) -> usize {
        size_of::<Self>()
            + self.bytes.capacity()
            + self.entries.capacity() * size_of::<(Label, usize)>()
    }
}

/// Hands large batches back from the consumer to the producers. The allocator would return such
/// buffers to the kernel, and every reuse would pay for page faults.
#[derive(Debug, Clone)]
pub struct BatchPool<Label> {
    spare: Arc<Mutex<Vec<Batch<Label>>>>,
    full_size: usize,
}

impl<Label: Clone> BatchPool<Label> {
    const MOST_SPARE: usize = 8;
    /// Room for the record that takes a batch past its full size.
    const OVERSHOOT: usize = 10 * 1024;

    pub fn new(full_size: usize) -> Self {
        Self { spare: Arc::default(), full_size }
    }

    pub fn is_full(&self, batch: &Batch<Label>) -> bool {
        batch.size() >= self.full_size
    }

    /// Takes the records out of `filling`. A few records are copied into a batch of their own
    /// size, so that a queue of them is not weighed down by empty buffers.
    pub fn detach(&self, filling: &mut Batch<Label>) -> Batch<Label> {
        if filling.size() < self.full_size / 2 {
            let compact = filling.clone();
            filling.clear();
            return compact;
        }
        let spare = lock(&self.spare).pop();
        let next = spare.unwrap_or_else(|| Batch {
            entries: Vec::new(),
            bytes: Vec::with_capacity(self.full_size + Self::OVERSHOOT),
        });
        std::mem::replace(filling, next)
    }

    pub fn recycle(&self, mut batch: Batch<Label>) {
        if (self.full_size..self.full_size * 2).contains(&batch.bytes.capacity()) {
            batch.clear();
            let mut spare = lock(&self.spare);
            if spare.len() < Self::MOST_SPARE {
                spare.push(batch);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_as_pushed() {
        let records: [(&char, &[u8]); 3] = [(&'a', b"one"), (&'b', b""), (&'c', b"three")];
        let mut batch = Batch::default();
        records.iter().for_each(|(label, bytes)| batch.push(**label, bytes));
        assert!(batch.iter().eq(records));
    }

    #[test]
    fn a_nearly_empty_batch_weighs_little_and_a_full_one_is_reused() {
        let pool = BatchPool::new(100_000);
        let mut filling = Batch::default();
        filling.push((), &[1; 100_000]);
        let full = pool.detach(&mut filling);
        let buffer = full.bytes.as_ptr();
        pool.recycle(full);

        filling.push((), b"few");
        assert!(pool.detach(&mut filling).weight() < 100);
        filling.push((), &[2; 100_000]);
        assert_eq!(pool.detach(&mut filling).len(), 1);
        assert_eq!((filling.bytes.as_ptr(), filling.len()), (buffer, 0));
    }
}
