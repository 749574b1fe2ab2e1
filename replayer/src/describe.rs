//! Messages as people and scripts read them.

use std::fmt::{self, Display, Formatter};
use std::net::{IpAddr, SocketAddr};

use busreel_runtime::log::Printable;
use busreel_store::Value;
use busreel_wire::{CanFrame, EthernetFrame, Frame};
use etherparse::{LaxNetSlice, LaxSlicedPacket, TransportSlice};
use serde_json::json;

/// Bytes in hexadecimal, with this between them.
pub(crate) struct Hex<'a>(pub(crate) &'a [u8], pub(crate) &'static str);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.0.len() * 3);
        for byte in self.0 {
            if !text.is_empty() {
                text.push_str(self.1);
            }
            text.extend(
                [byte >> 4, byte & 0xf]
                    .map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])),
            );
        }
        f.write_str(&text)
    }
}

/// One line that says what a message is.
pub(crate) struct Summary<'a>(pub(crate) &'a Value<'a>);

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Frame(Frame::Ethernet(frame)) => ethernet(frame, f),
            Value::Frame(Frame::Can(frame)) => can(frame, f),
            Value::Event(event) => Printable(&event.to_string()).fmt(f),
            Value::Other(bytes) => write!(f, "{} bytes", bytes.len()),
            _ => Ok(()),
        }
    }
}

fn ethernet(frame: &EthernetFrame<'_>, f: &mut Formatter<'_>) -> fmt::Result {
    let Ok(packet) = LaxSlicedPacket::from_ethernet(frame.data) else {
        return write!(f, "runt [{}] {}", frame.data.len(), Hex(frame.data, " "));
    };
    for vlan in packet.vlan_ids() {
        write!(f, "vlan {vlan} ")?;
    }
    let addresses: Option<(IpAddr, IpAddr)> = match &packet.net {
        Some(LaxNetSlice::Ipv4(ip)) => {
            Some((ip.header().source_addr().into(), ip.header().destination_addr().into()))
        }
        Some(LaxNetSlice::Ipv6(ip)) => {
            Some((ip.header().source_addr().into(), ip.header().destination_addr().into()))
        }
        _ => None,
    };
    if let Some(((from, to), payload)) = addresses.zip(packet.ip_payload()) {
        let ports = match &packet.transport {
            Some(TransportSlice::Udp(udp)) => Some((udp.source_port(), udp.destination_port())),
            Some(TransportSlice::Tcp(tcp)) => Some((tcp.source_port(), tcp.destination_port())),
            _ => None,
        };
        match ports {
            Some(ports) => {
                write!(f, "{} > {}", SocketAddr::new(from, ports.0), SocketAddr::new(to, ports.1))?
            }
            None => write!(f, "{from} > {to}")?,
        }
        let fragment = if payload.fragmented { " fragment" } else { "" };
        write!(f, " {}{fragment}", payload.ip_number.keyword_str().unwrap_or("IP"))?;
    } else {
        write!(f, "{} > {}", Hex(&frame.data[6..12], ":"), Hex(&frame.data[..6], ":"))?;
        match (&packet.net, packet.ether_payload()) {
            (Some(LaxNetSlice::Arp(_)), _) => f.write_str(" ARP")?,
            (_, Some(payload)) => write!(f, " type {:#06x}", payload.ether_type.0)?,
            _ => {}
        }
    }
    write!(f, " {} bytes", frame.wire_length)?;
    if frame.is_cut_short() {
        write!(f, ", {} captured", frame.data.len())?;
    }
    Ok(())
}

fn can(frame: &CanFrame<'_>, f: &mut Formatter<'_>) -> fmt::Result {
    let digits = if frame.is_extended || frame.is_error { 8 } else { 3 };
    let len = if frame.is_remote { frame.dlc.into() } else { frame.data.len() };
    write!(f, "{:0digits$x} [{len}]", frame.id)?;
    if !frame.data.is_empty() {
        write!(f, " {}", Hex(frame.data, " "))?;
    }
    let flags = [
        (frame.is_error, "error"),
        (frame.is_remote, "remote"),
        (frame.is_fd, "FD"),
        (frame.brs, "BRS"),
        (frame.esi, "ESI"),
    ];
    flags.iter().filter(|(is_set, _)| *is_set).try_for_each(|(_, name)| write!(f, " {name}"))
}

/// A message's fields as a JSON object, with bytes in hexadecimal.
pub(crate) fn fields(value: &Value<'_>) -> serde_json::Value {
    let hex = |bytes| Hex(bytes, "").to_string();
    match value {
        Value::Frame(Frame::Ethernet(frame)) => {
            json!({ "direction": frame.direction.name(), "wire_length": frame.wire_length, "data": hex(frame.data) })
        }
        Value::Frame(Frame::Can(frame)) => json!({
            "direction": frame.direction.name(), "id": frame.id, "is_extended": frame.is_extended,
            "is_remote": frame.is_remote, "is_error": frame.is_error, "is_fd": frame.is_fd,
            "brs": frame.brs, "esi": frame.esi, "dlc": frame.dlc, "data": hex(frame.data),
        }),
        Value::Event(event) => json!(event),
        Value::Other(bytes) => json!({ "data": hex(bytes) }),
        _ => json!({}),
    }
}

#[cfg(test)]
mod tests {
    use busreel_wire::Direction;
    use etherparse::{PacketBuilder, VlanId};

    use super::*;

    fn ethernet_summary(data: &[u8]) -> String {
        Summary(&Value::Frame(Frame::Ethernet(EthernetFrame::new(data, Direction::Unknown))))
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

    #[test]
    fn a_can_frame_shows_its_flags() {
        let frame = CanFrame {
            id: 0x1a,
            is_extended: true,
            is_fd: true,
            brs: true,
            data: &[1, 0xab],
            ..CanFrame::default()
        };
        assert_eq!(
            Summary(&Value::Frame(Frame::Can(frame))).to_string(),
            "0000001a [2] 01 ab FD BRS"
        );
    }
}
