//! Little-endian pcapng, with an interface for each source and times in nanoseconds.

use busreel_wire::{Bus, Direction, Frame, Timestamp};

use super::{TraceEncoder, link_type, put_words, with_packet};
use crate::MAX_PACKET;
use crate::pcapng_codes::*;

const VERSION_1_0: u32 = 1;
const UNKNOWN_LENGTH: u32 = u32::MAX;
const NANOSECONDS: u8 = 9;

#[derive(Default)]
pub(super) struct PcapngEncoder {
    interfaces: Vec<(String, Bus)>,
}

pub(super) fn section_header() -> Vec<u8> {
    let mut out = Vec::new();
    let fields = [BYTE_ORDER_MAGIC, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH];
    put_block(&mut out, SECTION_HEADER, &fields, &[], &[(SHB_USERAPPL, b"Busreel")]);
    out
}

impl PcapngEncoder {
    fn interface(&mut self, out: &mut Vec<u8>, source: &str, bus: Bus) -> u32 {
        let known = self.interfaces.iter().position(|known| known.0 == source && known.1 == bus);
        known.unwrap_or_else(|| {
            let name = &source[..source.floor_char_boundary(u16::MAX.into())];
            let fields = [link_type(bus).into(), MAX_PACKET as u32];
            let options = [(IF_NAME, name.as_bytes()), (IF_TSRESOL, &[NANOSECONDS])];
            put_block(out, INTERFACE_DESCRIPTION, &fields, &[], &options);
            self.interfaces.push((source.into(), bus));
            self.interfaces.len() - 1
        }) as u32
    }
}

impl TraceEncoder for PcapngEncoder {
    fn encode(
        &mut self,
        out: &mut Vec<u8>,
        source: &str,
        time: Timestamp,
        frame: &Frame<'_>,
    ) -> Result<(), String> {
        with_packet(frame, |data, wire_length| {
            let id = self.interface(out, source, frame.bus());
            let nanos = time.as_nanos();
            let fields = [id, (nanos >> 32) as u32, nanos as u32, data.len() as u32, wire_length];
            let options: &[(u16, &[u8])] = match frame.direction() {
                Direction::Unknown => &[],
                Direction::Received => &[(EPB_FLAGS, &[1, 0, 0, 0])],
                Direction::Sent => &[(EPB_FLAGS, &[2, 0, 0, 0])],
            };
            put_block(out, ENHANCED_PACKET, &fields, data, options);
        })
    }

    /// libpcap refuses a file without an interface.
    fn finish(&mut self, out: &mut Vec<u8>) {
        if self.interfaces.is_empty() {
            self.interface(out, "eth0", Bus::Ethernet);
        }
    }
}

fn put_block(out: &mut Vec<u8>, kind: u32, fields: &[u32], data: &[u8], options: &[(u16, &[u8])]) {
    let start = out.len();
    put_words(out, &[kind, 0]);
    put_words(out, fields);
    put_padded(out, data);
    for &(code, value) in options {
        put_words(out, &[(value.len() as u32) << 16 | u32::from(code)]);
        put_padded(out, value);
    }
    if !options.is_empty() {
        put_words(out, &[END_OF_OPTIONS.into()]);
    }
    let length = ((out.len() + 4 - start) as u32).to_le_bytes();
    out[start + 4..start + 8].copy_from_slice(&length);
    out.extend_from_slice(&length);
}

fn put_padded(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(bytes);
    out.resize(out.len() + bytes.len().next_multiple_of(4) - bytes.len(), 0);
}
