//! The lines that wait for stderr, which can block for ever: a full pipe, a stopped terminal.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::Level;

use crate::lock;

const CAPACITY_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub(super) struct LogLine {
    pub(super) level: Level,
    pub(super) text: String,
}

pub(super) struct LogBacklog {
    state: Mutex<BacklogState>,
    changed: Condvar,
}

struct BacklogState {
    lines: VecDeque<LogLine>,
    bytes: usize,
    /// The lines that came just before the first of `lines`.
    dropped: u64,
    /// `None` once everything has been printed.
    behind_since: Option<Instant>,
}

impl LogBacklog {
    pub(super) const fn new() -> Self {
        let state =
            BacklogState { lines: VecDeque::new(), bytes: 0, dropped: 0, behind_since: None };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    /// Never waits for the printer: the oldest lines make room. Says since when the printer is behind.
    pub(super) fn push(&self, line: LogLine, now: Instant) -> Instant {
        let mut state = lock(&self.state);
        while state.bytes + line.text.len() > CAPACITY_BYTES && state.pop().is_some() {
            state.dropped += 1;
        }
        state.bytes += line.text.len();
        state.lines.push_back(line);
        self.changed.notify_all();
        *state.behind_since.get_or_insert(now)
    }

    /// Waits for the next line. Calling it also says that the one before has been printed.
    pub(super) fn next(&self) -> LogLine {
        let mut state = lock(&self.state);
        loop {
            if let dropped @ 1.. = mem::take(&mut state.dropped) {
                let text =
                    format!("warning: {dropped} lines were dropped while stderr was blocked");
                return LogLine { level: Level::WARN, text };
            }
            if let Some(line) = state.pop() {
                return line;
            }
            state.behind_since = None;
            self.changed.notify_all();
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Says whether everything was printed in time.
    pub(super) fn wait_until_printed(&self, patience: Duration) -> bool {
        let is_behind = |state: &mut BacklogState| state.behind_since.is_some();
        let waited = self.changed.wait_timeout_while(lock(&self.state), patience, is_behind);
        !is_behind(&mut waited.unwrap_or_else(PoisonError::into_inner).0)
    }
}

impl BacklogState {
    fn pop(&mut self) -> Option<LogLine> {
        self.lines.pop_front().inspect(|line| self.bytes -= line.text.len())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, BufRead, BufReader, Write};

    use super::*;

    #[test]
    fn a_full_pipe_holds_nobody_up_and_every_line_is_printed_in_order_or_counted() {
        const LINES: usize = 50_000;
        static BACKLOG: LogBacklog = LogBacklog::new();
        let (reader, mut writer) = io::pipe().unwrap();
        std::thread::spawn(move || while writeln!(writer, "{}", BACKLOG.next().text).is_ok() {});
        for number in 0..LINES {
            let text = format!("{number:0100}");
            BACKLOG.push(LogLine { level: Level::INFO, text }, Instant::now());
        }
        assert!(!BACKLOG.wait_until_printed(Duration::from_millis(10)));

        let mut lines = BufReader::new(reader).lines().map(Result::unwrap);
        let (mut expected, mut printed) = (0, 0);
        while expected < LINES {
            let line = lines.next().unwrap();
            if let Some(notice) = line.strip_prefix("warning: ") {
                expected += notice.split(' ').next().unwrap().parse::<usize>().unwrap();
                assert!(expected < LINES, "the last line was dropped");
            } else {
                assert_eq!(line.parse(), Ok(expected));
                (expected, printed) = (expected + 1, printed + 1);
            }
        }
        assert!((CAPACITY_BYTES / 100..LINES / 2).contains(&printed), "{printed}");
        assert!(BACKLOG.wait_until_printed(Duration::from_secs(60)));
    }
}
