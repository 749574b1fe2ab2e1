//! SOME/IP: headers, Service Discovery, and whole messages out of frames, datagrams and streams.

mod assembly;
mod datagram;
mod dissector;
mod fragments;
mod header;
mod hunt;
mod limits;
mod message;
mod part;
pub mod sd;
mod stream;
mod table;
mod tcp;

pub use crate::Transport;
pub use datagram::DatagramReader;
pub use dissector::Dissector;
pub use header::Header;
pub use message::{Faults, Flow, SomeipMessage};
pub use part::Part;
pub use stream::StreamReader;

/// Values of [`Header::return_code`].
pub mod return_code {
    pub const OK: u8 = 0;
    pub const NOT_OK: u8 = 1;
    pub const UNKNOWN_SERVICE: u8 = 2;
    pub const UNKNOWN_METHOD: u8 = 3;
    pub const WRONG_PROTOCOL_VERSION: u8 = 7;
    pub const WRONG_INTERFACE_VERSION: u8 = 8;
    pub const WRONG_MESSAGE_TYPE: u8 = 10;
    /// The end of the range that services may define for themselves.
    pub(super) const LAST: u8 = 0x5e;
}
