use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// Nanoseconds since 1970 in UTC. Arithmetic saturates, since times come from files and from
/// clocks that jump.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    pub const fn from_parts(seconds: u64, nanos: u32) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND).saturating_add(nanos as u64))
    }

    /// Reads an RFC 3339 date. One without an offset is in UTC.
    pub fn parse_date(text: &str) -> Option<Self> {
        let time = text.parse::<jiff::Timestamp>().ok().or_else(|| {
            jiff::tz::Offset::UTC.to_timestamp(text.parse::<jiff::civil::DateTime>().ok()?).ok()
        })?;
        time.as_nanosecond().try_into().ok().map(Self)
    }

    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    pub const fn seconds(self) -> u64 {
        self.0 / NANOS_PER_SECOND
    }

    pub const fn subsec_nanos(self) -> u32 {
        (self.0 % NANOS_PER_SECOND) as u32
    }

    /// This time on a clock that is `nanos` ahead.
    pub const fn shifted(self, nanos: i64) -> Self {
        Self(self.0.saturating_add_signed(nanos))
    }

    /// Like [`shifted`](Self::shifted), but the opposite shift always undoes it. That suits a time
    /// by someone else's clock, which only passes through ours.
    pub const fn wrapping_shifted(self, nanos: i64) -> Self {
        Self(self.0.wrapping_add_signed(nanos))
    }

    /// The ISO 8601 basic form, to the second, which is safe in a file name.
    pub fn basic_format(self) -> String {
        self.calendar().strftime("%Y%m%dT%H%M%SZ").to_string()
    }

    fn calendar(self) -> jiff::Timestamp {
        // 64 bits of nanoseconds end in the year 2554, well inside the calendar.
        jiff::Timestamp::from_nanosecond(self.0.into()).unwrap_or(jiff::Timestamp::MAX)
    }
}

/// RFC 3339, with nine decimals unless a precision is given.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.*}", f.precision().unwrap_or(9), self.calendar())
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

/// Zero when the right side is the later one.
impl Sub for Timestamp {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_and_parses_utc() {
        let time = Timestamp::from_parts(1_790_000_000, 5_000);
        assert_eq!(time.to_string(), "2026-09-21T14:13:20.000005000Z");
        assert_eq!(format!("{time:.0}"), "2026-09-21T14:13:20Z");
        assert_eq!(time.basic_format(), "20260921T141320Z");
        assert_eq!(Timestamp::parse_date("2026-09-21T16:13:20.000005+02:00"), Some(time));
        assert_eq!(Timestamp::parse_date("2026-09-21 14:13:20.000005"), Some(time));
        assert_eq!(Timestamp::parse_date("1969-12-31T00:00:00Z"), None);
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(Timestamp::MIN - Timestamp::MAX, Duration::ZERO);
        assert_eq!(Timestamp::MAX + Duration::MAX, Timestamp::MAX);
        assert_eq!(Timestamp::from_nanos(5).shifted(-9), Timestamp::MIN);
        assert_eq!(format!("{:.0}", Timestamp::MAX), "2554-07-21T23:34:33Z");
    }
}
