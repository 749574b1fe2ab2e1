//! The addresses in an IP packet, and the checksums that cover them.

use std::net::IpAddr;

use super::Rewriter;
use super::checksum::Sum;
use crate::Ip;

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;

const UDP_HEADER: usize = 8;
/// The service and method ids of Service Discovery.
const SD: [u8; 4] = [0xff, 0xff, 0x81, 0x00];

impl Rewriter {
    /// `old` is the packet that `ip` was parsed from, and `new` its copy.
    pub(super) fn rewrite_ip(&self, ip: &Ip<'_>, old: &[u8], new: &mut [u8]) {
        let (addresses, size) = if ip.source.is_ipv4() { (12..20, 4) } else { (8..40, 16) };
        new[addresses.clone()].chunks_mut(size).for_each(|it| self.rewrite_address(it));
        let change = Sum::default().replaced(&old[addresses.clone()], &new[addresses.clone()]);
        let pseudo_header = Sum::default().plus(&new[addresses]);
        if ip.source.is_ipv4() {
            change.update(new, 10);
            let header = new.get_mut(..usize::from(old[0] & 0xf) * 4);
            if let Some(header) = header.filter(|_| self.fixes_checksums) {
                Sum::default().repair(header, 10);
            }
        }
        // Only the first fragment holds the transport header.
        if ip.fragment.offset == 0 && !ip.payload.is_empty() {
            let start = ip.payload.as_ptr().addr() - old.as_ptr().addr();
            let payload = &mut new[start..start + ip.payload.len()];
            self.rewrite_transport(ip, payload, change, pseudo_header);
        }
    }

    fn rewrite_transport(&self, ip: &Ip<'_>, new: &mut [u8], mut change: Sum, pseudo_header: Sum) {
        let is_whole = !ip.is_fragment && new.len() == ip.length;
        let repairs = self.fixes_checksums && is_whole;
        let (at, length) = match (ip.protocol, ip.source) {
            (ICMP, IpAddr::V4(_)) if repairs => return Sum::default().repair(new, 2),
            (ICMPV6, IpAddr::V6(_)) => (2, new.len()),
            (TCP, _) => (16, new.len()),
            (UDP, _) if new.len() >= UDP_HEADER => match word(new, 4) {
                Some(length @ UDP_HEADER..) => (6, length),
                _ => (6, new.len()),
            },
            _ => return,
        };
        let is_udp = ip.protocol == UDP;
        if is_udp && self.rewrite_discovery(&mut new[UDP_HEADER..]) {
            change = change.replaced(ip.payload, new);
        }
        // To UDP zero means that there is no checksum, which only IPv4 allows.
        if is_udp && word(new, at) == Some(0) && (ip.source.is_ipv4() || !repairs) {
            return;
        }
        change.update(new, at);
        if let Some(covered) = new.get_mut(..length).filter(|_| repairs) {
            let rest = pseudo_header.plus(&[0, ip.protocol]).plus(&(length as u32).to_be_bytes());
            rest.repair(covered, at);
        }
        if is_udp && word(new, at) == Some(0) {
            new[at..at + 2].fill(0xff);
        }
    }

    /// Returns whether the datagram holds Service Discovery.
    fn rewrite_discovery(&self, mut datagram: &mut [u8]) -> bool {
        let mut found = false;
        // Every SOME/IP message has protocol version 1 here.
        while datagram.get(12) == Some(&1)
            && let Some(length @ 8..) = long(datagram, 4)
        {
            let (message, rest) =
                datagram.split_at_mut(length.saturating_add(8).min(datagram.len()));
            if message.starts_with(&SD) {
                found = true;
                self.rewrite_options(message);
            }
            datagram = rest;
        }
        found
    }

    /// Stops where the message is cut or makes no sense.
    fn rewrite_options(&self, message: &mut [u8]) -> Option<()> {
        // The header and the flags are followed by two arrays, each after its length.
        let array = message.get_mut(long(message, 20)?.checked_add(24)?..)?;
        let end = long(array, 0)?.saturating_add(4).min(array.len());
        let mut options = &mut array[4..end];
        loop {
            let (option, rest) = options.split_at_mut_checked(3 + word(options, 0)?)?;
            // The endpoint, multicast and SD endpoint options.
            match (option[2], option.len()) {
                (0x04 | 0x14 | 0x24, 12) => self.rewrite_address(&mut option[4..8]),
                (0x06 | 0x16 | 0x26, 24) => self.rewrite_address(&mut option[4..20]),
                _ => {}
            }
            options = rest;
        }
    }
}

fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

fn long(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
}
