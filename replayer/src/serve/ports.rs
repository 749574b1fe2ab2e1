//! The sockets that the served instances live on.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use busreel_net::NetError;
use busreel_net::ip::{self, Inbox};
use busreel_wire::someip::{DatagramReader, Header, SomeipMessage, Transport};

use super::connection::ClientConnection;
use super::peer::{Peer, flow_from};
use super::plan::Plan;

/// Each takes two descriptors, of the 1,024 that a process usually has.
const MOST_CONNECTIONS: usize = 256;
const UDP_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Ports {
    udp: Vec<(UdpSocket, DatagramReader)>,
    listeners: Vec<TcpListener>,
    watched: Vec<Arc<OwnedFd>>,
    connections: Vec<ClientConnection>,
    /// Each instance's index, with a transport and the index of its socket there.
    homes: Vec<(usize, Transport, usize)>,
    inbox: Inbox,
    encoded: Vec<u8>,
}

/// The recorded port if it is free, for clients that are configured with it.
fn bind<T>(
    address: IpAddr,
    port: u16,
    open: impl Fn(SocketAddr) -> Result<T, NetError>,
) -> Result<T, NetError> {
    open(SocketAddr::new(address, port)).or_else(|_| open(SocketAddr::new(address, 0)))
}

impl Ports {
    pub(super) fn open(address: IpAddr, plan: &Plan) -> anyhow::Result<Self> {
        let mut ports = Self::default();
        // The transport, recorded port and socket of each service so far.
        let mut placed: Vec<(Transport, u16, usize, u16)> = Vec::new();
        for (index, instance) in plan.instances.iter().enumerate() {
            let service = instance.id.service;
            for transport in [Transport::Udp, Transport::Tcp] {
                let Some(recorded) =
                    instance.endpoints.iter().find(|it| it.0 == transport).map(|it| it.1.port())
                else {
                    continue;
                };
                // Services can share a socket, but two instances of one service cannot.
                let same_port = placed.iter().filter(|it| (it.0, it.1) == (transport, recorded));
                let shared = same_port
                    .clone()
                    .next()
                    .filter(|_| same_port.clone().all(|it| it.3 != service));
                // SD's own socket allows reuse, and would lose its traffic to another there.
                let wanted = if recorded == plan.sd_group.port() && transport == Transport::Udp {
                    0
                } else {
                    recorded
                };
                let socket = shared
                    .map_or_else(|| ports.add_socket(transport, address, wanted), |it| Ok(it.2))?;
                placed.push((transport, recorded, socket, service));
                ports.homes.push((index, transport, socket));
            }
        }
        Ok(ports)
    }

    fn add_socket(
        &mut self,
        transport: Transport,
        address: IpAddr,
        port: u16,
    ) -> anyhow::Result<usize> {
        let (socket, count) = match transport {
            Transport::Udp => {
                let (socket, _) = self
                    .udp
                    .push_mut((bind(address, port, ip::bind_udp)?, DatagramReader::default()));
                (socket.as_fd().try_clone_to_owned()?, self.udp.len())
            }
            Transport::Tcp => {
                let listener = self.listeners.push_mut(bind(address, port, ip::listen_tcp)?);
                (listener.as_fd().try_clone_to_owned()?, self.listeners.len())
            }
        };
        self.watched.push(Arc::new(socket));
        Ok(count - 1)
    }

    /// How an instance reaches an address.
    pub(super) fn peer(
        &self,
        instance: usize,
        transport: Transport,
        address: SocketAddr,
    ) -> Option<Peer> {
        let home = self
            .homes
            .binary_search_by_key(&(instance, transport), |home| (home.0, home.1))
            .ok()?;
        Some(Peer { transport, port: self.homes[home].2, address })
    }

    pub(super) fn is_home(&self, instance: usize, peer: Peer) -> bool {
        self.peer(instance, peer.transport, peer.address) == Some(peer)
    }

