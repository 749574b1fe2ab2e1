//! The progress bar. It draws from a thread of its own, and only on a terminal.

use std::time::Duration;

use busreel_runtime::{Span, log};
use indicatif::{ProgressBar, ProgressStyle};

use super::pace::{Position, Track};

pub(super) struct Progress {
    bar: ProgressBar,
    track: Track,
}

impl Progress {
    pub(super) fn show(track: &Track) -> Self {
        let bar = ProgressBar::new(track.lap_length().as_millis() as u64);
        if !bar.is_hidden() {
            bar.set_style(
                ProgressStyle::with_template("{wide_bar} {msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_bar()),
            );
            bar.enable_steady_tick(Duration::from_millis(100));
            let above = bar.clone();
            log::redirect(Some(Box::new(move |line| above.println(line))));
        }
        Self { bar, track: track.clone() }
    }

    pub(super) fn update(&self, position: Position, sent: u64) {
        let offset = position.time - self.track.times.start;
        self.bar.set_position(offset.as_millis() as u64);
        self.bar.set_message(format!(
            "{} of {}, lap {}, {sent} sent",
            Span(offset),
            Span(self.track.lap_length()),
            position.lap + 1
        ));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        log::redirect(None);
        self.bar.finish_and_clear();
    }
}
