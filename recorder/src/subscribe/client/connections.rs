use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::ClientAction;

/// Left alone, the kernel would wait ever longer between its attempts.
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy)]
enum ConnectionState {
    Down { retry: Instant },
    Connecting { until: Instant },
    Up { local: SocketAddr },
}

#[derive(Debug)]
struct ProviderConnection {
    state: ConnectionState,
    has_failed: bool,
}

/// One TCP connection to each offered endpoint, shared by the services behind it.
#[derive(Debug, Default)]
pub(super) struct Connections(BTreeMap<SocketAddr, ProviderConnection>);

impl Connections {
    /// Opens and closes connections until there are just the `needed` ones.
    pub(super) fn keep(
        &mut self,
        now: Instant,
        needed: &BTreeSet<SocketAddr>,
        actions: &mut Vec<ClientAction>,
    ) {
        let surplus = self.0.extract_if(.., |remote, _| !needed.contains(remote));
        actions.extend(surplus.map(|(remote, _)| ClientAction::Disconnect(remote)));
        for &remote in needed {
            let fresh = ProviderConnection {
                state: ConnectionState::Down { retry: now },
                has_failed: false,
            };
            let connection = self.0.entry(remote).or_insert(fresh);
            if matches!(connection.state, ConnectionState::Down { retry } if now >= retry) {
                connection.state = ConnectionState::Connecting { until: now + CONNECT_PATIENCE };
                actions.push(ClientAction::Connect(remote));
            }
        }
    }

    pub(super) fn established(&mut self, remote: SocketAddr, local: SocketAddr) {
        if let Some(connection) = self.0.get_mut(&remote) {
            *connection =
                ProviderConnection { state: ConnectionState::Up { local }, has_failed: false };
        }
    }

    /// Returns whether that is news, and not one more failed attempt.
    pub(super) fn failed(&mut self, remote: SocketAddr, retry: Instant) -> bool {
        self.0.get_mut(&remote).is_some_and(|connection| {
            connection.state = ConnectionState::Down { retry };
            !std::mem::replace(&mut connection.has_failed, true)
        })
    }

    /// Our end, if the connection stands.
    pub(super) fn local(&self, remote: SocketAddr) -> Option<SocketAddr> {
        match self.0.get(&remote)?.state {
            ConnectionState::Up { local } => Some(local),
            _ => None,
        }
    }

    pub(super) fn overdue(&self, now: Instant) -> Option<SocketAddr> {
        let is_overdue = |it: &ProviderConnection| matches!(it.state, ConnectionState::Connecting { until } if now >= until);
        self.0.iter().find(|(_, it)| is_overdue(it)).map(|(remote, _)| *remote)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let deadlines = self.0.values().filter_map(|it| match it.state {
            ConnectionState::Down { retry: time } | ConnectionState::Connecting { until: time } => {
                Some(time)
            }
            ConnectionState::Up { .. } => None,
        });
        deadlines.min()
    }
}
