//! Ethernet.

use std::fmt::{self, Formatter};
use std::net::SocketAddr;

use busreel_expr::Body;
use busreel_wire::{Direction, EthernetFrame, Packet};

use super::BusType;
use crate::cdr::{self, DecodeError};
use crate::hex::Hex;

/// The place of the frame's own bytes in its CDR bytes.
pub const ETHERNET_DATA_START: usize = 16;

pub(crate) static BUS: BusType = BusType {
    name: "ethernet",
    schema: ("busreel_msgs/msg/EthernetFrame", include_str!("../../msg/EthernetFrame.msg")),
    any_frame: Body::AnyEthernet,
};

#[inline(always)]
pub(crate) fn decode(bytes: &[u8]) -> Result<EthernetFrame<'_>, DecodeError> {
    let mut fields = cdr::CdrReader::new(bytes)?;
    Ok(EthernetFrame {
        wire_length: u32::from_le_bytes(fields.number()?),
        direction: Direction::from_number(u8::from_le_bytes(fields.number()?)),
        data: fields.bytes()?,
    })
}

/// Runs once per captured frame, so the fixed fields are laid out by hand and appended at once.
#[inline]
pub(crate) fn encode(frame: &EthernetFrame<'_>, out: &mut Vec<u8>) {
    let fields = [
        cdr::HEADER,
        frame.wire_length.to_le_bytes(),
        [frame.direction as u8, 0, 0, 0],
        (frame.data.len() as u32).to_le_bytes(),
    ];
    out.extend_from_slice(fields.as_flattened());
    out.extend_from_slice(frame.data);
}

pub(crate) fn json(frame: &EthernetFrame<'_>) -> serde_json::Value {
    serde_json::json!({
        "direction": frame.direction.name(), "wire_length": frame.wire_length,
        "data": Hex(frame.data, "").to_string(),
    })
}

pub(crate) fn write_text(frame: &EthernetFrame<'_>, f: &mut Formatter<'_>) -> fmt::Result {
    let Some(packet) = Packet::parse(frame.data) else {
        return write!(f, "runt [{}] {}", frame.data.len(), Hex(frame.data, " "));
    };
    packet.vlans().try_for_each(|(id, _)| write!(f, "vlan {id} "))?;
    match (packet.ip, packet.transport) {
        (Some(ip), Some(segment)) => {
            let from = SocketAddr::new(ip.source, segment.source_port);
            write!(
                f,
                "{from} > {} {}",
                SocketAddr::new(ip.destination, segment.destination_port),
                segment.kind
            )?;
        }
        (Some(ip), None) => {
            write!(f, "{} > {} ", ip.source, ip.destination)?;
            match ip.protocol {
                1 | 58 => f.write_str("ICMP")?,
                2 => f.write_str("IGMP")?,
                other => write!(f, "protocol {other}")?,
            }
        }
        (None, _) => {
            write!(f, "{} > {} ", Hex(&packet.source_mac, ":"), Hex(&packet.destination_mac, ":"))?;
            match packet.ether_type {
                0x0806 => f.write_str("ARP")?,
                0x88f7 => f.write_str("PTP")?,
                other => write!(f, "type {other:#06x}")?,
            }
        }
    }
    if packet.ip.is_some_and(|ip| ip.is_fragment) {
        f.write_str(" fragment")?;
    }
    write!(f, " {} bytes", frame.wire_length)?;
    if frame.is_cut_short() {
        write!(f, ", {} captured", frame.data.len())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use busreel_wire::Frame;
    use etherparse::{PacketBuilder, VlanId};

    use super::*;
    use crate::{Value, ValueText};

    fn ethernet_summary(data: &[u8]) -> String {
        ValueText(&Value::Frame(Frame::Ethernet(EthernetFrame::new(data, Direction::Unknown))))
            .to_string()
    }

    #[test]
    fn an_ethernet_frame_shows_as_much_as_it_holds() {
        let mut data = Vec::new();
        let builder = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [0xff; 6])
            .single_vlan(VlanId::try_new(7).unwrap());
        builder
            .ipv4([10, 0, 0, 1], [10, 0, 0, 2], 1)
            .udp(30501, 9)
            .write(&mut data, b"hi")
            .unwrap();
        assert_eq!(ethernet_summary(&data), "vlan 7 10.0.0.1:30501 > 10.0.0.2:9 UDP 48 bytes");
        assert_eq!(
            ethernet_summary(&data[..18]),
            "vlan 7 02:00:00:00:00:01 > ff:ff:ff:ff:ff:ff type 0x0800 18 bytes"
        );
        assert_eq!(ethernet_summary(&data[..2]), "runt [2] ff ff");
    }
}
