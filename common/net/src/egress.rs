//! What became of the frames that a socket handed to the kernel.
//!
//! A successful `send` means only that a frame was queued. Without a carrier the kernel discards
//! it, and a queueing discipline such as `fq_codel` drops it later; neither tells the sender. So
//! the link's state and counters are read now and then, and set against what was handed over.

use std::{fmt, io};

use crate::netlink::{self, Qdisc};
use crate::{Link, NetError, Outage};

/// Queueing disciplines that drop a frame only by refusing it.
const REFUSING: [&str; 13] = [
    "pfifo_fast",
    "pfifo",
    "bfifo",
    "mq",
    "mqprio",
    "prio",
    "multiq",
    "tbf",
    "htb",
    "cbs",
    "ets",
    "ingress",
    "clsact",
];
/// Virtual interfaces whose frames wait in the queue of the one that they are built on.
const STACKED: [&str; 3] = ["vlan", "macvlan", "dsa"];
/// Where a frame leaves the host: hardware, which has no kind, and what stands in for it. Any other
/// interface, such as a bridge or a tunnel, hands its frames to queues that it does not name.
const EXITS: [&str; 7] = ["", "can", "veth", "vcan", "vxcan", "tun", "dummy"];

/// Frames that the kernel took and that never left.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lost {
    pub frames: u64,
    /// `None` if the queue or the driver dropped them.
    pub outage: Option<Outage>,
}

impl fmt::Display for Lost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.outage {
            Some(outage) => outage.fmt(f),
            None => f.write_str("its queue or its driver dropped them; `tc -s qdisc` shows which"),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum QueueKind {
    /// The driver gets each frame at once.
    #[default]
    None,
    Refusing,
    /// It may drop a frame that it had taken.
    Dropping,
}

/// The way out of a link at one moment.
#[derive(Debug, Clone, Copy, Default)]
struct Snapshot {
    outage: Option<Outage>,
    counters: crate::LinkCounters,
    queue: QueueKind,
    queued: u64,
    queue_drops: u32,
    /// Changes when the root queueing discipline is replaced.
    queue_handle: Option<u32>,
    is_blind: bool,
}

impl Snapshot {
    fn take(index: u32) -> io::Result<Self> {
        let Some(mut link) = netlink::link_at(index)? else {
            return Ok(Self { outage: Some(Outage::Deleted), ..Self::default() });
        };
        let outage = link.outage().or((!link.is_running).then_some(Outage::NoCarrier));
        let mut counters = link.counters;
        let qdiscs = loop {
            let mut qdiscs = netlink::qdiscs_of(link.index)?;
            qdiscs.retain(|it| it.kind != "noqueue");
            let is_stacked = STACKED.contains(&link.kind.as_str()) && link.parent != link.index;
            if qdiscs.iter().any(|it| it.is_root) || !is_stacked {
                break qdiscs;
            }
            let Some(parent) = netlink::link_at(link.parent)? else { break qdiscs };
            // Its own count has the parent's refusals in it.
            counters.tx_failures = parent.counters.tx_failures;
            link = parent;
        };
        let is_refusing = |it: &Qdisc| REFUSING.contains(&it.kind.as_str());
        let root = qdiscs.iter().find(|it| it.is_root);
        Ok(Self {
            outage,
            counters,
            queue: match root {
                None => QueueKind::None,
                Some(_) if qdiscs.iter().all(is_refusing) => QueueKind::Refusing,
                Some(_) => QueueKind::Dropping,
            },
            queued: root.map_or(0, |it| it.len.into()),
            queue_drops: root.map_or(0, |it| it.drops),
            queue_handle: root.map(|it| it.handle),
            is_blind: !EXITS.contains(&link.kind.as_str()),
        })
    }
}

/// Sets what one sender hands to a link against what leaves it.
///
/// The kernel's counters are the link's and not the sender's. So while the sender has frames
/// under way, another program's dropped frame counts as one of them.
#[derive(Debug, Default)]
pub struct EgressWatch {
    index: u32,
    hears_refusals: bool,
    last: Snapshot,
    /// Handed over since the last inspection, or still queued at it.
    unconfirmed: u64,
    /// Since the last inspection. The kernel counts each as a drop, though the sender tries again.
    refusals: u64,
    /// All that was handed over, less what the link has sent and what is known to be lost.
    outstanding: u64,
}

impl EgressWatch {
    /// For a raw socket, whose `send` fails when the queue refuses a frame.
    pub fn for_raw_socket(link: &Link) -> Result<Self, NetError> {
        Ok(Self { hears_refusals: true, ..Self::for_udp_socket(link)? })
    }

    /// For a UDP socket, which is told nothing.
    pub fn for_udp_socket(link: &Link) -> Result<Self, NetError> {
        let last = Snapshot::take(link.index).map_err(NetError::io("look up", &link.name))?;
        Ok(Self { index: link.index, last, ..Self::default() })
    }

