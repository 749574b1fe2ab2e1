//! The memory that a packet socket shares with the kernel, and whose turn it is to touch it.

use std::io;
use std::mem::offset_of;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU32, Ordering};

use libc::{SOL_PACKET, c_int, tpacket_block_desc, tpacket_hdr_v1};
use socket2::Socket;

use crate::block::VLAN_TAG;
use crate::socket::set_option;

/// Also the longest frame, give or take a header: ample for jumbo frames and 64 KiB of GSO.
const BLOCK_BYTES: usize = 256 << 10;
/// The kernel hands over a block that is not full after about this long.
const RETIRE_MILLIS: u32 = 100;
/// One block for the kernel to fill while we read the other.
const FEWEST_BLOCKS: usize = 2;
/// The kernel counts a ring's bytes in 32 bits.
const MOST_BLOCKS: usize = i32::MAX as usize / BLOCK_BYTES;

const HEADER: usize = offset_of!(tpacket_block_desc, hdr);
const STATUS: usize = HEADER + offset_of!(tpacket_hdr_v1, block_status);

/// A TPACKET_V3 receive ring.
#[derive(Debug)]
pub(crate) struct PacketRing {
    base: *mut u8,
    blocks: usize,
    next: usize,
}

// SAFETY: the ring alone points into its mapping, which is not tied to a thread.
unsafe impl Send for PacketRing {}

impl PacketRing {
    pub(crate) fn attach(socket: &Socket, bytes: usize) -> io::Result<Self> {
        let blocks = (bytes / BLOCK_BYTES).clamp(FEWEST_BLOCKS, MOST_BLOCKS);
        let version = libc::tpacket_versions::TPACKET_V3 as c_int;
        set_option(socket, SOL_PACKET, libc::PACKET_VERSION, &version)?;
        set_option(socket, SOL_PACKET, libc::PACKET_RESERVE, &(VLAN_TAG as c_int))?;
        let request = libc::tpacket_req3 {
            tp_block_size: BLOCK_BYTES as u32,
            tp_block_nr: blocks as u32,
            // Version 3 packs frames of any size, but still checks that these two add up.
            tp_frame_size: BLOCK_BYTES as u32,
            tp_frame_nr: blocks as u32,
            tp_retire_blk_tov: RETIRE_MILLIS,
            tp_sizeof_priv: 0,
            tp_feature_req_word: 0,
        };
        set_option(socket, SOL_PACKET, libc::PACKET_RX_RING, &request)?;
        let (len, access) = (blocks * BLOCK_BYTES, libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: a new mapping at an address of the kernel's choice overlaps nothing.
        let base = unsafe {
            libc::mmap(std::ptr::null_mut(), len, access, libc::MAP_SHARED, socket.as_raw_fd(), 0)
        };
        if base == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { base: base.cast(), blocks, next: 0 })
    }

    pub(crate) fn is_ready(&self) -> bool {
        // Acquire: the kernel wrote the frames before the status.
        self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER != 0
    }

    /// Lends the oldest block to `read` and gives it back, unless the kernel is still filling it.
    pub(crate) fn with_block<T>(&mut self, read: impl FnOnce(&mut [u8]) -> T) -> Option<T> {
        if !self.is_ready() {
            return None;
        }
        // SAFETY: the block lies in the mapping. The kernel writes nothing to it until its status
        // is reset below, when the slice is gone, and `&mut self` keeps our other uses away.
        let result = read(unsafe { std::slice::from_raw_parts_mut(self.block(), BLOCK_BYTES) });
        // Release: we are done with the frames before the kernel can overwrite them.
        self.status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % self.blocks;
        Some(result)
    }

    fn block(&self) -> *mut u8 {
        self.base.wrapping_add(self.next * BLOCK_BYTES)
    }

    fn status(&self) -> &AtomicU32 {
        // SAFETY: the word is aligned, since blocks start on a page, and is mapped for as long as
        // `self` lives. The kernel reads and writes it whole.
        unsafe { AtomicU32::from_ptr(self.block().add(STATUS).cast()) }
    }
}

impl Drop for PacketRing {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `attach` made, and no borrow of it outlives `self`.
        unsafe { libc::munmap(self.base.cast(), self.blocks * BLOCK_BYTES) };
    }
}
