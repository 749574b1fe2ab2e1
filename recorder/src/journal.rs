//! How any thread gets an event into `/events`.
//!
//! Events bypass the queue, which is full just when there is a loss to report.

use std::sync::{Arc, Mutex, OnceLock};

use busreel_runtime::lock;
use busreel_store::Event;
use busreel_wire::Timestamp;

use crate::input::Intake;

/// Beyond this many waiting events only losses are kept, and they merge.
const MOST_WAITING: usize = 1000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Journal {
    waiting: Arc<Mutex<Vec<(Timestamp, Event)>>>,
    /// Where the writer sleeps.
    intake: Arc<OnceLock<Intake>>,
}

impl Journal {
    /// From now on a report wakes the writer that waits at `intake`.
    pub(crate) fn connect(&self, intake: &Intake) {
        self.intake.get_or_init(|| intake.clone());
    }

    /// Logs the event and posts it with the present time.
    pub(crate) fn report(&self, event: Event) {
        match event.kind.as_str() {
            // Each line of code has its own rate limit, so that losses cannot drown the rest.
            Event::LOSS => tracing::warn!("{event}"),
            Event::LINK_ERRORS => tracing::warn!("{event}"),
            Event::LINK_UP => tracing::info!("{event}"),
            _ => tracing::warn!("{event}"),
        }
        self.post(crate::clock::steady(), event);
        if let Some(intake) = self.intake.get() {
            intake.wake_writer();
        }
    }

    pub(crate) fn post(&self, time: Timestamp, event: Event) {
        let mut waiting = lock(&self.waiting);
        let is_loss = event.is_counted();
        let is_alike = |other: &Event| {
            (&other.kind, &other.source, &other.stage) == (&event.kind, &event.source, &event.stage)
                && (event.kind == Event::LOSS || other.text == event.text)
        };
        if let Some((_, earlier)) = waiting.iter_mut().find(|(_, other)| is_loss && is_alike(other))
        {
            earlier.count = earlier.count.saturating_add(event.count);
        } else if is_loss || waiting.len() < MOST_WAITING {
            waiting.push((time, event));
        }
    }

    pub(crate) fn take(&self) -> Vec<(Timestamp, Event)> {
        std::mem::take(&mut lock(&self.waiting))
    }
}

#[cfg(test)]
mod tests {
    use busreel_store::Stage;

    use super::*;

    #[test]
    fn a_stalled_writer_costs_bounded_memory_and_no_count() {
        let journal = Journal::default();
        for _ in 0..2000 {
            journal.post(Timestamp::MIN, Event::new(Event::LINK_UP, "eth0", ""));
        }
        for _ in 0..2000 {
            journal.post(Timestamp::MIN, Event::loss("eth0", Stage::Queue, 3));
        }
        let events = journal.take();
        assert_eq!(events.len(), MOST_WAITING + 1);
        assert_eq!(events[MOST_WAITING].1.as_loss(), Some((Stage::Queue, 6000)));
    }
}
