//! The one type model that every description format is read into.

mod can;
mod layout;
mod someip;

pub(crate) use can::{CanMessage, CanSignal, Multiplex, RawKind};
pub(crate) use someip::{
    Alternative, Array, ArrayExtent, BitField, Charset, Layout, LengthField, Member, Number,
    NumberKind, Role, Struct, StructField, Text, Type, Union,
};
pub use someip::{Eventgroup, Service};

use crate::decimal::Scale;

/// From a raw number to what it means.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Meaning {
    pub(crate) scale: Scale,
    pub(crate) unit: String,
    /// Names of raw values: an enumeration or a value table.
    pub(crate) labels: Vec<(i128, String)>,
}

impl Default for Meaning {
    fn default() -> Self {
        Self { scale: Scale::NONE, unit: String::new(), labels: Vec::new() }
    }
}

/// What one format's reader found in its files.
#[derive(Debug, Default)]
pub(crate) struct Found {
    pub(crate) can_messages: Vec<CanMessage>,
    pub(crate) services: Vec<Service>,
    pub(crate) warnings: Vec<Warning>,
}

/// One description, as it is attached to recordings.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DescriptionFile {
    /// For warnings, and for references between files.
    pub name: String,
    /// The source it is tied to. `None` applies it to all.
    pub source: Option<String>,
    pub text: String,
}

/// A flaw in a description, or a part of it that is not supported. The rest was loaded.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{file}:{line}: {text}")]
pub struct Warning {
    pub file: String,
    pub line: usize,
    pub text: String,
}
