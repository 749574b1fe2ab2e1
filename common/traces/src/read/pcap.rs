//! The classic pcap format.

use busreel_wire::{ByteOrder, Direction, Timestamp};

use super::fields::{BinaryFields, order_of_magic};
use super::input::TraceBytes;
use super::interfaces::{InterfaceKey, Interfaces};
use super::link::{self, CapturedPacket};
use super::{Fault, Item, TraceError, TraceFormat};
use crate::MAX_PACKET;

/// Each magic number, with the nanoseconds in its unit of time.
const MAGICS: [(u32, u64); 2] = [(0xa1b2_c3d4, 1000), (0xa1b2_3c4d, 1)];
const FILE_HEADER_SIZE: usize = 24;
const RECORD_HEADER_SIZE: usize = 16;
const HAS_FCS_LENGTH: u32 = 1 << 26;

pub(super) struct PcapReader {
    input: TraceBytes,
    order: ByteOrder,
    nanos_per_tick: u64,
    link_type: u16,
    fcs_length: u32,
    packets: u64,
    scratch: Vec<u8>,
}

fn flavour(bytes: &[u8]) -> Option<(ByteOrder, u64)> {
    MAGICS.iter().find_map(|&(magic, tick)| Some((order_of_magic(bytes, magic)?, tick)))
}

impl PcapReader {
    pub(super) fn recognises(magic: &[u8]) -> bool {
        flavour(magic).is_some()
    }

    pub(super) fn new(mut input: TraceBytes) -> Result<Self, TraceError> {
        let Some((order, nanos_per_tick)) =
            input.peek(FILE_HEADER_SIZE).get(..FILE_HEADER_SIZE).and_then(flavour)
        else {
            let cause = format!("{} in its pcap header", input.shortfall());
            return Err(TraceError::Damaged { cause });
        };
        let link_word = BinaryFields { bytes: input.advance(FILE_HEADER_SIZE), order }.u32(20);
        let link_type = link_word as u16;
        if !link::is_supported(link_type) {
            return Err(TraceError::UnsupportedLinkType(link_type));
        }
        let fcs_length = if link_word & HAS_FCS_LENGTH == 0 { 0 } else { (link_word >> 28) * 2 };
        Ok(Self {
            input,
            order,
            nanos_per_tick,
            link_type,
            fcs_length,
            packets: 0,
            scratch: vec![],
        })
    }
}

impl TraceFormat for PcapReader {
    fn next<'a>(&'a mut self, interfaces: &'a mut Interfaces) -> Result<Option<Item<'a>>, Fault> {
        if self.input.is_at_clean_end() {
            return Ok(None);
        }
        self.packets += 1;
        let (order, number, offset) = (self.order, self.packets, self.input.offset());
        let placed = |cause: String| format!("packet {number} at byte {offset}: {cause}");

        let bytes = self.input.peek(RECORD_HEADER_SIZE);
        if bytes.len() < RECORD_HEADER_SIZE {
            return Err(Fault::RestOfFile(placed(self.input.shortfall())));
        }
        let captured = BinaryFields { bytes, order }.u32(8) as usize;
        if captured > MAX_PACKET {
            let cause = format!("the file is damaged from here on: a length of {captured} bytes");
            return Err(Fault::RestOfFile(placed(cause)));
        }
        let size = RECORD_HEADER_SIZE + captured;
        if self.input.peek(size).len() < size {
            return Err(Fault::RestOfFile(placed(self.input.shortfall())));
        }
        let record = BinaryFields { bytes: self.input.advance(size), order };
        if captured == 0 && record.u32(12) == 0 {
            // A crash can leave a file padded with zeros, which would read as empty frames.
            return Err(Fault::Record(placed("the packet is empty".into())));
        }
        let nanos = u64::from(record.u32(4)) * self.nanos_per_tick;
        let time = Timestamp::from_nanos(u64::from(record.u32(0)) * 1_000_000_000 + nanos);
        let packet = CapturedPacket {
            link_type: self.link_type,
            data: &record.bytes[RECORD_HEADER_SIZE..],
            wire_length: record.u32(12),
            fcs_length: self.fcs_length,
            direction: Direction::Unknown,
            order,
        };
        let skip = |cause| Fault::Record(placed(cause));
        let (frame, ifindex) = packet.decode(&mut self.scratch).map_err(skip)?;
        let key = InterfaceKey { port: 0, ifindex, bus: frame.bus() };
        Ok(Some(Item::Frame { interface: interfaces.get(key, "").map_err(skip)?, time, frame }))
    }
}
