use std::net::SocketAddr;

use busreel_wire::Direction;
use busreel_wire::someip::{Flow, Transport};

/// A client as one of our sockets knows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Peer {
    pub(super) transport: Transport,
    /// The index of our UDP socket or TCP listener.
    pub(super) port: usize,
    pub(super) address: SocketAddr,
}

/// A reader needs the flow only to keep clients apart, so our own end can be left out.
pub(super) fn flow_from(source: SocketAddr) -> Flow {
    Flow { source, destination: ([0; 4], 0).into(), direction: Direction::Received }
}
