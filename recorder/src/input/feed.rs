use busreel_runtime::{Batch, BatchPool, Producer, Refused};

use super::Label;

/// One source's end of the queue, with the batch it is filling.
#[derive(Debug)]
pub(crate) struct Feed {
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

    /// Queues the batch if there is room. Returns how many records were dropped because there was none.
    pub(super) fn send_or_drop(&mut self) -> u64 {
        if self.batch.is_empty() {
            return 0;
        }
        match self.producer.try_push(self.pool.detach(&mut self.batch)) {
            Ok(()) => 0,
            Err(Refused::Full(batch) | Refused::Finished(batch)) => {
                let dropped = batch.len() as u64;
                self.pool.recycle(batch);
                dropped
            }
        }
    }
}
