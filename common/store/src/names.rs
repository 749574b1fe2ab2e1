//! The names of a recording's files.

use std::fmt;

use busreel_wire::Timestamp;

/// `<sequence>_<UTC start>.mcap`, with `.part` added while the file is unfinished.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileName {
    sequence: u64,
    start: String,
    is_finished: bool,
}

impl FileName {
    pub(crate) const UNFINISHED_SUFFIX: &str = ".part";

    pub fn new(sequence: u64, start: Timestamp) -> Self {
        Self { sequence, start: start.basic_format(), is_finished: true }
    }

    pub fn parse(name: &str) -> Option<Self> {
        let finished = name.strip_suffix(Self::UNFINISHED_SUFFIX);
        let (sequence, start) = finished.unwrap_or(name).strip_suffix(".mcap")?.split_once('_')?;
        let shape: String =
            start.chars().map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
        let parsed = Self {
            sequence: sequence.parse().ok()?,
            start: start.into(),
            is_finished: finished.is_none(),
        };
        (shape == "00000000T000000Z" && parsed.to_string() == name).then_some(parsed)
    }

    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// To the second.
    pub fn start(&self) -> Option<Timestamp> {
        Timestamp::parse_date(&self.start)
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    pub fn unfinished(&self) -> Self {
        Self { is_finished: false, ..self.clone() }
    }

    pub fn finished(&self) -> Self {
        Self { is_finished: true, ..self.clone() }
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.is_finished { "" } else { Self::UNFINISHED_SUFFIX };
        write!(f, "{:08}_{}.mcap{suffix}", self.sequence, self.start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_file_names_parse() {
        let name = FileName::new(12, Timestamp::from_parts(1_790_000_000, 0));
        assert_eq!(name.to_string(), "00000012_20260921T141320Z.mcap");
        assert_eq!(FileName::parse(&format!("{name}.part")).unwrap().finished(), name);
        for other in ["notes.mcap", "12_20260921T141320Z.mcap", "00000012_backup.mcap"] {
            assert_eq!(FileName::parse(other), None);
        }
    }
}
