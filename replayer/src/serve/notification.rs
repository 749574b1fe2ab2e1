//! Events as the server keeps and sends them.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::hash::BuildHasher;

use busreel_wire::someip::{Header, SomeipMessage, Transport};

/// The most that SOME/IP puts in one datagram.
pub(super) const LARGEST_UDP_PAYLOAD: usize = 1400;

/// An event, with how it travelled when it was recorded.
#[derive(Debug, Clone)]
pub(crate) struct Notification<'a> {
    /// As recorded, since E2E protection may cover its ids.
    pub(super) header: Header,
    pub(super) payload: Cow<'a, [u8]>,
    pub(super) transport: Transport,
    pub(super) by_multicast: bool,
    pub(super) needs_tp: bool,
}

/// The fields' values, by the instance's index and the event.
pub(crate) type LastValues = BTreeMap<(usize, u16), Notification<'static>>;

impl<'a> Notification<'a> {
    pub(super) fn of(message: &SomeipMessage<'a>) -> Self {
        Self {
            header: message.header,
            payload: message.payload.into(),
            transport: message.transport,
            by_multicast: message.destination.ip().is_multicast(),
            needs_tp: needs_tp(message),
        }
    }

    pub(super) fn borrowed(&self) -> Notification<'_> {
        Notification { payload: Cow::Borrowed(&self.payload), ..*self }
    }

    pub(super) fn into_owned(self) -> Notification<'static> {
        Notification { payload: self.payload.into_owned().into(), ..self }
    }
}

/// Over UDP. A large message that was recorded in one datagram had a client that expects it so.
pub(super) fn needs_tp(message: &SomeipMessage<'_>) -> bool {
    message.was_segmented
        || (message.transport == Transport::Tcp && message.payload.len() > LARGEST_UDP_PAYLOAD)
}

pub(super) fn fingerprint(payload: &[u8]) -> u64 {
    foldhash::quality::FixedState::default().hash_one(payload)
}
