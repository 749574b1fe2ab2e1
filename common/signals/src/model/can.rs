use std::ops::RangeInclusive;

use busreel_wire::ByteOrder;

use super::Meaning;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CanMessage {
    pub(crate) name: String,
    /// The source that its file is tied to.
    pub(crate) source: Option<String>,
    pub(crate) id: u32,
    pub(crate) is_extended: bool,
    pub(crate) signals: Vec<CanSignal>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CanSignal {
    pub(crate) name: String,
    /// As DBC counts: the least significant bit if little-endian, else the most significant.
    pub(crate) start_bit: u16,
    pub(crate) bits: u8,
    pub(crate) order: ByteOrder,
    pub(crate) kind: RawKind,
    pub(crate) meaning: Meaning,
    pub(crate) multiplex: Option<Multiplex>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RawKind {
    Unsigned,
    Signed,
    Float,
}

/// The signal is present when its selector is present with one of these raw values.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Multiplex {
    /// The selector's index among the message's signals. Selectors form no cycle.
    pub(crate) selector: usize,
    pub(crate) values: Vec<RangeInclusive<u64>>,
}
