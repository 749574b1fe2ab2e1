//! The subscriber's sockets, each of which yields whole messages.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};
use std::os::fd::AsFd;
use std::time::Duration;

use busreel_net::NetError;
use busreel_net::ip::{self, Inbox, SdSockets};
use busreel_wire::someip::{DatagramReader, Faults, Flow, SomeipMessage, StreamReader};
use busreel_wire::{Direction, Timestamp};

use crate::clock;

pub(super) struct Datagrams {
    pub(super) socket: UdpSocket,
    pub(super) local: SocketAddr,
    reader: DatagramReader,
    /// The kernel's running count, as last reported.
    drops: u32,
}

impl Datagrams {
    pub(super) fn new(socket: UdpSocket, local: SocketAddr) -> Self {
        Self { socket, local, reader: DatagramReader::default(), drops: 0 }
    }

    /// Reads one batch, and returns whether there was anything.
    pub(super) fn read(
        &mut self,
        inbox: &mut Inbox,
        mut visit: impl FnMut(Timestamp, SomeipMessage<'_>),
    ) -> io::Result<bool> {
        let count = inbox.receive(&self.socket, |time, source, datagram| {
            let flow = Flow { source, destination: self.local, direction: Direction::Received };
            self.reader.read(time, flow, datagram, |message| visit(time, message));
        })?;
        Ok(count > 0)
    }

    /// The datagrams that were dropped and the messages that were faulty, since the last call.
    pub(super) fn take_losses(&mut self, now: Timestamp) -> (u64, Faults) {
        self.reader.expire(now);
        let total = ip::dropped_datagrams(&self.socket).unwrap_or(self.drops);
        (
            total.wrapping_sub(std::mem::replace(&mut self.drops, total)).into(),
            self.reader.take_faults(),
        )
    }
}

pub(super) enum ConnectionProgress {
    Idle,
    /// With our end of the connection.
    Connected(SocketAddr),
    Read,
}

pub(super) struct ProviderStream {
    socket: TcpStream,
    remote: SocketAddr,
    /// `None` until the connection stands.
    reader: Option<StreamReader>,
}

impl ProviderStream {
    pub(super) fn connect(address: IpAddr, remote: SocketAddr) -> Result<Self, NetError> {
        Ok(Self { socket: ip::connect_tcp(address, remote)?, remote, reader: None })
    }

    /// Reads once. An error is the end of the connection.
    pub(super) fn read(
        &mut self,
        buffer: &mut [u8],
        mut visit: impl FnMut(Timestamp, SomeipMessage<'_>),
    ) -> io::Result<ConnectionProgress> {
        let Some(reader) = &mut self.reader else { return self.finish_connecting() };
        match self.socket.read(buffer) {
            Ok(0) => Err(io::Error::other("closed by the provider")),
            Ok(count) => {
                let time = clock::wall();
                reader.read(&buffer[..count], |message| visit(time, message));
                Ok(ConnectionProgress::Read)
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(ConnectionProgress::Idle),
            Err(error) => Err(error),
        }
    }

    fn finish_connecting(&mut self) -> io::Result<ConnectionProgress> {
        if self.socket.peer_addr().is_err() {
            return self.socket.take_error()?.map_or(Ok(ConnectionProgress::Idle), Err);
        }
        let local = self.socket.local_addr()?;
        let destination = SocketAddr::new(local.ip(), local.port());
        self.reader = Some(StreamReader::new(Flow {
            source: self.remote,
            destination,
            direction: Direction::Received,
        }));
        Ok(ConnectionProgress::Connected(destination))
    }

    pub(super) fn take_faults(&mut self) -> Faults {
        self.reader.as_mut().map(StreamReader::take_faults).unwrap_or_default()
    }

    pub(super) fn close(mut self) -> Faults {
        if let Some(reader) = &mut self.reader {
            reader.finish();
        }
        self.take_faults()
    }
}

pub(super) struct Sockets {
    pub(super) sd_unicast: Datagrams,
    pub(super) sd_multicast: Datagrams,
    pub(super) events: Datagrams,
    pub(super) groups: BTreeMap<SocketAddr, Datagrams>,
    pub(super) streams: BTreeMap<SocketAddr, ProviderStream>,
}

impl Sockets {
    pub(super) fn open(address: IpAddr, group: SocketAddr) -> anyhow::Result<Self> {
        let sd = SdSockets::open(address, group)?;
        let events = ip::bind_udp((address, 0).into())?;
        let port = events.local_addr()?.port();
        Ok(Self {
            sd_unicast: Datagrams::new(sd.unicast, (address, group.port()).into()),
            sd_multicast: Datagrams::new(sd.multicast, group),
            events: Datagrams::new(events, (address, port).into()),
            groups: BTreeMap::new(),
            streams: BTreeMap::new(),
        })
    }

    pub(super) fn address(&self) -> IpAddr {
        self.events.local.ip()
    }

    pub(super) fn datagrams(&mut self) -> impl Iterator<Item = &mut Datagrams> {
        [&mut self.sd_unicast, &mut self.sd_multicast, &mut self.events]
            .into_iter()
            .chain(self.groups.values_mut())
    }

    pub(super) fn wait(&self, timeout: Duration) -> io::Result<()> {
        let datagrams = [&self.sd_unicast, &self.sd_multicast, &self.events]
            .into_iter()
            .chain(self.groups.values());
        let streams = |are_up| {
            self.streams
                .values()
                .filter(move |it| it.reader.is_some() == are_up)
                .map(|it| it.socket.as_fd())
        };
        ip::wait(
            datagrams.map(|it| it.socket.as_fd()).chain(streams(true)),
            streams(false),
            timeout,
        )
    }
}
