//! Builds traffic from host 1 to host 2, and collects what a dissector makes of it.

use std::time::Duration;

use busreel_wire::someip::{Dissector, Faults, Header, SomeipMessage};
use busreel_wire::{Direction, EthernetFrame, Timestamp};
use etherparse::{
    IpFragOffset, IpNumber, Ipv4Header, Ipv6FragmentHeader, Ipv6Header, PacketBuilder, TcpHeader,
    UdpHeader,
};

pub(crate) const PORT: u16 = 30509;
pub(crate) const CLEAN: Faults = Faults { malformed: 0, incomplete: 0 };

pub(crate) type Sent = (Header, Vec<u8>);

pub(crate) fn incomplete(incomplete: u64) -> Faults {
    Faults { incomplete, ..CLEAN }
}

pub(crate) fn malformed(malformed: u64) -> Faults {
    Faults { malformed, ..CLEAN }
}

/// An event whose payload depends on `seed` throughout.
pub(crate) fn event(session: u16, seed: u8, length: usize) -> Sent {
    let header = Header {
        service: 0x1234,
        method: 0x8001,
        session,
        protocol_version: 1,
        interface_version: 3,
        message_type: Header::NOTIFICATION,
        ..Header::default()
    };
    (header, (0..length).map(|at| (at % 251) as u8 ^ seed).collect())
}

pub(crate) fn bytes_of(messages: &[Sent]) -> Vec<u8> {
    let mut bytes = Vec::new();
    messages.iter().for_each(|(header, payload)| header.write(payload, &mut bytes));
    bytes
}

fn ethernet(ether_type: u16, parts: &[&[u8]]) -> Vec<u8> {
    let mut frame = [&[2; 12][..], &ether_type.to_be_bytes(), &parts.concat()].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

fn ipv4(protocol: IpNumber, length: usize) -> Ipv4Header {
    Ipv4Header::new(length as u16, 64, protocol, [10, 0, 0, 1], [10, 0, 0, 2]).expect("fits")
}

pub(crate) fn udp(payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64);
    ip.udp(PORT, 40000).write(&mut frame, payload).expect("fits");
    frame.resize(frame.len().max(60), 0);
    frame
}

pub(crate) fn tcp_with(
    sequence: u32,
    payload: &[u8],
    edit: impl FnOnce(&mut TcpHeader, &mut Ipv4Header),
) -> Vec<u8> {
    let mut tcp = TcpHeader::new(PORT, 40000, sequence, 1000);
    let mut ip = ipv4(IpNumber::TCP, 20 + payload.len());
    edit(&mut tcp, &mut ip);
    ethernet(0x0800, &[&ip.to_bytes(), &tcp.to_bytes(), payload])
}

pub(crate) fn tcp(sequence: u32, payload: &[u8]) -> Vec<u8> {
    tcp_with(sequence, payload, |_, _| {})
}

/// Opens a stream whose first byte has the number `first`.
pub(crate) fn syn(first: u32) -> Vec<u8> {
    tcp_with(first.wrapping_sub(1), &[], |tcp, _| tcp.syn = true)
}

/// A UDP datagram as fragments that start every `step` bytes and are `step + overlap` long.
pub(crate) fn fragments(
    payload: &[u8],
    is_v6: bool,
    id: u16,
    step: usize,
    overlap: usize,
) -> Vec<Vec<u8>> {
    let length = payload.len() as u16 + 8;
    let header = UdpHeader { source_port: PORT, destination_port: 40000, length, checksum: 0 };
    let datagram = [&header.to_bytes(), payload].concat();
    let fragment = |start: usize| {
        let end = datagram.len().min(start + step + overlap);
        let (bytes, more_fragments) = (&datagram[start..end], end < datagram.len());
        let fragment_offset = IpFragOffset::try_new(start as u16 / 8).expect("fits");
        if is_v6 {
            let payload_length = bytes.len() as u16 + 8;
            let next_header = IpNumber::IPV6_FRAGMENTATION_HEADER;
            let ip = Ipv6Header { payload_length, next_header, ..Ipv6Header::default() };
            let place =
                Ipv6FragmentHeader::new(IpNumber::UDP, fragment_offset, more_fragments, id.into());
            ethernet(0x86dd, &[&ip.to_bytes(), &place.to_bytes(), bytes])
        } else {
            let ip = Ipv4Header {
                identification: id,
                more_fragments,
                fragment_offset,
                ..ipv4(IpNumber::UDP, bytes.len())
            };
            ethernet(0x0800, &[&ip.to_bytes(), bytes])
        }
    };
    (0..datagram.len()).step_by(step).map(fragment).collect()
}

/// Every item once and some twice, in an order that `dice` decides.
pub(crate) fn shuffled<T: Clone>(items: &[T], dice: &[u16]) -> Vec<T> {
    let mut dice = dice.iter().cycle();
    let mut drawn = Vec::new();
    for item in items {
        let copies = if dice.next().is_some_and(|die| die % 4 == 0) { 2 } else { 1 };
        drawn.extend((0..copies).map(|_| (dice.next(), item.clone())));
    }
    drawn.sort_by_key(|(die, _)| *die);
    drawn.into_iter().map(|(_, item)| item).collect()
}

pub(crate) struct Tap {
    pub(crate) dissector: Dissector,
    pub(crate) now: Timestamp,
    pub(crate) messages: Vec<Sent>,
    pub(crate) last_instance: Option<u16>,
}

impl Tap {
    pub(crate) fn new(ports: &[u16]) -> Self {
        let now = Timestamp::from_parts(1000, 0);
        Self { dissector: Dissector::new(ports), now, messages: Vec::new(), last_instance: None }
    }

    pub(crate) fn read(&mut self, frame: &[u8]) -> bool {
        self.dissector.read(self.now, &EthernetFrame::new(frame, Direction::Unknown), |message| {
            self.messages.push((message.header, message.payload.to_vec()));
            self.last_instance = message.instance;
        })
    }

    pub(crate) fn wait(&mut self, seconds: u64) {
        self.now = self.now + Duration::from_secs(seconds);
        self.dissector.expire(self.now);
    }

    pub(crate) fn finish(mut self) -> (Vec<Sent>, Faults) {
        let keep = |message: SomeipMessage<'_>| {
            self.messages.push((message.header, message.payload.to_vec()))
        };
        self.dissector.finish(self.now, keep);
        (self.messages, self.dissector.take_faults())
    }
}

pub(crate) fn dissect(
    ports: &[u16],
    frames: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> (Vec<Sent>, Faults) {
    let mut tap = Tap::new(ports);
    for frame in frames {
        tap.read(frame.as_ref());
    }
    tap.finish()
}
