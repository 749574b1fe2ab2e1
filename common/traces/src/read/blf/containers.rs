//! Finds objects, and joins the containers' contents. An object may span any number of them.

use std::io::{self, Cursor, Read};

use flate2::bufread::ZlibDecoder;

use crate::blf_codes::{BASE_SIZE, CONTAINER, HEADER_SIZE, OBJECT_MAGIC, UNCOMPRESSED, ZLIB};
use crate::read::fields::little;
use crate::read::input::TraceBytes;

/// Vector's containers hold 128 KiB, and some loggers' a few MiB.
const MAX_SIZE: usize = 32 << 20;
/// Writers disagree on the padding after an object, so it is found by looking.
const MAX_PADDING: usize = 7;

/// Moves to the start of the next object and gives its size, or `None` at a clean end.
pub(super) fn next_object(input: &mut TraceBytes) -> Result<Option<usize>, String> {
    let bytes = input.peek(MAX_PADDING + BASE_SIZE);
    // The end of the input may leave any part of the magic, or none.
    let is_start = |rest: &[u8]| rest.iter().zip(OBJECT_MAGIC).all(|(a, b)| a == b);
    let padding = (0..=MAX_PADDING).find(|&at| bytes.get(at..).is_some_and(is_start));
    input.advance(padding.ok_or("the file is damaged from here on: no object starts here")?);
    if input.is_at_clean_end() {
        return Ok(None);
    }
    let Some(base) = input.buffered().get(..BASE_SIZE) else { return Err(input.shortfall()) };
    match little(base).u32(8) as usize {
        size @ BASE_SIZE..=MAX_SIZE => Ok(Some(size)),
        size => Err(format!("the file is damaged from here on: a length of {size} bytes")),
    }
}

pub(super) struct Containers {
    file: TraceBytes,
    /// What the header says, which is less while a file is being written.
    file_size: u64,
    content: Cursor<Vec<u8>>,
    is_cut_short: bool,
}

impl Containers {
    pub(super) fn new(file: TraceBytes, file_size: u64) -> Self {
        Self { file, file_size, content: Cursor::default(), is_cut_short: false }
    }

    /// Loads the next container, or as much of it as the file has. False at the end.
    fn load(&mut self) -> Result<bool, String> {
        let Some(size) = next_object(&mut self.file)? else {
            self.is_cut_short = self.file.offset() + (MAX_PADDING as u64) < self.file_size;
            return Ok(self.is_cut_short);
        };
        let len = self.file.peek(size).len().min(size);
        self.is_cut_short = len < size;
        let object = self.file.advance(len);
        self.content.set_position(0);
        let content = self.content.get_mut();
        content.clear();
        if little(object).u32(12) != CONTAINER {
            // The oldest files have their objects in no container.
            content.extend_from_slice(object);
            return Ok(true);
        }
        let Some(packed) = object.get(HEADER_SIZE..) else {
            return if self.is_cut_short { Ok(true) } else { Err("it is too short".into()) };
        };
        match little(object).u16(BASE_SIZE) {
            UNCOMPRESSED => content.extend_from_slice(packed),
            ZLIB => match ZlibDecoder::new(packed).take(MAX_SIZE as u64 + 1).read_to_end(content) {
                Ok(..=MAX_SIZE) => {}
                Ok(_) => return Err(format!("it holds more than {MAX_SIZE} bytes")),
                Err(_) if self.is_cut_short => {}
                Err(error) => return Err(format!("it is damaged: {error}")),
            },
            method => return Err(format!("its compression method, {method}, is unknown")),
        }
        Ok(true)
    }
}

impl Read for Containers {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = self.content.read(out)?;
            if len > 0 || out.is_empty() {
                return Ok(len);
            }
            if self.is_cut_short {
                let failure = self.file.failure().map(io::Error::other);
                return Err(failure.unwrap_or(io::ErrorKind::UnexpectedEof.into()));
            }
            let at = self.file.offset();
            let placed = |cause| io::Error::other(format!("the container at byte {at}: {cause}"));
            if !self.load().map_err(placed)? {
                return Ok(0);
            }
        }
    }
}
