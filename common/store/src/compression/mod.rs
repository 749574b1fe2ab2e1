//! A chunk's bytes: LZ4 or zstd out; LZ4, zstd or plain in.

mod leads;
mod lz4;

use std::io::{self, Read};

use lz4_flex::block;

use crate::MessageType;

/// The magic number; independent blocks with no checksums, since the chunk has a CRC and some
/// readers reject block checksums; blocks of up to 1 MiB; and this header's own check byte.
const FRAME_HEADER: [u8; 7] = [0x04, 0x22, 0x4d, 0x18, 0x60, 0x60, 0x51];
const BLOCK_SIZE: usize = 1 << 20;
const STORED_FLAG: u32 = 1 << 31;
const END_MARK: [u8; 4] = [0; 4];
/// No LZ4 byte stands for more than this many.
const LARGEST_LZ4_RATIO: usize = 255;

const ZSTD_LEVEL: i32 = 3;

/// How chunks are packed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    /// The cheapest.
    #[default]
    Lz4,
    /// Smaller, for several times the CPU.
    Zstd,
}

impl std::str::FromStr for Compression {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        [Self::Lz4, Self::Zstd]
            .into_iter()
            .find(|it| it.name() == text)
            .ok_or("expected lz4 or zstd")
    }
}

impl Compression {
    /// As a chunk record has it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Lz4 => "lz4",
            Self::Zstd => "zstd",
        }
    }
}

/// The room that `len` bytes can take in either compression.
pub(crate) fn packed_bound(len: usize) -> usize {
    lz4_frame_bound(len).max(zstd::zstd_safe::compress_bound(len))
}

/// `None` if zstd cannot get its memory.
pub(crate) fn write_zstd_frame(plain: &[u8], out: &mut [u8]) -> Option<usize> {
    zstd::bulk::compress_to_buffer(plain, out, ZSTD_LEVEL).ok()
}

fn lz4_frame_bound(len: usize) -> usize {
    let size_fields = 4 * len.div_ceil(BLOCK_SIZE);
    FRAME_HEADER.len() + size_fields + lz4::bound(len) + END_MARK.len()
}

/// Compresses message records into `out`, which holds at least [`lz4_frame_bound`] bytes.
pub(crate) fn write_lz4_frame(
    records: &[u8],
    type_of_channel: impl Fn(u16) -> Option<MessageType>,
    out: &mut [u8],
) -> usize {
    out[..FRAME_HEADER.len()].copy_from_slice(&FRAME_HEADER);
    let mut len = FRAME_HEADER.len();
    for (place, piece) in records.chunks(BLOCK_SIZE).enumerate() {
        let (size_field, room) = out[len..].split_at_mut(4);
        let mut encoder = lz4::Lz4Encoder::new(piece, room);
        // A later block begins within a record, and only a huge message makes one.
        if place == 0 {
            leads::follow_all(piece, &type_of_channel, &mut encoder);
        }
        let size = match encoder.finish() {
            size if size < piece.len() => size as u32,
            _ => {
                room[..piece.len()].copy_from_slice(piece);
                piece.len() as u32 | STORED_FLAG
            }
        };
        size_field.copy_from_slice(&size.to_le_bytes());
        len += 4 + (size & !STORED_FLAG) as usize;
    }
    out[len..][..END_MARK.len()].copy_from_slice(&END_MARK);
    len + END_MARK.len()
}

/// Fills `plain` with exactly `size` bytes. It grows only as far as `packed` can justify.
pub(crate) fn decompress(
    compression: &str,
    packed: &[u8],
    size: usize,
    plain: &mut Vec<u8>,
) -> io::Result<()> {
    if let ("lz4", Some(block)) = (compression, only_block(packed))
        && size <= block.len().saturating_mul(LARGEST_LZ4_RATIO)
    {
        plain.resize(size, 0);
        let len = block::decompress_into(block, plain).map_err(io::Error::other)?;
        plain.truncate(len);
    } else {
        let stream: Box<dyn Read> = match compression {
            "" => Box::new(packed),
            "lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(packed)),
            "zstd" => Box::new(zstd::Decoder::with_buffer(packed)?),
            other => {
                return Err(io::Error::other(format!("compression `{other}` is not supported")));
            }
        };
        plain.clear();
        stream.take(size as u64 + 1).read_to_end(plain)?;
    }
    if plain.len() != size {
        return Err(io::Error::other(format!("it does not unpack to the {size} bytes it states")));
    }
    Ok(())
}

/// The block of a frame as we usually write it, which can be unpacked without a copy.
fn only_block(frame: &[u8]) -> Option<&[u8]> {
    let (size, block) =
        frame.strip_prefix(&FRAME_HEADER)?.strip_suffix(&END_MARK)?.split_first_chunk()?;
    (u32::from_le_bytes(*size) as usize == block.len()).then_some(block)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_reads_our_frames_of_every_shape() {
        let noise = (0u32..300_000)
            .flat_map(|n| crc32fast::hash(&n.to_be_bytes()).wrapping_mul(n).to_le_bytes());
        for plain in [vec![], vec![7; 1000], vec![7; 3 * BLOCK_SIZE + 1], noise.collect()] {
            let mut frame = vec![0; lz4_frame_bound(plain.len())];
            let len = write_lz4_frame(&plain, |_| None, &mut frame);
            let mut unpacked = Vec::new();
            lz4_flex::frame::FrameDecoder::new(&frame[..len]).read_to_end(&mut unpacked).unwrap();
            assert!(unpacked == plain);
            decompress("lz4", &frame[..len], plain.len(), &mut unpacked).unwrap();
            assert!(unpacked == plain);
            assert!(decompress("lz4", &frame[..len], plain.len() + 1, &mut unpacked).is_err());
        }
    }
}
