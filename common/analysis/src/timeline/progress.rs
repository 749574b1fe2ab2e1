use std::ops::Range;

use busreel_cli::ProgressLine;
use busreel_store::Timestamp;

/// Shows how far a pass has come through its times.
pub(super) struct TimeProgress(ProgressLine, Range<Timestamp>);

impl TimeProgress {
    pub(super) fn new(what: &'static str, times: &Range<Timestamp>) -> Self {
        Self(ProgressLine::new(what), times.clone())
    }

    #[inline]
    pub(super) fn step(&mut self, now: Timestamp) {
        let Self(line, Range { start, end }) = self;
        line.step(|| format!("{:.0}%", 100.0 * (now - *start).div_duration_f64(*end - *start)));
    }
}
