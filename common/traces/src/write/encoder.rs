//! What the writers of all formats share.

use busreel_wire::{Bus, ByteOrder, CanFrame, Frame, Timestamp};

use crate::{LINK_ETHERNET, LINK_SOCKETCAN, MAX_PACKET};

pub(super) trait TraceEncoder: Send {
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

pub(super) fn link_type(bus: Bus) -> u16 {
    match bus {
        Bus::Ethernet => LINK_ETHERNET,
        Bus::Can => LINK_SOCKETCAN,
    }
}

/// Calls `write` with the frame as pcap and pcapng hold it, and its length on the wire.
pub(super) fn with_packet(frame: &Frame<'_>, write: impl FnOnce(&[u8], u32)) -> Result<(), String> {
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
pub(super) fn loggable_can<'a>(
    frame: &'a Frame<'a>,
    log: &str,
) -> Result<&'a CanFrame<'a>, String> {
    let Frame::Can(frame) = frame else {
        return Err(format!("{log} holds only CAN frames; use pcapng"));
    };
    frame.to_socketcan(ByteOrder::Big).map_err(|error| error.to_string())?;
    Ok(frame)
}

pub(super) fn put_hex(out: &mut Vec<u8>, value: u32, digits: u32) {
    let digit = |place: u32| b"0123456789ABCDEF"[(value >> (4 * place)) as usize & 0xf];
    out.extend((0..digits).rev().map(digit));
}

pub(super) fn put_words(out: &mut Vec<u8>, words: &[u32]) {
    out.extend(words.iter().flat_map(|word| word.to_le_bytes()));
}
