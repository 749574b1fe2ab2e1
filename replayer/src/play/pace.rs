//! From a place in the recording to the instant it is due.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use busreel_runtime::ParseError;
use busreel_wire::Timestamp;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rate {
    Times(f64),
    Max,
}

impl FromStr for Rate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.strip_suffix('x').unwrap_or(text).parse() {
            _ if text.eq_ignore_ascii_case("max") => Ok(Self::Max),
            Ok(factor) if (1e-6..=1e6).contains(&factor) => Ok(Self::Times(factor)),
            _ => Err(ParseError::new(text, "a rate from 0.000001 to 1000000, or max")),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Times(factor) => write!(f, "{factor}x"),
            Self::Max => f.write_str("max"),
        }
    }
}

/// A time in the recording, on one lap of a loop.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub(super) lap: u64,
    pub(super) time: Timestamp,
}

/// The part of the recording that is played, lap after lap.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Track {
    pub(super) times: Range<Timestamp>,
    /// `None` is without end.
    pub(super) laps: Option<u64>,
}

impl Track {
    pub(super) fn start(&self) -> Position {
        Position { lap: 0, time: self.times.start }
    }

    pub(super) fn lap_length(&self) -> Duration {
        self.times.end - self.times.start
    }

    /// How far a position is from the start of the first lap.
    #[inline]
    pub(super) fn distance(&self, position: Position) -> Duration {
        let laps = (self.lap_length().as_nanos() as u64).saturating_mul(position.lap);
        Duration::from_nanos(laps) + (position.time - self.times.start)
    }
}

/// Ties one distance along the track to one instant. Every deadline is measured from it, so the
/// lateness of one frame never moves the next.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Anchor {
    pub(super) at: Duration,
    pub(super) distance: Duration,
}

impl Anchor {
    #[inline]
    pub(super) fn deadline(self, distance: Duration, rate: Rate) -> Duration {
        let Rate::Times(factor) = rate else { return self.at };
        let ahead = distance.saturating_sub(self.distance).as_nanos() as f64;
        self.at + Duration::from_nanos((ahead / factor) as u64)
    }
}
