//! Pairs the messages of one stream by content and time, so that one slip is one finding.
//!
//! Side 0 is the golden recording and side 1 the run. Times are on the golden clock.

use std::collections::VecDeque;

use super::content::ComparedContent;

/// How many pairs after a mismatch decide how it is read.
const LOOK_AHEAD: usize = 8;
/// How far from its place, and from where time puts it, a message's partner is looked for.
const NEIGHBOURS: usize = 4;
/// A sporadic message that is off by more is a missing one and an extra one.
const LATEST_NS: i64 = 2_000_000_000;

pub(super) struct HeldMessage {
    pub(super) time: i64,
    /// On the clock of its own recording.
    pub(super) own_time: i64,
    pub(super) content: ComparedContent,
}

impl HeldMessage {
    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.content.payload.len()
    }
}

pub(super) enum AlignStep {
    Same([HeldMessage; 2]),
    Changed([HeldMessage; 2]),
    Mistimed([HeldMessage; 2]),
    /// It has no partner on the other side.
    Alone(usize, HeldMessage),
}

impl AlignStep {
    pub(super) fn messages(&self) -> &[HeldMessage] {
        match self {
            Self::Same(pair) | Self::Changed(pair) | Self::Mistimed(pair) => pair,
            Self::Alone(_, held) => std::slice::from_ref(held),
        }
    }
}

pub(super) struct Aligner<F> {
    /// Of a golden content and one of the run.
    same: F,
    period: Option<i64>,
    /// How far apart partners may be.
    reach: i64,
    queues: [VecDeque<HeldMessage>; 2],
    /// How much later the run's messages have been coming.
    phase: i64,
    /// The content of the latest pair.
    latest: Option<[ComparedContent; 2]>,
}

impl<F: Fn(&ComparedContent, &ComparedContent) -> bool> Aligner<F> {
    pub(super) fn new(same: F, period: Option<i64>, tolerance: i64) -> Self {
        // Where a cycle begins is chance.
        let reach = tolerance + period.unwrap_or(0);
        Self { same, period, reach, queues: Default::default(), phase: 0, latest: None }
    }

    pub(super) fn push(&mut self, side: usize, held: HeldMessage) {
        self.queues[side].push_back(held);
    }

    /// Decides on the oldest message, once all that bears on it has come by `now`.
    pub(super) fn step(&mut self, now: i64) -> Option<AlignStep> {
        let times = [0, 1].map(|side| self.queues[side].front().map(|it| it.time));
        let horizon = 3 * self.reach + self.period.map_or(LATEST_NS, |period| 2 * period);
        if times.iter().flatten().min()? + horizon > now {
            return None;
        }
        let [Some(golden), Some(run)] = times else {
            return self.alone(usize::from(times[0].is_none()));
        };
        let (apart, earlier) = ((run - golden).abs(), usize::from(run < golden));
        if apart > self.reach {
            let other = self.queues[1 - earlier][0].time;
            let has_rival =
                self.queues[earlier].get(1).is_some_and(|it| (it.time - other).abs() < apart);
            let is_late = self.period.is_none() && apart <= LATEST_NS && !has_rival;
            return match is_late && self.agree([0, 0]) {
                true => self.pair().map(AlignStep::Mistimed),
                false => self.alone(earlier),
            };
        }
        if self.agree([0, 0]) {
            if let Some(side) = self.slipped() {
                return self.alone(side);
            }
            if self.is_in_phase() {
                self.phase += self.lag([0, 0]) / 8;
            }
            let pair = self.pair()?;
            self.latest = Some([pair[0].content.clone(), pair[1].content.clone()]);
            return Some(AlignStep::Same(pair));
        }
        if self.repeats(0) || self.repeats(1) {
            return self.pair().map(AlignStep::Same);
        }
        let skips = (0..2).flat_map(|side| self.partners(side).map(move |at| (Some(side), at)));
        let timelines = [(None, [1, 1])].into_iter().chain(skips);
        match timelines.min_by_key(|&(_, at)| self.misfit(at))?.0 {
            Some(side) => self.alone(side),
            None => self.pair().map(AlignStep::Changed),
        }
    }

    fn alone(&mut self, side: usize) -> Option<AlignStep> {
        self.queues[side].pop_front().map(|held| AlignStep::Alone(side, held))
    }

