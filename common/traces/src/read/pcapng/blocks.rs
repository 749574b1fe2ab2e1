//! pcapng's framing: blocks, and the options that end them.

use busreel_wire::ByteOrder;

use crate::pcapng_codes::*;
use crate::read::fields::{BinaryFields, order_of_magic};
use crate::read::input::TraceBytes;

/// The type, and the length before and after the body.
const FRAMING_SIZE: usize = 12;
/// Wireshark's limit.
const MAX_BLOCK: usize = 16 * 1024 * 1024;

pub(super) struct PcapngBlocks {
    pub(super) input: TraceBytes,
    order: ByteOrder,
    size: usize,
}

impl PcapngBlocks {
    pub(super) fn new(input: TraceBytes) -> Self {
        Self { input, order: ByteOrder::Little, size: 0 }
    }

    /// Moves to the next block and gives its type. After an error, no further block can be found.
    pub(super) fn advance(&mut self) -> Result<u32, String> {
        let damaged = |what: &str| format!("the file is damaged from here on: {what}");
        let bytes = self.input.peek(FRAMING_SIZE);
        if bytes.len() < FRAMING_SIZE {
            return Err(self.input.shortfall());
        }
        if bytes.starts_with(&SECTION_HEADER.to_le_bytes()) {
            self.order = order_of_magic(&bytes[8..], BYTE_ORDER_MAGIC)
                .ok_or_else(|| damaged("a section has no byte-order mark"))?;
        }
        let header = BinaryFields { bytes, order: self.order };
        let (kind, stated) = (header.u32(0), header.u32(4));
        if !(FRAMING_SIZE + fixed_size(kind)..=MAX_BLOCK).contains(&(stated as usize)) {
            return Err(damaged(&format!("a block length of {stated} bytes")));
        }
        // Some tools leave the padding out of the length.
        self.size = (stated as usize).next_multiple_of(4);
        if self.input.peek(self.size).len() < self.size {
            return Err(self.input.shortfall());
        }
        let block = BinaryFields { bytes: self.input.advance(self.size), order: self.order };
        if ![stated, self.size as u32].contains(&block.u32(self.size - 4)) {
            return Err(damaged("a block's two lengths differ"));
        }
        Ok(kind)
    }

    /// The current block's body, which is long enough for its type's fixed fields.
    pub(super) fn body(&self) -> BinaryFields<'_> {
        BinaryFields { bytes: &self.input.behind(self.size)[8..self.size - 4], order: self.order }
    }
}

pub(super) fn fixed_size(kind: u32) -> usize {
    match kind {
        SECTION_HEADER => 16,
        INTERFACE_DESCRIPTION => 8,
        ENHANCED_PACKET | OBSOLETE_PACKET => 20,
        SIMPLE_PACKET => 4,
        INTERFACE_STATISTICS => 12,
        _ => 0,
    }
}

/// Calls `visit` with the code and value of each option from `at` on.
pub(super) fn for_each_option(
    body: BinaryFields<'_>,
    mut at: usize,
    mut visit: impl FnMut(u16, BinaryFields<'_>),
) -> Result<(), String> {
    while at + 4 <= body.bytes.len() && body.u16(at) != END_OF_OPTIONS {
        let len = usize::from(body.u16(at + 2));
        let bytes = body.bytes[at + 4..].get(..len).ok_or("an option is longer than its block")?;
        visit(body.u16(at), BinaryFields { bytes, ..body });
        at += 4 + len.next_multiple_of(4);
    }
    Ok(())
}
