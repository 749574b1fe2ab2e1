//! Which windows are open, and which merge. No I/O and no clock.

use std::ops::Range;
use std::time::Duration;

use busreel_wire::Timestamp;

use super::settings::TriggerWindow;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct IncidentWindow {
    pub(super) id: u64,
    pub(super) times: Range<Timestamp>,
}

/// What a trigger did.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum WindowChange {
    /// A new window, or an open one that now starts earlier and must be copied anew.
    Began(IncidentWindow),
    /// An open window gained these times at its end, which may be none.
    Grew(IncidentWindow),
}

#[derive(Debug)]
pub(super) struct Windows {
    max_length: Duration,
    /// How long after its end a window can still be reached by another.
    afterlife: Duration,
    open: Vec<IncidentWindow>,
    next_id: u64,
}

impl Windows {
    pub(super) fn new(max_length: Duration, afterlife: Duration) -> Self {
        Self { max_length, afterlife, open: Vec::new(), next_id: 0 }
    }

    pub(super) fn open(&self) -> &[IncidentWindow] {
        &self.open
    }

    pub(super) fn fire(&mut self, time: Timestamp, reach: TriggerWindow) -> WindowChange {
        // Even with nothing after, the window holds the moment itself.
        let times = time - reach.before..time + reach.after.max(Duration::from_nanos(1));
        if let Some(last) = self.open.last_mut() {
            let (old, merged) = (
                last.times.clone(),
                last.times.start.min(times.start)..last.times.end.max(times.end),
            );
            if times.start <= old.end
                && (merged == old || merged.end - merged.start <= self.max_length)
            {
                last.times = merged.clone();
                return match merged.start < old.start {
                    true => WindowChange::Began(last.clone()),
                    false => WindowChange::Grew(IncidentWindow {
                        id: last.id,
                        times: old.end..merged.end,
                    }),
                };
            }
        }
        self.next_id += 1;
        WindowChange::Began(self.open.push_mut(IncidentWindow { id: self.next_id, times }).clone())
    }

    /// Whether [`take_finished`](Self::take_finished) would give any.
    #[inline]
    pub(super) fn has_finished(&self, now: Timestamp) -> bool {
        self.open.iter().any(|window| window.times.end + self.afterlife <= now)
    }

    /// The windows that nothing can be added to any more.
    pub(super) fn take_finished(&mut self, now: Timestamp) -> Vec<IncidentWindow> {
        self.open.extract_if(.., |window| window.times.end + self.afterlife <= now).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Timestamp {
        Timestamp::from_parts(seconds, 0)
    }

    fn fire(windows: &mut Windows, time: u64, before: u64, after: u64) -> WindowChange {
        windows.fire(
            at(time),
            TriggerWindow {
                before: Duration::from_secs(before),
                after: Duration::from_secs(after),
                priority: 0,
            },
        )
    }

    fn window(id: u64, start: u64, end: u64) -> IncidentWindow {
        IncidentWindow { id, times: at(start)..at(end) }
    }

    #[test]
    fn windows_merge_while_they_overlap_and_fit() {
        let mut windows = Windows::new(Duration::from_secs(70), Duration::from_secs(20));
        assert_eq!(fire(&mut windows, 100, 20, 10), WindowChange::Began(window(1, 80, 110)));
        assert_eq!(fire(&mut windows, 101, 1, 1), WindowChange::Grew(window(1, 110, 110)));
        assert_eq!(fire(&mut windows, 102, 27, 1), WindowChange::Began(window(1, 75, 110)));
        assert_eq!(windows.take_finished(at(125)), []);
        assert_eq!(fire(&mut windows, 125, 20, 10), WindowChange::Grew(window(1, 110, 135)));
        assert_eq!(fire(&mut windows, 140, 20, 10), WindowChange::Began(window(2, 120, 150)));
        assert_eq!(windows.take_finished(at(160)), [window(1, 75, 135)]);
        assert_eq!(fire(&mut windows, 160, 5, 5), WindowChange::Began(window(3, 155, 165)));
    }
}
