//! Turns the packets of pcap and pcapng into frames, by link type.

use busreel_wire::{Bus, ByteOrder, CanError, CanFrame, Direction, EthernetFrame, Frame};

use super::fields::BinaryFields;
use crate::{LINK_ETHERNET, LINK_SOCKETCAN};

const LINK_COOKED_V1: u16 = 113;
const LINK_COOKED_V2: u16 = 276;
const LINK_PPI: u16 = 192;
/// Either version, under the numbers of two families of systems and the portable one; IPv4; IPv6.
const LINKS_RAW_IP: [u16; 5] = [12, 14, 101, 228, 229];

const PPI_AGGREGATION: u16 = 8;
const PPI_802_3: u16 = 9;

const PROTOCOL_802_3: u16 = 0x0001;
const PROTOCOL_LLC: u16 = 0x0004;
const PROTOCOL_CAN: u16 = 0x000c;
const PROTOCOL_CAN_FD: u16 = 0x000d;
const PROTOCOL_CAN_XL: u16 = 0x000e;
const PROTOCOL_IPV4: u16 = 0x0800;
const PROTOCOL_IPV6: u16 = 0x86dd;
const HARDWARE_NETLINK: u16 = 824;

const PACKET_BROADCAST: u16 = 1;
const PACKET_MULTICAST: u16 = 2;
const PACKET_OUTGOING: u16 = 4;
const PACKET_LOOPBACK: u16 = 5;

pub(super) struct CapturedPacket<'a> {
    pub(super) link_type: u16,
    pub(super) data: &'a [u8],
    pub(super) wire_length: u32,
    /// Bytes of checksum that the file says end each Ethernet frame.
    pub(super) fcs_length: u32,
    pub(super) direction: Direction,
    /// The file's order, which is the capturing host's.
    pub(super) order: ByteOrder,
}

pub(super) fn is_supported(link_type: u16) -> bool {
    matches!(link_type, LINK_ETHERNET | LINK_SOCKETCAN | LINK_COOKED_V1 | LINK_COOKED_V2 | LINK_PPI)
        || LINKS_RAW_IP.contains(&link_type)
}

/// The bus to assume before a frame has shown it.
pub(super) fn usual_bus(link_type: u16) -> Bus {
    if link_type == LINK_SOCKETCAN { Bus::Can } else { Bus::Ethernet }
}

pub(super) fn unsupported(link_type: u16) -> String {
    let name = match link_type {
        0 | 108 => " (BSD loopback)",
        9 => " (PPP)",
        105 | 119 | 127 => " (Wi-Fi)",
        147..=162 => " (private use)",
        187 | 201 | 251 => " (Bluetooth)",
        189 | 220 | 249 => " (USB)",
        190 => " (CAN 2.0B)",
        210 => " (FlexRay)",
        211 => " (MOST)",
        212 => " (LIN)",
        239 => " (NFLOG)",
        252 => " (Wireshark's exported PDUs)",
        253 => " (netlink)",
        274 => " (Ethernet mPackets)",
        _ => "",
    };
    format!(
        "link type {link_type}{name} is not supported; capture as Ethernet, SocketCAN or Linux \
         cooked"
    )
}

impl<'a> CapturedPacket<'a> {
    /// The frame, and the number of its interface if the packet has one. A frame that has to be
    /// rebuilt goes into `scratch`.
    pub(super) fn decode(
        self,
        scratch: &'a mut Vec<u8>,
    ) -> Result<(Frame<'a>, Option<u32>), String> {
        match self.link_type {
            LINK_ETHERNET => Ok((self.ethernet(), None)),
            LINK_SOCKETCAN => {
                let frame = CanFrame::from_socketcan(self.data, ByteOrder::Big, self.direction);
                Ok((Frame::Can(frame.map_err(|error| error.to_string())?), None))
            }
            LINK_COOKED_V1 | LINK_COOKED_V2 => {
                let cooked = Cooked::parse(self.link_type, self.data)
                    .ok_or("the packet is shorter than its Linux cooked header")?;
                Ok((cooked.frame(&self, scratch)?, cooked.ifindex))
            }
            LINK_PPI => {
                let (inner, interface) = self.within_ppi().ok_or("the PPI header is malformed")?;
                Ok((inner.decode(scratch)?.0, interface))
            }
            raw if LINKS_RAW_IP.contains(&raw) => Ok((self.raw_ip(scratch)?, None)),
            other => Err(unsupported(other)),
        }
    }

    /// The packet behind a Per-Packet Information header, and the port it was captured on.
    fn within_ppi(mut self) -> Option<(Self, Option<u32>)> {
        let little = |bytes| BinaryFields { bytes, order: ByteOrder::Little };
        let fixed = self.data.get(..8).filter(|it| it[0] == 0)?;
        let (header, data) = self.data.split_at_checked(little(fixed).u16(2).into())?;
        let alignment = if fixed[1] & 1 == 0 { 1 } else { 4 };
        let (mut fields, mut interface) = (header.get(8..)?, None);
        while let Some(field) = fields.split_off(..4).map(little) {
            let length = usize::from(field.u16(2));
            match (field.u16(0), fields.get(..length)?.first_chunk().copied()) {
                (PPI_AGGREGATION, Some(port)) => interface = Some(u32::from_le_bytes(port)),
                (PPI_802_3, Some([flags, _, _, _])) if flags & 1 != 0 => self.fcs_length = 4,
                _ => {}
            }
            fields = fields.get(length.next_multiple_of(alignment)..).unwrap_or_default();
        }
        let link_type = little(fixed).u32(4).try_into().ok().filter(|&it| it != LINK_PPI)?;
        let wire_length = self.full_length() - header.len() as u32;
        Some((Self { link_type, data, wire_length, ..self }, interface))
    }

