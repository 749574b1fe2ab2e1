//! The dates in an ASC header, which follow the language of the Windows that wrote them.

use jiff::civil::{Date, DateTime};

use crate::read::words::{is, small, time_of_day, words};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// `Tue May 27 04:09:35.000 pm 2014` or `Die Mai 27 16:09:35 2014`
pub(super) fn parse(text: &[u8]) -> Option<DateTime> {
    let words: Vec<_> = words(text).collect();
    let (month, day, time, half, year) = match words[..] {
        [.., month, day, time, year] if time.contains(&b':') => (month, day, time, None, year),
        [.., month, day, time, half, year] => (month, day, time, Some(half), year),
        _ => return None,
    };
    let time = time_of_day(time)?;
    let hour = match half {
        None => time.hour(),
        Some(half) if is(half, "am") && time.hour() <= 12 => time.hour() % 12,
        Some(half) if is(half, "pm") => time.hour() % 12 + 12,
        Some(_) => return None,
    };
    let date = Date::new(small(year, 10)?, parse_month(month)?, small(day, 10)?).ok()?;
    Some(date.to_datetime(time.with().hour(hour).build().ok()?))
}

fn parse_month(word: &[u8]) -> Option<i8> {
    match &word.to_ascii_lowercase()[..] {
        // "Mär", in any encoding.
        [b'm', 0x80..=0xff, ..] | b"mrz" => Some(3),
        b"mai" => Some(5),
        b"okt" => Some(10),
        b"dez" => Some(12),
        word => (1..).zip(MONTHS).find(|(_, name)| is(word, name)).map(|(month, _)| month),
    }
}
