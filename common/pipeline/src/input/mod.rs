//! Sources, and the queue that carries their records to the writer.

mod feed;
pub(crate) mod files;
pub(crate) mod live_feed;
mod tee;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use busreel_runtime::{Batch, BatchPool, DataQueue, NoItem, lock};
use busreel_store::{MessageType, source_name};
use busreel_wire::someip::Faults;
use busreel_wire::{Bus, Timestamp};

use feed::Feed;
pub(crate) use tee::Tee;

pub const DEFAULT_QUEUE_BYTES: usize = 24 << 20;
const FORK_QUEUE_BYTES: usize = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceId(u32);

impl SourceId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Content {
    Frame(SourceId, MessageType),
    Someip(SourceId),
    Event,
}

/// What goes with each record's CDR bytes.
#[derive(Debug, Clone, Copy)]
pub struct Label {
    pub content: Content,
    pub log_time: Timestamp,
    pub publish_time: Timestamp,
    /// It comes from before the recording, and only sets the state that the recording opens with.
    pub is_context: bool,
    /// It has been through a pipeline, so any frames within it are records of their own already.
    pub is_unwrapped: bool,
}

impl Label {
    pub(crate) fn at(time: Timestamp, content: Content) -> Self {
        Self { content, log_time: time, publish_time: time, is_context: false, is_unwrapped: false }
    }

    /// When it was received. State has that as its `publish_time`; other records may have another clock's.
    pub(crate) fn received(&self) -> Timestamp {
        let is_state = self.is_context && matches!(self.content, Content::Someip(_));
        if is_state { self.publish_time } else { self.log_time }
    }
}

#[derive(Debug)]
struct Registered {
    interface: String,
    bus: Option<Bus>,
    name: String,
}

/// The queue with its batches and the names of the sources. Clones share them.
#[derive(Debug, Clone)]
pub struct Intake {
    queue: DataQueue<Batch<Label>>,
    pool: BatchPool<Label>,
    capacity: usize,
    sources: Arc<Mutex<Vec<Registered>>>,
    /// By the source's id.
    faults: Arc<Mutex<BTreeMap<usize, Faults>>>,
}

impl Intake {
    pub fn new(queue_bytes: usize) -> Self {
        let pool = BatchPool::new((queue_bytes / 16).clamp(8 << 10, 256 << 10));
        Self {
            queue: DataQueue::new(queue_bytes),
            pool,
            capacity: queue_bytes,
            sources: Arc::default(),
            faults: Arc::default(),
        }
    }

    /// Another queue for the same sources.
    pub fn fork(&self) -> Self {
        Self { sources: Arc::clone(&self.sources), ..Self::new(FORK_QUEUE_BYTES) }
    }

    /// The bytes in the queue, and the most it holds.
    pub fn level(&self) -> (usize, usize) {
        (self.queue.queued_bytes(), self.capacity)
    }

    /// The source for an interface, and its name. Two files' `eth0` are one source, while
    /// `eth0.1` and `eth0_1` stay apart.
    pub fn source(&self, interface: &str, bus: impl Into<Option<Bus>>) -> (SourceId, String) {
        let bus = bus.into();
        let mut sources = lock(&self.sources);
        let known = sources.iter().position(|it| it.interface == interface && it.bus == bus);
        let index = known.unwrap_or_else(|| {
            let base = source_name(interface);
            let mut candidates =
                std::iter::once(base.clone()).chain((2..).map(|number| format!("{base}_{number}")));
            let name = candidates
                .find(|name| sources.iter().all(|it| it.name != *name))
                .unwrap_or_default();
            sources.push(Registered { interface: interface.into(), bus, name });
            sources.len() - 1
        });
        (SourceId(index as u32), sources[index].name.clone())
    }

    /// The names of the sources, by id, leaving out the first `known`.
    pub fn source_names(&self, known: usize) -> Vec<String> {
        lock(&self.sources)[known..].iter().map(|source| source.name.clone()).collect()
    }

    /// For a source that puts its messages together itself.
    pub fn report_faults(&self, source: SourceId, faults: Faults) {
        *lock(&self.faults).entry(source.index()).or_default() += faults;
    }

    /// What was reported of the source with this index since the last call.
    pub fn take_faults(&self, source: usize) -> Faults {
        lock(&self.faults).remove(&source).unwrap_or_default()
    }

    pub fn feed(&self) -> Feed {
        Feed::new(self.queue.producer(), self.pool.clone())
    }

    pub fn next_batch(&self, timeout: Duration) -> Result<Batch<Label>, NoItem> {
        self.queue.pop_timeout(timeout)
    }

    pub(crate) fn wake_writer(&self) {
        self.queue.nudge();
    }

    pub fn recycle(&self, batch: Batch<Label>) {
        self.pool.recycle(batch);
    }

    pub fn finish(&self) {
        self.queue.finish();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interfaces_whose_names_collide_stay_apart() {
        let intake = Intake::new(1 << 20);
        let ids = [
            ("eth0.1", Bus::Ethernet),
            ("eth0_1", Bus::Ethernet),
            ("eth0.1", Bus::Can),
            ("eth0.1", Bus::Ethernet),
        ]
        .map(|(interface, bus)| intake.source(interface, bus).0.index());
        assert_eq!(ids, [0, 1, 2, 0]);
        assert_eq!(intake.source_names(0), ["eth0_1", "eth0_1_2", "eth0_1_3"]);
    }
}
