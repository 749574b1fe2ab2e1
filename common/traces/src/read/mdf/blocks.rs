//! The blocks of an MDF 4 file, which point at each other by their addresses.

use std::collections::BTreeSet;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::read::fields::{BinaryFields, little};
use crate::read::input::CUT_SHORT;

const HEADER_SIZE: u64 = 24;
/// Enough for the fixed fields of every block, and for a name.
const HEAD_SIZE: usize = 256;
const MAX_LINKS: u64 = 1 << 18;
const MAX_BLOCKS: usize = 1 << 20;

pub(super) struct MdfBlock {
    pub(super) at: u64,
    pub(super) kind: [u8; 2],
    pub(super) links: Vec<u64>,
    /// Where the content, which follows the links, starts and ends by the block's own account.
    pub(super) start: u64,
    pub(super) end: u64,
    /// The start of the content, filled up with zeros.
    head: [u8; HEAD_SIZE],
}

impl MdfBlock {
    /// Zero is no link.
    pub(super) fn link(&self, index: usize) -> u64 {
        self.links.get(index).copied().unwrap_or(0)
    }

    pub(super) fn fields(&self) -> BinaryFields<'_> {
        little(&self.head)
    }
}

pub(super) struct MdfBlocks {
    pub(super) file: Arc<File>,
    pub(super) len: u64,
    visited: BTreeSet<u64>,
}

impl MdfBlocks {
    pub(super) fn new(file: File, len: u64) -> Self {
        Self { file: Arc::new(file), len, visited: BTreeSet::new() }
    }

    /// Reads a block that many others may point at.
    pub(super) fn read(&self, at: u64) -> Result<MdfBlock, String> {
        let mut header = [0; HEADER_SIZE as usize];
        read_at(&self.file, at.min(self.len), &mut header)?;
        let (size, count) = (little(&header).u64(8), little(&header).u64(16));
        if !header.starts_with(b"##") || count > MAX_LINKS || size < HEADER_SIZE + 8 * count {
            return Err(format!("the block at byte {at} is damaged"));
        }
        let (start, end) = (at + HEADER_SIZE + 8 * count, at.saturating_add(size));
        let mut links = vec![0; 8 * count as usize];
        read_at(&self.file, at + HEADER_SIZE, &mut links)?;
        let links = links.chunks_exact(8).map(|link| little(link).u64(0)).collect();
        let kind = [header[2], header[3]];
        // Records are of use up to where the file ends; a description is only of use whole.
        let limit = if matches!(&kind, b"DT" | b"SD") { start } else { end };
        let mut head = [0; HEAD_SIZE];
        read_at(&self.file, start, &mut head[..(limit - start).min(HEAD_SIZE as u64) as usize])?;
        Ok(MdfBlock { at, kind, links, start, end, head })
    }

    /// Reads a block that has one owner, so that a second visit proves a loop.
    pub(super) fn visit(&mut self, at: u64) -> Result<MdfBlock, String> {
        if !self.visited.insert(at) {
            return Err(format!("its links form a loop at byte {at}"));
        }
        if self.visited.len() > MAX_BLOCKS {
            return Err(format!("it has more than {MAX_BLOCKS} blocks"));
        }
        self.read(at)
    }

    /// A list of blocks, each of which points at the next with its first link.
    pub(super) fn chain(&mut self, mut at: u64, kind: &[u8; 2]) -> Result<Vec<MdfBlock>, String> {
        /// The links that groups and channels have in every version.
        const FIXED_LINKS: usize = 8;
        let mut chain = Vec::new();
        while at != 0 {
            let mut block = self.visit(at)?;
            if block.kind != *kind {
                return Err(format!("the block at byte {at} is no {}", kind.escape_ascii()));
            }
            block.links.truncate(FIXED_LINKS);
            block.links.shrink_to_fit();
            at = block.link(0);
            chain.push(block);
        }
        Ok(chain)
    }

    pub(super) fn text(&self, at: u64) -> Result<String, String> {
        if at == 0 {
            return Ok(String::new());
        }
        let head = self.read(at)?.head;
        let text = head.split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(crate::read::interfaces::printable_name(text))
    }

    /// Where a block ends whose length was never written: at the next one known, or with the file.
    pub(super) fn end_after(&self, at: u64) -> u64 {
        self.visited.range(at + 1..).next().map_or(self.len, |&next| next.min(self.len))
    }
}

pub(super) fn read_at(file: &File, at: u64, out: &mut [u8]) -> Result<(), String> {
    file.read_exact_at(out, at).map_err(|error| match error.kind() {
        std::io::ErrorKind::UnexpectedEof => CUT_SHORT.into(),
        _ => format!("reading failed: {error}"),
    })
}
