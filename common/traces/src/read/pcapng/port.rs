//! What an interface description says, and the drops counted against it.

use busreel_wire::Timestamp;

use super::blocks::{fixed_size, for_each_option};
use crate::pcapng_codes::*;
use crate::read::fields::BinaryFields;
use crate::read::interfaces::{InterfaceKey, printable_name};
use crate::read::link;

const NANOS_PER_SECOND: u128 = 1_000_000_000;
const BINARY_RESOLUTION: u8 = 0x80;

pub(super) struct Port {
    pub(super) name: String,
    pub(super) link_type: u16,
    pub(super) snap_length: u32,
    pub(super) fcs_length: u32,
    /// Of the latest frame. Drops are counted against it.
    pub(super) key: InterfaceKey,
    pub(super) drops: Drops,
    resolution: u8,
    offset_seconds: i64,
}

impl Port {
    pub(super) fn parse(body: BinaryFields<'_>) -> Result<Self, String> {
        let link_type = body.u16(0);
        let mut port = Self {
            name: String::new(),
            link_type,
            snap_length: body.u32(4),
            fcs_length: 0,
            key: InterfaceKey { port: 0, ifindex: None, bus: link::usual_bus(link_type) },
            drops: Drops::default(),
            resolution: 6,
            offset_seconds: 0,
        };
        for_each_option(body, fixed_size(INTERFACE_DESCRIPTION), |code, value| {
            match (code, value.bytes) {
                (IF_NAME, name) => port.name = printable_name(name),
                (IF_TSRESOL, &[resolution, ..]) => port.resolution = resolution,
                // The specification counts bits, its example counts bytes, and tools follow both.
                (IF_FCSLEN, &[len]) => port.fcs_length = if len < 8 { len } else { len / 8 }.into(),
                (IF_TSOFFSET, bytes) if bytes.len() == 8 => {
                    port.offset_seconds = value.u64(0).cast_signed();
                }
                _ => {}
            }
        })?;
        Ok(port)
    }

    pub(super) fn time(&self, ticks: u64) -> Result<Timestamp, String> {
        let ticks = u128::from(ticks);
        let nanos = match self.resolution {
            digits @ 0..=9 => ticks * u128::from(10u32.pow(u32::from(9 - digits))),
            bits @ BINARY_RESOLUTION.. => (ticks * NANOS_PER_SECOND) >> (bits - BINARY_RESOLUTION),
            digits => ticks / 10u128.saturating_pow(u32::from(digits - 9)),
        };
        let offset = i128::from(self.offset_seconds) * NANOS_PER_SECOND.cast_signed();
        u64::try_from(nanos.cast_signed() + offset)
            .map(Timestamp::from_nanos)
            .map_err(|_| "the time is outside the years 1970 to 2554".into())
    }
}

/// Packets give increments and statistics give totals, both of the same losses, so the larger
/// of the two counts.
#[derive(Default)]
pub(super) struct Drops {
    pub(super) between_packets: u64,
    pub(super) by_interface: u64,
    pub(super) by_system: u64,
    reported: u64,
}

impl Drops {
    pub(super) fn take_unreported(&mut self) -> u64 {
        let total = self.between_packets.max(self.by_interface.saturating_add(self.by_system));
        let count = total.saturating_sub(self.reported);
        self.reported += count;
        count
    }
}
