//! The values that a number had during the last span of time.

use std::collections::VecDeque;
use std::time::Duration;

use busreel_signals::denoise;
use busreel_wire::Timestamp;

/// Changes closer together than this part of the span are averaged, which bounds the memory.
const RESOLUTION: u32 = 16_384;

#[derive(Debug, Clone)]
pub(crate) struct History {
    span: Duration,
    /// When it changed, and to what. Only the first can be a span old.
    changes: VecDeque<(Timestamp, f64)>,
    /// The integral from the first change to the last.
    area: f64,
    /// Since `area` was summed afresh, which keeps rounding errors from piling up.
    forgotten: usize,
}

fn area((from, value): (Timestamp, f64), to: Timestamp) -> f64 {
    value * (to - from).as_secs_f64()
}

impl History {
    pub(crate) fn new(span: Duration) -> Self {
        Self { span, changes: VecDeque::new(), area: 0.0, forgotten: 0 }
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.span);
    }

    /// Moves on to `now`. Returns when the last change will be a span old, if it is not yet.
    pub(super) fn record(&mut self, now: Timestamp, value: Option<f64>) -> Option<Timestamp> {
        let last = self.changes.back().copied();
        if let Some(value) = value.filter(|it| it.is_finite() && Some(*it) != last.map(|it| it.1)) {
            self.area += last.map_or(0.0, |last| area(last, now));
            if let (Some(last), Some(index)) = (last, self.changes.len().checked_sub(2))
                && let before = self.changes[index]
                && now - before.0 < self.span / RESOLUTION
            {
                let seconds = (now - before.0).as_secs_f64();
                if seconds > 0.0 {
                    self.changes[index].1 = (area(before, last.0) + area(last, now)) / seconds;
                }
                self.changes.pop_back();
            }
            self.changes.push_back((now, value));
        }
        self.forget(now);
        self.changes.back().map(|last| last.0 + self.span).filter(|settled| *settled > now)
    }

    fn forget(&mut self, now: Timestamp) {
        while let Some(&(next, _)) = self.changes.get(1).filter(|it| it.0 + self.span <= now) {
            let gone = self.changes.pop_front().map_or(0.0, |first| area(first, next));
            self.area -= gone;
            self.forgotten += 1;
        }
        if self.forgotten >= self.changes.len() {
            let ends = self.changes.iter().skip(1);
            self.area = self.changes.iter().zip(ends).map(|(it, end)| area(*it, end.0)).sum();
            self.forgotten = 0;
        }
    }

    /// The change that held a span ago, and the one that holds now.
    fn ends(&self, now: Timestamp) -> Option<[(Timestamp, f64); 2]> {
        let first = self.changes.front().filter(|first| first.0 + self.span <= now)?;
        Some([*first, *self.changes.back()?])
    }

    pub(super) fn delta(&self, now: Timestamp) -> Option<f64> {
        self.ends(now)
            .map(|[(_, first), (_, last)]| denoise(last - first, last.abs().max(first.abs())))
    }

    pub(super) fn mean(&self, now: Timestamp) -> Option<f64> {
        let [first, last] = self.ends(now)?;
        Some(match self.changes.len() {
            1 => last.1,
            _ => {
                (self.area - area(first, now - self.span) + area(last, now))
                    / self.span.as_secs_f64()
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fast_signal_over_a_long_span_takes_bounded_memory_and_keeps_its_mean() {
        let mut history = History::new(Duration::from_secs(100));
        let at = |step: u64| Timestamp::from_nanos(step * 500_000);
        for step in 0..=400_000 {
            history.record(at(step), Some((step % 4) as f64));
            assert!(history.changes.len() <= 2 * RESOLUTION as usize + 2);
        }
        assert!((history.mean(at(400_000)).unwrap() - 1.5).abs() < 1e-3);
    }
}
