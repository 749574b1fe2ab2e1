//! A buffer over a stream, which lends out whole records without copying them.

use std::io::{self, ErrorKind, Read};

const BUFFER_SIZE: usize = 128 * 1024;
pub(super) const CUT_SHORT: &str = "the file is cut short";

/// A failure ends the stream like the end of the file, so the bytes before it are still used.
pub(super) struct TraceBytes {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    has_ended: bool,
    error: Option<io::Error>,
}

impl TraceBytes {
    pub(super) fn new(source: impl Read + Send + 'static) -> Self {
        Self {
            source: Box::new(source),
            buffer: vec![0; BUFFER_SIZE],
            start: 0,
            end: 0,
            offset: 0,
            has_ended: false,
            error: None,
        }
    }

    /// At least `len` bytes, unless the stream ends first. The caller caps `len`.
    #[inline]
    pub(super) fn peek(&mut self, len: usize) -> &[u8] {
        if self.end - self.start < len && !self.has_ended {
            self.fill(len);
        }
        self.buffered()
    }

    pub(super) fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Moves past `len` bytes that `peek` has shown.
    pub(super) fn advance(&mut self, len: usize) -> &[u8] {
        self.start += len;
        self.offset += len as u64;
        self.behind(len)
    }

    /// The last `len` bytes moved past. They last until the next `peek`.
    pub(super) fn behind(&self, len: usize) -> &[u8] {
        &self.buffer[self.start - len..self.start]
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    /// Why the stream ended, unless it just reached its end.
    pub(super) fn failure(&self) -> Option<String> {
        self.error.as_ref().map(|error| match error.kind() {
            ErrorKind::UnexpectedEof => CUT_SHORT.into(),
            _ => format!("reading failed: {error}"),
        })
    }

    /// Why `peek` gave less than it was asked for.
    pub(super) fn shortfall(&self) -> String {
        self.failure().unwrap_or_else(|| CUT_SHORT.into())
    }

    pub(super) fn is_at_clean_end(&mut self) -> bool {
        self.peek(1).is_empty() && self.error.is_none()
    }

    fn fill(&mut self, len: usize) {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.buffer.len() < len {
            self.buffer.resize(len, 0);
        }
        while self.end < len && !self.has_ended {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.has_ended = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => (self.has_ended, self.error) = (true, Some(error)),
            }
        }
    }
}

/// Lets a decoder be stacked on bytes that were already peeked at.
impl Read for TraceBytes {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.peek(1).len().min(out.len());
        if self.buffered().is_empty() {
            return self.error.take().map_or(Ok(0), Err);
        }
        out[..len].copy_from_slice(self.advance(len));
        Ok(len)
    }
}
