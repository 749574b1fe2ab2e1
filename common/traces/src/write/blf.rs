//! Vector BLF, with zlib containers, offsets in nanoseconds and dates in UTC.

use std::io::Write;

use busreel_wire::{Bus, CanFrame, Direction, EthernetFrame, Frame, Timestamp};
use flate2::Compression;
use flate2::write::ZlibEncoder;
use jiff::tz::Offset;

use super::{TraceEncoder, put_words};
use crate::blf_codes::*;

const FILE_HEADER_SIZE: usize = 144;
/// Vector's own, which is the most that some readers take.
const CONTAINER_SIZE: usize = 128 * 1024;
/// No application, then the version of the format.
const VERSIONS: [u8; 8] = [0, 0, 0, 0, 2, 6, 8, 1];
/// A CAN FD object keeps its channel in one byte.
const MAX_CHANNEL: u8 = u8::MAX;

#[derive(Default)]
pub(super) struct BlfEncoder {
    /// The first frame's whole second. Set once the file's header is written.
    start: Option<Timestamp>,
    end: Timestamp,
    channels: Vec<(Bus, String, u8)>,
    body: Vec<u8>,
    /// Objects that wait for their container.
    pending: Vec<u8>,
    objects: u32,
    packed_size: u64,
    unpacked_size: u64,
}

impl BlfEncoder {
    /// `can0` and `eth0` are channel 1, as in reading. Other names take the lowest free one.
    fn channel(&mut self, bus: Bus, source: &str) -> Result<u8, String> {
        let known = || self.channels.iter().filter(|known| known.0 == bus);
        if let Some(&(.., channel)) = known().find(|known| known.1 == source) {
            return Ok(channel);
        }
        let number = source.strip_prefix(if bus == Bus::Can { "can" } else { "eth" });
        let wanted = number.and_then(|number| number.parse::<u8>().ok()?.checked_add(1));
        let channel = (wanted.into_iter().chain(1..=MAX_CHANNEL))
            .find(|&channel| known().all(|known| known.2 != channel))
            .ok_or_else(|| format!("BLF holds {MAX_CHANNEL} {bus} sources; use pcapng"))?;
        self.channels.push((bus, source.into(), channel));
        Ok(channel)
    }

    fn begin(&mut self, out: &mut Vec<u8>, start: Timestamp) {
        if self.start.is_none() {
            (self.start, self.end) = (Some(start), start);
            out.extend(self.header());
        }
    }

    fn header(&self) -> Vec<u8> {
        let mut header = FILE_MAGIC.to_vec();
        put_words(&mut header, &[FILE_HEADER_SIZE as u32]);
        header.extend(VERSIONS);
        for size in [self.packed_size, self.unpacked_size] {
            header.extend((FILE_HEADER_SIZE as u64 + size).to_le_bytes());
        }
        put_words(&mut header, &[self.objects, 0]);
        put_date(&mut header, self.start.unwrap_or_default());
        put_date(&mut header, self.end);
        header.resize(FILE_HEADER_SIZE, 0);
        header
    }

    fn put_container(&mut self, out: &mut Vec<u8>) {
        let len = self.pending.len().min(CONTAINER_SIZE);
        let mut zlib = ZlibEncoder::new(Vec::new(), Compression::fast());
        let packed = zlib.write_all(&self.pending[..len]).and_then(|()| zlib.finish());
        let (method, content) = match &packed {
            Ok(packed) => (ZLIB, &packed[..]),
            Err(_) => (UNCOMPRESSED, &self.pending[..len]),
        };
        let size = HEADER_SIZE + content.len();
        put_base(out, BASE_SIZE, size, CONTAINER);
        put_words(out, &[method.into(), 0, len as u32, 0]);
        out.extend_from_slice(content);
        // The format pads by the remainder, and not up to a multiple.
        out.resize(out.len() + size % 4, 0);
        self.packed_size += (size + size % 4) as u64;
        self.unpacked_size += (HEADER_SIZE + len) as u64;
        self.pending.drain(..len);
    }
}