    /// Whether frames go on to queues that cannot be watched, as those of a bridge's ports.
    pub fn is_blind(&self) -> bool {
        self.last.is_blind
    }

    /// As of the last inspection.
    pub fn outage(&self) -> Option<Outage> {
        self.last.outage
    }

    /// Whether the link's queue may drop frames that wait in it, as of the last inspection.
    pub fn has_dropping_queue(&self) -> bool {
        self.last.queue == QueueKind::Dropping
    }

    /// Asks the kernel. Frames that the driver has already do not count.
    pub fn is_queue_empty(&self) -> bool {
        Snapshot::take(self.index).map_or(true, |now| now.queued == 0)
    }

    #[inline]
    pub fn handed_over(&mut self, frames: u64) {
        self.unconfirmed += frames;
        self.outstanding += frames;
    }

    #[inline]
    pub fn refused(&mut self, frames: u64) {
        self.refusals += frames;
    }

    /// Asks the kernel, which takes some tens of microseconds, what was lost since the last time.
    pub fn inspect(&mut self) -> io::Result<Option<Lost>> {
        Snapshot::take(self.index).map(|now| self.settle(now))
    }

    /// How many frames a link holds that has stopped sending, as of the last inspection.
    pub fn stranded(&self) -> u64 {
        self.outstanding.max(self.unconfirmed)
    }

    fn settle(&mut self, now: Snapshot) -> Option<Lost> {
        let last = std::mem::replace(&mut self.last, now);
        let (more, refusals) =
            (now.counters.since(&last.counters), std::mem::take(&mut self.refusals));
        let flap = (more.carrier_changes > 0).then_some(Outage::NoCarrier);
        let outage = now.outage.or(last.outage).or(flap);
        // A count that falls has wrapped, or belongs to a new queueing discipline.
        let queue_drops =
            u64::from(now.queue_drops.checked_sub(last.queue_drops).unwrap_or(now.queue_drops));
        // The kernel empties the queue uncounted. If others sent too, any frame may be lost.
        let was_emptied = outage.is_some() || now.queue_handle != last.queue_handle;
        let frames = match (was_emptied, now.queue) {
            (true, _) if outage.is_none() => {
                self.outstanding.checked_sub(more.tx_packets + now.queued).unwrap_or(u64::MAX)
            }
            (true, _) => self.unconfirmed.checked_sub(more.tx_packets).unwrap_or(u64::MAX),
            (false, QueueKind::None) => more.tx_failures.saturating_sub(refusals),
            (false, QueueKind::Refusing) if self.hears_refusals => more.tx_failures,
            (false, _) => more.tx_failures + queue_drops.saturating_sub(refusals),
        };
        let frames = frames.min(self.unconfirmed);
        self.unconfirmed = (self.unconfirmed - frames).min(now.queued);
        self.outstanding = self.outstanding.saturating_sub(frames + more.tx_packets);
        (frames > 0).then_some(Lost { frames, outage })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::LinkCounters;

    fn after_100(queue: QueueKind, refusals: u64, now: Snapshot) -> u64 {
        let last = Snapshot { queue, queue_drops: 5, ..Snapshot::default() };
        let mut watch = EgressWatch { hears_refusals: true, last, ..EgressWatch::default() };
        watch.handed_over(100);
        watch.refused(refusals);
        watch.settle(Snapshot { queue, ..now }).map_or(0, |lost| lost.frames)
    }

    #[test]
    fn a_refusal_that_was_tried_again_is_no_loss() {
        let dropped = |queue_drops| Snapshot { queue_drops, ..Snapshot::default() };
        assert_eq!(after_100(QueueKind::Refusing, 7, dropped(5 + 30)), 0);
        assert_eq!(after_100(QueueKind::Dropping, 7, dropped(5 + 30)), 23);
        assert_eq!(
            after_100(QueueKind::Dropping, 0, dropped(5 + 900)),
            100,
            "the rest are others'"
        );
        assert_eq!(after_100(QueueKind::Dropping, 0, dropped(2)), 2, "the queue was replaced");
    }

    #[test]
    fn what_the_link_did_not_count_as_sent_is_lost_if_the_carrier_blinked() {
        let sent = |tx_packets, carrier_changes| Snapshot {
            counters: LinkCounters { tx_packets, carrier_changes, ..LinkCounters::default() },
            ..Snapshot::default()
        };
        assert_eq!(after_100(QueueKind::Refusing, 0, sent(60, 0)), 0, "some cards count late");
        assert_eq!(after_100(QueueKind::Refusing, 0, sent(60, 2)), 40);
        assert_eq!(after_100(QueueKind::Refusing, 0, sent(100, 2)), 0);
        assert_eq!(after_100(QueueKind::Refusing, 0, sent(150, 2)), 100);
    }
}