    fn pair(&mut self) -> Option<[HeldMessage; 2]> {
        Some([self.queues[0].pop_front()?, self.queues[1].pop_front()?])
    }

    fn agree(&self, [golden, run]: [usize; 2]) -> bool {
        (self.queues[0].get(golden).zip(self.queues[1].get(run)))
            .is_some_and(|(a, b)| (self.same)(&a.content, &b.content))
    }

    /// How much later than usual the run's message is.
    fn lag(&self, [golden, run]: [usize; 2]) -> i64 {
        self.queues[1][run].time - self.queues[0][golden].time - self.phase
    }

    fn is_in_phase(&self) -> bool {
        self.period.is_some_and(|period| self.lag([0, 0]).abs() <= period / 2)
    }

    /// The pairs from `at` on, as far as both sides have come.
    fn pairs(&self, at: [usize; 2]) -> impl Iterator<Item = [usize; 2]> + use<F> {
        (at[0]..self.queues[0].len()).zip(at[1]..self.queues[1].len()).map(Into::into)
    }

    /// Among equal messages, only time shows that one has no partner: all after it are a cycle
    /// off. After a stall they catch up.
    fn slipped(&self) -> Option<usize> {
        let period = self.period?;
        let (side, sign) = if self.lag([0, 0]) > 0 { (0, 1) } else { (1, -1) };
        let is_off = |at| self.lag(at) * sign > period / 2;
        let mut pairs = self.pairs([0, 0]).take_while(|&at| {
            self.queues[side][at[side]].time - self.queues[side][0].time <= 2 * self.reach
        });
        let mut shifted = self.pairs(ahead(side, 1)).take(LOOK_AHEAD);
        let misses = |at| self.pairs(at).take(LOOK_AHEAD).filter(|&it| !self.agree(it)).count();
        // Just before a recording ends, a stall has had no time to catch up.
        let goes_on = |queue: &VecDeque<HeldMessage>| {
            queue.back().is_some_and(|it| it.time - queue[0].time >= self.reach - period)
        };
        let has_slipped = pairs.all(is_off)
            && (self.queues.iter().all(goes_on) || self.latest.is_none())
            && shifted.next().is_some_and(|at| self.agree(at))
            && misses(ahead(side, 1)) <= misses([0, 0]);
        has_slipped.then_some(side)
    }

    /// Whether `side` still sends the latest value, and follows the other's change in time to a value
    /// that it holds.
    fn repeats(&self, side: usize) -> bool {
        let Some(latest) = self.latest.as_ref().filter(|_| self.is_in_phase()) else {
            return false;
        };
        let is_old = |held: &HeldMessage| match side {
            0 => (self.same)(&held.content, &latest[1]),
            _ => (self.same)(&latest[0], &held.content),
        };
        let until = self.queues[1 - side][0].time + self.reach;
        let mut soon = self.queues[side].iter().take_while(|it| it.time <= until);
        soon.position(|it| !is_old(it))
            .is_some_and(|at| at > 0 && self.agree(ahead(side, at)) && self.agree([at, at]))
    }

    /// The places on `side` where the other side's oldest message may belong.
    fn partners(&self, side: usize) -> impl Iterator<Item = [usize; 2]> {
        let (queue, time) = (&self.queues[side], self.queues[1 - side][0].time);
        let by_time = queue.partition_point(|it| it.time < time);
        let further = by_time.saturating_sub(NEIGHBOURS).max(NEIGHBOURS + 1)..by_time + NEIGHBOURS;
        ((1..=NEIGHBOURS).chain(further))
            .filter(move |&at| queue.get(at).is_some_and(|it| (it.time - time).abs() <= self.reach))
            .map(move |at| ahead(side, at))
            .filter(|&at| self.agree(at))
    }

    /// How badly the messages pair up from `at` on: in content first, then in time.
    fn misfit(&self, at: [usize; 2]) -> (usize, i64) {
        let lag = self.pairs(at).take(LOOK_AHEAD).map(|it| self.lag(it).abs()).min();
        // A partner was picked for its content, so only the pairs after it are evidence.
        let evidence = self.pairs(at).skip(usize::from(at.contains(&0))).take(LOOK_AHEAD);
        (evidence.filter(|&it| !self.agree(it)).count(), lag.unwrap_or(self.lag([0, 0]).abs()))
    }
}

