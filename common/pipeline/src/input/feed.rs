use busreel_runtime::{Batch, BatchPool, Producer, Refused};

use super::Label;

/// One source's end of the queue, with the batch it is filling.
#[derive(Debug)]
pub struct Feed {
    producer: Producer<Batch<Label>>,
    pool: BatchPool<Label>,
    pub(super) batch: Batch<Label>,
}

impl Feed {
    pub(super) fn new(producer: Producer<Batch<Label>>, pool: BatchPool<Label>) -> Self {
        Self { producer, pool, batch: Batch::default() }
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.pool.is_full(&self.batch)
    }

    /// Queues the batch, waiting for room. Returns false if the writer has ended.
    pub(super) fn send(&mut self) -> bool {
        self.batch.is_empty() || self.producer.push(self.pool.detach(&mut self.batch)).is_ok()
    }

    /// Queues the batch if there is room, and else shows `dropped` each of its records.
    pub(super) fn send_or_else(&mut self, mut dropped: impl FnMut(&Label)) {
        if !self.batch.is_empty()
            && let Err(Refused::Full(batch) | Refused::Finished(batch)) =
                self.producer.try_push(self.pool.detach(&mut self.batch))
        {
            batch.iter().for_each(|(label, _)| dropped(label));
            self.pool.recycle(batch);
        }
    }
}
