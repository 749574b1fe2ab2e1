//! `SomeipMessage` to and from CDR.

use std::net::{IpAddr, SocketAddr};

use busreel_wire::Direction;
use busreel_wire::someip::{Header, SomeipMessage, Transport, sd};

use crate::cdr::{self, DecodeError};

const TCP: u8 = 6;
const UDP: u8 = 17;

/// Runs once per message, so the fixed fields are laid out by hand and appended at once.
#[inline]
pub fn encode_someip(message: &SomeipMessage<'_>, out: &mut Vec<u8>) {
    let SomeipMessage { header, source, destination, .. } = message;
    let transport = if message.transport == Transport::Tcp { TCP } else { UDP };
    let fields = [
        [cdr::HEADER[0], cdr::HEADER[1]],
        [cdr::HEADER[2], cdr::HEADER[3]],
        header.service.to_le_bytes(),
        header.method.to_le_bytes(),
        header.client.to_le_bytes(),
        header.session.to_le_bytes(),
        message.instance.unwrap_or(sd::ANY_INSTANCE).to_le_bytes(),
        source.port().to_le_bytes(),
        destination.port().to_le_bytes(),
        [header.protocol_version, header.interface_version],
        [header.message_type, header.return_code],
        [transport, message.direction as u8],
        [message.was_segmented.into(), 0],
        [0, 0],
    ];
    out.extend_from_slice(fields.as_flattened());
    for address in [source.ip(), destination.ip()] {
        match address {
            IpAddr::V4(address) => append_bytes(&address.octets(), out),
            IpAddr::V6(address) => append_bytes(&address.octets(), out),
        }
    }
    append_bytes(message.payload, out);
}

/// Where [`encode_someip`] put the payload: after the fixed fields, two addresses and its length.
#[inline]
pub fn payload_start(encoded: &[u8]) -> usize {
    const FIXED: usize = 28;
    let address = encoded.get(FIXED).map_or(0, |&len| 4 + usize::from(len));
    FIXED + 2 * address + 4
}

#[inline(always)]
fn append_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

#[inline]
pub(crate) fn decode<'a>(
    fields: &mut cdr::CdrReader<'a>,
) -> Result<SomeipMessage<'a>, DecodeError> {
    let mut numbers = [0; 7];
    for number in &mut numbers {
        *number = u16::from_le_bytes(fields.number()?);
    }
    let [service, method, client, session, instance, source_port, destination_port] = numbers;
    let [protocol_version, interface_version, message_type, return_code] = fields.octets()?;
    let [transport, direction, was_segmented] = fields.octets()?;
    Ok(SomeipMessage {
        header: Header {
            service,
            method,
            client,
            session,
            protocol_version,
            interface_version,
            message_type,
            return_code,
        },
        instance: Some(instance).filter(|&instance| instance != sd::ANY_INSTANCE),
        transport: if transport == TCP { Transport::Tcp } else { Transport::Udp },
        direction: Direction::from_number(direction),
        was_segmented: was_segmented != 0,
        source: SocketAddr::new(address(fields.bytes()?)?, source_port),
        destination: SocketAddr::new(address(fields.bytes()?)?, destination_port),
        payload: fields.bytes()?,
    })
}

fn address(bytes: &[u8]) -> Result<IpAddr, DecodeError> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .map_err(|_| DecodeError::NotAnAddress)
}
