//! The bounded queue between threads.
//!
//! Half of the capacity is divided evenly among the producers and the other half is shared. So a
//! flooding producer can use most of the queue, yet never takes another one's room.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::lock;

/// The memory an item holds while it is queued.
pub trait Weigh {
    fn weight(&self) -> usize;
}

/// A push that did not happen, with its item.
#[derive(Debug, PartialEq, Eq)]
pub enum Refused<T> {
    Full(T),
    Finished(T),
}

/// Why a pop gave nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoItem {
    Empty,
    /// The queue is finished and drained.
    Finished,
}

/// A first-in, first-out queue that is bounded in bytes. Clones share one queue.
#[derive(Debug)]
pub struct DataQueue<T>(Arc<Shared<T>>);

/// One source's way into a [`DataQueue`].
#[derive(Debug)]
pub struct Producer<T> {
    shared: Arc<Shared<T>>,
    lane: usize,
}

#[derive(Debug)]
struct Shared<T> {
    state: Mutex<QueueState<T>>,
    has_item: Condvar,
    has_room: Condvar,
}

#[derive(Debug)]
struct QueueState<T> {
    items: VecDeque<Queued<T>>,
    lane_bytes: Vec<usize>,
    capacity: usize,
    is_finished: bool,
    is_nudged: bool,
}

#[derive(Debug)]
struct Queued<T> {
    item: T,
    lane: usize,
    weight: usize,
}

impl<T> QueueState<T> {
    fn has_room(&self, lane: usize, weight: usize) -> bool {
        let reserve = self.capacity / 2 / self.lane_bytes.len();
        let held = self.lane_bytes[lane];
        // An empty lane takes anything, or an item larger than the queue would wait for ever.
        if held == 0 || held + weight <= reserve {
            return true;
        }
        let borrowed: usize =
            self.lane_bytes.iter().map(|bytes| bytes.saturating_sub(reserve)).sum();
        borrowed - held.saturating_sub(reserve) + (held + weight - reserve) <= self.capacity / 2
    }
}

impl<T> Clone for DataQueue<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> DataQueue<T> {
    pub fn new(capacity: usize) -> Self {
        let state = QueueState {
            items: VecDeque::new(),
            lane_bytes: Vec::new(),
            capacity,
            is_finished: false,
            is_nudged: false,
        };
        Self(Arc::new(Shared {
            state: Mutex::new(state),
            has_item: Condvar::new(),
            has_room: Condvar::new(),
        }))
    }

    pub fn producer(&self) -> Producer<T> {
        let mut state = lock(&self.0.state);
        state.lane_bytes.push(0);
        Producer { shared: Arc::clone(&self.0), lane: state.lane_bytes.len() - 1 }
    }

    /// Waits for the next item. `None` once the queue is finished and drained.
    pub fn pop(&self) -> Option<T> {
        let waiting = self.0.has_item.wait_while(lock(&self.0.state), Self::must_wait);
        self.take(waiting.unwrap_or_else(PoisonError::into_inner)).ok()
    }

    /// Waits for the next item, the time-out or a [nudge](Self::nudge).
    pub fn pop_timeout(&self, timeout: Duration) -> Result<T, NoItem> {
        let waiting = self.0.has_item.wait_timeout_while(lock(&self.0.state), timeout, |state| {
            !std::mem::take(&mut state.is_nudged) && Self::must_wait(state)
        });
        self.take(waiting.unwrap_or_else(PoisonError::into_inner).0)
    }

    /// Ends the present or the next [`pop_timeout`](Self::pop_timeout), for a consumer with other work.
    pub fn nudge(&self) {
        lock(&self.0.state).is_nudged = true;
        self.0.has_item.notify_all();
    }

    pub fn try_pop(&self) -> Result<T, NoItem> {
        self.take(lock(&self.0.state))
    }

    /// Refuses every push from now on. What is queued can still be popped.
    pub fn finish(&self) {
        lock(&self.0.state).is_finished = true;
        self.0.has_item.notify_all();
        self.0.has_room.notify_all();
    }

    pub fn queued_bytes(&self) -> usize {
        lock(&self.0.state).lane_bytes.iter().sum()
    }

    fn must_wait(state: &mut QueueState<T>) -> bool {
        state.items.is_empty() && !state.is_finished
    }

    fn take(&self, mut state: MutexGuard<'_, QueueState<T>>) -> Result<T, NoItem> {
        let Some(queued) = state.items.pop_front() else {
            return Err(if state.is_finished { NoItem::Finished } else { NoItem::Empty });
        };
        state.lane_bytes[queued.lane] -= queued.weight;
        drop(state);
        self.0.has_room.notify_all();
        Ok(queued.item)
    }
}

