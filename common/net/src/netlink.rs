//! Asks the kernel about links (`rtnetlink(7)`). Unlike sysfs, which shows the namespace of
//! whoever mounted it, netlink answers for the namespace that our sockets are in.

use std::io::{self, Read};

use busreel_wire::Bus;
use socket2::{Domain, Socket, Type};

use crate::Link;
use crate::socket::field;

const MESSAGE_HEADER: usize = 16;
const LINK_HEADER: usize = 16;
const ATTRIBUTE_HEADER: usize = 4;
/// The kernel fills at most 32 KiB at a time.
const REPLY_BYTES: usize = 32 << 10;

const IFLA_CAN_STATE: u16 = 4;
const CAN_STATE_BUS_OFF: u32 = 3;

// Positions in `struct rtnl_link_stats64`. Its `rx_dropped` is no measure of loss: it counts
// frames that no protocol wanted, which a tap has seen all the same.
const RX_OVER_ERRORS: usize = 11;
const RX_FIFO_ERRORS: usize = 14;
const RX_MISSED_ERRORS: usize = 15;

pub(crate) fn link_named(name: &str) -> io::Result<Option<Link>> {
    if name.is_empty() || name.len() >= libc::IFNAMSIZ || name.contains('\0') {
        return Ok(None);
    }
    match get_links(0, &attribute(libc::IFLA_IFNAME, format!("{name}\0").as_bytes())) {
        Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
        links => Ok(links?.pop()),
    }
}

pub(crate) fn all_links() -> io::Result<Vec<Link>> {
    get_links(libc::NLM_F_DUMP, &[])
}

fn get_links(flags: i32, attributes: &[u8]) -> io::Result<Vec<Link>> {
    let route = Some(libc::NETLINK_ROUTE.into());
    let mut socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM, route)?;
    let body = [&[0; LINK_HEADER], attributes].concat();
    socket.send(&message(libc::RTM_GETLINK, libc::NLM_F_REQUEST | flags, &body))?;
    let mut reply = vec![0; REPLY_BYTES];
    let mut links = Vec::new();
    loop {
        let len = socket.read(&mut reply)?;
        if parse_reply(&reply[..len], &mut links)? {
            return Ok(links);
        }
    }
}

