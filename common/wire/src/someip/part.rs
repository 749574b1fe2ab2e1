//! What a frame shows of the messages it contributes to, before they are whole.

use super::{Flow, Header};
use crate::Transport;

/// A message of which a frame holds some or all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    pub transport: Transport,
    /// Source and destination. Unknown in an IP fragment that overtook the first.
    pub ports: Option<[u16; 2]>,
    /// With the TP flag cleared. `None` stands for any messages, or none: it is too early to tell.
    pub header: Option<Header>,
    /// Of the whole message, which a SOME/IP-TP segment does not tell.
    pub payload_length: Option<usize>,
    pub instance: Option<u16>,
}

impl Part {
    pub(super) fn unknown(transport: Transport, flow: Option<Flow>) -> Self {
        let ports = flow.map(|it| [it.source.port(), it.destination.port()]);
        Self { transport, ports, header: None, payload_length: None, instance: None }
    }
}

/// Takes a header with the length that it claims, or `None` for bytes that cannot be placed yet.
pub(super) type VisitHeader<'a> = &'a mut dyn FnMut(Option<(Header, usize)>);

/// Reports the headers of the messages that follow one another in `bytes`. Returns where the last
/// one ends, which is before the end of `bytes` if what follows is no header, or not all of one.
pub(super) fn walk(bytes: &[u8], found: VisitHeader<'_>) -> usize {
    let mut at = 0;
    while let Some((header, size)) = bytes.get(at..).and_then(Header::parse)
        && header.is_tolerable()
    {
        found(Some((header, size)));
        at = (at + Header::SIZE).saturating_add(size);
    }
    at
}

/// What the first fragment of a datagram says about all of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum FirstFragment {
    Foreign,
    /// With the header, if the datagram is one message.
    Someip(Flow, Option<(Header, usize)>),
}
