//! Reads the frames in one block of a TPACKET_V3 ring (`linux/if_packet.h`).

use std::mem::offset_of;

use busreel_wire::{Direction, EthernetFrame, Frame, Timestamp};
use libc::{sockaddr_ll, tpacket_block_desc, tpacket_hdr_v1, tpacket3_hdr};

use crate::socket::field;

pub(crate) const VLAN_TAG: usize = 4;
const MAC_ADDRESSES: usize = 12;
const CACHE_LINE: usize = 64;
const PREFETCH_DISTANCE: usize = 4096;

const BLOCK_HEADER: usize = offset_of!(tpacket_block_desc, hdr);
const FRAME_COUNT: usize = BLOCK_HEADER + offset_of!(tpacket_hdr_v1, num_pkts);
const FIRST_FRAME: usize = BLOCK_HEADER + offset_of!(tpacket_hdr_v1, offset_to_first_pkt);

// Each frame's slot holds a `tpacket3_hdr`, a `sockaddr_ll`, spare room and the frame.
const NEXT: usize = offset_of!(tpacket3_hdr, tp_next_offset);
const SECONDS: usize = offset_of!(tpacket3_hdr, tp_sec);
const NANOS: usize = offset_of!(tpacket3_hdr, tp_nsec);
const CAPTURED: usize = offset_of!(tpacket3_hdr, tp_snaplen);
const WIRE_LENGTH: usize = offset_of!(tpacket3_hdr, tp_len);
const STATUS: usize = offset_of!(tpacket3_hdr, tp_status);
const START: usize = offset_of!(tpacket3_hdr, tp_mac);
const TCI: usize = offset_of!(tpacket3_hdr, hv1.tp_vlan_tci);
const TPID: usize = offset_of!(tpacket3_hdr, hv1.tp_vlan_tpid);
const PACKET_TYPE: usize = size_of::<tpacket3_hdr>() + offset_of!(sockaddr_ll, sll_pkttype);
const SLOT_HEADER: usize = size_of::<tpacket3_hdr>() + size_of::<sockaddr_ll>();

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Walked {
    pub(crate) visited: u32,
    pub(crate) unreadable: u32,
}

