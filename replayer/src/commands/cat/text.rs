//! Messages as people read them.

use std::fmt::{self, Display, Formatter};
use std::net::SocketAddr;

use busreel_runtime::log::Printable;
use busreel_store::Value;
use busreel_wire::someip::Message;
use busreel_wire::someip::sd::{Announcement, Entry};
use busreel_wire::{CanFrame, EthernetFrame, Frame, Packet};

use crate::hex::Hex;
use crate::services::ServiceId;

const PAYLOAD_SHOWN: usize = 16;

/// One line that says what a message is.
pub(super) struct Summary<'a>(pub(super) &'a Value<'a>);

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Frame(Frame::Ethernet(frame)) => ethernet(frame, f),
            Value::Frame(Frame::Can(frame)) => can(frame, f),
            Value::Someip(message) => someip(message, f),
            Value::Event(event) => Printable(&event.to_string()).fmt(f),
            Value::Other(bytes) => write!(f, "{} bytes", bytes.len()),
            _ => Ok(()),
        }
    }
}

fn ethernet(frame: &EthernetFrame<'_>, f: &mut Formatter<'_>) -> fmt::Result {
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

fn someip(message: &Message<'_>, f: &mut Formatter<'_>) -> fmt::Result {
    let Message { header, payload, .. } = message;
    write!(f, "{} > {} {} ", message.source, message.destination, message.transport)?;
    if header.is_sd() {
        return match Announcement::parse(payload) {
            Ok(announcement) => {
                let entries: Vec<_> = announcement.entries.iter().map(Entry::to_string).collect();
                let reboot = if announcement.reboot { " reboot" } else { "" };
                write!(
                    f,
                    "SD session {}{reboot}: {}",
                    header.session,
                    Printable(&entries.join("; "))
                )
            }
            Err(error) => write!(f, "SD, malformed: {error}"),
        };
    }
    match header.type_name() {
        Some(name) => f.write_str(name)?,
        None => write!(f, "type {:#04x}", header.message_type)?,
    }
    write!(f, " {}", ServiceId(header.service, message.instance))?;
    write!(f, " {:#06x} client {:#06x} session {}", header.method, header.client, header.session)?;
    match (header.return_code, header.return_code_name()) {
        (0, _) => {}
        (_, Some(name)) => write!(f, " {name}")?,
        (code, None) => write!(f, " code {code:#04x}")?,
    }
    write!(f, "{} [{}]", if message.was_segmented { " TP" } else { "" }, payload.len())?;
    match payload.len() {
        0 => Ok(()),
        1..=PAYLOAD_SHOWN => write!(f, " {}", Hex(payload, " ")),
        _ => write!(f, " {} ...", Hex(&payload[..PAYLOAD_SHOWN], " ")),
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
