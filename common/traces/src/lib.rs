//! Other tools' trace formats: pcap, pcapng and candump logs, read as streams and written.

mod blf_codes;
mod merge;
mod pcapng_codes;
mod read;
mod write;

pub use merge::{InputItem, Merge, RecordInput, TraceInput, skipped};
pub use read::{
    ClockCheck, DecodedText, Interface, Item, Options, RelativeTimes, TimeJumps, TimeZone,
    TraceError, TracePlace, TraceReader, UnknownTimeZone, read_text,
};
pub use write::{ExportFormat, TraceWriter, UnknownExtension};

const LINK_ETHERNET: u16 = 1;
const LINK_SOCKETCAN: u16 = 227;

/// The longest packet that libpcap and Wireshark read.
const MAX_PACKET: usize = 256 * 1024;