fn message(kind: u16, flags: i32, body: &[u8]) -> Vec<u8> {
    let len = (MESSAGE_HEADER + body.len()) as u32;
    let flags = flags as u16;
    [&len.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], body].concat()
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let len = ATTRIBUTE_HEADER + value.len();
    let mut bytes = [&(len as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(len.next_multiple_of(4), 0);
    bytes
}

/// Adds the links in one datagram, and says whether it was the last.
fn parse_reply(mut reply: &[u8], links: &mut Vec<Link>) -> io::Result<bool> {
    let malformed = || io::Error::new(io::ErrorKind::InvalidData, "malformed netlink reply");
    while !reply.is_empty() {
        let (kind, flags, body) = split_message(&mut reply).ok_or_else(malformed)?;
        if matches!(i32::from(kind), libc::NLMSG_ERROR | libc::NLMSG_DONE) {
            return match field(body, 0).map(i32::from_ne_bytes).ok_or_else(malformed)? {
                0 => Ok(true),
                code => Err(io::Error::from_raw_os_error(code.saturating_neg())),
            };
        }
        if kind == libc::RTM_NEWLINK {
            links.push(parse_link(body).ok_or_else(malformed)?);
        }
        if i32::from(flags) & libc::NLM_F_MULTI == 0 {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Takes the first message's kind, flags and body off `reply`.
fn split_message<'a>(reply: &mut &'a [u8]) -> Option<(u16, u16, &'a [u8])> {
    let len = u32::from_ne_bytes(field(reply, 0)?) as usize;
    let kind = u16::from_ne_bytes(field(reply, 4)?);
    let flags = u16::from_ne_bytes(field(reply, 6)?);
    let body = reply.get(MESSAGE_HEADER..len)?;
    *reply = reply.get(len.next_multiple_of(4)..).unwrap_or_default();
    Some((kind, flags, body))
}

fn parse_link(body: &[u8]) -> Option<Link> {
    let hardware = u16::from_ne_bytes(field(body, 2)?);
    let flags = i32::from_ne_bytes(field(body, 8)?);
    let attributes = body.get(LINK_HEADER..)?;
    let bus = match hardware {
        libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK => Some(Bus::Ethernet),
        libc::ARPHRD_CAN => Some(Bus::Can),
        _ => None,
    };
    let is_can = bus == Some(Bus::Can);
    let name = find(attributes, libc::IFLA_IFNAME)?.split(|&byte| byte == 0).next()?;
    let counters = find(attributes, libc::IFLA_STATS64).unwrap_or_default();
    let counter = |position: usize| field(counters, position * 8).map_or(0, u64::from_ne_bytes);
    let overruns = counter(if is_can { RX_OVER_ERRORS } else { RX_MISSED_ERRORS });
    let can_state = [libc::IFLA_LINKINFO, libc::IFLA_INFO_DATA, IFLA_CAN_STATE]
        .into_iter()
        .try_fold(attributes, find);
    Some(Link {
        name: String::from_utf8_lossy(name).into_owned(),
        index: u32::from_ne_bytes(field(body, 4)?),
        bus,
        is_loopback: hardware == libc::ARPHRD_LOOPBACK,
        is_up: flags & libc::IFF_UP != 0,
        has_carrier: flags & libc::IFF_LOWER_UP != 0,
        mtu: u32::from_ne_bytes(field(find(attributes, libc::IFLA_MTU)?, 0)?),
        driver_drops: overruns.saturating_add(counter(RX_FIFO_ERRORS)),
        is_bus_off: is_can && can_state == Some(&CAN_STATE_BUS_OFF.to_ne_bytes()),
    })
}

/// The value of the first attribute of the kind `wanted`.
fn find(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let len = usize::from(u16::from_ne_bytes(field(attributes, 0)?));
        let kind = u16::from_ne_bytes(field(attributes, 2)?) & libc::NLA_TYPE_MASK as u16;
        let value = attributes.get(ATTRIBUTE_HEADER..len)?;
        if kind == wanted {
            return Some(value);
        }
        attributes = attributes.get(len.next_multiple_of(4)..)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An interface that is up with no carrier, whose nth counter holds 2 to the n.
    fn reply(hardware: u16, flags: i32) -> Vec<u8> {
        let counters: Vec<u8> = (0..24).flat_map(|n| (1u64 << n).to_ne_bytes()).collect();
        let state = attribute(IFLA_CAN_STATE, &CAN_STATE_BUS_OFF.to_ne_bytes());
        let nested = libc::IFLA_LINKINFO | libc::NLA_F_NESTED as u16;
        let body = [
            &[0, 0][..],
            &hardware.to_ne_bytes(),
            &7u32.to_ne_bytes(),
            &libc::IFF_UP.to_ne_bytes(),
            &[0; 4],
            &attribute(libc::IFLA_IFNAME, b"bus0\0"),
            &attribute(libc::IFLA_MTU, &72u32.to_ne_bytes()),
            &attribute(libc::IFLA_STATS64, &counters),
            &attribute(nested, &attribute(libc::IFLA_INFO_DATA, &state)),
        ];
        message(libc::RTM_NEWLINK, flags, &body.concat())
    }

    #[test]
    fn each_bus_has_its_own_counters_and_state() {
        let reply = [libc::ARPHRD_CAN, libc::ARPHRD_ETHER, libc::ARPHRD_NONE]
            .map(|hardware| reply(hardware, libc::NLM_F_MULTI));
        let mut links = Vec::new();
        assert!(!parse_reply(&reply.concat(), &mut links).unwrap());
        let [can, ethernet, tunnel] = &links[..] else { panic!("{links:?}") };
        assert_eq!((can.name.as_str(), can.index, can.mtu), ("bus0", 7, 72));
        assert_eq!((can.bus, can.is_up, can.has_carrier), (Some(Bus::Can), true, false));
        assert_eq!((can.driver_drops, can.is_bus_off), (1 << 11 | 1 << 14, true));
        assert_eq!((ethernet.driver_drops, ethernet.is_bus_off), (1 << 15 | 1 << 14, false));
        assert_eq!(tunnel.bus, None);
    }

    #[test]
    fn a_reply_cut_anywhere_is_an_error() {
        let reply = reply(libc::ARPHRD_CAN, 0);
        assert!(parse_reply(&reply, &mut Vec::new()).unwrap());
        for len in 1..reply.len() {
            assert!(parse_reply(&reply[..len], &mut Vec::new()).is_err(), "{len}");
        }
    }
}
