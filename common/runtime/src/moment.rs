//! The ways a user names a point in a recording.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use busreel_wire::Timestamp;

use crate::{ParseError, Span, bail_usage};

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Moment {
    /// From the start of the recording.
    Offset(Duration),
    Date(Timestamp),
    End,
}

impl Moment {
    /// The time this names in a recording that covers `span`.
    pub fn resolve(&self, span: &Range<Timestamp>) -> Timestamp {
        match self {
            Self::Offset(offset) => span.start + *offset,
            Self::Date(time) => *time,
            Self::End => span.end,
        }
    }
}

impl FromStr for Moment {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text {
            "start" => Some(Self::Offset(Duration::ZERO)),
            "end" => Some(Self::End),
            _ if text.contains('-') => Timestamp::parse_date(text).map(Self::Date),
            _ => text.parse().ok().map(|Span(offset)| Self::Offset(offset)),
        }
        .ok_or_else(|| {
            ParseError::new(text, "a time such as 90s, 1:30, start, end or 2026-09-21T14:13:20Z")
        })
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Offset(offset) => Span(*offset).fmt(f),
            Self::Date(time) => time.fmt(f),
            Self::End => f.write_str("end"),
        }
    }
}

/// The `--start` and `--end` flags.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct Window {
    /// Begin at this time (inclusive): an offset such as 90s or 1:30, or a UTC date
    #[arg(long, value_name = "T")]
    start: Option<Moment>,
    /// Stop at this time (exclusive)
    #[arg(long, value_name = "T")]
    end: Option<Moment>,
}

impl Window {
    /// The times asked for in a recording that covers `span`. A side that was not given is open.
    pub fn resolve(&self, span: &Range<Timestamp>) -> anyhow::Result<Range<Timestamp>> {
        let start = self.start.as_ref().map_or(Timestamp::MIN, |start| start.resolve(span));
        let end = self.end.as_ref().map_or(Timestamp::MAX, |end| end.resolve(span));
        if start > end {
            bail_usage!("--start ({start}) lies after --end ({end})");
        }
        if !span.is_empty() && (start >= span.end || end <= span.start) {
            tracing::warn!("--start and --end select nothing: the data begins at {}", span.start);
        }
        Ok(start..end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_resolves() {
        let span = Timestamp::from_parts(1000, 0)..Timestamp::from_parts(2000, 0);
        for (text, seconds) in [
            ("start", 1000),
            ("end", 2000),
            ("90s", 1090),
            ("1:30", 1090),
            ("1970-01-01T00:20:00Z", 1200),
        ] {
            let moment: Moment = text.parse().unwrap();
            assert_eq!(moment.resolve(&span), Timestamp::from_parts(seconds, 0), "{text}");
        }
        assert!("-5s".parse::<Moment>().is_err());
    }
}
