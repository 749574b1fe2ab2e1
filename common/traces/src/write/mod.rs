//! Writing. A format is one module that implements [`Encoder`].

mod asc;
mod blf;
mod candump;
mod pcap;
mod pcapng;

use std::fmt;
use std::io::{self, Seek, Write};
use std::path::Path;

use busreel_wire::{Bus, ByteOrder, CanFrame, Frame, Timestamp};

use crate::{LINK_ETHERNET, LINK_SOCKETCAN, MAX_PACKET};

/// How much is gathered before it is written.
const BUFFER_SIZE: usize = 64 * 1024;

/// A format that [`TraceWriter`] writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    Pcapng,
    Pcap,
    Candump,
    Asc,
    Blf,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "the extension names no format; use .pcapng, .pcap, .asc, .blf, or .log or .candump for a candump log"
)]
#[non_exhaustive]
pub struct UnknownExtension;

impl ExportFormat {
    pub fn from_path(path: &Path) -> Result<Self, UnknownExtension> {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("pcapng") => Ok(Self::Pcapng),
            Some("pcap") => Ok(Self::Pcap),
            Some("log" | "candump") => Ok(Self::Candump),
            Some("asc") => Ok(Self::Asc),
            Some("blf") => Ok(Self::Blf),
            _ => Err(UnknownExtension),
        }
    }

    pub fn holds(self, bus: Bus) -> bool {
        !matches!(self, Self::Candump | Self::Asc) || bus == Bus::Can
    }

    /// Whether one file takes every bus the format holds. A pcap takes only its first frame's.
    pub fn mixes_buses(self) -> bool {
        self != Self::Pcap
    }
}

impl fmt::Display for ExportFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pcapng => "pcapng",
            Self::Pcap => "pcap",
            Self::Candump => "candump",
            Self::Asc => "ASC",
            Self::Blf => "BLF",
        })
    }
}

trait Encoder: Send {
    /// Appends a frame, or says why the format cannot hold it and appends nothing.
    fn encode(
        &mut self,
        out: &mut Vec<u8>,
        source: &str,
        time: Timestamp,
        frame: &Frame<'_>,
    ) -> Result<(), String>;

    fn finish(&mut self, _out: &mut Vec<u8>) {}

    /// What replaces the start of the finished file, if that holds sizes or counts.
    fn final_header(&self) -> Option<Vec<u8>> {
        None
    }
}

/// Writes frames in another tool's format. It buffers, so end with [`finish`](Self::finish).
pub struct TraceWriter<W: Write> {
    out: W,
    encoder: Box<dyn Encoder>,
    buffer: Vec<u8>,
}

impl<W: Write> TraceWriter<W> {
    pub fn new(mut out: W, format: ExportFormat) -> io::Result<Self> {
        let encoder: Box<dyn Encoder> = match format {
            ExportFormat::Pcapng => {
                out.write_all(&pcapng::section_header())?;
                Box::new(pcapng::Pcapng::default())
            }
            ExportFormat::Pcap => Box::new(pcap::Pcap::default()),
            ExportFormat::Candump => Box::new(candump::Candump::default()),
            ExportFormat::Asc => Box::new(asc::Asc::default()),
            ExportFormat::Blf => Box::new(blf::Blf::default()),
        };
        Ok(Self { out, encoder, buffer: Vec::new() })
    }

    /// Fails with [`io::ErrorKind::InvalidInput`] if the format cannot hold the frame. Further
    /// frames can still be written after that.
    pub fn write(&mut self, source: &str, time: Timestamp, frame: &Frame<'_>) -> io::Result<()> {
        self.encoder
            .encode(&mut self.buffer, source, time, frame)
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        if self.buffer.len() >= BUFFER_SIZE {
            self.out.write_all(self.buffer.drain(..).as_slice())?;
        }
        Ok(())
    }

    /// Leaves a BLF header without its totals, like that of a log that is still being written.
    /// [`finish_file`](Self::finish_file) fills them in.
    pub fn finish(mut self) -> io::Result<W> {
        self.write_rest()?;
        Ok(self.out)
    }

    /// Finishes, then goes back to complete the header, which must be at the start of the output.
    pub fn finish_file(mut self) -> io::Result<W>
    where
        W: Seek,
    {
        self.write_rest()?;
        if let Some(header) = self.encoder.final_header() {
            self.out.rewind()?;
            self.out.write_all(&header)?;
            self.out.flush()?;
        }
        Ok(self.out)
    }

    fn write_rest(&mut self) -> io::Result<()> {
        self.encoder.finish(&mut self.buffer);
        self.out.write_all(&self.buffer)?;
        self.out.flush()
    }
}

fn link_type(bus: Bus) -> u16 {
    match bus {
        Bus::Ethernet => LINK_ETHERNET,
        Bus::Can => LINK_SOCKETCAN,
    }
}

/// Calls `write` with the frame as pcap and pcapng hold it, and its length on the wire.
fn with_packet(frame: &Frame<'_>, write: impl FnOnce(&[u8], u32)) -> Result<(), String> {
    match frame {
        Frame::Ethernet(frame) if frame.data.len() > MAX_PACKET => {
            let len = frame.data.len();
            return Err(format!("the frame has {len} bytes, and a capture holds {MAX_PACKET}"));
        }
        Frame::Ethernet(frame) => write(frame.data, frame.wire_length.max(frame.data.len() as u32)),
        Frame::Can(frame) => {
            let bytes = frame.to_socketcan(ByteOrder::Big).map_err(|error| error.to_string())?;
            write(bytes.as_ref(), bytes.as_ref().len() as u32);
        }
    }
    Ok(())
}

/// A text log holds what a CAN socket does.
fn loggable_can<'a>(frame: &'a Frame<'a>, log: &str) -> Result<&'a CanFrame<'a>, String> {
    let Frame::Can(frame) = frame else {
        return Err(format!("{log} holds only CAN frames; use pcapng"));
    };
    frame.to_socketcan(ByteOrder::Big).map_err(|error| error.to_string())?;
    Ok(frame)
}

fn put_hex(out: &mut Vec<u8>, value: u32, digits: u32) {
    let digit = |place: u32| b"0123456789ABCDEF"[(value >> (4 * place)) as usize & 0xf];
    out.extend((0..digits).rev().map(digit));
}

fn put_words(out: &mut Vec<u8>, words: &[u32]) {
    out.extend(words.iter().flat_map(|word| word.to_le_bytes()));
}
