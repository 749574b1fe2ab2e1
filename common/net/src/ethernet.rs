use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use busreel_wire::{Bus, Frame, Timestamp};
use socket2::{SockFilter, Socket};

use crate::ring::PacketRing;
use crate::{Link, NetError, Tap, block, socket};

/// Many times what the kernel takes to hand over a block that is not full.
const DRAIN_PATIENCE: Duration = Duration::from_secs(1);

const RETURN: u16 = (libc::BPF_RET | libc::BPF_K) as u16;
const LOAD: u16 = (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS) as u16;
const IF_EQUAL: u16 = (libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16;
const REJECT: SockFilter = SockFilter::new(RETURN, 0, 0, 0);
/// Loopback shows each frame twice: as it leaves, and as it arrives.
const ARRIVALS_ONLY: [SockFilter; 4] = [
    SockFilter::new(LOAD, 0, 0, (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32),
    SockFilter::new(IF_EQUAL, 0, 1, libc::PACKET_OUTGOING as u32),
    REJECT,
    SockFilter::new(RETURN, 0, 0, u32::MAX),
];

/// Every frame on an Ethernet link, in both directions, with its VLAN tags in place.
#[derive(Debug)]
pub struct EthernetTap {
    ring: PacketRing,
    socket: Socket,
    alarm: Option<OwnedFd>,
    /// Frames that the kernel said it put in the ring, less those taken out. Like the kernel's
    /// counters, it wraps.
    backlog: u32,
    drops: u64,
}

impl EthernetTap {
    /// Starts capturing, with the link promiscuous while the tap lives. The link may be down.
    ///
    /// `ring_bytes` is rounded down to whole blocks of 256 KiB, at least two. A block is handed
    /// over when it is full or after 100 ms, so even light traffic fills the ring if it goes
    /// unread for 100 ms a block.
    pub fn open(link: &Link, ring_bytes: usize) -> Result<Self, NetError> {
        let socket = socket::open(link, Bus::Ethernet)?;
        let ring = PacketRing::attach(&socket, ring_bytes)
            .map_err(NetError::io("allocate the capture ring for", &link.name))?;
        listen(&socket, link).map_err(NetError::io("listen on", &link.name))?;
        Ok(Self { ring, socket, alarm: None, backlog: 0, drops: 0 })
    }

    /// Reading the kernel's counters resets them.
    fn collect_counters(&mut self) -> io::Result<()> {
        let [seen, dropped, _freezes] =
            socket::counters(&self.socket, libc::SOL_PACKET, libc::PACKET_STATISTICS)?;
        self.backlog = self.backlog.wrapping_add(seen.wrapping_sub(dropped));
        self.drops += u64::from(dropped);
        Ok(())
    }
}

fn listen(socket: &Socket, link: &Link) -> io::Result<()> {
    if link.is_loopback {
        socket.attach_filter(&ARRIVALS_ONLY)?;
    }
    let promiscuous = libc::packet_mreq {
        mr_ifindex: link.index as libc::c_int,
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    socket::set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &promiscuous)?;
    // The protocol is named only now, with the link, so no other link's frame slips in.
    socket::bind_packet(socket, link, libc::ETH_P_ALL as u16)
}

impl Tap for EthernetTap {
    fn receive(
        &mut self,
        timeout: Duration,
        visit: impl FnMut(Timestamp, Frame<'_>),
    ) -> io::Result<usize> {
        if !self.ring.is_ready() {
            socket::wait_readable(&self.socket, self.alarm.as_ref(), timeout)?;
        }
        let walked = self.ring.with_block(|block| block::walk(block, visit)).unwrap_or_default();
        self.backlog = self.backlog.wrapping_sub(walked.visited + walked.unreadable);
        self.drops += u64::from(walked.unreadable);
        Ok(walked.visited as usize)
    }

    fn wake_on(&mut self, alarm: OwnedFd) {
        self.alarm = Some(alarm);
    }

    fn take_drops(&mut self) -> io::Result<u64> {
        self.collect_counters()?;
        Ok(mem::take(&mut self.drops))
    }

    fn drain(&mut self, mut visit: impl FnMut(Timestamp, Frame<'_>)) -> io::Result<()> {
        // It has usually gone off by now, and the last block must be waited for.
        self.alarm = None;
        self.socket.attach_filter(&[REJECT])?;
        thread::sleep(socket::IN_FLIGHT);
        let mut last_progress = Instant::now();
        loop {
            self.collect_counters()?;
            if self.backlog == 0 {
                return Ok(());
            }
            if self.receive(DRAIN_PATIENCE, &mut visit)? > 0 {
                last_progress = Instant::now();
            } else if last_progress.elapsed() >= DRAIN_PATIENCE {
                self.collect_counters()?;
                self.drops += u64::from(mem::take(&mut self.backlog));
                return Ok(());
            }
        }
    }
}
