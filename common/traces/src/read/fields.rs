//! Numbers in a binary record, in the file's byte order.

use busreel_wire::ByteOrder;

/// The caller checks the record's length before it reads a field.
#[derive(Clone, Copy)]
pub(super) struct BinaryFields<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) order: ByteOrder,
}

pub(super) fn little(bytes: &[u8]) -> BinaryFields<'_> {
    BinaryFields { bytes, order: ByteOrder::Little }
}

impl BinaryFields<'_> {
    pub(super) fn u16(self, at: usize) -> u16 {
        u16::from_le_bytes(self.little_endian(at))
    }

    pub(super) fn u32(self, at: usize) -> u32 {
        u32::from_le_bytes(self.little_endian(at))
    }

    pub(super) fn u64(self, at: usize) -> u64 {
        u64::from_le_bytes(self.little_endian(at))
    }

    fn little_endian<const N: usize>(self, at: usize) -> [u8; N] {
        let mut field = [0; N];
        field.copy_from_slice(&self.bytes[at..at + N]);
        if self.order == ByteOrder::Big {
            field.reverse();
        }
        field
    }
}

/// The order in which `bytes` begins with `magic`, if it does.
pub(super) fn order_of_magic(bytes: &[u8], magic: u32) -> Option<ByteOrder> {
    if bytes.starts_with(&magic.to_le_bytes()) {
        Some(ByteOrder::Little)
    } else {
        bytes.starts_with(&magic.to_be_bytes()).then_some(ByteOrder::Big)
    }
}
