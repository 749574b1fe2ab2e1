//! The thread that reads, unpacks and prepares frames, so that the sender only has to send.

use std::io;
use std::sync::mpsc;

use busreel_runtime::{Batch, BatchPool, DataQueue, NoItem, Producer, Refused, Worker, spawn};
use busreel_store::Query;

use super::cue::{Action, Cue, Cuer, Routing};
use super::pace::{Position, Track};
use crate::reading::Reading;

const QUEUE_BYTES: usize = 8 << 20;
const BATCH_BYTES: usize = 128 << 10;

pub(super) struct ReadAhead {
    queue: DataQueue<Batch<Cue>>,
    pool: BatchPool<Cue>,
    thread: Worker<()>,
}

impl ReadAhead {
    /// Returns once the queue is full or holds everything.
    pub(super) fn start(reading: Reading, track: Track, routing: Routing) -> io::Result<Self> {
        let (queue, pool) = (DataQueue::new(QUEUE_BYTES), BatchPool::new(BATCH_BYTES));
        let (filling, filled) = mpsc::channel::<()>();
        let mut filler = Filler {
            producer: queue.producer(),
            pool: pool.clone(),
            batch: Batch::default(),
            filling: Some(filling),
        };
        let finisher = queue.clone();
        let thread = spawn("read-ahead", move || {
            // It fails only when the player has stopped listening.
            let _ = filler.fill(&reading, &track, &routing);
            finisher.finish();
        })?;
        let _ = filled.recv();
        Ok(Self { queue, pool, thread })
    }

    /// Swaps a used batch for the next.
    pub(super) fn refill(
        &self,
        batch: &mut Batch<Cue>,
        timeout: std::time::Duration,
    ) -> Result<(), NoItem> {
        let next = self.queue.pop_timeout(timeout)?;
        self.pool.recycle(std::mem::replace(batch, next));
        Ok(())
    }

    pub(super) fn stop(self) {
        self.queue.finish();
        self.thread.join();
    }
}

struct Stopped;

struct Filler {
    producer: Producer<Batch<Cue>>,
    pool: BatchPool<Cue>,
    batch: Batch<Cue>,
    /// Dropped when the queue is first full.
    filling: Option<mpsc::Sender<()>>,
}

impl Filler {
    fn fill(&mut self, reading: &Reading, track: &Track, routing: &Routing) -> Result<(), Stopped> {
        let mut cuer = Cuer::default();
        let is_serving = routing.plan.is_some();
        for lap in 0..track.laps.unwrap_or(u64::MAX) {
            let cue = |time, action| Cue { position: Position { lap, time }, action };
            cuer.begin_lap();
            if is_serving && lap > 0 {
                self.batch.push(cue(track.times.start, Action::BeginLap), &[]);
            }
            let mut is_empty = true;
            reading.for_each(
                Query::all().during(track.times.clone()).topics(|topic| routing.takes(topic)),
                |message, value| {
                    is_empty = false;
                    cuer.add(routing, lap, message, value, &mut self.batch);
                    if self.pool.is_full(&self.batch) { self.flush() } else { Ok(()) }
                },
            )?;
            if is_serving {
                self.batch.push(cue(track.times.end, Action::EndLap), &[]);
            }
            self.flush()?;
            if is_empty && !is_serving {
                break;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Stopped> {
        if self.batch.is_empty() {
            return Ok(());
        }
        match self.producer.try_push(self.pool.detach(&mut self.batch)) {
            Err(Refused::Full(batch)) => {
                self.filling = None;
                self.producer.push(batch)
            }
            pushed => pushed,
        }
        .map_err(|_| Stopped)
    }
}
