//! Finds where a message starts in a TCP stream.
//!
//! A magic cookie is proof. Any other header is a candidate until its message is seen to end where
//! a segment ends or another header begins. The search goes on meanwhile, so a false candidate
//! that claims megabytes holds nothing up.

use std::ops::Range;

use super::Header;
use super::limits::MAX_PAYLOAD;
use super::table::append;

const MAX_CANDIDATES: usize = 32;
const VERSION_OFFSET: usize = 12;

/// Where a header other than a magic cookie is believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum HuntScope {
    /// An unknown stream, seen from its first byte.
    FirstByte,
    /// An unknown stream, joined midway.
    SegmentStarts,
    /// A stream known to be SOME/IP.
    Anywhere,
}

#[derive(Debug, Clone)]
pub(super) struct Hunt {
    pub(super) scope: HuntScope,
    /// Whether any bytes have been found to start no message.
    pub(super) has_skipped: bool,
    buffer: Vec<u8>,
    /// The offsets from here on have not been tried.
    tried: usize,
    /// The untried offsets that are in scope.
    starts: Vec<usize>,
    candidates: Vec<Range<usize>>,
}

impl Hunt {
    pub(super) fn new(scope: HuntScope) -> Self {
        Self {
            scope,
            has_skipped: false,
            buffer: Vec::new(),
            tried: 0,
            starts: Vec::new(),
            candidates: Vec::new(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.buffer.capacity()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    pub(super) fn has_candidate(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// Whether bytes that have come may yet prove to start a message.
    pub(super) fn is_undecided(&self) -> bool {
        self.has_candidate() || !self.starts.is_empty()
    }

    /// Takes the next segment. On success, returns the stream from a message's start on.
    pub(super) fn feed(&mut self, segment: &[u8]) -> Option<Vec<u8>> {
        if self.scope == HuntScope::SegmentStarts || (self.buffer.is_empty() && !self.has_skipped) {
            self.starts.push(self.buffer.len());
        }
        append(&mut self.buffer, segment);
        if let Some(start) = self.search() {
            self.discard(start);
            return Some(self.take_buffer());
        }
        let keep = self.candidates.first().map_or(self.tried, |first| first.start);
        self.discard(keep);
        self.tried -= keep;
        self.starts.retain(|&start| start >= self.tried + keep);
        self.starts.iter_mut().for_each(|start| *start -= keep);
        self.candidates.iter_mut().for_each(|it| *it = it.start - keep..it.end - keep);
        None
    }

    /// Ends the hunt.
    pub(super) fn take_buffer(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.buffer)
    }

    fn discard(&mut self, count: usize) {
        if count > 0 {
            self.has_skipped = true;
            self.buffer = self.buffer.split_off(count);
        }
    }

    fn search(&mut self) -> Option<usize> {
        let buffer = &self.buffer;
        self.candidates.retain(|it| is_boundary(buffer, it.end) != Some(false));
        if let Some(proven) =
            self.candidates.iter().find(|it| is_boundary(buffer, it.end).is_some())
        {
            return Some(proven.start);
        }
        let untried = self.tried..buffer.len().checked_sub(Header::SIZE)? + 1;
        self.tried = untried.end;
        let versions = &buffer[untried.start + VERSION_OFFSET..untried.end + VERSION_OFFSET];
        for start in
            memchr::memchr_iter(Header::PROTOCOL_VERSION, versions).map(|at| untried.start + at)
        {
            let Some((header, size)) = header_at(buffer, start) else { continue };
            if header.is_magic_cookie() && size == 0 {
                return Some(start);
            }
            if self.scope == HuntScope::Anywhere
                || (header.is_unmistakable() && self.starts.contains(&start))
            {
                let end = start + Header::SIZE + size;
                match is_boundary(buffer, end) {
                    Some(true) => return Some(start),
                    None if self.candidates.len() < MAX_CANDIDATES => {
                        self.candidates.push(start..end)
                    }
                    _ => {}
                }
            }
        }
        None
    }
}

fn header_at(buffer: &[u8], at: usize) -> Option<(Header, usize)> {
    Header::parse(&buffer[at..]).filter(|(header, size)| {
        header.is_plausible() && !header.is_segment() && *size <= MAX_PAYLOAD
    })
}

/// `None` until enough of the stream has come to tell.
fn is_boundary(buffer: &[u8], at: usize) -> Option<bool> {
    match buffer.len().checked_sub(at)? {
        0 => Some(true),
        1..Header::SIZE => None,
        _ => Some(header_at(buffer, at).is_some()),
    }
}
