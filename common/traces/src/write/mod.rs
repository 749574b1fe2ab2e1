//! Writing. A format is one module that implements [`TraceEncoder`].

mod asc;
mod blf;
mod candump;
mod encoder;
mod pcap;
mod pcapng;

use std::fmt;
use std::io::{self, Seek, Write};
use std::path::Path;

use busreel_wire::{Bus, Frame, Timestamp};

use self::encoder::{TraceEncoder, link_type, loggable_can, put_hex, put_words, with_packet};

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

/// Writes frames in another tool's format. It buffers, so end with [`finish`](Self::finish).
pub struct TraceWriter<W: Write> {
    out: W,
    encoder: Box<dyn TraceEncoder>,
    buffer: Vec<u8>,
}

impl<W: Write> TraceWriter<W> {
    pub fn new(mut out: W, format: ExportFormat) -> io::Result<Self> {
        let encoder: Box<dyn TraceEncoder> = match format {
            ExportFormat::Pcapng => {
                out.write_all(&pcapng::section_header())?;
                Box::new(pcapng::PcapngEncoder::default())
            }
            ExportFormat::Pcap => Box::new(pcap::PcapEncoder::default()),
            ExportFormat::Candump => Box::new(candump::CandumpEncoder::default()),
            ExportFormat::Asc => Box::new(asc::AscEncoder::default()),
            ExportFormat::Blf => Box::new(blf::BlfEncoder::default()),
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
