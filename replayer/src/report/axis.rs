//! The time axis that all charts share. Times are nanoseconds from the start of what is shown.

use std::time::Duration;

/// The width of a chart, in pixels.
pub(super) const COLUMNS: usize = 900;
const MOST_BINS: u64 = 400;
const MOST_TICKS: u64 = 11;
const SECOND: u64 = 1_000_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    /// From the start of the recording, so that labels read as `--start` takes them.
    lead: u64,
    /// Never zero.
    pub(super) length: u64,
    /// What messages are counted over. It is round, so that common periods fill all bins alike.
    pub(super) bin: u64,
}

pub(super) fn nanos(time: Duration) -> u64 {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
}

/// 1, 2, 5, 10, 20 and so on.
pub(super) fn round_numbers() -> impl Iterator<Item = u64> {
    (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)))
}

impl Axis {
    pub(super) fn new(lead: Duration, length: Duration) -> Self {
        let length = nanos(length).max(1000);
        let bin = round_numbers().find(|bin| length / bin < MOST_BINS).unwrap_or(length);
        Self { lead: nanos(lead), length, bin }
    }

    pub(super) fn x(self, time: u64) -> f64 {
        time.min(self.length) as f64 / self.length as f64 * COLUMNS as f64
    }

    pub(super) fn column(self, time: u64) -> usize {
        (self.x(time) as usize).min(COLUMNS - 1)
    }

    /// For a time from the start of the recording.
    pub(super) fn column_at_offset(self, offset: i64) -> usize {
        self.column(u64::try_from(offset).unwrap_or(0).saturating_sub(self.lead))
    }

    /// As `--start` takes it.
    pub(super) fn offset(self, time: u64) -> String {
        format!("{:.3}s", self.lead.saturating_add(time) as f64 / 1e9)
    }

    /// Round times, with their labels.
    pub(super) fn ticks(self) -> impl Iterator<Item = (f64, String)> {
        let of_clock = [15, 30, 60, 120, 300, 600, 900, 1800].map(|it| it * SECOND);
        let step = (round_numbers().take_while(|&step| step <= 10 * SECOND).chain(of_clock))
            .chain(round_numbers().map(|hours| hours.saturating_mul(3600 * SECOND)))
            .find(|step| self.length / step < MOST_TICKS)
            .unwrap_or(u64::MAX);
        let end = self.lead.saturating_add(self.length);
        (self.lead.div_ceil(step)..=end / step).map(move |index| {
            let (time, seconds) = (index * step, index * step / SECOND);
            let label = match end / SECOND {
                _ if step < SECOND => format!("{}s", time as f64 / 1e9),
                ..120 => format!("{seconds}s"),
                120..3600 => format!("{}:{:02}", seconds / 60, seconds % 60),
                _ => format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
            };
            (self.x(time - self.lead), label)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(lead_ms: u64, length_ms: u64) -> String {
        let axis = Axis::new(Duration::from_millis(lead_ms), Duration::from_millis(length_ms));
        axis.ticks().map(|it| it.1).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_offsets_in_the_recording() {
        assert_eq!(labels(0, 29_990), "0s 5s 10s 15s 20s 25s");
        assert_eq!(labels(20_050, 600), "20.1s 20.2s 20.3s 20.4s 20.5s 20.6s");
        assert_eq!(labels(0, 3_599_000), "0:00 10:00 20:00 30:00 40:00 50:00");
        for length in [0, u64::MAX] {
            assert!((1..=12).contains(&labels(0, length).split(' ').count()));
        }
    }
}
