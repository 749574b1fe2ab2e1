use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use busreel_wire::{Bus, ByteOrder, CanFrame, Direction, Frame, Timestamp};
use libc::{SOL_SOCKET, c_int};
use socket2::Socket;

use crate::socket::{self, TimeMessage, set_option};
use crate::{Link, NetError, Tap};

const BATCH: usize = 128;
const RECEIVE_BUFFER: c_int = 4 << 20;
/// A little over what the kernel charges to the receive buffer for one frame.
const CHARGE_PER_FRAME: usize = 1024;
/// An empty frame and the gap after it, at 1 Mbit/s.
const SHORTEST_FRAME: Duration = Duration::from_micros(47);
/// Less than an Ethernet frame waits in its ring, which the recorder allows for.
const LONGEST_NAP: Duration = Duration::from_millis(80);
/// What gathered in a nap is handed over in one call, unless it is more batches than this.
const MOST_BATCHES: usize = 16;

/// Room for one frame and its only control message, the timestamp.
#[derive(Debug)]
struct ReceiveSlot {
    frame: [u8; libc::CANFD_MTU],
    control: TimeMessage,
}

/// Every frame on a CAN bus: classic, FD, remote and error frames, and those this host sends.
#[derive(Debug)]
pub struct CanTap {
    socket: Socket,
    alarm: Option<OwnedFd>,
    slots: Box<[ReceiveSlot; BATCH]>,
    /// Waking costs more than reading, so frames are left to gather for this long.
    nap: Duration,
    next_read: Instant,
    /// The kernel's running count, as last reported.
    kernel_drops: u32,
    unreadable: u64,
}

impl CanTap {
    /// Starts capturing. The link may be down.
    pub fn open(link: &Link) -> Result<Self, NetError> {
        let socket = socket::open(link, Bus::Can)?;
        let granted = listen(&socket, link).map_err(NetError::io("listen on", &link.name))?;
        Ok(Self {
            socket,
            alarm: None,
            // SAFETY: a slot is made of integers, for which zero is valid.
            slots: Box::new(unsafe { mem::zeroed() }),
            nap: nap_for(granted),
            next_read: Instant::now(),
            kernel_drops: 0,
            unreadable: 0,
        })
    }

    /// Takes up to a batch off the socket without waiting, and says how many.
    fn read(&mut self, mut visit: impl FnMut(Timestamp, Frame<'_>)) -> io::Result<usize> {
        // SAFETY: these are made of integers and raw pointers, for which zero is valid.
        let (mut headers, mut vectors): ([libc::mmsghdr; BATCH], [libc::iovec; BATCH]) =
            unsafe { mem::zeroed() };
        for ((header, vector), slot) in headers.iter_mut().zip(&mut vectors).zip(&mut *self.slots) {
            vector.iov_base = slot.frame.as_mut_ptr().cast();
            vector.iov_len = slot.frame.len();
            header.msg_hdr.msg_iov = vector;
            header.msg_hdr.msg_iovlen = 1;
            header.msg_hdr.msg_control = (&raw mut slot.control).cast();
            header.msg_hdr.msg_controllen = size_of::<TimeMessage>() as _;
        }
        let (fd, no_timeout) = (self.socket.as_raw_fd(), std::ptr::null_mut());
        // SAFETY: each header points to a vector and a slot of the stated sizes, which outlive
        // the call and are valid whatever bytes the kernel writes.
        let count = unsafe { libc::recvmmsg(fd, headers.as_mut_ptr(), BATCH as _, 0, no_timeout) };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for (header, slot) in headers.iter().zip(&*self.slots).take(count) {
            match parse(header, slot) {
                Some((time, frame)) => visit(time, Frame::Can(frame)),
                None => self.unreadable += 1,
            }
        }
        Ok(count)
    }
}

/// Returns the size of the receive buffer that the kernel granted.
fn listen(socket: &Socket, link: &Link) -> io::Result<usize> {
    // Without CAP_NET_ADMIN, `net.core.rmem_max` is the limit.
    set_option(socket, SOL_SOCKET, libc::SO_RCVBUFFORCE, &RECEIVE_BUFFER)
        .or_else(|_| set_option(socket, SOL_SOCKET, libc::SO_RCVBUF, &RECEIVE_BUFFER))?;
    set_option(socket, SOL_SOCKET, libc::SO_TIMESTAMPNS, &1)?;
    set_option(socket, libc::SOL_CAN_RAW, libc::CAN_RAW_ERR_FILTER, &libc::CAN_ERR_MASK)?;
    socket::bind_can(socket, link)?;
    socket.recv_buffer_size()
}

/// A quarter of the time in which a saturated bus fills the buffer. The rest is for CAN FD's
/// shorter frames and for waking late.
fn nap_for(buffer_bytes: usize) -> Duration {
    (SHORTEST_FRAME * (buffer_bytes / CHARGE_PER_FRAME) as u32 / 4).min(LONGEST_NAP)
}

fn parse<'a>(header: &libc::mmsghdr, slot: &'a ReceiveSlot) -> Option<(Timestamp, CanFrame<'a>)> {
    let flags = header.msg_hdr.msg_flags;
    if header.msg_hdr.msg_controllen == 0 || flags & (libc::MSG_TRUNC | libc::MSG_CTRUNC) != 0 {
        return None;
    }
    // SocketCAN marks the frames that this host sent with MSG_DONTROUTE.
    let is_ours = flags & libc::MSG_DONTROUTE != 0;
    let direction = if is_ours { Direction::Sent } else { Direction::Received };
    let bytes = slot.frame.get(..header.msg_len as usize)?;
    let mut frame = CanFrame::from_socketcan(bytes, ByteOrder::NATIVE, direction).ok()?;
    if frame.lacks_extended_flag() {
        // A program on this host wrote it so, and a controller sends only these bits.
        frame.id &= libc::CAN_SFF_MASK;
    }
    Some((slot.control.read()?, frame))
}

