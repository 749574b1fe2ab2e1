//! The names of sources, topics and files.

use std::fmt;

use busreel_wire::Timestamp;

use crate::Schema;

/// The topic of what happened to the recorder.
pub const EVENTS_TOPIC: &str = "/events";
const LONGEST_SOURCE_NAME: usize = 64;

/// An interface's name made valid as one part of a ROS 2 topic: `eth0.100` becomes `eth0_100`.
pub fn source_name(interface: &str) -> String {
    let words =
        interface.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("_");
    if !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        name.insert_str(0, "if_");
    }
    name.truncate(LONGEST_SOURCE_NAME);
    name.trim_end_matches('_').into()
}

/// The topic of a source's frames.
pub fn frames_topic(source: &str) -> String {
    format!("/{source}/frames")
}

/// The topic that opens each file with a source's offers and last values.
pub fn state_topic(source: &str) -> String {
    format!("/{source}/state")
}

/// The topic of a service's method or event. `None` gives the one for members beyond the limit.
pub fn someip_topic(source: &str, member: Option<(u16, u16)>) -> String {
    match member {
        Some((service, method)) => format!("/{source}/someip/s{service:04x}/m{method:04x}"),
        None => format!("/{source}/someip/other"),
    }
}

/// The topic of a described CAN message, or of a service's member given as `Service/Member`.
pub fn signals_topic(source: &str, path: &str) -> String {
    format!("/{source}/signals/{path}")
}

/// The source that a Busreel topic belongs to, and the rest of the topic's name.
pub(crate) fn split_topic<'a>(topic: &'a str, schema: &Schema) -> Option<(&'a str, &'a str)> {
    topic.strip_prefix('/')?.split_once('/').filter(|_| schema.name.starts_with("busreel_"))
}

/// The part of a recording that a topic belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layer {
    /// What was on the wire, byte for byte.
    Frames,
    /// With the service and method ids, unless the topic is shared by several members.
    Messages(Option<(u16, u16)>),
    /// Named, typed values, decoded by a description.
    Signals,
    /// The offers and last values that open each file.
    State,
    /// What happened to the recorder.
    Events,
    /// Another program's topic.
    Foreign,
}

impl Layer {
    /// From what follows the source in a topic's name.
    pub(crate) fn of_source_topic(rest: &str) -> Self {
        let id = |digits| u16::from_str_radix(digits, 16).ok();
        match rest.split_once('/').unwrap_or((rest, "")) {
            ("frames", "") => Self::Frames,
            ("signals", _) => Self::Signals,
            ("state", "") => Self::State,
            ("someip", member) => {
                let ids = member.strip_prefix('s').and_then(|it| it.split_once("/m"));
                Self::Messages(ids.and_then(|(service, method)| id(service).zip(id(method))))
            }
            _ => Self::Foreign,
        }
    }
}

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
    fn any_interface_name_becomes_a_valid_topic_part() {
        for (interface, source) in [
            ("eth0", "eth0"),
            ("eth0.100", "eth0_100"),
            ("\\Device\\NPF_{A-1}", "Device_NPF_A_1"),
            ("../../etc", "etc"),
            ("1", "if_1"),
            ("ü", "if"),
        ] {
            assert_eq!(source_name(interface), source);
            assert_eq!(source_name(source), source);
        }
    }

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
