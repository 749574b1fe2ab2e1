//! The flags that settle what another tool's trace leaves open about its times.

use busreel_traces::{Options, TimeZone};
use busreel_wire::Timestamp;

use crate::{ParseError, Span};

/// The `--time-zone`, `--start-time` and `--period` flags.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct TraceFlags {
    /// The zone of a trace's date, if it names none: Europe/Berlin or +02:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<TimeZone>,
    /// The date that a trace's times count from, if its own is missing or wrong: 2026-09-21T14:13:20Z
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    start_time: Option<Timestamp>,
    /// The time between the frames of a trace without timestamps [default: 1ms]
    #[arg(long, value_name = "TIME")]
    period: Option<Span>,
}

impl TraceFlags {
    pub fn options(&self) -> Options {
        Options {
            time_zone: self.time_zone.clone(),
            start_time: self.start_time,
            period: self.period.map(|Span(period)| period),
        }
    }
}

fn parse_date(text: &str) -> Result<Timestamp, ParseError> {
    Timestamp::parse_date(text)
        .ok_or_else(|| ParseError::new(text, "a date from 1970 on, such as 2026-09-21T14:13:20Z"))
}
