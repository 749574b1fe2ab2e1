use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use busreel_derive::{Label, SourceId, SourceNames};
use busreel_runtime::{Batch, BatchPool, DataQueue, NoItem, lock};
use busreel_wire::someip::Faults;

use super::feed::Feed;

pub(crate) const DEFAULT_QUEUE_BYTES: usize = 24 << 20;
const FORK_QUEUE_BYTES: usize = 16 << 20;

/// The queue with its batches and the names of the sources. Clones share them.
#[derive(Debug, Clone)]
pub(crate) struct Intake {
    queue: DataQueue<Batch<Label>>,
    pool: BatchPool<Label>,
    capacity: usize,
    pub sources: SourceNames,
    /// By the source's id.
    faults: Arc<Mutex<BTreeMap<usize, Faults>>>,
}

impl Intake {
    pub(crate) fn new(queue_bytes: usize) -> Self {
        let pool = BatchPool::new((queue_bytes / 16).clamp(8 << 10, 256 << 10));
        Self {
            queue: DataQueue::new(queue_bytes),
            pool,
            capacity: queue_bytes,
            sources: SourceNames::default(),
            faults: Arc::default(),
        }
    }

    /// Another queue for the same sources.
    pub(crate) fn fork(&self) -> Self {
        Self { sources: self.sources.clone(), ..Self::new(FORK_QUEUE_BYTES) }
    }

    /// The bytes in the queue, and the most it holds.
    pub(crate) fn level(&self) -> (usize, usize) {
        (self.queue.queued_bytes(), self.capacity)
    }

    /// For a source that puts its messages together itself.
    pub(crate) fn report_faults(&self, source: SourceId, faults: Faults) {
        *lock(&self.faults).entry(source.index()).or_default() += faults;
    }

    /// What was reported of the source with this index since the last call.
    pub(crate) fn take_faults(&self, source: usize) -> Faults {
        lock(&self.faults).remove(&source).unwrap_or_default()
    }

    pub(crate) fn feed(&self) -> Feed {
        Feed::new(self.queue.producer(), self.pool.clone())
    }

    pub(crate) fn next_batch(&self, timeout: Duration) -> Result<Batch<Label>, NoItem> {
        self.queue.pop_timeout(timeout)
    }

    pub(crate) fn wake_writer(&self) {
        self.queue.nudge();
    }

    pub(crate) fn recycle(&self, batch: Batch<Label>) {
        self.pool.recycle(batch);
    }

    pub(crate) fn finish(&self) {
        self.queue.finish();
    }
}
