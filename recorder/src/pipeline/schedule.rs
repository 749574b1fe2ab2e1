//! When chunks close and files roll. `now` is any clock that never runs backwards.

use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Due {
    Chunk,
    /// The chunk, and then the file.
    Roll,
}

#[derive(Debug)]
pub(crate) struct Schedule {
    roll: Duration,
    chunk_age: Duration,
    next_roll: Option<Duration>,
    chunk_deadline: Option<Duration>,
}

impl Schedule {
    pub(crate) fn new(roll: Duration, chunk_age: Duration) -> Self {
        Self { roll, chunk_age, next_roll: None, chunk_deadline: None }
    }

    /// The open chunk has data as of `now`.
    pub(crate) fn chunk_has_data(&mut self, now: Duration) {
        self.chunk_deadline.get_or_insert_with(|| now + self.chunk_age);
    }

    pub(crate) fn chunk_closed(&mut self) {
        self.chunk_deadline = None;
    }

    /// The first call starts the grid that all rolls keep to.
    #[inline(always)]
    pub(crate) fn poll(&mut self, now: Duration) -> Option<Due> {
        let next_roll = *self.next_roll.get_or_insert_with(|| now + self.roll);
        if now >= next_roll {
            // However long the silence or the stall was, it ends in one roll.
            let into_period = (now - next_roll).as_nanos() % self.roll.as_nanos();
            self.next_roll = Some(now + self.roll - Duration::from_nanos_u128(into_period));
            return Some(Due::Roll);
        }
        self.chunk_deadline.is_some_and(|deadline| now >= deadline).then_some(Due::Chunk)
    }

    pub(crate) fn next_deadline(&self) -> Duration {
        self.next_roll.into_iter().chain(self.chunk_deadline).min().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn an_hour_of_late_wakeups_rolls_sixty_times_without_drift() {
        let mut schedule = Schedule::new(60 * SECOND, SECOND);
        assert_eq!(schedule.poll(Duration::ZERO), None);
        for minute in 1..=60 {
            assert_eq!(schedule.next_deadline(), 60 * minute * SECOND);
            assert_eq!(schedule.poll(schedule.next_deadline() + SECOND / 3), Some(Due::Roll));
        }
    }

    #[test]
    fn a_long_gap_gives_one_roll() {
        let mut schedule = Schedule::new(60 * SECOND, SECOND);
        schedule.poll(5 * SECOND);
        assert_eq!(schedule.poll(1_000_000 * SECOND), Some(Due::Roll));
        assert_eq!(schedule.poll(1_000_000 * SECOND), None);
        assert_eq!(schedule.next_deadline(), 1_000_025 * SECOND);
    }

    #[test]
    fn a_chunk_closes_by_the_age_of_its_first_message() {
        let mut schedule = Schedule::new(60 * SECOND, SECOND);
        schedule.poll(Duration::ZERO);
        schedule.chunk_has_data(2 * SECOND);
        schedule.chunk_has_data(5 * SECOND / 2);
        assert_eq!(schedule.poll(5 * SECOND / 2), None);
        assert_eq!(schedule.poll(3 * SECOND), Some(Due::Chunk));
        schedule.chunk_closed();
        assert_eq!(schedule.poll(10 * SECOND), None);
    }
}
