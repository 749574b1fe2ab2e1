//! What one file holds and where, from its summary or else from a scan.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use busreel_wire::Timestamp;

use crate::layout::{Channel, Metadata};
use crate::{Event, Schema};

/// The most that one chunk, packed or not, or one summary may hold.
pub(super) const LARGEST_RECORD: u64 = 256 << 20;
/// Of one file's schemas, channels, metadata and losses. A small file can unpack to far more, or
/// give one large schema to thousands of topics, each of which gets a copy.
pub(super) const LARGEST_TABLES: usize = 256 << 20;

/// A run of messages in a file: a chunk, or loose records in a file without chunks.
#[derive(Debug, Clone)]
pub(super) struct Extent {
    pub(super) first: Timestamp,
    pub(super) last: Timestamp,
    pub(super) offset: u64,
    pub(super) len: u64,
    pub(super) is_chunk: bool,
    /// Each with the offset of its message index, or 0. Empty when the file does not say.
    pub(super) channels: Vec<(u16, u64)>,
}

#[derive(Debug, Default)]
pub(super) struct FileIndex {
    pub(super) schemas: BTreeMap<u16, Schema>,
    pub(super) channels: BTreeMap<u16, Channel>,
    pub(super) message_counts: BTreeMap<u16, u64>,
    /// The first and the last log time.
    pub(super) span: Option<(Timestamp, Timestamp)>,
    pub(super) attachments: Vec<AttachmentPlace>,
    pub(super) metadata: Vec<Metadata>,
    /// What a scan found. With a summary they are read when needed, to keep memory flat.
    pub(super) scanned_extents: Option<Vec<Extent>>,
    /// The losses a scan came across, since an unfinished file states no counts.
    pub(super) losses: Vec<Event>,
    pub(super) damage: Vec<String>,
    /// Where a scan found the file to end in something other than a whole record.
    pub(super) torn_end: Option<u64>,
    /// The chunks that a scan left out, or in part: their offsets, and why.
    pub(super) bad_chunks: Vec<(u64, String)>,
    pub(super) is_complete: bool,
    pub(super) len: u64,
    pub(super) inode: u64,
    /// Roughly the memory that a scan has filled the tables with.
    pub(super) scanned_bytes: usize,
}

/// Reads `len` bytes at `offset` into `buffer`.
pub(super) fn read_at(file: &File, offset: u64, len: u64, buffer: &mut Vec<u8>) -> io::Result<()> {
    if len > LARGEST_RECORD {
        return Err(too_large(len));
    }
    // Asking the file system first keeps a wrong length from costing memory.
    if len > 1 << 20 && offset.saturating_add(len) > file.metadata()?.len() {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    buffer.resize(len as usize, 0);
    file.read_exact_at(buffer, offset)
}

pub(super) fn too_large(len: u64) -> io::Error {
    io::Error::other(format!(
        "it states {len} bytes, over the limit of {} MiB",
        LARGEST_RECORD >> 20
    ))
}

/// Where an attachment's record is in its file.
#[derive(Debug, Clone)]
pub(super) struct AttachmentPlace {
    /// Its name and media type.
    pub(super) identity: (String, String),
    pub(super) offset: u64,
    pub(super) len: u64,
}