impl<T: Weigh> Producer<T> {
    /// Waits for room, so it is only ever refused as [`Refused::Finished`].
    pub fn push(&self, item: T) -> Result<(), Refused<T>> {
        let weight = item.weight();
        let waiting = self.shared.has_room.wait_while(lock(&self.shared.state), |state| {
            !state.is_finished && !state.has_room(self.lane, weight)
        });
        self.put(waiting.unwrap_or_else(PoisonError::into_inner), item)
    }

    pub fn is_finished(&self) -> bool {
        lock(&self.shared.state).is_finished
    }

    pub fn try_push(&self, item: T) -> Result<(), Refused<T>> {
        self.put(lock(&self.shared.state), item)
    }

    fn put(&self, mut state: MutexGuard<'_, QueueState<T>>, item: T) -> Result<(), Refused<T>> {
        let weight = item.weight();
        if state.is_finished {
            return Err(Refused::Finished(item));
        }
        if !state.has_room(self.lane, weight) {
            return Err(Refused::Full(item));
        }
        state.lane_bytes[self.lane] += weight;
        state.items.push_back(Queued { item, lane: self.lane, weight });
        drop(state);
        self.shared.has_item.notify_one();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    impl Weigh for usize {
        fn weight(&self) -> usize {
            *self
        }
    }

    #[test]
    fn finish_drains_and_then_ends() {
        let queue = DataQueue::new(100);
        let producer = queue.producer();
        assert_eq!(queue.try_pop(), Err(NoItem::Empty));
        producer.push(1).unwrap();
        producer.push(2).unwrap();
        queue.finish();
        assert_eq!(producer.push(3), Err(Refused::Finished(3)));
        assert_eq!([queue.pop(), queue.pop(), queue.pop()], [Some(1), Some(2), None]);
        assert_eq!(queue.pop_timeout(Duration::from_secs(60)), Err(NoItem::Finished));
    }

    #[test]
    fn a_nudge_ends_a_wait_and_hides_no_item() {
        let queue = DataQueue::new(100);
        queue.nudge();
        assert_eq!(queue.pop_timeout(Duration::MAX), Err(NoItem::Empty));
        queue.producer().push(1).unwrap();
        queue.nudge();
        assert_eq!(queue.pop_timeout(Duration::MAX), Ok(1));
    }

    #[test]
    fn a_flood_leaves_another_producer_its_room() {
        let queue = DataQueue::new(100);
        let (flood, trickle) = (queue.producer(), queue.producer());
        assert_eq!((0..).take_while(|_| flood.try_push(1).is_ok()).count(), 75);
        assert_eq!((0..).take_while(|_| trickle.try_push(1).is_ok()).count(), 25);
        assert_eq!(flood.try_push(1), Err(Refused::Full(1)));
    }

    #[test]
    fn a_waiting_producer_loses_nothing_even_with_items_larger_than_the_queue() {
        let queue = DataQueue::new(10);
        let (producer, finisher) = (queue.producer(), queue.clone());
        std::thread::spawn(move || {
            (1..500).for_each(|item| producer.push(item).unwrap());
            finisher.finish();
        });
        assert!(std::iter::from_fn(|| queue.pop()).eq(1..500));
    }

    #[test]
    fn finish_releases_a_waiting_producer() {
        let queue = DataQueue::new(10);
        let producer = queue.producer();
        producer.push(10).unwrap();
        let waiting = std::thread::spawn(move || producer.push(7));
        queue.finish();
        assert_eq!(waiting.join().unwrap(), Err(Refused::Finished(7)));
    }

    proptest! {
        #[test]
        fn never_holds_more_than_its_capacity(
            steps in prop::collection::vec((0usize..4, 1usize..=20), 0..300)
        ) {
            let queue = DataQueue::new(120);
            let producers = [queue.producer(), queue.producer(), queue.producer()];
            let mut model = VecDeque::new();
            for (who, weight) in steps {
                match producers.get(who) {
                    Some(producer) => model.extend(producer.try_push(weight).ok().map(|()| weight)),
                    None => prop_assert_eq!(queue.try_pop().ok(), model.pop_front()),
                }
                prop_assert_eq!(queue.queued_bytes(), model.iter().sum::<usize>());
                prop_assert!(queue.queued_bytes() <= 120);
            }
        }
    }
}
