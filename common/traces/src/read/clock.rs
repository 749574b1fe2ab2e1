//! Finds the places where a trace's time jumps: one bad timestamp, or a logger's clock that is set.

use std::time::Duration;

use busreel_wire::Timestamp;

use super::{Options, TimeJumps};

/// Frames from several queues of one logger are out of order by less.
const DISORDER: Duration = Duration::from_secs(1);
const LONG_SILENCE: Duration = Duration::from_secs(24 * 3600);

/// Judges the time of each frame of one file by those around it.
#[derive(Debug)]
pub struct ClockCheck {
    mends: bool,
    /// As the file has it, leaving out bad timestamps. So are those of each interface.
    latest: Option<Timestamp>,
    interfaces: Vec<Option<Timestamp>>,
    /// How far the clock has stepped back so far.
    shift: Duration,
    /// From and to which time it last leapt ahead.
    leap: Option<(Timestamp, Timestamp)>,
}

impl ClockCheck {
    pub fn new(options: &Options) -> Self {
        let mends = options.time_jumps == Some(TimeJumps::Mend);
        Self { mends, latest: None, interfaces: Vec::new(), shift: Duration::ZERO, leap: None }
    }

    /// The time to use for a frame, and what to tell the user if it is odd. `next` is the time of
    /// the frame after it.
    #[inline]
    pub fn judge(
        &mut self,
        interface: usize,
        time: Timestamp,
        next: Option<Timestamp>,
    ) -> (Timestamp, Option<String>) {
        if self.interfaces.len() <= interface {
            self.interfaces.resize(interface + 1, None);
        }
        let latest = self.latest.unwrap_or(next.map_or(time, |next| next.min(time)));
        let is_in_line =
            u128::from(time.as_nanos().abs_diff(latest.as_nanos())) <= DISORDER.as_nanos();
        // Another interface's frames may simply have been written first.
        let is_late =
            || time < latest && self.interfaces[interface].is_none_or(|own| own - time <= DISORDER);
        let (mended, note) = match is_in_line || is_late() {
            true => (self.accept(interface, time), None),
            false => self.judge_jump(interface, time, latest, next),
        };
        (if self.mends { mended } else { time }, note)
    }

    #[inline]
    fn accept(&mut self, interface: usize, time: Timestamp) -> Timestamp {
        self.latest = self.latest.max(Some(time));
        self.interfaces[interface] = Some(time);
        if self.shift.is_zero() { time } else { time + self.shift }
    }

    #[cold]
    fn judge_jump(
        &mut self,
        interface: usize,
        time: Timestamp,
        latest: Timestamp,
        next: Option<Timestamp>,
    ) -> (Timestamp, Option<String>) {
        let note = |mends, what: &str, mended: &str| {
            let cure = match mends {
                true => format!("{mended}; --time-jumps keep leaves the times as they are"),
                false => "the times are kept; --time-jumps mend puts them in line".into(),
            };
            Some(format!("time jumps from {latest:.6} to {time:.6}{what}; {cure}"))
        };
        let comes_back = match next {
            Some(next) => latest - next <= DISORDER && (time < latest || time - next > DISORDER),
            None => time < latest,
        };
        if comes_back {
            let gap = next.map_or(Duration::ZERO, |next| (next - latest).min(DISORDER));
            let note = note(self.mends, " for one frame", "it is put between its neighbours");
            return (latest + gap / 2 + self.shift, note);
        }
        let mut told = None;
        let undoes = |&(from, to): &(Timestamp, Timestamp)| {
            time < to && from - time <= DISORDER && time - from <= (latest - to) + DISORDER
        };
        if let Some((_, to)) = self.leap.take().filter(undoes) {
            // This frame is right, and those before it are beyond mending.
            (self.latest, self.interfaces) = (None, vec![None; self.interfaces.len()]);
            told = Some(format!(
                "the frames before it are dated from {to:.6} on, ahead of those around them; their times are kept"
            ));
        } else if time < latest {
            let gap = next.map_or(Duration::ZERO, |next| (next - time).min(DISORDER));
            self.shift += latest + gap - time;
            (self.latest, self.interfaces) = (None, vec![None; self.interfaces.len()]);
            told = note(self.mends, "", "the frames from here on are moved to follow those before");
        } else if !self.shift.is_zero()
            && time + DISORDER >= latest + self.shift
            && time - (latest + self.shift) <= DISORDER
        {
            // The step is undone: a run of frames had a bad time.
            self.shift = (latest + self.shift) - time;
        } else if time - latest > LONG_SILENCE {
            told = Some(format!(
                "time jumps from {latest:.6} to {time:.6}, which is read as a silence"
            ));
        }
        self.leap = (time > latest).then_some((latest, time));
        (self.accept(interface, time), told)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Interfaces and times in tenths of a second: the mended times, and the places of the notes.
    fn mended(frames: &[(usize, u64)]) -> (Vec<u64>, Vec<usize>) {
        let at = |&(_, tenths): &(usize, u64)| Timestamp::from_nanos(tenths * 100_000_000);
        let mut check =
            ClockCheck::new(&Options { time_jumps: Some(TimeJumps::Mend), ..Options::default() });
        let (mut times, mut notes) = (Vec::new(), Vec::new());
        for (place, frame) in frames.iter().enumerate() {
            let (time, note) = check.judge(frame.0, at(frame), frames.get(place + 1).map(at));
            times.push(time.as_nanos() / 100_000_000);
            notes.extend(note.map(|_| place));
        }
        (times, notes)
    }

    fn on_one_bus(times: &[u64]) -> (Vec<u64>, Vec<usize>) {
        mended(&Vec::from_iter(times.iter().map(|&time| (0, time))))
    }

    #[test]
    fn one_bad_timestamp_is_put_between_its_neighbours() {
        assert_eq!(on_one_bus(&[100, 102, 9000, 106]), (vec![100, 102, 104, 106], vec![2]));
        assert_eq!(on_one_bus(&[100, 102, 0, 106]), (vec![100, 102, 104, 106], vec![2]));
        assert_eq!(on_one_bus(&[9000, 102, 104]), (vec![102, 102, 104], vec![0]));
        assert_eq!(on_one_bus(&[100, 102, 0]), (vec![100, 102, 102], vec![2]));
    }

    #[test]
    fn after_a_step_back_the_frames_follow_on_until_it_is_undone() {
        assert_eq!(on_one_bus(&[500, 502, 10, 12, 14]), (vec![500, 502, 504, 506, 508], vec![2]));
        assert_eq!(on_one_bus(&[500, 502, 10, 12, 508]), (vec![500, 502, 504, 506, 508], vec![2]));
    }

    #[test]
    fn a_run_of_times_that_are_ahead_does_not_move_the_frames_after_it() {
        let times = [100, 102, 9000, 9002, 108, 110];
        assert_eq!(on_one_bus(&times), (times.into(), vec![4]));
    }

    #[test]
    fn silences_small_disorder_and_an_interface_written_late_are_left_alone() {
        let times = [100, 98, 5000, 5001, 9000];
        assert_eq!(on_one_bus(&times), (times.into(), vec![]));
        let one_after_the_other = [(0, 100), (0, 200), (0, 201), (1, 100), (1, 150), (1, 200)];
        assert_eq!(mended(&one_after_the_other), (vec![100, 200, 201, 100, 150, 200], vec![]));
    }
}
