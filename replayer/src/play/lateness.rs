//! How late frames were, as a histogram: flat in memory, and exact to about 6%.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

/// Each power of two is split into 2^this buckets.
const FINE_BITS: u32 = 4;

#[derive(Debug)]
pub(super) struct Lateness {
    buckets: Vec<u64>,
    worst: u64,
}

/// In microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(super) struct Percentiles {
    p50: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

impl Default for Lateness {
    fn default() -> Self {
        Self { buckets: vec![0; (u64::BITS << FINE_BITS) as usize], worst: 0 }
    }
}

impl Lateness {
    #[inline]
    pub(super) fn record(&mut self, late: Duration) {
        let nanos = late.as_nanos() as u64;
        let shift = (nanos | 1).ilog2().saturating_sub(FINE_BITS);
        self.buckets[((shift << FINE_BITS) as u64 + (nanos >> shift)) as usize] += 1;
        self.worst = self.worst.max(nanos);
    }

    /// `None` if no frame had a deadline.
    pub(super) fn percentiles(&self) -> Option<Percentiles> {
        let total: u64 = self.buckets.iter().sum();
        let at = |share: f64| {
            let mut left = (total as f64 * share).ceil() as i64;
            let bucket = self.buckets.iter().position(|&count| {
                left -= count as i64;
                left <= 0
            })? as u64;
            let shift = (bucket >> FINE_BITS).saturating_sub(1);
            Some(((bucket - (shift << FINE_BITS)) << shift) as f64 / 1000.0)
        };
        (total > 0).then_some(Percentiles {
            p50: at(0.5)?,
            p99: at(0.99)?,
            p999: at(0.999)?,
            max: self.worst as f64 / 1000.0,
        })
    }
}

impl fmt::Display for Percentiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { p50, p99, p999, max } = self;
        write!(f, "median {p50:.1} us, 99% {p99:.1} us, 99.9% {p999:.1} us, worst {max:.1} us")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_a_bucket_of_the_truth() {
        let mut lateness = Lateness::default();
        assert_eq!(lateness.percentiles(), None);
        (0..=10_000).for_each(|micros| lateness.record(Duration::from_micros(micros)));
        let Percentiles { p50, p99, p999, max } = lateness.percentiles().unwrap();
        for (found, truth) in [(p50, 5000.0), (p99, 9900.0), (p999, 9990.0)] {
            assert!((truth * 0.94..=truth).contains(&found), "{found} for {truth}");
        }
        assert_eq!(max, 10_000.0);
    }
}