/// `side` at this place, and the other at its oldest message.
fn ahead(side: usize, at: usize) -> [usize; 2] {
    if side == 0 { [at, 0] } else { [0, at] }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const MS: i64 = 1_000_000;
    type Stream = Vec<(i64, u8)>;

    /// Every 10 ms, with a value that changes every `hold` cycles.
    fn cyclic(hold: i64) -> Stream {
        (0..200).map(|n| (n * 10 * MS, (n / hold) as u8)).collect()
    }

    fn findings(golden: &Stream, run: &Stream) -> Vec<(&'static str, i64)> {
        let mut aligner = Aligner::new(ComparedContent::eq, Some(10 * MS), 100 * MS);
        for (side, stream) in [golden, run].into_iter().enumerate() {
            for &(time, value) in stream {
                let mut content = ComparedContent::default();
                content.payload.push(value);
                aligner.push(side, HeldMessage { time, own_time: time, content });
            }
        }
        let steps = std::iter::from_fn(|| aligner.step(i64::MAX));
        let finding = |step| match step {
            AlignStep::Same(_) => None,
            AlignStep::Changed([it, _]) => Some(("changed", it.time / MS)),
            AlignStep::Mistimed([it, _]) => Some(("mistimed", it.time / MS)),
            AlignStep::Alone(side, it) => Some((["missing", "extra"][side], it.time / MS)),
        };
        steps.filter_map(finding).collect()
    }

    proptest! {
        #[test]
        fn one_slip_under_jitter_is_one_finding(
            hold in prop::sample::select(vec![1, 7, 1000]),
            at in 10..180usize,
            noise in prop::collection::vec(-MS..MS, 200),
        ) {
            let golden = cyclic(hold);
            let run: Stream = golden.iter().zip(noise).map(|(it, by)| (it.0 + by, it.1)).collect();
            let (time, [mut lost, mut changed, mut more]) = (at as i64 * 10, [(); 3].map(|()| run.clone()));
            lost.remove(at);
            changed[at].1 = 255;
            more.insert(at + 1, ((time + 5) * MS, 255));
            prop_assert_eq!(findings(&golden, &run), []);
            prop_assert_eq!(findings(&golden, &lost), [("missing", time)]);
            prop_assert_eq!(findings(&golden, &changed), [("changed", time)]);
            prop_assert_eq!(findings(&golden, &more), [("extra", time + 5)]);
        }

        #[test]
        fn a_stall_that_is_made_up_for_is_no_finding(
            hold in prop::sample::select(vec![1, 7, 1000]),
            at in 10..180i64,
        ) {
            let delayed = |time: i64| if time < at * 10 * MS { time } else { time.max((at + 8) * 10 * MS) };
            let stalled = cyclic(hold).into_iter().map(|(time, it)| (delayed(time), it)).collect();
            prop_assert_eq!(findings(&cyclic(hold), &stalled), []);
            prop_assert_eq!(findings(&stalled, &cyclic(hold)), []);
        }
    }

    #[test]
    fn a_late_last_message_is_not_a_lost_one() {
        let mut run = cyclic(1000)[..199].to_vec();
        run[198].0 += 8 * MS;
        assert_eq!(findings(&cyclic(1000), &run), [("missing", 1990)]);
    }

    #[test]
    fn values_that_recur_by_chance_are_still_changed_ones() {
        let doubled = cyclic(1).into_iter().map(|(time, it)| (time, it.wrapping_mul(2))).collect();
        assert_eq!(findings(&cyclic(1), &doubled)[..2], [("changed", 10), ("changed", 20)]);
    }

    #[test]
    fn a_value_may_change_a_few_cycles_later_but_not_many() {
        let pulse = |from: i64| {
            (0..200).map(|n| (n * 10 * MS, u8::from((from..150).contains(&n)))).collect()
        };
        assert_eq!(findings(&pulse(50), &pulse(53)), []);
        assert_eq!(findings(&pulse(53), &pulse(50)), []);
        assert_eq!(findings(&pulse(50), &pulse(80))[0], ("changed", 500));
    }
}
