//! The CAN or Ethernet frame in an entry, by the entry's flags and data.

use crate::{CanFrame, Direction, EthernetFrame, Frame};

const REMOTE_OR_ESI: u16 = 0x0002;
const EXTENDED: u16 = 0x0004;
const ERROR_FRAME: u16 = 0x0008;
const BRS: u16 = 0x0010;
const CRC_ERROR: u16 = 0x2000;
const SENT: u16 = 0x4000;

const ETHERNET_HEADER_SIZE: usize = 14;

fn direction(flags: u16) -> Direction {
    if flags & SENT == 0 { Direction::Received } else { Direction::Sent }
}

pub(super) fn without_good_fcs(bytes: &[u8]) -> Option<&[u8]> {
    let (data, fcs) = bytes.split_last_chunk()?;
    (crc32fast::hash(data) == u32::from_le_bytes(*fcs)).then_some(data)
}

/// Modules send the FCS, and software that speaks TECMP may not.
pub(super) fn ethernet(flags: u16, bytes: &[u8]) -> Option<Frame<'_>> {
    let data = match flags & CRC_ERROR {
        0 => without_good_fcs(bytes).unwrap_or(bytes),
        _ => bytes.split_last_chunk::<4>()?.0,
    };
    whole_ethernet(flags, data)
}

pub(super) fn whole_ethernet(flags: u16, data: &[u8]) -> Option<Frame<'_>> {
    (data.len() >= ETHERNET_HEADER_SIZE)
        .then(|| Frame::Ethernet(EthernetFrame::new(data, direction(flags))))
}

/// An id, a length and the data. A CRC may follow.
pub(super) fn can(is_fd: bool, flags: u16, mut bytes: &[u8]) -> Option<Frame<'_>> {
    let direction = direction(flags);
    if let Some(data) = can_error(is_fd, flags) {
        // SocketCAN's classes for a bus error and a violation of the protocol.
        let id = 0x80 | 0x08;
        let frame = CanFrame { id, is_error: true, dlc: 8, direction, data, ..CanFrame::default() };
        return Some(Frame::Can(frame));
    }
    let id = u32::from_be_bytes(take(&mut bytes)?);
    let [length] = take(&mut bytes)?.map(usize::from);
    let is_extended = id >> 31 != 0 || flags & EXTENDED != 0;
    let is_remote = !is_fd && flags & REMOTE_OR_ESI != 0;
    let id = id & 0x1fff_ffff;
    if length > (if is_fd { 64 } else { 8 }) || (id > 0x7ff && !is_extended) {
        return None;
    }
    Some(Frame::Can(CanFrame {
        id,
        is_extended,
        is_remote,
        is_error: false,
        is_fd,
        brs: is_fd && flags & BRS != 0,
        esi: is_fd && flags & REMOTE_OR_ESI != 0,
        dlc: CanFrame::dlc_for_len(length),
        direction,
        data: if is_remote { &[] } else { bytes.get(..length)? },
    }))
}

/// The data of SocketCAN's error frame, with the kind and the place as in `linux/can/error.h`.
fn can_error(is_fd: bool, flags: u16) -> Option<&'static [u8]> {
    // In CAN FD, BRS moves these four up by a bit.
    let [stuffing, crc_delimiter, ack_delimiter, end_of_frame] =
        [4, 5, 6, 7].map(|bit| flags >> (bit + u16::from(is_fd)) & 1 != 0);
    let causes: [(bool, &'static [u8]); 6] = [
        (stuffing, &[0, 0, 0x04, 0, 0, 0, 0, 0]),
        (flags & CRC_ERROR != 0, &[0, 0, 0, 0x08, 0, 0, 0, 0]),
        (crc_delimiter, &[0, 0, 0x02, 0x18, 0, 0, 0, 0]),
        (ack_delimiter, &[0, 0, 0x02, 0x1b, 0, 0, 0, 0]),
        (end_of_frame, &[0, 0, 0x02, 0x1a, 0, 0, 0, 0]),
        (flags & ERROR_FRAME != 0, &[0; 8]),
    ];
    causes.into_iter().find_map(|(is_cause, data)| is_cause.then_some(data))
}

#[inline]
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}
