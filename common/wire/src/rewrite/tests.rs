//! A rewritten frame must equal the one that etherparse builds from the new values.

use etherparse::{PacketBuilder, VlanId};
use proptest::prelude::*;

use super::*;

#[derive(Debug, Clone)]
struct Network {
    mac: Mac,
    v4: [u8; 4],
    v6: [u8; 16],
    vlan: Option<u16>,
}

fn network() -> impl Strategy<Value = Network> {
    (any::<(Mac, [u8; 4], [u8; 16])>(), prop::option::of(0..4095u16)).prop_map(
        |((mac, mut v4, mut v6), vlan)| {
            (v4[0], v6[0]) = (10, 0xfd);
            Network { mac, v4, v6, vlan }
        },
    )
}

/// `kind` picks IPv4 or IPv6, and UDP, TCP or ICMP.
fn build(to: &Network, kind: u8, payload: &[u8]) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2([2; 6], to.mac);
    let tag = |id| VlanId::try_new(id).unwrap();
    let ip = match (to.vlan, kind % 2) {
        (None, 0) => ethernet.ipv4([9; 4], to.v4, 64),
        (None, _) => ethernet.ipv6([9; 16], to.v6, 64),
        (Some(id), 0) => ethernet.single_vlan(tag(id)).ipv4([9; 4], to.v4, 64),
        (Some(id), _) => ethernet.single_vlan(tag(id)).ipv6([9; 16], to.v6, 64),
    };
    let mut frame = Vec::new();
    match kind {
        0 | 1 => ip.udp(1, 2).write(&mut frame, payload),
        2 | 3 => ip.tcp(1, 2, 3, 4).write(&mut frame, payload),
        4 => ip.icmpv4_echo_request(1, 2).write(&mut frame, payload),
        _ => ip.icmpv6_echo_request(1, 2).write(&mut frame, payload),
    }
    .unwrap();
    frame
}

fn between(old: &Network, new: &Network) -> Rewriter {
    let mut rewriter = Rewriter::default();
    rewriter.map_mac(old.mac, new.mac).unwrap();
    rewriter.map_ip(old.v4.into(), new.v4.into()).unwrap();
    rewriter.map_ip(old.v6.into(), new.v6.into()).unwrap();
    rewriter.map_vlan(old.vlan, new.vlan).unwrap();
    rewriter
}

fn apply(rewriter: &Rewriter, frame: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    rewriter.apply(frame, &mut out);
    out
}

proptest! {
    #[test]
    fn a_frame_becomes_what_the_new_network_would_have_sent(
        old in network(), new in network(), kind in 0..6u8, payload: Vec<u8>, fixes: bool,
    ) {
        let mut rewriter = between(&old, &new);
        rewriter.fixes_checksums = fixes;
        prop_assert_eq!(apply(&rewriter, &build(&old, kind, &payload)), build(&new, kind, &payload));
    }

    #[test]
    fn a_cut_or_garbled_frame_is_unchanged_without_rules_and_keeps_its_length_with_them(
        old in network(), new in network(), kind in 0..6u8, at in 12..120usize, byte: u8,
    ) {
        let mut discovery = [0; 40];
        discovery[..16].copy_from_slice(&[255, 255, 0x81, 0, 0, 0, 0, 32, 0, 0, 0, 1, 1, 1, 2, 0]);
        discovery[27..31].copy_from_slice(&[12, 0, 9, 4]);
        let mut frame = build(&old, kind, &discovery);
        let at = at % frame.len();
        frame[at] = byte;
        let mut rewriter = between(&old, &Network { vlan: old.vlan, ..new });
        rewriter.fix_checksums();
        for cut in (0..=frame.len()).map(|length| &frame[..length]) {
            prop_assert_eq!(apply(&Rewriter::default(), cut), cut);
            prop_assert_eq!(apply(&rewriter, cut).len(), cut.len());
        }
    }
}

#[test]
fn a_udp_checksum_is_zero_only_if_it_was() {
    let old = Network { mac: [4; 6], v4: [10, 0, 0, 1], v6: [0; 16], vlan: None };
    let new = Network { v4: [10, 0, 0, 2], ..old.clone() };
    let mut rewriter = between(&old, &new);
    // A payload that holds the checksum of an empty one sums to zero.
    let payload = build(&new, 0, &[0, 0])[40..42].to_vec();
    let mut frame = build(&old, 0, &payload);
    assert_eq!(apply(&rewriter, &frame)[40..42], [0xff, 0xff]);
    frame[40..42].fill(0);
    rewriter.fix_checksums();
    assert_eq!(apply(&rewriter, &frame)[40..42], [0, 0]);
}
