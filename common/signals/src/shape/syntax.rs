//! The words of a definition, shared by the code that writes one and the code that reads it.

use std::fmt;
use std::ops::RangeInclusive;

/// Little-endian CDR, without options.
pub(crate) const CDR_HEADER: [u8; 4] = [0, 1, 0, 0];
/// ROS 2's name for the field of a message that has none.
pub(crate) const PLACEHOLDER: &str = "structure_needs_at_least_one_member";
/// The comment on the one field of a message that only wraps an array.
pub(crate) const WRAPPED: &str = "(inner array)";

/// Numbers have their size in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Primitive {
    Bool,
    Unsigned(u8),
    Signed(u8),
    Float(u8),
    Text,
}

const PRIMITIVES: [(&str, Primitive); 12] = [
    ("bool", Primitive::Bool),
    ("uint8", Primitive::Unsigned(1)),
    ("uint16", Primitive::Unsigned(2)),
    ("uint32", Primitive::Unsigned(4)),
    ("uint64", Primitive::Unsigned(8)),
    ("int8", Primitive::Signed(1)),
    ("int16", Primitive::Signed(2)),
    ("int32", Primitive::Signed(4)),
    ("int64", Primitive::Signed(8)),
    ("float32", Primitive::Float(4)),
    ("float64", Primitive::Float(8)),
    ("string", Primitive::Text),
];

impl Primitive {
    pub(super) fn named(name: &str) -> Option<Self> {
        PRIMITIVES.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    pub(crate) fn name(self) -> &'static str {
        PRIMITIVES.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    pub(super) fn size(self) -> Option<usize> {
        match self {
            Self::Bool => Some(1),
            Self::Unsigned(bytes) | Self::Signed(bytes) | Self::Float(bytes) => Some(bytes.into()),
            Self::Text => None,
        }
    }

    pub(crate) fn integer_range(self) -> Option<RangeInclusive<i128>> {
        match self {
            Self::Unsigned(bytes) => Some(0..=(1 << (8 * bytes)) - 1),
            Self::Signed(bytes) => Some(-(1 << (8 * bytes - 1))..=(1 << (8 * bytes - 1)) - 1),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ElementCount {
    One,
    Optional,
    /// Never zero, so that every value takes at least one byte.
    Fixed(u32),
    Dynamic,
}

impl ElementCount {
    /// Splits `uint8[4]` into `uint8` and its count.
    pub(super) fn split(word: &str) -> Option<(&str, Self)> {
        let Some((of, count)) = word.split_once('[') else { return Some((word, Self::One)) };
        let count = match count.strip_suffix(']')? {
            "" => Self::Dynamic,
            "<=1" => Self::Optional,
            count => Self::Fixed(count.parse().ok().filter(|&count| count > 0)?),
        };
        Some((of, count))
    }
}

impl fmt::Display for ElementCount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::One => Ok(()),
            Self::Optional => f.write_str("[<=1]"),
            Self::Fixed(count) => write!(f, "[{count}]"),
            Self::Dynamic => f.write_str("[]"),
        }
    }
}

/// Makes text safe in a comment: nothing in it may end the line, or pass for a unit or a separator.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.trim().chars() {
        if c.is_control()
            || c.is_whitespace() && c != ' '
            || "[]\\".contains(c)
            || c == '=' && escaped.ends_with('=')
        {
            escaped.extend(c.escape_unicode());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

pub(super) fn unescape(text: &str) -> String {
    let mut parts = text.split("\\u{");
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (code, rest) = part.split_once('}').unwrap_or(("", part));
        plain.extend(u32::from_str_radix(code, 16).ok().and_then(char::from_u32));
        plain += rest;
    }
    plain
}
