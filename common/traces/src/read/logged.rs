//! What the logs of bus tools have in common.

use std::fmt::Write;

use busreel_wire::{Bus, CanFrame, Direction};

pub(super) const OUT_OF_RANGE: &str =
    "its time is not between 1970 and 2554; --start-time gives the file another start";

/// SocketCAN's class for an error on the bus.
const BUS_ERROR: u32 = 0x80;

/// An error frame as SocketCAN reports one whose cause it does not know.
pub(super) fn error_frame() -> CanFrame<'static> {
    CanFrame { id: BUS_ERROR, is_error: true, dlc: 8, data: &[0; 8], ..CanFrame::default() }
}

/// A frame with only its id, from a word whose top bit marks an extended one.
pub(super) fn with_id(word: u32) -> CanFrame<'static> {
    CanFrame { id: word & 0x1fff_ffff, is_extended: word >> 31 != 0, ..CanFrame::default() }
}

pub(super) fn direction(code: u64) -> Direction {
    match code {
        0 => Direction::Received,
        1 => Direction::Sent,
        _ => Direction::Unknown,
    }
}

/// Names a source after its channel, so that every file of one logger agrees.
pub(super) fn name(buffer: &mut String, bus: Bus, number: usize) -> &str {
    buffer.clear();
    let _ = write!(buffer, "{}{number}", if bus == Bus::Can { "can" } else { "eth" });
    buffer
}
