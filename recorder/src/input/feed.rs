use busreel_derive::Label;
use busreel_runtime::{Batch, BatchPool, Producer, Refused};

/// One source's end of the queue, with the batch it is filling.
#[derive(Debug)]
pub(crate) struct Feed {
    producer: Producer<Batch<Label>>,
    pool: BatchPool<Label>,
    pub(crate) batch: Batch<Label>,
}

impl Feed {
    pub(crate) fn new(producer: Producer<Batch<Label>>, pool: BatchPool<Label>) -> Self {
        Self { producer, pool, batch: Batch::default() }
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.pool.is_full(&self.batch)
    }

    /// Queues the batch, waiting for room. Returns false if the writer has ended.
    pub(crate) fn send(&mut self) -> bool {
        self.batch.is_empty() || self.producer.push(self.pool.detach(&mut self.batch)).is_ok()
    }

    /// Queues the batch if there is room, and else shows `dropped` each of its records.
    pub(crate) fn send_or_else(&mut self, mut dropped: impl FnMut(&Label)) {
        if !self.batch.is_empty()
            && let Err(Refused::Full(batch) | Refused::Finished(batch)) =
                self.producer.try_push(self.pool.detach(&mut self.batch))
        {
            batch.iter().for_each(|(label, _)| dropped(label));
            self.pool.recycle(batch);
        }
    }
}