    pub(super) fn endpoints(&self, instance: usize) -> io::Result<Vec<(Transport, SocketAddr)>> {
        let homes = self.homes.iter().filter(|home| home.0 == instance);
        let endpoints = homes.map(|&(_, transport, socket)| match transport {
            Transport::Udp => Ok((transport, self.udp[socket].0.local_addr()?)),
            Transport::Tcp => Ok((transport, self.listeners[socket].local_addr()?)),
        });
        endpoints.collect()
    }

    pub(super) fn is_connected(&self, instance: usize, address: SocketAddr) -> bool {
        self.connections
            .iter()
            .any(|it| it.peer.address == address && self.is_home(instance, it.peer))
    }

    /// The sockets to wait on for reading, and those for writing.
    pub(super) fn watched(&self) -> (Vec<Arc<OwnedFd>>, Vec<Arc<OwnedFd>>) {
        let streams =
            self.connections.iter().map(|it| (Arc::clone(&it.watched), it.backlog_bytes() > 0));
        let readable = self.watched.iter().cloned().chain(streams.clone().map(|it| it.0));
        (readable.collect(), streams.filter(|it| it.1).map(|it| it.0).collect())
    }

    pub(super) fn is_congested(&self) -> bool {
        self.connections.iter().any(ClientConnection::is_congested)
    }

    pub(super) fn backlog_bytes(&self) -> usize {
        self.connections.iter().map(ClientConnection::backlog_bytes).sum()
    }

    pub(super) fn accept(&mut self) {
        for (port, listener) in self.listeners.iter().enumerate() {
            while let Ok((stream, address)) = listener.accept() {
                let connection = ClientConnection::new(
                    Peer { transport: Transport::Tcp, port, address },
                    stream,
                );
                match connection {
                    Ok(connection) if self.connections.len() < MOST_CONNECTIONS => {
                        self.connections.push(connection)
                    }
                    Ok(_) => tracing::warn!(
                        "refused {address}: {MOST_CONNECTIONS} clients are connected already"
                    ),
                    Err(error) => tracing::warn!("cannot serve {address}: {error}"),
                }
            }
        }
    }

    /// Hands over the messages that have arrived, sends what is waiting, and returns the
    /// connections that have ended.
    pub(super) fn exchange(&mut self, mut visit: impl FnMut(Peer, SomeipMessage<'_>)) -> Vec<Peer> {
        for (port, (socket, reader)) in self.udp.iter_mut().enumerate() {
            // An error here concerns one datagram, and the next read goes on.
            let _ = self.inbox.receive(socket, |time, address, datagram| {
                let peer = Peer { transport: Transport::Udp, port, address };
                reader.expire(time);
                reader.read(time, flow_from(address), datagram, |message| visit(peer, message));
            });
        }
        for connection in &mut self.connections {
            connection.receive(&mut visit);
            connection.flush();
        }
        self.connections.extract_if(.., |it| it.is_broken).map(|it| it.peer).collect()
    }

    pub(super) fn send(
        &mut self,
        peer: Peer,
        header: &Header,
        payload: &[u8],
        needs_tp: bool,
    ) -> io::Result<()> {
        self.encoded.clear();
        if peer.transport == Transport::Tcp {
            let connection = self
                .connections
                .iter_mut()
                .find(|it| it.peer == peer)
                .ok_or(ErrorKind::NotConnected)?;
            header.write(payload, &mut self.encoded);
            return connection.send(&self.encoded);
        }
        let socket = &self.udp[peer.port].0;
        if !needs_tp {
            header.write(payload, &mut self.encoded);
            return send_datagram(socket, &self.encoded, peer.address);
        }
        let mut sent = Ok(());
        header.write_segments(payload, |segment| {
            if sent.is_ok() {
                sent = send_datagram(socket, segment, peer.address);
            }
        });
        sent
    }
}

pub(super) fn send_datagram(socket: &UdpSocket, bytes: &[u8], to: SocketAddr) -> io::Result<()> {
    match socket.send_to(bytes, to) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            ip::wait(std::iter::empty(), std::iter::once(socket.as_fd()), UDP_PATIENCE)?;
            socket.send_to(bytes, to).map(drop)
        }
        sent => sent.map(drop),
    }
}
