use std::net::SocketAddr;
use std::ops::AddAssign;

use super::Header;
use crate::{Direction, Transport};

/// A whole message, after IP, TCP and SOME/IP-TP reassembly.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SomeipMessage<'a> {
    /// With the TP flag cleared.
    pub header: Header,
    pub payload: &'a [u8],
    /// The header has no instance: it is known only where Service Discovery gave it.
    pub instance: Option<u16>,
    pub transport: Transport,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub direction: Direction,
    /// Whether it travelled in SOME/IP-TP segments.
    pub was_segmented: bool,
}

impl SomeipMessage<'_> {
    /// The end that provides the service.
    #[inline]
    pub fn provider(&self) -> SocketAddr {
        if self.header.is_from_provider() { self.source } else { self.destination }
    }
}

/// One direction of the traffic between two sockets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Flow {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub direction: Direction,
}

impl Flow {
    #[inline]
    pub(super) fn message(
        self,
        transport: Transport,
        header: Header,
        payload: &[u8],
    ) -> SomeipMessage<'_> {
        let Self { source, destination, direction } = self;
        SomeipMessage {
            header,
            payload,
            instance: None,
            transport,
            source,
            destination,
            direction,
            was_segmented: false,
        }
    }
}

/// What was SOME/IP but gave no usable message.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Faults {
    /// Datagrams, stretches of a stream and SD messages that break the format.
    pub malformed: u64,
    /// Messages with a part missing, or dropped at a limit.
    pub incomplete: u64,
}

impl AddAssign for Faults {
    fn add_assign(&mut self, other: Self) {
        self.malformed += other.malformed;
        self.incomplete += other.incomplete;
    }
}
