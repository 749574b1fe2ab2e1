use std::io;
use std::mem::{self, MaybeUninit};
use std::os::fd::AsRawFd;

use busreel_wire::Bus;
use libc::{SOL_SOCKET, c_int};
use socket2::Socket;

use crate::socket::{self, set_option};
use crate::{Link, NetError};

const BATCH: usize = 256;
const ETHERNET_SEND_BUFFER: c_int = 4 << 20;

/// Transmits raw frames on one link, and receives nothing. Frames pass through the link's
/// queueing discipline, so taps on the same link see them.
///
/// Linux takes an Ethernet frame of up to MTU + 14 bytes. It allows 4 more if the outer tag is
/// 802.1Q (`0x8100`) and the link is not loopback. So a full payload behind an 802.1ad tag
/// (`0x88a8`) needs the MTU raised by 4 for each tag, and one behind two 802.1Q tags by 4.
#[derive(Debug)]
pub struct Sender {
    socket: Socket,
}

impl Sender {
    /// The most frames that one [`send`](Self::send) takes.
    pub const BATCH: usize = BATCH;

    /// Fails if the link is down.
    pub fn open(link: &Link) -> Result<Self, NetError> {
        let bus = link.bus.unwrap_or(Bus::Ethernet);
        let socket = socket::open(link, bus)?;
        if !link.is_up {
            return Err(NetError::Down { name: link.name.clone() });
        }
        bind(&socket, link, bus).map_err(NetError::io("send on", &link.name))?;
        Ok(Self { socket })
    }

    /// Sends up to 256 frames in one system call, without waiting: raw Ethernet bytes, or
    /// SocketCAN structures. Returns how many went, or the error that the first one met.
    ///
    /// `WouldBlock` and `ENOBUFS` mean that a queue is full, `EMSGSIZE` that the frame is too
    /// long, `EINVAL` that it is too short or is CAN FD on a classic link, `ENETDOWN` that the
    /// link is down, and `ENXIO` or `ENODEV` that it is gone.
    pub fn send<'a>(&mut self, frames: impl Iterator<Item = &'a [u8]>) -> io::Result<usize> {
        let mut headers = [MaybeUninit::<libc::mmsghdr>::uninit(); BATCH];
        let mut vectors = [MaybeUninit::<libc::iovec>::uninit(); BATCH];
        let mut count = 0;
        for ((header, vector), frame) in headers.iter_mut().zip(&mut vectors).zip(frames) {
            // SAFETY: a header is made of integers and raw pointers, for which zero is valid.
            let message = &mut header.write(unsafe { mem::zeroed() }).msg_hdr;
            let iov_base = frame.as_ptr().cast_mut().cast();
            message.msg_iov = vector.write(libc::iovec { iov_base, iov_len: frame.len() });
            message.msg_iovlen = 1;
            count += 1;
        }
        let fd = self.socket.as_raw_fd();
        // SAFETY: the first `count` headers are initialised. They point to vectors and frames
        // that outlive the call, and that the kernel only reads.
        let sent = unsafe { libc::sendmmsg(fd, headers.as_mut_ptr().cast(), count, 0) };
        usize::try_from(sent).map_err(|_| io::Error::last_os_error())
    }

    /// The memory that the kernel still holds for frames sent, overhead included. It falls to
    /// zero once all have left, and stays up on a CAN bus where nobody acknowledges.
    pub fn unsent_bytes(&self) -> io::Result<usize> {
        Ok(socket::memory_counter(&self.socket, libc::SK_MEMINFO_WMEM_ALLOC)? as usize)
    }
}

fn bind(socket: &Socket, link: &Link, bus: Bus) -> io::Result<()> {
    match bus {
        Bus::Ethernet => {
            // Without CAP_NET_ADMIN, `net.core.wmem_max` is the limit.
            let bytes = &ETHERNET_SEND_BUFFER;
            set_option(socket, SOL_SOCKET, libc::SO_SNDBUFFORCE, bytes)
                .or_else(|_| set_option(socket, SOL_SOCKET, libc::SO_SNDBUF, bytes))?;
            socket::bind_packet(socket, link, 0)
        }
        Bus::Can => {
            socket::deafen_can(socket)?;
            socket::bind_can(socket, link)
        }
    }
}
