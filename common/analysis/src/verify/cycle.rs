//! Gaps in a message that has a steady period.
//!
//! Nothing says which messages are cyclic, so the period is the median of a block of intervals,
//! and counts only where most of them are close to it. A false alarm is worse than a missed gap.

use super::gaps::{Gap, Gaps};

const BLOCK: usize = 32;
const FEWEST_INTERVALS: usize = 16;
/// More long intervals in a row than this are another period, not losses.
const MOST_LONG_INTERVALS: u64 = 3;
/// A message that was steady for this long is cyclic, however long its one silence.
const PROVEN_NS: u64 = 5_000_000_000;

/// Within a fifth of the period.
fn is_regular(interval: u64, period: u64) -> bool {
    period > 0 && interval.abs_diff(period) <= period / 5
}

/// Irregular intervals in a row. They are judged together, as a late message is not a lost one.
#[derive(Debug, Clone, Copy)]
struct Upset {
    start: u64,
    period: u64,
    intervals: u64,
    /// Of 1¾ periods or more, which jitter does not reach.
    long_intervals: u64,
}

#[derive(Debug, Default)]
pub(super) struct CycleGaps {
    /// The times not judged yet, after the last one that was.
    times: Vec<u64>,
    /// Of the latest steady block.
    period: u64,
    /// The period that the latest regular interval kept.
    kept_period: Option<u64>,
    upset: Option<Upset>,
    intervals: u64,
    regular_intervals: u64,
    regular_ns: u64,
    irregular_ns: u64,
    longest_ns: u64,
    gaps: Gaps,
}

impl CycleGaps {
    /// Times must not fall.
    pub(super) fn add(&mut self, time_ns: u64) {
        self.times.push(time_ns);
        if self.times.len() > BLOCK {
            self.judge_block();
        }
    }

    /// The period and the gaps, if the message is cyclic and has any.
    pub(super) fn finish(mut self) -> Option<(u64, Gaps)> {
        self.judge_block();
        self.settle(*self.times.last()?);
        // Bursts are regular by count, but spend their time in the silences between them.
        let excused = if self.regular_ns >= PROVEN_NS { self.longest_ns } else { 0 };
        let is_cyclic = self.regular_intervals * 4 >= self.intervals * 3
            && self.regular_ns >= self.irregular_ns.saturating_sub(excused);
        (is_cyclic && self.gaps.count > 0).then_some((self.period, self.gaps))
    }

    fn judge_block(&mut self) {
        let mut times = std::mem::take(&mut self.times);
        let mut intervals: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        if intervals.len() >= FEWEST_INTERVALS {
            intervals.sort_unstable();
            let median = intervals[intervals.len() / 2];
            let regular = intervals.iter().filter(|&&it| is_regular(it, median)).count();
            if regular * 4 >= intervals.len() * 3 {
                self.period = median;
            }
        }
        times.windows(2).for_each(|pair| self.judge(pair[0], pair[1]));
        times.drain(..times.len().saturating_sub(1));
        self.times = times;
    }

    fn judge(&mut self, start: u64, end: u64) {
        let interval = end - start;
        self.intervals += 1;
        if is_regular(interval, self.period) {
            self.regular_intervals += 1;
            self.regular_ns += interval;
            self.kept_period = Some(self.period);
            // If the period has changed, what lay between the two is no gap.
            self.upset = self.upset.filter(|upset| is_regular(interval, upset.period));
            return self.settle(start);
        }
        self.irregular_ns += interval;
        self.longest_ns = self.longest_ns.max(interval);
        let period = self.kept_period.unwrap_or(self.period);
        let fresh = Upset { start, period, intervals: 0, long_intervals: 0 };
        let upset = self.upset.get_or_insert(fresh);
        upset.intervals += 1;
        upset.long_intervals += u64::from(interval / 7 >= upset.period / 4);
    }

    fn settle(&mut self, end: u64) {
        let Some(Upset { start, period, intervals, long_intervals }) = self.upset.take() else {
            return;
        };
        let due = (end - start).saturating_add(period / 4).checked_div(period).unwrap_or(0);
        if due > intervals && (1..=MOST_LONG_INTERVALS).contains(&long_intervals) {
            let missing = due - intervals;
            self.gaps.add(Gap { after_ns: start, before_ns: end, missing, first_session: None });
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const MS: u64 = 1_000_000;

    /// Each gap's start in milliseconds, and how many are missing.
    fn gaps(times: impl IntoIterator<Item = u64>) -> Vec<(u64, u64)> {
        let mut cycle = CycleGaps::default();
        times.into_iter().for_each(|time| cycle.add(time));
        let gaps = cycle.finish().map(|(_, it)| it.gaps).unwrap_or_default();
        gaps.iter().map(|gap| (gap.after_ns / MS, gap.missing)).collect()
    }

    fn every_10ms(numbers: impl Iterator<Item = u64>) -> impl Iterator<Item = u64> {
        numbers.map(|n| n * 10 * MS)
    }

    #[test]
    fn a_lost_message_is_found_wherever_it_is() {
        for lost in 1..99 {
            let times = every_10ms((0..100).filter(|&n| n != lost));
            assert_eq!(gaps(times), [(lost * 10 - 10, 1)]);
        }
    }

    #[test]
    fn a_silence_longer_than_the_rest_is_a_gap() {
        assert_eq!(gaps(every_10ms((0..400).chain(9000..9400))), [(3990, 8600)]);
    }

    #[test]
    fn a_stall_that_is_made_up_for_is_no_gap() {
        for at in 10..80 {
            assert_eq!(
                gaps(every_10ms((0..100).map(|n| if n < at { n } else { n.max(at + 4) }))),
                []
            );
        }
    }

    #[test]
    fn a_new_period_is_no_gap() {
        for at in 200..240 {
            assert_eq!(gaps(every_10ms((0..at).chain((at..4000).step_by(10)))), []);
            assert_eq!(gaps(every_10ms((0..at * 10).step_by(10).chain(at * 10..4000))), []);
        }
    }

    #[test]
    fn bursts_are_not_cyclic() {
        assert_eq!(gaps((0..20_000).map(|n| (n / 100 * 1000 + n % 100) * MS)), []);
    }

    proptest! {
        #[test]
        fn jitter_is_no_gap(percent in 1..100u64, noise in prop::collection::vec(0..10 * MS, 64..400)) {
            let times = every_10ms(0..).zip(noise).map(|(due, late)| due + late * percent / 100);
            prop_assert_eq!(gaps(times), []);
        }

        #[test]
        fn sporadic_messages_have_no_gaps(draws in prop::collection::vec(1e-9..1f64, 40..400)) {
            let mut time = 0;
            let times = draws.iter().map(|draw| { time += (-draw.ln() * 1e7) as u64; time });
            prop_assert_eq!(gaps(times), []);
        }
    }
}
