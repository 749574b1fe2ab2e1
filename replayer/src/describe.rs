//! Messages as people and scripts read them.

use std::fmt::{self, Display, Formatter};
use std::net::SocketAddr;

use busreel_runtime::log::Printable;
use busreel_store::Value;
use busreel_wire::someip::Message;
use busreel_wire::someip::sd::{Announcement, Entry, EntryKind, SdOption};
use busreel_wire::{CanFrame, EthernetFrame, Frame, Packet};
use serde_json::json;

use crate::services::{ServiceId, announcement_of};

const PAYLOAD_SHOWN: usize = 16;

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

fn someip_fields(message: &Message<'_>) -> serde_json::Value {
    let header = &message.header;
    let mut object = json!({
        "service_id": header.service, "method_id": header.method, "client_id": header.client,
        "session_id": header.session, "instance_id": message.instance,
        "protocol_version": header.protocol_version, "interface_version": header.interface_version,
        "message_type": header.message_type, "return_code": header.return_code,
        "transport": message.transport.to_string(), "from": message.source, "to": message.destination,
        "direction": message.direction.name(), "was_segmented": message.was_segmented,
        "payload": Hex(message.payload, "").to_string(),
    });
    if let Some(announcement) = announcement_of(message) {
        object["reboot"] = announcement.reboot.into();
        object["unicast"] = announcement.unicast.into();
        object["entries"] = announcement.entries.iter().map(entry_fields).collect();
    }
    object
}

fn entry_fields(entry: &Entry) -> serde_json::Value {
    let kind = match (entry.kind, entry.ttl) {
        (EntryKind::Find, _) => "find",
        (EntryKind::Offer, 0) => "stop_offer",
        (EntryKind::Offer, _) => "offer",
        (EntryKind::Subscribe, 0) => "stop_subscribe",
        (EntryKind::Subscribe, _) => "subscribe",
        (EntryKind::Ack, 0) => "nack",
        (EntryKind::Ack, _) => "ack",
        _ => "other",
    };
    let options = entry.options.iter().map(|option| match option {
        SdOption::Endpoint(transport, address) => {
            json!({ "kind": "endpoint", "transport": transport.to_string(), "address": address })
        }
        SdOption::Multicast(address) => json!({ "kind": "multicast", "address": address }),
        SdOption::SdEndpoint(address) => json!({ "kind": "sd_endpoint", "address": address }),
        SdOption::Configuration(items) => json!({ "kind": "configuration", "items": items }),
        SdOption::LoadBalancing { priority, weight } => {
            json!({ "kind": "load_balancing", "priority": priority, "weight": weight })
        }
        SdOption::Other { kind, bytes } => {
            json!({ "kind": "other", "type": kind, "data": Hex(bytes, "").to_string() })
        }
    });
    json!({
        "kind": kind, "service": entry.service, "instance": entry.instance, "major": entry.major, "minor": entry.minor,
        "ttl": entry.ttl, "eventgroup": entry.eventgroup, "counter": entry.counter, "options": options.collect::<Vec<_>>(),
    })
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
        Value::Someip(message) => someip_fields(message),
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
