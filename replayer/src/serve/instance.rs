use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use busreel_cli::someip::InstanceId;
use busreel_wire::someip::Transport;
use busreel_wire::someip::sd::Entry;

use super::answers::Answers;
use super::membership::Membership;

#[derive(Debug)]
pub(super) struct ServedInstance {
    pub(super) id: InstanceId,
    /// As it was recorded. `None` if the user named the instance.
    pub(super) offer: Option<Entry>,
    /// Where the provider was.
    pub(super) endpoints: BTreeSet<(Transport, SocketAddr)>,
    /// Of the recorded messages.
    pub(super) interface_version: Option<u8>,
    pub(super) membership: Membership,
    /// By eventgroup.
    pub(super) multicast: BTreeMap<u16, SocketAddr>,
    pub(super) answers: Answers,
}

impl ServedInstance {
    pub(super) fn new(id: InstanceId) -> Self {
        Self {
            id,
            offer: None,
            endpoints: BTreeSet::new(),
            interface_version: None,
            membership: Membership::default(),
            multicast: BTreeMap::new(),
            answers: Answers::default(),
        }
    }

    pub(super) fn major(&self) -> u8 {
        self.offer.as_ref().map(|offer| offer.major).or(self.interface_version).unwrap_or(0)
    }
}
