//! One line on the terminal that shows how far long work has come.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use nix::unistd::{getpgrp, tcgetpgrp};

/// Shorter work shows nothing.
const FIRST_AFTER: Duration = Duration::from_millis(500);
const PERIOD: Duration = Duration::from_millis(200);
/// Reading the clock for every record would show in the time that the work takes.
const STEPS_PER_LOOK: u32 = 1024;
const ERASE_LINE: &str = "\x1b[K";

/// It is erased when it is dropped.
#[derive(Debug)]
pub struct ProgressLine {
    what: &'static str,
    due: Instant,
    steps: u32,
    is_drawn: bool,
}

impl ProgressLine {
    pub fn new(what: &'static str) -> Self {
        Self { what, due: Instant::now() + FIRST_AFTER, steps: 0, is_drawn: false }
    }

    /// It is not drawn into a file, nor over the shell from the background.
    pub fn can_be_seen() -> bool {
        tcgetpgrp(io::stderr()).is_ok_and(|group| group == getpgrp())
    }

    /// For each record.
    #[inline]
    pub fn step<T: Display>(&mut self, done: impl FnOnce() -> T) {
        self.steps = self.steps.wrapping_add(1);
        if self.steps.is_multiple_of(STEPS_PER_LOOK) {
            self.show(&done());
        }
    }

    /// For larger steps.
    pub fn show(&mut self, done: &dyn Display) {
        let now = Instant::now();
        if now < self.due {
            return;
        }
        self.due = now + PERIOD;
        if Self::can_be_seen() {
            // With the cursor at its start, a warning takes its place.
            let line = format!("{ERASE_LINE}{}: {done}\r", self.what);
            self.is_drawn = io::stderr().write_all(line.as_bytes()).is_ok();
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        if self.is_drawn {
            // A terminal that is gone has nothing to erase.
            let _ = io::stderr().write_all(ERASE_LINE.as_bytes());
        }
    }
}
