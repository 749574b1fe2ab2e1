use std::collections::BTreeSet;
use std::net::SocketAddr;

use busreel_store::Event;
use busreel_wire::someip::sd::Entry;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum ClientAction {
    Send(SocketAddr, Vec<Entry>),
    /// To be answered by the client's `connected` or `disconnected`.
    Connect(SocketAddr),
    Disconnect(SocketAddr),
    /// Be in these multicast groups and no others.
    Join(BTreeSet<SocketAddr>),
    Report(Event),
    Warn(String),
}
