//! Steady time, which the whole pipeline works in: UTC as it was at the start, running on with the
//! time since boot. ECUs boot in 1970 and step when they get the time, and no window, time-out or
//! order may feel that.
//!
//! Kernel timestamps are made steady as they come in. The *shift* from steady time to the wall
//! clock is added again as messages are written.

use std::sync::{LazyLock, Mutex};
use std::time::{Duration, SystemTime};

use busreel_runtime::lock;
use busreel_store::Origin;
use busreel_wire::Timestamp;
use nix::time::ClockId;

/// Slewing moves both clocks alike, so only a step changes the shift. A smaller one is noise.
const SMALLEST_STEP_NS: u64 = 10_000_000;
/// Two readings of the boot clock further apart than this had a preemption between them.
const CLEAN_READING: Duration = Duration::from_micros(200);

/// The steady time of the boot.
static BOOTED: LazyLock<i64> = LazyLock::new(wall_time_of_boot);
static SHIFTS: Mutex<Shifts> = Mutex::new(Shifts::NONE);

/// For stamping what a live source receives, as the kernel would.
pub(crate) fn wall() -> Timestamp {
    Timestamp::MIN + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn since_boot() -> Duration {
    ClockId::CLOCK_BOOTTIME.now().map_or(Duration::ZERO, Duration::from)
}

fn wall_time_of_boot() -> i64 {
    let readings = std::iter::repeat_with(|| {
        let (before, wall, after) = (since_boot(), wall(), since_boot());
        (after - before, wall.as_nanos() as i64 - before.as_nanos() as i64)
    });
    let mut best = (Duration::MAX, 0);
    for reading in readings.take(5) {
        best = best.min(reading);
        if best.0 < CLEAN_READING {
            break;
        }
    }
    best.1
}

pub(crate) fn steady() -> Timestamp {
    (Timestamp::MIN + since_boot()).shifted(*BOOTED)
}

/// Looks whether the wall clock has stepped.
pub(crate) fn shifts() -> Shifts {
    let booted = *BOOTED;
    let mut shifts = lock(&SHIFTS);
    shifts.observe(wall_time_of_boot() - booted, steady);
    *shifts
}

/// Sets a file's clock anchor. It follows from `shift`, so it fits the file's times even if the
/// wall clock is stepping just now.
pub(crate) fn anchor(origin: &mut Origin, shift: i64) {
    origin.clock_boot = since_boot();
    origin.clock_utc = (Timestamp::MIN + origin.clock_boot).shifted(*BOOTED + shift);
}

/// The nanoseconds that turn the times in an earlier run's file into steady time. Of another boot,
/// the wall clock is all that is known.
pub(crate) fn to_steady_from(origin: &Origin) -> i64 {
    if origin.boot_id != crate::host::boot_id() {
        return -shifts().present();
    }
    let its_boot = origin.clock_utc.as_nanos() as i64 - origin.clock_boot.as_nanos() as i64;
    // Two runs measure one clock a little differently, and a copy must keep its original's time.
    Some(*BOOTED - its_boot).filter(|step| step.unsigned_abs() >= SMALLEST_STEP_NS).unwrap_or(0)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shifts {
    /// In nanoseconds, the present one first.
    latest: [i64; 4],
    /// When the last step was noticed.
    since: Option<Timestamp>,
}

impl Shifts {
    const NONE: Self = Self { latest: [0; 4], since: None };

    fn observe(&mut self, measured: i64, now: impl FnOnce() -> Timestamp) {
        if measured.abs_diff(self.present()) >= SMALLEST_STEP_NS {
            self.latest.rotate_right(1);
            (self.latest[0], self.since) = (measured, Some(now()));
        }
    }

    pub(crate) fn present(self) -> i64 {
        self.latest[0]
    }

    pub(crate) fn has_stepped(self) -> bool {
        self.since.is_some()
    }

    /// A frame may have been stamped before a step and read after it. Its clock is the one by which
    /// it lies between the source's `previous` frame and `now`, or nearest to that.
    pub(crate) fn to_steady(
        self,
        wall: Timestamp,
        previous: Timestamp,
        now: Timestamp,
    ) -> Timestamp {
        let possible =
            if self.since.is_some_and(|since| previous < since) { self.latest.len() } else { 1 };
        let by_each = self.latest[..possible].iter().map(|shift| wall.shifted(-shift));
        by_each.min_by_key(|&time| (previous - time).max(time - now)).unwrap_or(wall)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: i64 = 1_000_000_000;

    #[test]
    fn frames_from_both_sides_of_a_step_come_out_in_order() {
        for step in [50 * 365 * 86_400 * SECOND, -3600 * SECOND, SECOND, -SECOND] {
            let at = |millis: u64| Timestamp::from_nanos(5000 * SECOND as u64 + millis * 1_000_000);
            let mut shifts = Shifts::NONE;
            shifts.observe(999, || at(0));
            assert!(!shifts.has_stepped());
            shifts.observe(step, || at(35));
            shifts.observe(step + 999, || at(90));

            let (mut previous, now) = (at(0), at(100));
            for (millis, shift) in [(10, 0), (20, 0), (30, step), (40, step)] {
                previous = shifts.to_steady(at(millis).shifted(shift), previous, now);
                assert_eq!(previous, at(millis), "a step of {step}");
            }
        }
    }
}
