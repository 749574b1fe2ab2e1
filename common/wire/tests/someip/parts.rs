//! Which messages a frame belongs to, told here by their session ids.

use busreel_wire::{Direction, Packet};
use proptest::prelude::*;

use crate::tap::{PORT, Tap, bytes_of, event, fragments, shuffled, syn, tcp, udp};

/// `None` for what cannot be told yet.
fn sessions(tap: &mut Tap, frame: &[u8]) -> Vec<Option<u16>> {
    let mut found = Vec::new();
    let packet = Packet::parse(frame).expect("a frame");
    tap.dissector
        .parts(&packet, Direction::Unknown, |part| found.push(part.header.map(|it| it.session)));
    tap.read(frame);
    found
}

#[test]
fn a_datagram_tells_each_message_and_a_segment_its_own() {
    let mut tap = Tap::new(&[]);
    assert_eq!(
        sessions(&mut tap, &udp(&bytes_of(&[event(1, 0, 4), event(2, 0, 0)]))),
        [Some(1), Some(2)]
    );
    assert_eq!(sessions(&mut tap, &udp(&[7; 40])), []);
    let (header, payload) = event(3, 0, 3000);
    header.write_segments(&payload, |it| assert_eq!(sessions(&mut tap, &udp(it)), [Some(3)]));
}

#[test]
fn fragments_follow_their_first() {
    for is_v6 in [false, true] {
        let told = |payload: &[u8], order: [usize; 3]| {
            let (mut tap, frames) = (Tap::new(&[]), fragments(payload, is_v6, 1, 104, 0));
            order.map(|index| sessions(&mut tap, &frames[index]))
        };
        let (one, two) =
            (bytes_of(&[event(1, 0, 250)]), bytes_of(&[event(1, 0, 200), event(2, 0, 50)]));
        assert_eq!(told(&one, [0, 1, 2]), [[Some(1)]; 3]);
        assert_eq!(told(&one, [2, 0, 1]), [[None], [Some(1)], [Some(1)]]);
        assert_eq!(told(&two, [0, 1, 2]), [[None]; 3]);
        assert_eq!(told(&[7; 250], [0, 1, 2]), [[]; 3]);
    }
}

#[test]
fn a_foreign_stream_carries_nothing() {
    let mut tap = Tap::new(&[]);
    tap.read(&syn(0));
    assert_eq!(sessions(&mut tap, &tcp(0, &[7; 40])), []);
    assert_eq!(sessions(&mut tap, &tcp(40, &[7; 4])), []);
}

proptest! {
    #[test]
    fn a_tcp_segment_tells_exactly_its_messages_or_that_it_cannot(
        lengths in prop::collection::vec(0..90usize, 1..8),
        step in 2..120usize,
        is_known: bool,
        dice in prop::option::of(prop::collection::vec(any::<u16>(), 1..20)),
    ) {
        let sent: Vec<_> = lengths.iter().zip(1..).map(|(&length, id)| event(id, 0x80, length)).collect();
        let owners: Vec<_> = sent.iter().flat_map(|it| vec![Some(it.0.session); 16 + it.1.len()]).collect();
        let (bytes, starts) = (bytes_of(&sent), Vec::from_iter((0..owners.len()).step_by(step)));
        let mut tap = Tap::new(if is_known { &[PORT] } else { &[] });
        tap.read(&syn(0));
        for start in dice.as_ref().map_or(starts.clone(), |dice| shuffled(&starts, dice)) {
            let end = bytes.len().min(start + step);
            let mut expected = owners[start..end].to_vec();
            expected.dedup();
            let told = sessions(&mut tap, &tcp(start as u32, &bytes[start..end]));
            let has_whole_headers = end >= 16 && owners[end - 16] == owners[end - 1];
            if told.last() == Some(&None) {
                prop_assert!(expected.starts_with(&told[..told.len() - 1]));
                prop_assert!(!(is_known && dice.is_none() && has_whole_headers));
            } else {
                prop_assert_eq!(told, expected);
            }
        }
    }
}
