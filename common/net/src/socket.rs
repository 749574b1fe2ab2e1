//! The socket calls that `socket2` and `nix` leave out.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use busreel_wire::{Bus, Timestamp};
use libc::c_int;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use crate::{Link, NetError};

/// How long a frame that passed a socket's old filter on another core may take to be queued.
pub(crate) const IN_FLIGHT: Duration = Duration::from_millis(2);

/// The control message that `SO_TIMESTAMPNS` adds to what is received.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct TimeMessage {
    header: libc::cmsghdr,
    time: libc::timespec,
}

impl TimeMessage {
    pub(crate) fn read(&self) -> Option<Timestamp> {
        let Self { header, time } = self;
        let is_time =
            (header.cmsg_level, header.cmsg_type) == (libc::SOL_SOCKET, libc::SO_TIMESTAMPNS);
        is_time.then_some(Timestamp::from_parts(time.tv_sec.try_into().ok()?, time.tv_nsec as u32))
    }
}

/// The `N` bytes at `offset` in one of the kernel's structures.
#[inline]
pub(crate) fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

/// A non-blocking raw socket, which receives nothing until it is bound.
pub(crate) fn open(link: &Link, bus: Bus) -> Result<Socket, NetError> {
    if link.bus != Some(bus) {
        // The lookup fails with the list of links that would do.
        Link::find(&link.name, bus)?;
    }
    let (domain, protocol) = match bus {
        Bus::Ethernet => (Domain::PACKET, None),
        Bus::Can => (Domain::from(libc::AF_CAN), Some(libc::CAN_RAW.into())),
    };
    Socket::new(domain, Type::RAW.nonblocking(), protocol)
        .map_err(|cause| NetError::no_socket(&link.name, bus, cause))
}

/// Binds a packet socket to `link`, to receive the EtherType `protocol`, or nothing for 0.
pub(crate) fn bind_packet(socket: &Socket, link: &Link, protocol: u16) -> io::Result<()> {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_ll` is one of this platform's socket address types.
    let address = unsafe { storage.view_as::<libc::sockaddr_ll>() };
    address.sll_family = libc::AF_PACKET as u16;
    address.sll_protocol = protocol.to_be();
    address.sll_ifindex = link.index as c_int;
    // SAFETY: the storage holds an address of this family and length.
    socket.bind(&unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as _) })
}

/// Binds a CAN socket to `link`, for classic and FD frames.
pub(crate) fn bind_can(socket: &Socket, link: &Link) -> io::Result<()> {
    set_option(socket, libc::SOL_CAN_RAW, libc::CAN_RAW_FD_FRAMES, &1)?;
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: `sockaddr_can` is one of this platform's socket address types.
    let address = unsafe { storage.view_as::<libc::sockaddr_can>() };
    address.can_family = libc::AF_CAN as u16;
    address.can_ifindex = link.index as c_int;
    // SAFETY: the storage holds an address of this family and length.
    socket.bind(&unsafe { SockAddr::new(storage, size_of::<libc::sockaddr_can>() as _) })
}

/// Makes a CAN socket receive nothing.
pub(crate) fn deafen_can(socket: &Socket) -> io::Result<()> {
    set_option::<[libc::can_filter]>(socket, libc::SOL_CAN_RAW, libc::CAN_RAW_FILTER, &[])?;
    set_option(socket, libc::SOL_CAN_RAW, libc::CAN_RAW_ERR_FILTER, &0)
}

pub(crate) fn set_option<T: ?Sized>(
    socket: &Socket,
    level: c_int,
    name: c_int,
    value: &T,
) -> io::Result<()> {
    let (pointer, len) = (std::ptr::from_ref(value).cast(), size_of_val(value) as _);
    // SAFETY: the kernel only reads, and at most the `len` bytes of `value`.
    Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, len) })?;
    Ok(())
}

/// Reads an option that is a row of 32-bit counters.
pub(crate) fn counters<const N: usize>(
    socket: &Socket,
    level: c_int,
    name: c_int,
) -> io::Result<[u32; N]> {
    let mut values = [0; N];
    let mut len = size_of_val(&values) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, and any bytes make valid integers.
    Errno::result(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, values.as_mut_ptr().cast(), &mut len)
    })?;
    Ok(values)
}

/// One of the socket's `SK_MEMINFO_*` counters.
pub(crate) fn memory_counter(socket: &Socket, which: c_int) -> io::Result<u32> {
    const COUNT: usize = libc::SK_MEMINFO_DROPS as usize + 1;
    Ok(counters::<COUNT>(socket, libc::SOL_SOCKET, libc::SO_MEMINFO)?[which as usize])
}

/// Whether a tap should carry on after `error`.
pub(crate) fn is_passing(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EINTR | libc::ENETDOWN | libc::ENODEV))
}

/// Waits until there is something to read, `timeout` passes, or a signal, link event or `alarm` comes.
pub(crate) fn wait_readable(
    socket: &Socket,
    alarm: Option<&OwnedFd>,
    timeout: Duration,
) -> io::Result<()> {
    // Rounded up, or a caller with under a millisecond left would spin.
    let millis = timeout.as_nanos().div_ceil(1_000_000);
    let mut both = [socket.as_fd(), alarm.map_or(socket.as_fd(), AsFd::as_fd)]
        .map(|fd| PollFd::new(fd, PollFlags::POLLIN));
    let watched = &mut both[..1 + usize::from(alarm.is_some())];
    let error = match poll(watched, PollTimeout::try_from(millis).unwrap_or(PollTimeout::MAX)) {
        Err(errno) => Some(errno.into()),
        // Until it is taken, a pending error ends every poll at once.
        Ok(_) if watched[0].revents().is_some_and(|got| got.contains(PollFlags::POLLERR)) => {
            socket.take_error()?
        }
        Ok(_) => None,
    };
    error.filter(|error| !is_passing(error)).map_or(Ok(()), Err)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timestamp_lies_where_the_kernel_puts_it() {
        // SAFETY: this is arithmetic only.
        let (start, space) =
            unsafe { (libc::CMSG_LEN(0), libc::CMSG_SPACE(size_of::<libc::timespec>() as u32)) };
        assert_eq!(std::mem::offset_of!(TimeMessage, time), start as usize);
        assert_eq!(size_of::<TimeMessage>(), space as usize);
    }
}