impl Tap for CanTap {
    fn receive(
        &mut self,
        timeout: Duration,
        mut visit: impl FnMut(Timestamp, Frame<'_>),
    ) -> io::Result<usize> {
        let nap = self.next_read.saturating_duration_since(Instant::now()).min(timeout);
        thread::sleep(nap);
        socket::wait_readable(&self.socket, self.alarm.as_ref(), timeout - nap)?;
        let (started, unreadable) = (Instant::now(), self.unreadable);
        let mut count = 0;
        for _ in 0..MOST_BATCHES {
            let read = match self.read(&mut visit) {
                Err(error) if socket::is_passing(&error) => 0,
                read => read?,
            };
            count += read;
            if read < BATCH {
                self.next_read = if count > 0 { started + self.nap } else { started };
                break;
            }
        }
        Ok(count - (self.unreadable - unreadable) as usize)
    }

    fn wake_on(&mut self, alarm: OwnedFd) {
        self.alarm = Some(alarm);
    }

    fn take_drops(&mut self) -> io::Result<u64> {
        // SO_RXQ_OVFL would tell of a drop only with the next frame, which may never come.
        let total = socket::memory_counter(&self.socket, libc::SK_MEMINFO_DROPS)?;
        let fresh = total.wrapping_sub(mem::replace(&mut self.kernel_drops, total));
        Ok(u64::from(fresh) + mem::take(&mut self.unreadable))
    }

    fn drain(&mut self, mut visit: impl FnMut(Timestamp, Frame<'_>)) -> io::Result<()> {
        // A link that has vanished refuses filters, and sends no more anyway.
        socket::deafen_can(&self.socket)
            .or_else(|error| if socket::is_passing(&error) { Ok(()) } else { Err(error) })?;
        thread::sleep(socket::IN_FLIGHT);
        loop {
            match self.read(&mut visit) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                Err(error) if !socket::is_passing(&error) => return Err(error),
                // A link event is reported once, ahead of the frames that are still queued.
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nap_shrinks_with_the_buffer() {
        assert_eq!(nap_for(8 << 20), LONGEST_NAP);
        assert_eq!(nap_for(425_984), Duration::from_micros(4888));
        assert_eq!(nap_for(0), Duration::ZERO);
    }
}
