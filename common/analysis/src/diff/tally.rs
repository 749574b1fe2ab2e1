//! The second pass over one stream: from the pairing of its messages to its differences.

use busreel_derive::StreamKey;

use super::align::AlignStep;
use super::content::{ContentChange, Judge};
use super::losses::Losses;
use super::rules::signed;
use super::survey::SurveyedStream;
use super::verdict::{
    Difference, DifferenceKind, StreamStatus, StreamTiming, StreamVerdict, milliseconds,
};

/// For each stream and sort of difference. The rest are only counted.
const MOST_LISTED: usize = 10;

/// What holds for every stream. In each pair, the golden recording comes first.
pub(super) struct Setting {
    pub(super) lengths: [i64; 2],
    pub(super) losses: [Losses; 2],
    /// Where in each recording the comparison's times begin.
    pub(super) origins: [i64; 2],
    /// Without it, a recording's first and last message do not show when its recorder ran.
    pub(super) has_cyclic_traffic: bool,
    /// A recording without any stream did not start late or stop early: its device was silent.
    pub(super) has_streams: [bool; 2],
}

#[derive(Default)]
struct Differences {
    count: u64,
    listed: Vec<Difference>,
}

impl Differences {
    fn add(&mut self, difference: impl FnOnce() -> Difference) {
        self.count += 1;
        if self.listed.len() < MOST_LISTED {
            self.listed.push(difference());
        }
    }

    fn of(difference: Difference) -> Self {
        Self { count: 1, listed: vec![difference] }
    }
}

pub(super) struct Tally<'a> {
    key: StreamKey<'a>,
    streams: &'a [Option<SurveyedStream>; 2],
    setting: &'a Setting,
    pub(super) judge: Judge<'a>,
    pub(super) period: Option<i64>,
    changed: Differences,
    mistimed: Differences,
    alone: Differences,
    explained: Differences,
}

impl<'a> Tally<'a> {
    pub(super) fn new(
        key: StreamKey<'a>,
        streams: &'a [Option<SurveyedStream>; 2],
        setting: &'a Setting,
        judge: Judge<'a>,
    ) -> Self {
        let cyclic = streams.iter().flatten().find(|it| it.cycle.is_cyclic());
        Self {
            key,
            streams,
            setting,
            judge,
            period: cyclic.and_then(|it| it.cycle.period()).map(signed),
            changed: Differences::default(),
            mistimed: Differences::default(),
            alone: Differences::default(),
            explained: Differences::default(),
        }
    }

    /// `offset` is how far the run's clock is ahead.
    pub(super) fn add(&mut self, step: &AlignStep, offset: i64) {
        let (judge, setting) = (self.judge, self.setting);
        let name = self.key;
        let difference = |kind, times, change| setting.difference(name, kind, times, change);
        match step {
            AlignStep::Same(_) => {}
            AlignStep::Changed([golden, run]) => self.changed.add(|| {
                let change = judge.change(&golden.content, &run.content).unwrap_or_default();
                difference(DifferenceKind::Value, [golden.own_time, run.own_time], change)
            }),
            AlignStep::Mistimed([golden, run]) => self.mistimed.add(|| {
                let [a, b] = [golden, run]
                    .map(|it| format!("{:.3} s", (it.time + setting.origins[0]) as f64 / 1e9));
                difference(
                    DifferenceKind::Time,
                    [golden.own_time, run.own_time],
                    ("time".into(), a, b),
                )
            }),
            AlignStep::Alone(side, held) => {
                let times =
                    [[held.own_time, held.time + offset], [held.time, held.own_time]][*side];
                let (other, due) = (1 - side, times[1 - side]);
                if self.is_at_edge(other, due) {
                    return;
                }
                let slack = judge.rule.time();
                let is_explained =
                    setting.losses[other].touch(name.source, due - slack..=due + slack);
                let findings = if is_explained { &mut self.explained } else { &mut self.alone };
                findings.add(|| {
                    let (shown, none) = (judge.show(&held.content), "none".into());
                    let (kind, change) = match side {
                        0 => (
                            DifferenceKind::MissingMessage,
                            ("missing message".into(), shown, none),
                        ),
                        _ => (DifferenceKind::ExtraMessage, ("extra message".into(), none, shown)),
                    };
                    Difference { inconclusive: is_explained, ..difference(kind, times, change) }
                });
            }
        }
    }

