use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use super::{ANY_MAJOR, ANY_MINOR, SdOption, TTL_FOREVER};
use crate::Transport;

const INITIAL_DATA_FLAG: u8 = 0x80;

/// A TTL of 0 turns an offer into a stop-offer, a subscription into its end, and an ack into a nack.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EntryKind {
    Find,
    Offer,
    Subscribe,
    Ack,
    Other(u8),
}

impl EntryKind {
    fn from_number(number: u8) -> Self {
        match number {
            0 => Self::Find,
            1 => Self::Offer,
            6 => Self::Subscribe,
            7 => Self::Ack,
            _ => Self::Other(number),
        }
    }

    fn number(self) -> u8 {
        match self {
            Self::Find => 0,
            Self::Offer => 1,
            Self::Subscribe => 6,
            Self::Ack => 7,
            Self::Other(number) => number,
        }
    }

    fn has_eventgroup(self) -> bool {
        matches!(self, Self::Subscribe | Self::Ack)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub kind: EntryKind,
    pub service: u16,
    pub instance: u16,
    pub major: u8,
    /// In seconds, up to [`TTL_FOREVER`].
    pub ttl: u32,
    /// 0 in subscriptions and acks.
    pub minor: u32,
    /// Only in subscriptions and acks.
    pub eventgroup: u16,
    /// Four bits that tell apart one client's subscriptions to the same eventgroup.
    pub counter: u8,
    /// The flag by which a subscription asks for the fields' values. Its ack must repeat it.
    pub wants_initial_data: bool,
    /// Both runs of options, the first one first.
    pub options: Vec<SdOption>,
}

impl Entry {
    pub(super) const SIZE: usize = 16;

    /// An entry without options. The minor version is [`ANY_MINOR`] for a find, and else 0.
    pub fn new(kind: EntryKind, service: u16, instance: u16, major: u8, ttl: u32) -> Self {
        let minor = if kind == EntryKind::Find { ANY_MINOR } else { 0 };
        Self {
            kind,
            service,
            instance,
            major,
            ttl,
            minor,
            eventgroup: 0,
            counter: 0,
            wants_initial_data: false,
            options: Vec::new(),
        }
    }

    pub(super) fn parse(bytes: &[u8; Self::SIZE], options: Vec<SdOption>) -> Self {
        let word = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let kind = EntryKind::from_number(bytes[0]);
        let ttl = u32::from_be_bytes([0, bytes[9], bytes[10], bytes[11]]);
        let entry = Self { options, ..Self::new(kind, word(4), word(6), bytes[8], ttl) };
        if kind.has_eventgroup() {
            let wants_initial_data = bytes[13] & INITIAL_DATA_FLAG != 0;
            Self { counter: bytes[13] & 0xf, wants_initial_data, eventgroup: word(14), ..entry }
        } else {
            Self { minor: u32::from(word(12)) << 16 | u32::from(word(14)), ..entry }
        }
    }

    /// Each of `runs` is the index of an option and a count.
    pub(super) fn write(&self, runs: [(u8, u8); 2], out: &mut Vec<u8>) {
        let [(first, first_count), (second, second_count)] = runs;
        out.extend([self.kind.number(), first, second, first_count << 4 | second_count]);
        out.extend(self.service.to_be_bytes());
        out.extend(self.instance.to_be_bytes());
        out.extend((u32::from(self.major) << 24 | self.ttl.min(TTL_FOREVER)).to_be_bytes());
        if self.kind.has_eventgroup() {
            let flag = u8::from(self.wants_initial_data) * INITIAL_DATA_FLAG;
            out.extend([0, flag | self.counter & 0xf]);
            out.extend(self.eventgroup.to_be_bytes());
        } else {
            out.extend(self.minor.to_be_bytes());
        }
    }

    pub fn endpoint(&self, transport: Transport) -> Option<SocketAddr> {
        self.endpoints().find_map(|(found, address)| (found == transport).then_some(address))
    }

    pub fn endpoints(&self) -> impl Iterator<Item = (Transport, SocketAddr)> {
        self.options.iter().filter_map(|option| match *option {
            SdOption::Endpoint(transport, address) => Some((transport, address)),
            _ => None,
        })
    }

    pub fn multicast(&self) -> Option<SocketAddr> {
        self.options.iter().find_map(|option| match *option {
            SdOption::Multicast(address) => Some(address),
            _ => None,
        })
    }

    /// How long the entry holds; `None` is for ever.
    pub fn lifetime(&self) -> Option<Duration> {
        (self.ttl < TTL_FOREVER).then(|| Duration::from_secs(self.ttl.into()))
    }
}

/// For example `offer 0x1234.0x5678 v1.0 ttl 3s, UDP 10.0.0.1:30509`.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind, self.ttl) {
            (EntryKind::Find, _) => f.write_str("find"),
            (EntryKind::Offer, 0) => f.write_str("stop-offer"),
            (EntryKind::Offer, _) => f.write_str("offer"),
            (EntryKind::Subscribe, 0) => f.write_str("stop-subscribe"),
            (EntryKind::Subscribe, _) => f.write_str("subscribe"),
            (EntryKind::Ack, 0) => f.write_str("nack"),
            (EntryKind::Ack, _) => f.write_str("ack"),
            (EntryKind::Other(number), _) => write!(f, "entry {number:#04x}"),
        }?;
        write!(f, " {:#06x}.{:#06x}", self.service, self.instance)?;
        if self.kind.has_eventgroup() {
            write!(f, ":{:#06x}", self.eventgroup)?;
        }
        if self.major != ANY_MAJOR {
            write!(f, " v{}", self.major)?;
            if !self.kind.has_eventgroup() && self.minor != ANY_MINOR {
                write!(f, ".{}", self.minor)?;
            }
        }
        if self.counter != 0 {
            write!(f, " counter {}", self.counter)?;
        }
        match self.ttl {
            0 => {}
            TTL_FOREVER.. => f.write_str(" ttl forever")?,
            seconds => write!(f, " ttl {seconds}s")?,
        }
        self.options.iter().try_for_each(|option| write!(f, ", {option}"))
    }
}
