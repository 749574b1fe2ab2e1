use busreel_wire::someip::{Flow, StreamReader};
use busreel_wire::{Direction, Timestamp};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::tap::*;

const COOKIE: &[u8] = b"\xff\xff\x80\0\0\0\0\x08\xde\xad\xbe\xef\x01\x01\x02\0";

/// Four messages of 100 bytes each on the wire.
fn four() -> (Vec<Sent>, Vec<u8>) {
    let sent: Vec<_> = (1..=4).map(|session| event(session, 0, 84)).collect();
    let bytes = bytes_of(&sent);
    (sent, bytes)
}

#[test]
fn joins_midway() {
    let (sent, bytes) = four();
    for start in 1..100 {
        let tail = &bytes[start..];
        assert_eq!(dissect(&[PORT], [tcp(0, tail)]), (sent[1..].to_vec(), incomplete(1)));
        // An unknown port needs a segment that starts with a message, or a cookie.
        let frames = [tcp(start as u32, &bytes[start..200]), tcp(200, &bytes[200..])];
        assert_eq!(dissect(&[], frames), (sent[2..].to_vec(), incomplete(1)));
        let marked = [&bytes[start..100], COOKIE, &bytes[100..]].concat();
        assert_eq!(dissect(&[], [tcp(0, &marked)]), (sent[1..].to_vec(), incomplete(1)));
    }
}

#[test]
fn a_download_that_contains_someip_is_not_someip() {
    let frames = [syn(0), tcp(0, b"HTTP/1.1 200 OK\r\n\r\n"), tcp(19, &four().1)];
    assert_eq!(dissect(&[], frames), (vec![], CLEAN));
}

#[test]
fn a_hole_costs_one_message_however_it_is_given_up() {
    let (sent, bytes) = four();
    let stalled = || {
        let mut tap = Tap::new(&[]);
        for frame in [syn(0), tcp(0, &bytes[..130]), tcp(160, &bytes[160..])] {
            tap.read(&frame);
        }
        assert_eq!(tap.messages.len(), 1);
        tap
    };
    let ack = tcp_with(0, &[], |tcp, ip| {
        (tcp.ack, tcp.acknowledgment_number) = (true, 400);
        std::mem::swap(&mut tcp.source_port, &mut tcp.destination_port);
        std::mem::swap(&mut ip.source, &mut ip.destination);
    });
    let reset = tcp_with(400, b"why", |tcp, _| tcp.rst = true);
    let expected = ([&sent[..1], &sent[2..]].concat(), incomplete(1));
    for (seconds, frame) in [(2, udp(b"other")), (0, ack), (0, reset), (0, syn(77))] {
        let mut tap = stalled();
        tap.wait(seconds);
        tap.read(&frame);
        assert_eq!(tap.messages, expected.0);
        assert_eq!(tap.finish(), expected);
    }
    assert_eq!(stalled().finish(), expected);
    let mut tap = stalled();
    tap.dissector.expire(Timestamp::MAX);
    assert_eq!(tap.dissector.take_faults(), incomplete(3));
}

#[test]
fn ports_are_reused_but_a_closed_stream_is_not_read_twice() {
    let (sent, bytes) = four();
    let last = tcp_with(0, &bytes[..150], |tcp, _| tcp.fin = true);
    let frames =
        [syn(0), last.clone(), last, syn(0), tcp(0, &bytes[200..300]), tcp(1 << 30, &bytes[300..])];
    assert_eq!(dissect(&[], frames), ([&sent[..1], &sent[2..]].concat(), incomplete(1)));
}

#[test]
fn foreign_connections_do_not_push_out_someip() {
    let (sent, bytes) = four();
    let flood = (0..1500).map(|port| tcp_with(0, b"hello", |tcp, _| tcp.source_port = port));
    let frames = [tcp(0, &bytes[..150])].into_iter().chain(flood).chain([tcp(150, &bytes[150..])]);
    assert_eq!(dissect(&[], frames), (sent, CLEAN));
}

#[test]
fn the_bytes_behind_a_hole_are_bounded() {
    let bytes = bytes_of(&[event(1, 0, 59_984)]);
    let mut tap = Tap::new(&[PORT]);
    tap.read(&syn(0));
    for index in 1..=80 {
        tap.read(&tcp(index * 60_000, &bytes));
    }
    assert_eq!((tap.messages.len(), tap.dissector.take_faults()), (80, incomplete(1)));
}

proptest! {
    #[test]
    fn any_split_order_and_repetition_gives_the_stream(
        lengths in vec(0..300usize, 1..8),
        cuts in vec((1..200usize, 0..30usize), 1..20),
        dice in vec(any::<u16>(), 1..50),
        first in prop_oneof![any::<u32>(), u32::MAX - 500..],
        is_configured: bool,
    ) {
        let sent: Vec<_> = lengths.iter().zip(1..).map(|(&length, id)| event(id, 0, length)).collect();
        let bytes = bytes_of(&sent);
        let (mut frames, mut at) = (Vec::new(), 0);
        for &(length, overlap) in cuts.iter().cycle() {
            let end = bytes.len().min(at + length + overlap);
            frames.push(tcp_with(first.wrapping_add(at as u32), &bytes[at..end], |tcp, _| tcp.fin = end == bytes.len()));
            at += length;
            if at >= bytes.len() {
                break;
            }
        }
        let frames = [vec![syn(first)], shuffled(&frames, &dice)].concat();
        prop_assert_eq!(dissect(if is_configured { &[PORT] } else { &[] }, frames), (sent, CLEAN));
    }

    #[test]
    fn a_cookie_ends_garbage(garbage in vec(0x90..=0xffu8, 16..80), step in 1..90usize) {
        let (sent, bytes) = four();
        let stream = [&bytes[..100], &garbage, COOKIE, &bytes[100..350]].concat();
        let address = ([10, 0, 0, 1], PORT).into();
        let mut reader = StreamReader::new(Flow { source: address, destination: address, direction: Direction::Received });
        let mut messages = Vec::new();
        for part in stream.chunks(step) {
            reader.read(part, |message| messages.push((message.header, message.payload.to_vec())));
        }
        prop_assert_eq!((&messages[..], reader.take_faults()), (&sent[..3], malformed(1)));
        reader.finish();
        prop_assert_eq!(reader.take_faults(), incomplete(1));
    }
}