    /// Whether the recorder of `side` had not quite started at `due`, or had just stopped.
    fn is_at_edge(&self, side: usize, due: i64) -> bool {
        let outside = (-due).max(due - self.setting.lengths[side]);
        let jitter = self.period.map_or(0, |_| self.judge.rule.time());
        let is_beyond_stream =
            self.streams[side].as_ref().is_none_or(|it| due < it.first || due > it.last);
        self.setting.has_cyclic_traffic
            && self.setting.has_streams[side]
            // A recorder that missed most of a short run proves too little to be excused.
            && self.setting.lengths[side] >= self.setting.lengths[1 - side] / 4
            && is_beyond_stream
            && (-jitter..=self.judge.rule.edge(self.period)).contains(&outside)
    }

    pub(super) fn finish(mut self, offset: i64) -> StreamVerdict {
        let [golden, run] =
            self.streams.each_ref().map(|it| it.as_ref().map(|it| StreamTiming::of(&it.cycle)));
        let mut row = StreamVerdict {
            stream: self.key.to_string(),
            name: self.streams.iter().flatten().find_map(|it| it.name.clone()),
            status: StreamStatus::Ignored,
            golden: golden.unwrap_or_default(),
            run: run.unwrap_or_default(),
            difference_count: 0,
            inconclusive_count: 0,
            differences: Vec::new(),
        };
        if self.judge.rule.ignores_stream() {
            return row;
        }
        if self.alone.count <= self.judge.rule.count(row.golden.count) {
            self.alone = Differences::default();
        }
        if let Some(first) = self.alone.listed.first().filter(|_| golden.and(run).is_none()) {
            let (kind, what) = match golden {
                Some(_) => (DifferenceKind::MissingStream, "missing stream"),
                None => (DifferenceKind::NewStream, "new stream"),
            };
            let [golden, run] = [row.golden, row.run].map(|it| format!("{} messages", it.count));
            self.alone = Differences::of(Difference {
                kind,
                what: what.into(),
                golden,
                run,
                ..first.clone()
            });
        }
        // Holes lengthen intervals, so timing says nothing where a loss explains most of them.
        if self.explained.count <= self.alone.count
            && let Some(difference) = self.timing(offset)
        {
            if difference.kind == DifferenceKind::Period {
                self.alone = Differences::default();
            }
            self.mistimed = Differences::of(difference);
        }
        row.inconclusive_count = self.explained.count;
        for findings in [self.changed, self.mistimed, self.alone] {
            row.difference_count += findings.count;
            row.differences.extend(findings.listed);
        }
        row.differences.extend(self.explained.listed);
        row.differences.sort_by_key(|it| (it.inconclusive, it.golden_offset_ns));
        row.status = match (row.difference_count, row.inconclusive_count) {
            (0, 0) => StreamStatus::Same,
            (0, _) => StreamStatus::Inconclusive,
            _ => StreamStatus::Different,
        };
        row
    }

    fn timing(&self, offset: i64) -> Option<Difference> {
        let [Some(golden), Some(run)] = self.streams else { return None };
        let (cycles, rule) = ([&golden.cycle, &run.cycle], self.judge.rule);
        let periods = [cycles[0].period()?, cycles[1].period()?].map(signed);
        let jitters = [cycles[0].jitter(95)?, cycles[1].jitter(95)?].map(signed);
        // The median of a few uneven intervals is itself uncertain.
        let intervals = cycles[0].count().min(cycles[1].count()) - 1;
        let spread = signed(cycles[0].jitter(75)?.max(cycles[1].jitter(75)?));
        let doubt = 6 * spread / signed(intervals.isqrt());
        let (kind, what, [a, b]) = if !cycles[0].is_cyclic() {
            return None;
        } else if (periods[1] - periods[0]).abs() > rule.period(periods[0]) + doubt {
            (DifferenceKind::Period, "period", periods)
        } else if self.alone.count == 0
            && intervals >= 20
            && jitters[1] - jitters[0] > rule.jitter(periods[0])
        {
            (DifferenceKind::Jitter, "jitter", jitters)
        } else {
            return None;
        };
        let [a, b] = [a, b].map(|it| format!("{} ms", milliseconds(it.unsigned_abs())));
        let start = golden.first.max(run.first - offset);
        Some(self.setting.difference(self.key, kind, [start, start + offset], (what.into(), a, b)))
    }
}

impl Setting {
    fn difference(
        &self,
        key: StreamKey<'_>,
        kind: DifferenceKind,
        times: [i64; 2],
        (what, golden, run): ContentChange,
    ) -> Difference {
        Difference {
            stream: key.to_string(),
            kind,
            golden_offset_ns: self.origins[0] + times[0],
            run_offset_ns: self.origins[1] + times[1],
            what,
            golden,
            run,
            inconclusive: false,
        }
    }
}
