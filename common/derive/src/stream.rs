//! Streams, which are what a cycle time belongs to: a CAN id, or an event of a service.

use std::cmp::Ordering;
use std::fmt::{self, Formatter};
use std::hash::{Hash, Hasher};

use busreel_signals::Carrier;
use busreel_wire::someip::Header;

use crate::someip::text::ServiceId;

/// A stream within its source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum StreamId {
    /// With the number that its bus gives it.
    Frames(&'static FrameStreams, u64),
    Someip {
        service: u16,
        instance: Option<u16>,
        method: u16,
        message_type: u8,
    },
}

/// How a bus numbers its streams. Two are equal if they are of the same bus.
#[derive(Debug)]
pub struct FrameStreams {
    pub(crate) bus: &'static str,
    pub(crate) write_name: fn(u64, &mut Formatter<'_>) -> fmt::Result,
    pub(crate) carrier: fn(u64) -> Option<Carrier>,
}

impl Ord for FrameStreams {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if std::ptr::eq(self, other) { Ordering::Equal } else { self.bus.cmp(other.bus) }
    }
}

impl PartialOrd for FrameStreams {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for FrameStreams {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for FrameStreams {}

impl Hash for FrameStreams {
    /// A source has one bus, so the number tells its streams apart.
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl StreamId {
    /// What a description knows it by.
    pub fn carrier(self) -> Option<Carrier> {
        match self {
            Self::Frames(streams, number) => (streams.carrier)(number),
            Self::Someip { service, method, .. } => Some(Carrier::Someip { service, method }),
        }
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Frames(streams, number) => {
                write!(f, "{} ", streams.bus)?;
                (streams.write_name)(number, f)
            }
            Self::Someip { service, instance, method, message_type } => {
                write!(f, "{}", ServiceId(service, instance))?;
                let kind = match message_type {
                    Header::REQUEST => "request",
                    Header::REQUEST_NO_RETURN => "call",
                    Header::NOTIFICATION => "event",
                    Header::RESPONSE => "response",
                    Header::ERROR => "error",
                    other => return write!(f, " type {other:#04x} {method:#06x}"),
                };
                write!(f, " {kind} {method:#06x}")
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamKey<'a> {
    pub source: &'a str,
    pub id: StreamId,
}

impl fmt::Display for StreamKey<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.source, self.id)
    }
}
