//! The pcapng format.

mod blocks;
mod port;

use std::collections::HashMap;

use busreel_wire::{Direction, Timestamp};

use self::blocks::{PcapngBlocks, fixed_size, for_each_option};
use self::port::Port;
use super::fields::BinaryFields;
use super::input::TraceBytes;
use super::interfaces::{self, InterfaceKey, Interfaces, MAX_INTERFACES};
use super::link::{self, CapturedPacket};
use super::{Fault, Item, TraceFormat};
use crate::MAX_PACKET;
use crate::pcapng_codes::*;

pub(super) struct PcapngReader {
    blocks: PcapngBlocks,
    section: Section,
    packets: u64,
}

/// What the blocks so far have established.
#[derive(Default)]
struct Section {
    ports: Vec<Port>,
    /// Outlives the section, so that files joined with `cat` continue the same interfaces. The
    /// key is a name, and how many of its section's ports had that name before.
    port_numbers: HashMap<(String, usize), usize>,
    /// The port whose drop counts the last block changed.
    has_news: Option<usize>,
    /// Stands in for the time that a simple packet block lacks.
    latest_time: Timestamp,
    scratch: Vec<u8>,
}

impl PcapngReader {
    pub(super) fn recognises(magic: &[u8]) -> bool {
        magic.starts_with(&SECTION_HEADER.to_le_bytes())
    }

    pub(super) fn new(input: TraceBytes) -> Self {
        Self { blocks: PcapngBlocks::new(input), section: Section::default(), packets: 0 }
    }
}

impl TraceFormat for PcapngReader {
    fn next<'a>(&'a mut self, interfaces: &'a mut Interfaces) -> Result<Option<Item<'a>>, Fault> {
        loop {
            let (number, offset) = (self.packets + 1, self.blocks.input.offset());
            let placed = |cause| format!("packet {number} at byte {offset}: {cause}");
            let skip = |cause| Fault::Record(placed(cause));
            let stop = |cause| Fault::RestOfFile(placed(cause));

            if let Some(id) = self.section.has_news.take() {
                let count = self.section.ports[id].drops.take_unreported();
                if count > 0 {
                    let port = &self.section.ports[id];
                    let interface = interfaces.get(port.key, &port.name).map_err(skip)?;
                    return Ok(Some(Item::Dropped { interface, count }));
                }
            }
            if self.blocks.input.is_at_clean_end() {
                return Ok(None);
            }
            match self.blocks.advance().map_err(stop)? {
                SECTION_HEADER => self.section.restart(self.blocks.body()).map_err(stop)?,
                INTERFACE_DESCRIPTION => {
                    self.section.add_port(self.blocks.body(), interfaces).map_err(stop)?;
                }
                INTERFACE_STATISTICS => {
                    self.section.statistics(self.blocks.body()).map_err(skip)?
                }
                kind @ (ENHANCED_PACKET | OBSOLETE_PACKET | SIMPLE_PACKET) => {
                    self.packets = number;
                    let item = self.section.packet(kind, self.blocks.body(), interfaces);
                    return item.map(Some).map_err(skip);
                }
                _ => {}
            }
        }
    }
}

impl Section {
    fn restart(&mut self, body: BinaryFields<'_>) -> Result<(), String> {
        self.ports.clear();
        match body.u16(4) {
            1 => Ok(()),
            major => Err(format!("pcapng version {major} is not supported")),
        }
    }

    fn add_port(
        &mut self,
        body: BinaryFields<'_>,
        interfaces: &mut Interfaces,
    ) -> Result<(), String> {
        let mut port = Port::parse(body)?;
        let namesakes = self.ports.iter().filter(|other| other.name == port.name).count();
        let unused = self.port_numbers.len();
        port.key.port = *self.port_numbers.entry((port.name.clone(), namesakes)).or_insert(unused);
        if self.port_numbers.len() > MAX_INTERFACES {
            return Err(interfaces::too_many());
        }
        interfaces.reserve(&port.name);
        self.ports.push(port);
        Ok(())
    }

    fn statistics(&mut self, body: BinaryFields<'_>) -> Result<(), String> {
        let id = body.u32(0) as usize;
        let port = self.ports.get_mut(id).ok_or_else(|| undescribed(id))?;
        self.has_news = link::is_supported(port.link_type).then_some(id);
        for_each_option(body, fixed_size(INTERFACE_STATISTICS), |code, value| {
            match (code, counter(value)) {
                (ISB_IFDROP, Some(total)) => port.drops.by_interface = total,
                (ISB_OSDROP, Some(total)) => port.drops.by_system = total,
                _ => {}
            }
        })
    }

    fn packet<'a>(
        &'a mut self,
        kind: u32,
        body: BinaryFields<'a>,
        interfaces: &'a mut Interfaces,
    ) -> Result<Item<'a>, String> {
        let (id, mut dropped) = match kind {
            ENHANCED_PACKET => (body.u32(0) as usize, 0),
            OBSOLETE_PACKET if body.u16(2) == u16::MAX => (body.u16(0).into(), 0),
            OBSOLETE_PACKET => (body.u16(0).into(), body.u16(2).into()),
            _ => (0, 0),
        };
        let port = self.ports.get_mut(id).ok_or_else(|| undescribed(id))?;
        let (captured, wire_length) = if kind == SIMPLE_PACKET {
            let limit = if port.snap_length == 0 { u32::MAX } else { port.snap_length };
            (body.u32(0).min(limit) as usize, body.u32(0))
        } else {
            self.latest_time = port.time(u64::from(body.u32(4)) << 32 | u64::from(body.u32(8)))?;
            (body.u32(12) as usize, body.u32(16))
        };
        if captured > MAX_PACKET {
            return Err(format!("the packet has {captured} bytes, and the limit is {MAX_PACKET}"));
        }
        let start = fixed_size(kind);
        let data = body.bytes[start..].get(..captured).ok_or("it is longer than its block")?;

        let mut flags = 0;
        if kind != SIMPLE_PACKET {
            for_each_option(
                body,
                start + captured.next_multiple_of(4),
                |code, value| match code {
                    EPB_FLAGS if value.bytes.len() == 4 => flags = value.u32(0),
                    EPB_DROPCOUNT => dropped = counter(value).unwrap_or(0),
                    _ => {}
                },
            )?;
        }
        if dropped > 0 && link::is_supported(port.link_type) {
            port.drops.between_packets = port.drops.between_packets.saturating_add(dropped);
            self.has_news = Some(id);
        }
        let packet = CapturedPacket {
            link_type: port.link_type,
            data,
            wire_length,
            fcs_length: match (flags >> 5) & 0xf {
                0 => port.fcs_length,
                length => length,
            },
            direction: Direction::from_number(flags as u8 & 3),
            order: body.order,
        };
        let (frame, ifindex) = packet.decode(&mut self.scratch)?;
        port.key = InterfaceKey { ifindex, bus: frame.bus(), ..port.key };
        let interface = interfaces.get(port.key, &port.name)?;
        Ok(Item::Frame { interface, time: self.latest_time, frame })
    }
}

/// All ones means that the tool did not know.
fn counter(value: BinaryFields<'_>) -> Option<u64> {
    (value.bytes.len() == 8).then(|| value.u64(0)).filter(|&count| count != u64::MAX)
}

fn undescribed(id: usize) -> String {
    format!("the file does not describe interface {id}")
}