impl TraceEncoder for BlfEncoder {
    fn encode(
        &mut self,
        out: &mut Vec<u8>,
        source: &str,
        time: Timestamp,
        frame: &Frame<'_>,
    ) -> Result<(), String> {
        let start = self.start.unwrap_or(Timestamp::from_parts(time.seconds(), 0));
        // Readers disagree on whether an offset has a sign, so only what both kinds read will do.
        let offset = time.as_nanos().checked_sub(start.as_nanos());
        let offset = offset.and_then(|nanos| i64::try_from(nanos).ok()).ok_or_else(|| {
            format!("BLF cannot hold the time {time} in a file that starts at {start}; use pcapng")
        })?;
        let channel = self.channel(frame.bus(), source)?;
        self.body.clear();
        let kind = match frame {
            Frame::Can(frame) => put_can(&mut self.body, channel, frame)?,
            Frame::Ethernet(frame) => put_ethernet(&mut self.body, channel, frame)?,
        };
        // A size that is a multiple of four needs no padding under any reader's rule.
        self.body.resize(self.body.len().next_multiple_of(4), 0);

        self.begin(out, start);
        put_base(&mut self.pending, HEADER_SIZE, HEADER_SIZE + self.body.len(), kind);
        put_words(&mut self.pending, &[NANOSECONDS, 0]);
        self.pending.extend(offset.to_le_bytes());
        self.pending.extend_from_slice(&self.body);
        (self.objects, self.end) = (self.objects.saturating_add(1), self.end.max(time));
        if self.pending.len() >= CONTAINER_SIZE {
            self.put_container(out);
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        self.begin(out, Timestamp::MIN);
        if !self.pending.is_empty() {
            self.put_container(out);
        }
    }

    fn final_header(&self) -> Option<Vec<u8>> {
        Some(self.header())
    }
}

fn put_base(out: &mut Vec<u8>, header_size: usize, size: usize, kind: u32) {
    const VERSION_1: u32 = 1 << 16;
    out.extend_from_slice(OBJECT_MAGIC);
    put_words(out, &[header_size as u32 | VERSION_1, size as u32, kind]);
}

/// A Windows `SYSTEMTIME`.
fn put_date(out: &mut Vec<u8>, time: Timestamp) {
    let time = jiff::Timestamp::from_nanosecond(time.as_nanos().into()).unwrap_or_default();
    let date = Offset::UTC.to_datetime(time);
    let weekday = date.weekday().to_sunday_zero_offset();
    let middle = [date.month(), weekday, date.day(), date.hour(), date.minute(), date.second()];
    let fields = [date.year()].into_iter().chain(middle.map(i16::from)).chain([date.millisecond()]);
    out.extend(fields.flat_map(i16::to_le_bytes));
}

fn put_can(body: &mut Vec<u8>, channel: u8, frame: &CanFrame<'_>) -> Result<u32, String> {
    let (len, most) = (frame.data.len(), if frame.is_fd { 64 } else { 8 });
    if len > most {
        return Err(format!("the CAN frame has {len} data bytes, and at most {most} fit"));
    }
    let id = frame.id | (u32::from(frame.is_extended) * EXTENDED_ID);
    let is_sent = u8::from(frame.direction == Direction::Sent);
    if frame.is_error {
        // The id and data of this type are the damaged frame's, which SocketCAN does not report.
        put_words(body, &[channel.into(), 0, 0, 0, 0, 0, 0, 0]);
        Ok(CAN_ERROR_EXT)
    } else if frame.is_fd {
        let flags = (u32::from(frame.brs) * FD_64_BRS) | (u32::from(frame.esi) * FD_64_ESI);
        body.extend([channel, CanFrame::dlc_for_len(len), len as u8, 0]);
        put_words(body, &[id, 0, FD_64_EDL | flags, 0, 0, 0, 0, u32::from(is_sent) << 16, 0]);
        body.extend_from_slice(frame.data);
        Ok(CAN_FD_MESSAGE_64)
    } else {
        let keeps_code = frame.is_remote || (len == 8 && frame.dlc > 8);
        let dlc = if keeps_code { frame.dlc } else { len as u8 };
        body.extend([channel, 0, is_sent | (u8::from(frame.is_remote) * MESSAGE_REMOTE), dlc]);
        put_words(body, &[id]);
        body.extend_from_slice(frame.data);
        body.resize(16, 0);
        Ok(CAN_MESSAGE)
    }
}

fn put_ethernet(body: &mut Vec<u8>, channel: u8, frame: &EthernetFrame<'_>) -> Result<u32, String> {
    /// The bytes of fixed fields that follow this count.
    const FIELDS_SIZE: u32 = 30;
    let len = frame.data.len();
    let len = u16::try_from(len)
        .map_err(|_| format!("the frame has {len} bytes, and BLF holds 65535; use pcapng"))?;
    let direction_and_len = u32::from(frame.direction == Direction::Sent) | u32::from(len) << 16;
    put_words(body, &[FIELDS_SIZE, channel.into(), 0, 0, 0, direction_and_len, 0, 0]);
    body.extend_from_slice(frame.data);
    Ok(ETHERNET_FRAME_EX)
}
