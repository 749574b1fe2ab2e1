//! Log lines on stderr: one plain line an event, safe for a terminal, and limited in rate.

mod backlog;
mod stderr;

use std::collections::HashMap;
use std::fmt::{self, Write as _};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;
use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber, span};

pub use self::stderr::redirect;
pub use self::stderr::{flush, submit};
use crate::lock;

const BURST: u32 = 20;
const BURST_PERIOD: Duration = Duration::from_secs(30);

/// Shows text from outside with its control characters escaped, so it cannot steer a terminal.
#[derive(Debug, Clone, Copy)]
pub struct Printable<'a>(pub &'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match is_unprintable(c) {
            true => write!(f, "{}", c.escape_default()),
            false => f.write_char(c),
        })
    }
}

/// Shows JSON text with the same characters escaped, which leaves its value as it is.
#[derive(Debug, Clone, Copy)]
pub struct PrintableJson<'a>(pub &'a str);

impl fmt::Display for PrintableJson<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0;
        while let Some((at, c)) = rest.char_indices().find(|&(_, c)| is_unprintable(c)) {
            write!(f, "{}\\u{:04x}", &rest[..at], u32::from(c))?;
            rest = &rest[at + c.len_utf8()..];
        }
        f.write_str(rest)
    }
}

/// C0 and C1 controls, Unicode's line breaks, and what changes the direction of text.
fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub fn install() {
    // Fails only when a subscriber is installed already, which then does the job.
    let _ = tracing::subscriber::set_global_default(Logger::default());
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        // The lines before a panic explain it, but a blocked stderr must not hold up the abort.
        if flush() {
            report(panic);
        }
    }));
}

/// The rate limit of one place in the code.
#[derive(Debug, Clone, Copy)]
struct Burst {
    began: Instant,
    lines: u32,
}

impl Burst {
    /// What to add to the line, or `None` to leave the line out.
    fn admit(&mut self, now: Instant) -> Option<String> {
        if now - self.began >= BURST_PERIOD {
            let left_out = self.lines.saturating_sub(BURST);
            *self = Self { began: now, lines: 1 };
            return Some(match left_out {
                0 => String::new(),
                _ => format!(" ({left_out} lines like this were left out)"),
            });
        }
        self.lines = self.lines.saturating_add(1);
        match self.lines {
            ..BURST => Some(String::new()),
            BURST => Some(" (further lines like this are left out for a while)".into()),
            _ => None,
        }
    }
}

#[derive(Default)]
struct Logger {
    bursts: Mutex<HashMap<Identifier, Burst>>,
}

impl Subscriber for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event<'_>) {
        let now = Instant::now();
        let admitted = lock(&self.bursts)
            .entry(event.metadata().callsite())
            .or_insert(Burst { began: now, lines: 0 })
            .admit(now);
        let Some(remark) = admitted else { return };
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn fmt::Debug| {
            let _ = write!(message, "{value:?}");
        });
        let level = match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        submit(*event.metadata().level(), format!("{level}{}{remark}", Printable(&message)));
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(Printable("a\x1b[2J\nü").to_string(), "a\\u{1b}[2J\\nü");
    }

    #[test]
    fn a_flood_of_lines_is_cut_and_then_counted() {
        let start = Instant::now();
        let mut burst = Burst { began: start, lines: 0 };
        assert_eq!((0..100).filter_map(|_| burst.admit(start)).count(), 20);
        assert_eq!(
            burst.admit(start + BURST_PERIOD).unwrap(),
            " (80 lines like this were left out)"
        );
    }
}
