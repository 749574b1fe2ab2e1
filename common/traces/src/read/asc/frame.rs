//! The two forms of a frame in an ASC log, from the word after the channel on.

use busreel_wire::{CanFrame, Direction};

use crate::read::log::Context;
use crate::read::words::{direction, end_of_bytes, is, number, small, take_bytes};

const REMOTE_FLAG: u64 = 0x10;
const FD_FLAG: u64 = 0x1000;
const NO_DIRECTION: &str = "the frame has no Rx or Tx";
const NO_DLC: &str = "the length code is missing or above 15";

/// `123 Rx d 2 11 22 Length = 1 BitCount = 2 ID = 291`
pub(super) fn classic<'a>(
    mut words: impl Iterator<Item = &'a [u8]> + Clone,
    radix: u32,
    context: &mut Context,
) -> Result<CanFrame<'static>, String> {
    let id = words.next().ok_or("nothing follows the channel")?;
    if is(id, "ErrorFrame") {
        return Ok(context.error_frame(Direction::Unknown));
    }
    let direction = words.next().and_then(direction).ok_or(NO_DIRECTION)?;
    // A name can look like a number, so the decimal id at the end of the line decides.
    let mut rest = words.clone().skip_while(|word| !is(word, "ID"));
    let stated = if id[0].is_ascii_digit() { None } else { rest.nth(2) };
    let frame = match stated {
        Some(stated) => with_id(stated, 10, context),
        None => with_id(id, radix, context),
    };
    let mut frame = CanFrame { direction, ..frame? };
    match words.next() {
        Some(b"r" | b"R") => {
            frame.is_remote = true;
            let dlc = words.next().filter(|word| !is(word, "Length"));
            frame.dlc = dlc.map_or(Some(0), parse_dlc).ok_or(NO_DLC)?;
        }
        Some(b"d" | b"D") => {
            frame.dlc = words.next().and_then(parse_dlc).ok_or(NO_DLC)?;
            take_bytes(&mut words, frame.dlc.min(8).into(), radix, &mut context.data)?;
            end_of_bytes(words.next(), radix)?;
        }
        _ => return Err("d or r must follow the direction".into()),
    }
    Ok(frame)
}

/// `Rx 123 Name 1 0 2 2 11 22 duration bits flags ...`, which holds classic frames too.
pub(super) fn fd<'a>(
    mut words: impl Iterator<Item = &'a [u8]>,
    radix: u32,
    context: &mut Context,
) -> Result<CanFrame<'static>, String> {
    let direction = words.next().and_then(direction).ok_or(NO_DIRECTION)?;
    let id = words.next().ok_or("the frame has no id")?;
    if is(id, "ErrorFrame") {
        return Ok(context.error_frame(direction));
    }
    let mut frame = CanFrame { direction, ..with_id(id, radix, context)? };
    let mut words = words.peekable();
    words.next_if(|name| number(name, 10).is_none());
    let mut bit = || match words.next() {
        Some([digit @ (b'0' | b'1')]) => Ok(*digit == b'1'),
        _ => Err("BRS and ESI must be 0 or 1"),
    };
    (frame.brs, frame.esi) = (bit()?, bit()?);
    frame.dlc = words.next().and_then(parse_dlc).ok_or(NO_DLC)?;
    let len = words.next().and_then(|word| small::<usize>(word, 10)).filter(|&len| len <= 64);
    let len = len.ok_or("the data length is missing or above 64")?;
    take_bytes(&mut words, len, radix, &mut context.data)?;

    // Some writers leave the flags zero, so they only count where the frame can be classic.
    let flags = words.nth(2).and_then(|word| number(word, 16)).unwrap_or(FD_FLAG);
    frame.is_remote = flags & REMOTE_FLAG != 0 && len == 0;
    frame.is_fd = !frame.is_remote && (flags & FD_FLAG != 0 || len > 8 || frame.brs || frame.esi);
    (frame.brs, frame.esi) = (frame.brs && frame.is_fd, frame.esi && frame.is_fd);
    let dlc = if frame.is_fd { frame.dlc } else { frame.dlc.min(8) };
    if !frame.is_remote && dlc != CanFrame::dlc_for_len(len) {
        return Err(format!("the length code {} does not mean {len} bytes", frame.dlc));
    }
    Ok(frame)
}

/// One hex digit, or two decimal ones.
fn parse_dlc(word: &[u8]) -> Option<u8> {
    small(word, if word.len() == 1 { 16 } else { 10 }).filter(|&dlc| dlc <= 15)
}

fn with_id(word: &[u8], radix: u32, context: &mut Context) -> Result<CanFrame<'static>, String> {
    let (digits, is_marked) = match word {
        [digits @ .., b'x' | b'X'] => (digits, true),
        _ => (word, false),
    };
    let is_name = !word[0].is_ascii_digit();
    let id = match small::<u32>(digits, radix) {
        Some(id @ ..0x800) => id,
        Some(id @ ..0x2000_0000) if is_marked => id,
        Some(id @ ..0x2000_0000) if !is_name => {
            context.note("id", || "ids above 7FF lack their x, and are read as extended".into());
            id
        }
        _ if is_name => return Err("the frame has a name and no id; log with numeric ids".into()),
        _ => return Err(format!("the id is not a number of 29 bits in base {radix}")),
    };
    Ok(CanFrame { id, is_extended: is_marked || id > 0x7ff, ..CanFrame::default() })
}
