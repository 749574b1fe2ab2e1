//! Messages as scripts read them.

use busreel_store::Value;
use busreel_wire::Frame;
use busreel_wire::someip::Message;
use busreel_wire::someip::sd::{Entry, EntryKind, SdOption};
use serde_json::json;

use crate::hex::Hex;
use crate::services::announcement_of;

/// A message's fields as a JSON object, with bytes in hexadecimal.
pub(super) fn fields(value: &Value<'_>) -> serde_json::Value {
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