/// Visits each frame. It edits the block, so each block can be walked only once.
pub(crate) fn walk(block: &mut [u8], mut visit: impl FnMut(Timestamp, Frame<'_>)) -> Walked {
    let count = word(block, FRAME_COUNT).unwrap_or(0);
    let mut offset = word(block, FIRST_FRAME).unwrap_or(0) as usize;
    let mut visited = 0;
    for _ in 0..count {
        let Some(slot) = block.get_mut(offset..) else { break };
        let next = word(slot, NEXT).unwrap_or(0) as usize;
        for line in (0..next).step_by(CACHE_LINE) {
            prefetch(slot.as_ptr().wrapping_add(PREFETCH_DISTANCE + line));
        }
        if let Some((time, frame)) = read_slot(slot) {
            visit(time, Frame::Ethernet(frame));
            visited += 1;
        }
        if next == 0 {
            break;
        }
        offset = offset.saturating_add(next);
    }
    Walked { visited, unreadable: count - visited }
}

#[inline]
fn read_slot(slot: &mut [u8]) -> Option<(Timestamp, EthernetFrame<'_>)> {
    let header: [u8; SLOT_HEADER] = field(slot, 0)?;
    let status = word(&header, STATUS)?;
    let mut wire_length = word(&header, WIRE_LENGTH)?;
    let mut start = usize::from(u16::from_ne_bytes(field(&header, START)?));
    let end = start.checked_add(word(&header, CAPTURED)? as usize)?;

    // The kernel takes the outer tag off. Only the flag tells no tag from VLAN 0, priority 0.
    if status & libc::TP_STATUS_VLAN_VALID != 0 {
        let tpid = match status & libc::TP_STATUS_VLAN_TPID_VALID {
            0 => libc::ETH_P_8021Q as u16,
            _ => u16::from_ne_bytes(field(&header, TPID)?),
        };
        let tag = u32::from(tpid) << 16 | word(&header, TCI)? & 0xffff;
        // The addresses move back into the spare room, so the payload stays where it is.
        start = start.checked_sub(VLAN_TAG)?;
        let front = slot.get_mut(start..end)?.first_chunk_mut::<{ MAC_ADDRESSES + VLAN_TAG }>()?;
        front.copy_within(VLAN_TAG.., 0);
        front[MAC_ADDRESSES..].copy_from_slice(&tag.to_be_bytes());
        wire_length = wire_length.saturating_add(VLAN_TAG as u32);
    }

    let direction = match header[PACKET_TYPE] {
        libc::PACKET_OUTGOING => Direction::Sent,
        _ => Direction::Received,
    };
    let time = Timestamp::from_parts(word(&header, SECONDS)?.into(), word(&header, NANOS)?);
    Some((time, EthernetFrame { data: slot.get(start..end)?, wire_length, direction }))
}

#[inline]
fn word(bytes: &[u8], offset: usize) -> Option<u32> {
    field(bytes, offset).map(u32::from_ne_bytes)
}

/// Starts loading what another core wrote. The processor would not, across the end of a page.
#[inline]
fn prefetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch is a hint that never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: &[u8] = b"dstdstsrcsrc\x08\x00payload";
    const SLOT: usize = 128;
    const TAGGED: u32 = libc::TP_STATUS_VLAN_VALID;
    const WITH_TPID: u32 = TAGGED | libc::TP_STATUS_VLAN_TPID_VALID;

    /// One slot for each status, TPID and TCI. Odd slots were sent; each lost 100 bytes.
    fn block(slots: &[(u32, u16, u32)]) -> Vec<u8> {
        let mut block = vec![0; 48 + slots.len() * SLOT];
        let mut put = |at: usize, bytes: &[u8]| block[at..][..bytes.len()].copy_from_slice(bytes);
        put(FRAME_COUNT, &(slots.len() as u32).to_ne_bytes());
        put(FIRST_FRAME, &48u32.to_ne_bytes());
        for (n, &(status, tpid, tci)) in slots.iter().enumerate() {
            let (at, len) = (48 + n * SLOT, PLAIN.len() as u32);
            let next = if n + 1 < slots.len() { SLOT as u32 } else { 0 };
            let lengths = [(NEXT, next), (CAPTURED, len), (WIRE_LENGTH, len + 100)];
            let rest = [(SECONDS, 7), (NANOS, n as u32), (STATUS, status), (TCI, tci)];
            for (offset, value) in lengths.into_iter().chain(rest) {
                put(at + offset, &value.to_ne_bytes());
            }
            put(at + TPID, &tpid.to_ne_bytes());
            put(at + PACKET_TYPE, &[[libc::PACKET_HOST, libc::PACKET_OUTGOING][n % 2]]);
            put(at + START, &86u16.to_ne_bytes());
            put(at + 86, PLAIN);
        }
        block
    }

    #[test]
    fn tags_return_to_their_place() {
        let slots =
            [(0, 0, 0), (WITH_TPID, 0x8100, 0), (WITH_TPID, 0x88a8, 0xf005), (TAGGED, 0, 9)];
        let tags: [&[u8]; 4] = [b"", b"\x81\0\0\0", b"\x88\xa8\xf0\x05", b"\x81\0\0\x09"];
        let mut n = 0;
        let walked = walk(&mut block(&slots), |time, frame| {
            let data = &[&PLAIN[..12], tags[n], &PLAIN[12..]].concat();
            let wire_length = data.len() as u32 + 100;
            let direction = [Direction::Received, Direction::Sent][n % 2];
            assert_eq!(frame, Frame::Ethernet(EthernetFrame { data, wire_length, direction }));
            assert_eq!(time, Timestamp::from_parts(7, n as u32));
            n += 1;
        });
        assert_eq!((n, walked), (4, Walked { visited: 4, unreadable: 0 }));
    }

    #[test]
    fn frames_beyond_the_block_are_counted() {
        let whole = block(&[(TAGGED, 0, 1); 3]);
        for len in 48..whole.len() {
            let visited = (0..3).filter(|n| 48 + n * SLOT + 86 + PLAIN.len() <= len).count() as u32;
            let walked = walk(&mut whole.clone()[..len], |_, _| {});
            assert_eq!(walked, Walked { visited, unreadable: 3 - visited });
        }
    }
}
