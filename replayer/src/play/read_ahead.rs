//! The thread that reads, unpacks and prepares frames, so that the sender only has to send.

use std::io;
use std::sync::mpsc;

use busreel_runtime::{Batch, BatchPool, DataQueue, NoItem, Producer, Refused, Worker, spawn};
use busreel_store::{Query, Value};
use busreel_wire::{ByteOrder, EthernetFrame, Frame};
use etherparse::{LaxSlicedPacket, TransportSlice};

use super::pace::{Position, Track};
use crate::reading::Reading;

const QUEUE_BYTES: usize = 8 << 20;
const BATCH_BYTES: usize = 128 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    /// Send the bytes out of the wire with this index.
    Send(usize),
    /// A controller makes error frames; they cannot be sent.
    SkipErrorFrame,
    /// No socket would take this frame.
    Fail,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cue {
    pub(super) position: Position,
    pub(super) action: Action,
}

pub(super) struct ReadAhead {
    queue: DataQueue<Batch<Cue>>,
    pool: BatchPool<Cue>,
    thread: Worker<()>,
}

impl ReadAhead {
    /// `wires` lists, by topic index, where the topic goes. Returns once the queue is full or holds everything.
    pub(super) fn start(
        reading: Reading,
        track: Track,
        wires: Vec<Vec<usize>>,
    ) -> io::Result<Self> {
        let (queue, pool) = (DataQueue::new(QUEUE_BYTES), BatchPool::new(BATCH_BYTES));
        let (filling, filled) = mpsc::channel::<()>();
        let mut filler = Filler {
            producer: queue.producer(),
            pool: pool.clone(),
            batch: Batch::default(),
            filling: Some(filling),
            has_warned_of_tcp: false,
            has_warned_of_cut: false,
        };
        let finisher = queue.clone();
        let thread = spawn("read-ahead", move || {
            // It fails only when the player has stopped listening.
            let _ = filler.fill(&reading, &track, &wires);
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
    has_warned_of_tcp: bool,
    has_warned_of_cut: bool,
}

impl Filler {
    fn fill(
        &mut self,
        reading: &Reading,
        track: &Track,
        wires: &[Vec<usize>],
    ) -> Result<(), Stopped> {
        for lap in 0..track.laps.unwrap_or(u64::MAX) {
            let query = Query::all()
                .during(track.times.clone())
                .topics(|topic| !wires[topic.index].is_empty());
            let mut is_empty = true;
            reading.for_each(query, |message, value| {
                is_empty = false;
                if let Value::Frame(frame) = value {
                    self.add(
                        Position { lap, time: message.log_time },
                        frame,
                        &wires[message.topic.index],
                    );
                }
                if self.pool.is_full(&self.batch) { self.flush() } else { Ok(()) }
            })?;
            self.flush()?;
            if is_empty {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, position: Position, frame: &Frame<'_>, wires: &[usize]) {
        let cue = |action| Cue { position, action };
        match frame {
            Frame::Ethernet(frame) => {
                self.warn_once(frame);
                wires.iter().for_each(|&wire| self.batch.push(cue(Action::Send(wire)), frame.data));
            }
            Frame::Can(frame) if frame.is_error => {
                self.batch.push(cue(Action::SkipErrorFrame), &[])
            }
            Frame::Can(frame) => match frame.to_socketcan(ByteOrder::NATIVE) {
                Ok(bytes) => wires
                    .iter()
                    .for_each(|&wire| self.batch.push(cue(Action::Send(wire)), bytes.as_ref())),
                Err(error) => {
                    tracing::warn!("at {}: {error}", position.time);
                    self.batch.push(cue(Action::Fail), &[]);
                }
            },
        }
    }

    fn warn_once(&mut self, frame: &EthernetFrame<'_>) {
        if !self.has_warned_of_cut && frame.is_cut_short() {
            self.has_warned_of_cut = true;
            tracing::warn!(
                "the capture cut some frames short; they are sent as they were captured"
            );
        }
        if !self.has_warned_of_tcp
            && let Ok(LaxSlicedPacket { transport: Some(TransportSlice::Tcp(_)), .. }) =
                LaxSlicedPacket::from_ethernet(frame.data)
        {
            self.has_warned_of_tcp = true;
            tracing::warn!(
                "the recording has TCP segments; a live peer answers replayed ones with a reset"
            );
        }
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
