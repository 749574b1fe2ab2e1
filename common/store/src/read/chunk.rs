//! From an extent of a file to its checked records.

use std::fs::File;
use std::io;

use mcap::records::Record as McapRecord;

use super::index::{Extent, LARGEST_RECORD, read_at, too_large};
use crate::compression::decompress;
use crate::layout::{Fields, op, parse};

/// Fills `records` with the extent's records. `packed` is only a buffer to reuse.
pub(super) fn load(
    file: &File,
    extent: &Extent,
    packed: &mut Vec<u8>,
    records: &mut Vec<u8>,
) -> io::Result<()> {
    if !extent.is_chunk {
        return read_at(file, extent.offset, extent.len, records);
    }
    read_at(file, extent.offset, extent.len, packed)?;
    let Some((op::CHUNK, body)) = Fields(packed).record() else {
        return Err(io::Error::other("its record header is wrong"));
    };
    let Some(McapRecord::Chunk { header, data }) = parse(op::CHUNK, body) else {
        return Err(io::Error::other("its header is wrong"));
    };
    if header.uncompressed_size > LARGEST_RECORD {
        return Err(too_large(header.uncompressed_size));
    }
    decompress(&header.compression, &data, header.uncompressed_size as usize, records)?;
    if header.uncompressed_crc != 0 && header.uncompressed_crc != crc32fast::hash(records) {
        return Err(io::Error::other("its CRC does not match"));
    }
    Ok(())
}

/// The records of the chunk whose own record is at `offset`.
pub(crate) fn load_chunk(file: &File, offset: u64, len: u64) -> io::Result<Vec<u8>> {
    let (first, last, channels) = Default::default();
    let mut records = Vec::new();
    load(
        file,
        &Extent { first, last, offset, len, is_chunk: true, channels },
        &mut Vec::new(),
        &mut records,
    )?;
    Ok(records)
}

pub(super) fn malformed() -> io::Error {
    io::Error::other("its records do not add up")
}

pub(super) fn describe_damage(offset: u64, cause: impl std::fmt::Display) -> String {
    format!("the chunk at byte {offset} is damaged: {cause}")
}
