//! Sizes and spans of time, written the same way in flags and in the configuration.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

const SIZE_UNITS: [(&str, u64); 13] = [
    ("b", 1),
    ("kb", 1_000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("tb", 1_000_000_000_000),
    ("k", 1 << 10),
    ("m", 1 << 20),
    ("g", 1 << 30),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
    ("tib", 1 << 40),
    ("", 1),
];

const SECOND: u64 = 1_000_000_000;
const TIME_UNITS: [(&str, u64); 9] = [
    ("ns", 1),
    ("us", 1_000),
    ("µs", 1_000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("m", 60 * SECOND),
    ("min", 60 * SECOND),
    ("h", 3600 * SECOND),
    ("", SECOND),
];

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not {expected}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
}

impl ParseError {
    pub fn new(text: &str, expected: &'static str) -> Self {
        Self { text: text.into(), expected }
    }
}

/// A number of bytes, such as `512MiB` or `1.5GB`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "Written")]
pub struct ByteSize(pub u64);

/// A length of time, such as `500ms`, `90s`, `5min` or `1:30`. A bare number is seconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "Written")]
pub struct Span(pub Duration);

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a number with its unit in quotes, such as \"60s\" or \"512MiB\""
)]
enum Written {
    Text(String),
    Number(u64),
}

impl Written {
    fn parse<T: FromStr>(self) -> Result<T, T::Err> {
        match self {
            Self::Text(text) => text.parse(),
            Self::Number(number) => number.to_string().parse(),
        }
    }
}

/// A decimal number times its unit, in integers so that `0.1s` is exact.
fn scale(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim();
    let digits = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(digits);
    let (_, factor) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let value: u128 = format!("{whole}{fraction}").parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    (value.checked_mul((*factor).into())? / divisor).try_into().ok()
}

/// `minutes:seconds` or `hours:minutes:seconds`, in nanoseconds.
fn clock_face(text: &str) -> Option<u64> {
    let parts: Vec<&str> = text.rsplit(':').collect();
    let factors = [SECOND, 60 * SECOND, 3600 * SECOND];
    parts.iter().enumerate().try_fold(0u64, |sum, (place, part)| {
        sum.checked_add(scale(part, &[("", *factors.get(place)?)])?)
    })
}

impl FromStr for ByteSize {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let bytes = scale(text, &SIZE_UNITS);
        bytes.map(Self).ok_or_else(|| ParseError::new(text, "a size such as 512MiB or 2GB"))
    }
}

impl FromStr for Span {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let nanos = if text.contains(':') { clock_face(text) } else { scale(text, &TIME_UNITS) };
        let span = nanos.map(|nanos| Self(Duration::from_nanos(nanos)));
        span.ok_or_else(|| {
            ParseError::new(text, "a length of time such as 500ms, 90s, 5min or 1:30")
        })
    }
}

impl TryFrom<Written> for ByteSize {
    type Error = ParseError;

    fn try_from(written: Written) -> Result<Self, ParseError> {
        written.parse()
    }
}

impl TryFrom<Written> for Span {
    type Error = ParseError;

    fn try_from(written: Written) -> Result<Self, ParseError> {
        written.parse()
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.max(1).ilog(1024).min(4) {
            0 => write!(f, "{} B", self.0),
            power => {
                let unit = ["KiB", "MiB", "GiB", "TiB"][power as usize - 1];
                write!(f, "{:.1} {unit}", self.0 as f64 / 1024f64.powi(power as i32))
            }
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, millis) = (self.0.as_secs(), self.0.subsec_millis());
        match seconds {
            0 => write!(f, "{:.1?}", self.0),
            1..60 => write!(f, "{seconds}.{millis:03}s"),
            60..3600 => write!(f, "{}:{:02}.{millis:03}", seconds / 60, seconds % 60),
            _ => write!(f, "{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
        }
    }
}

/// `1 file`, `2 files`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, bytes) in
            [("512MiB", 512 << 20), ("1.5 gb", 1_500_000_000), ("64k", 65536), ("7", 7)]
        {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)), "{text}");
        }
        for text in ["", "MiB", "-1", "1.2.3", "1,5GB", "5 parsecs", "99999999999TiB"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
        assert_eq!(ByteSize(1536).to_string(), "1.5 KiB");
    }

    #[test]
    fn spans() {
        for (text, millis) in [
            ("0.1s", 100),
            ("5min", 300_000),
            ("1:30", 90_000),
            ("1:00:00.5", 3_600_500),
            ("2", 2000),
        ] {
            assert_eq!(text.parse(), Ok(Span(Duration::from_millis(millis))), "{text}");
        }
        for text in ["", "s", "-1s", "1:", "1:2:3:4", "1:30s", "9999999999h"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
        assert_eq!(Span(Duration::from_millis(90_500)).to_string(), "1:30.500");
    }
}
