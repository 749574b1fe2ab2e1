//! Puts files on one clock although their recorder's wall clock stepped.
//!
//! Each file says what the wall clock read at some time since boot. So within one boot every file
//! can be dated by the last clock, which is the one that had been set. Between boots nothing is
//! known but the order, so a boot that seems to begin before its predecessor ended is put after it.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use busreel_wire::Timestamp;

use super::FileInfo;
use crate::Origin;

/// Runs of one boot measure the same clock a little differently.
const SMALLEST_STEP_NS: u64 = 5_000_000;
const BETWEEN_BOOTS: Duration = Duration::from_secs(1);

/// What the correction of one file depends on.
#[derive(Debug, Clone)]
struct Clocked<'a> {
    origin: &'a Origin,
    directory: Option<&'a Path>,
    span: Range<Timestamp>,
}

impl Clocked<'_> {
    fn wall_time_of_boot(&self) -> i64 {
        (self.origin.clock_utc.as_nanos() as i64)
            .wrapping_sub(self.origin.clock_boot.as_nanos() as i64)
    }
}

/// The nanoseconds to add to each file's times.
pub(super) fn corrections(files: &[FileInfo]) -> Vec<i64> {
    let clocked = |file: &'_ FileInfo| {
        file.origin.as_ref().is_some_and(|it| it.is_live && !it.boot_id.is_empty())
            && !file.span.is_empty()
    };
    let (places, files_with_clocks): (Vec<usize>, Vec<Clocked<'_>>) =
        (files.iter().enumerate().filter(|(_, file)| clocked(file)))
            .filter_map(|(place, file)| {
                Some((
                    place,
                    Clocked {
                        origin: file.origin.as_ref()?,
                        directory: file.path.parent(),
                        span: file.span.clone(),
                    },
                ))
            })
            .unzip();
    let mut all = vec![0; files.len()];
    places
        .into_iter()
        .zip(correct(&files_with_clocks))
        .for_each(|(place, shift)| all[place] = shift);
    all
}

fn correct(files: &[Clocked<'_>]) -> Vec<i64> {
    let mut last_of_boot: HashMap<&str, &Clocked<'_>> = HashMap::new();
    for file in files {
        let last = last_of_boot.entry(&file.origin.boot_id).or_insert(file);
        if file.origin.clock_boot > last.origin.clock_boot {
            *last = file;
        }
    }
    let step = |file: &Clocked<'_>| {
        last_of_boot[file.origin.boot_id.as_str()]
            .wall_time_of_boot()
            .saturating_sub(file.wall_time_of_boot())
    };
    let mut shifts: Vec<i64> = files
        .iter()
        .map(|file| {
            Some(step(file)).filter(|it| it.unsigned_abs() >= SMALLEST_STEP_NS).unwrap_or(0)
        })
        .collect();

    // Sequence numbers order the files of one ring.
    let mut rings: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    (0..files.len()).for_each(|place| {
        rings.entry((&files[place].origin.host, files[place].directory)).or_default().push(place)
    });
    for ring in rings.values_mut() {
        ring.sort_by_key(|&place| files[place].origin.sequence);
        // Repeated numbers mean that several rings were copied together, and they say nothing of order.
        if ring
            .windows(2)
            .any(|pair| files[pair[0]].origin.sequence == files[pair[1]].origin.sequence)
        {
            continue;
        }
        let mut end = Timestamp::MIN;
        for boot in ring.chunk_by(|&a, &b| files[a].origin.boot_id == files[b].origin.boot_id) {
            let start = boot
                .iter()
                .map(|&place| files[place].span.start.shifted(shifts[place]))
                .min()
                .unwrap_or(end);
            let push = if start < end {
                i64::try_from((end + BETWEEN_BOOTS - start).as_nanos()).unwrap_or(i64::MAX)
            } else {
                0
            };
            // The boot's incidents move with it, or their frames would come twice.
            let origin = files[boot[0]].origin;
            for (file, shift) in files.iter().zip(&mut shifts).filter(|_| push > 0) {
                if (&file.origin.host, &file.origin.boot_id) == (&origin.host, &origin.boot_id) {
                    *shift = shift.saturating_add(push);
                }
            }
            for &place in boot {
                end = end.max(files[place].span.end.shifted(shifts[place]));
            }
        }
    }
    shifts
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From each ten-second file's boot, seconds since boot and wall clock, to where it starts.
    fn starts(files: &[(&str, u64, u64)]) -> Vec<u64> {
        let origin = |(&(boot, since_boot, wall), sequence): (&(&str, u64, u64), u64)| Origin {
            boot_id: boot.into(),
            sequence,
            clock_utc: Timestamp::from_parts(wall, 0),
            clock_boot: Duration::from_secs(since_boot),
            ..Origin::new("ecu")
        };
        let origins: Vec<_> = files.iter().zip(1..).map(origin).collect();
        let clocked = |origin| Clocked {
            origin,
            directory: None,
            span: origin.clock_utc..origin.clock_utc + Duration::from_secs(10),
        };
        let files: Vec<_> = origins.iter().map(clocked).collect();
        files
            .iter()
            .zip(correct(&files))
            .map(|(file, shift)| file.span.start.shifted(shift).seconds())
            .collect()
    }

    #[test]
    fn files_from_before_the_time_was_set_are_dated_by_it() {
        assert_eq!(
            starts(&[("a", 5, 5), ("a", 15, 15), ("a", 25, 1_790_000_025)]),
            [1_790_000_005, 1_790_000_015, 1_790_000_025]
        );
    }

    #[test]
    fn a_step_back_keeps_order_and_pace() {
        assert_eq!(starts(&[("a", 100, 9000), ("a", 110, 5410)]), [5400, 5410]);
    }

    #[test]
    fn a_boot_that_never_got_the_time_follows_the_one_before() {
        assert_eq!(
            starts(&[("a", 5, 9000), ("b", 5, 5), ("b", 15, 15), ("c", 5, 20_000)]),
            [9000, 9011, 9021, 20_000]
        );
    }
}
