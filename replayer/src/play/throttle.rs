//! Keeps frames out of a queue that would drop them for waiting too long.
//!
//! `fq_codel`, the default of most distributions, drops once every frame has waited over 5 ms for
//! 100 ms on end. So frames go in rounds that are shorter than that, and the queue runs empty
//! between two rounds.

use std::time::{Duration, Instant};

const ROUND: Duration = Duration::from_millis(30);
/// What 1 Mbit/s carries in a round.
const FIRST_BUDGET: usize = 4 << 10;
/// Well under the 10,240 frames that `fq_codel` holds, even of the smallest.
const LARGEST_BUDGET: usize = 256 << 10;

#[derive(Debug)]
pub(super) struct Throttle {
    began: Instant,
    /// In bytes: what the link has been seen to carry in a round.
    budget: usize,
    used: usize,
}

impl Throttle {
    pub(super) fn new(now: Instant) -> Self {
        Self { began: now, budget: FIRST_BUDGET, used: 0 }
    }

    /// Whether the queue must run empty before the next frame.
    pub(super) fn is_round_over(&self, now: Instant) -> bool {
        self.used >= self.budget || now - self.began >= ROUND
    }

    /// The queue is empty as of `now`. `had_backlog` says that this had to be waited for.
    pub(super) fn begin_round(&mut self, now: Instant, had_backlog: bool) {
        // Light traffic tells nothing of what the link could carry.
        if had_backlog || self.used >= self.budget {
            let carried = self.used as f64 * ROUND.div_duration_f64(now - self.began);
            self.budget = (carried as usize).clamp(1, (2 * self.budget).min(LARGEST_BUDGET));
        }
        (self.began, self.used) = (now, 0);
    }

    /// How many frames of these lengths may go in this round. A round takes at least one.
    pub(super) fn admit(&self, lengths: impl Iterator<Item = usize>) -> usize {
        let mut used = self.used;
        let has_room = |len: &usize| {
            used += len;
            used - len < self.budget
        };
        lengths.take_while(has_room).count()
    }

    pub(super) fn add(&mut self, bytes: usize) {
        self.used += bytes;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The length of the last of 20 rounds on a link of this speed, and its frames.
    fn settled(bytes_per_second: f64) -> (Duration, usize) {
        let mut now = Instant::now();
        let (mut throttle, mut last) = (Throttle::new(now), Default::default());
        for _ in 0..20 {
            let frames = throttle.admit(std::iter::repeat(1000));
            throttle.add(frames * 1000);
            last = (Duration::from_secs_f64(frames as f64 * 1000.0 / bytes_per_second), frames);
            now += last.0;
            assert!(throttle.is_round_over(now));
            throttle.begin_round(now, true);
        }
        last
    }

    #[test]
    fn a_round_settles_on_what_the_link_carries() {
        assert_eq!(settled(1e6), (ROUND, 30));
        assert_eq!(settled(1e3).1, 1);
        assert_eq!(settled(1e9).1, LARGEST_BUDGET.div_ceil(1000));
    }

    #[test]
    fn light_traffic_earns_no_larger_burst() {
        let began = Instant::now();
        let mut throttle = Throttle::new(began);
        for round in 1..100 {
            throttle.add(100);
            throttle.begin_round(began + ROUND * round, false);
        }
        assert_eq!(throttle.admit(std::iter::repeat(1024)), 4);
    }
}