    fn raw_ip(&self, scratch: &'a mut Vec<u8>) -> Result<Frame<'a>, String> {
        let protocol = match self.data.first().map(|byte| byte >> 4) {
            Some(4) => PROTOCOL_IPV4,
            Some(6) => PROTOCOL_IPV6,
            _ => return Err("the raw IP packet is neither IPv4 nor IPv6".into()),
        };
        let cooked = Cooked {
            protocol,
            hardware: 0,
            packet_type: 0,
            ifindex: None,
            sender: &[0; 6],
            payload: self.data,
        };
        Ok(cooked.rebuilt(protocol, self, self.direction, scratch))
    }

    /// Without the checksum, which a network card would append a second time in a replay.
    fn ethernet(&self) -> Frame<'a> {
        let wire_length = self.full_length().saturating_sub(self.fcs_length);
        let data = &self.data[..self.data.len().min(wire_length as usize)];
        Frame::Ethernet(EthernetFrame { data, wire_length, direction: self.direction })
    }

    /// How many bytes the capture left out.
    fn cut_off(&self) -> u32 {
        self.full_length() - self.data.len() as u32
    }

    /// Some tools write a wire length under the captured one.
    fn full_length(&self) -> u32 {
        self.wire_length.max(self.data.len() as u32)
    }
}

/// A packet of Linux's `any` device, with a summary in place of its link header.
struct Cooked<'a> {
    protocol: u16,
    hardware: u16,
    packet_type: u16,
    ifindex: Option<u32>,
    sender: &'a [u8],
    payload: &'a [u8],
}

impl<'a> Cooked<'a> {
    fn parse(link_type: u16, data: &'a [u8]) -> Option<Self> {
        let is_v1 = link_type == LINK_COOKED_V1;
        let (bytes, payload) = data.split_at_checked(if is_v1 { 16 } else { 20 })?;
        let header = BinaryFields { bytes, order: ByteOrder::Big };
        Some(if is_v1 {
            Self {
                packet_type: header.u16(0),
                hardware: header.u16(2),
                sender: if header.u16(4) == 6 { &bytes[6..12] } else { &[0; 6] },
                protocol: header.u16(14),
                ifindex: None,
                payload,
            }
        } else {
            Self {
                protocol: header.u16(0),
                ifindex: Some(header.u32(4)),
                hardware: header.u16(8),
                packet_type: bytes[10].into(),
                sender: if bytes[11] == 6 { &bytes[12..18] } else { &[0; 6] },
                payload,
            }
        })
    }

    fn frame(
        &self,
        packet: &CapturedPacket<'_>,
        scratch: &'a mut Vec<u8>,
    ) -> Result<Frame<'a>, String> {
        if self.hardware == HARDWARE_NETLINK {
            return Err("a netlink message is neither Ethernet nor CAN".into());
        }
        let direction = match self.packet_type {
            PACKET_OUTGOING | PACKET_LOOPBACK => Direction::Sent,
            _ => Direction::Received,
        };
        let type_or_length = match self.protocol {
            PROTOCOL_CAN | PROTOCOL_CAN_FD => {
                let mut frame = CanFrame::from_socketcan(self.payload, packet.order, direction)
                    .map_err(|error| error.to_string())?;
                if self.protocol == PROTOCOL_CAN_FD && !frame.is_fd {
                    // Without its padding, only the protocol shows that a short frame is FD.
                    let flags = self.payload[5];
                    (frame.is_fd, frame.brs, frame.esi) = (true, flags & 1 != 0, flags & 2 != 0);
                }
                return Ok(Frame::Can(frame));
            }
            PROTOCOL_CAN_XL => return Err(CanError::Xl.to_string()),
            PROTOCOL_802_3 | PROTOCOL_LLC => {
                (self.payload.len() as u32).saturating_add(packet.cut_off()).min(1500) as u16
            }
            ether_type => ether_type,
        };
        Ok(self.rebuilt(type_or_length, packet, direction, scratch))
    }

    /// The payload behind an Ethernet header.
    fn rebuilt(
        &self,
        type_or_length: u16,
        packet: &CapturedPacket<'_>,
        direction: Direction,
        scratch: &'a mut Vec<u8>,
    ) -> Frame<'a> {
        scratch.clear();
        scratch.extend_from_slice(&self.destination());
        scratch.extend_from_slice(self.sender);
        scratch.extend_from_slice(&type_or_length.to_be_bytes());
        scratch.extend_from_slice(self.payload);
        let wire_length = (scratch.len() as u32).saturating_add(packet.cut_off());
        Frame::Ethernet(EthernetFrame { data: scratch, wire_length, direction })
    }

    /// The capture lacks it. A group's address follows from its IP address; the rest are zero.
    fn destination(&self) -> [u8; 6] {
        match (self.protocol, self.payload.get(16..20), self.payload.get(24..40)) {
            (PROTOCOL_IPV4, Some(&[224..=239, b, c, d]), _) => [1, 0, 0x5e, b & 0x7f, c, d],
            (PROTOCOL_IPV6, _, Some(&[0xff, .., a, b, c, d])) => [0x33, 0x33, a, b, c, d],
            _ if matches!(self.packet_type, PACKET_BROADCAST | PACKET_MULTICAST) => [0xff; 6],
            _ => [0; 6],
        }
    }
}
