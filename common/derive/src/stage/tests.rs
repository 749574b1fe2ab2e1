use std::sync::Arc;

use busreel_signals::{DescriptionFile, Descriptions};
use busreel_wire::{CanFrame, Direction, EthernetFrame, Frame};
use etherparse::PacketBuilder;

use super::*;
use crate::{Layer, MessageType, SourceId, Value, encode_frame};

const MOTION: Layer = Layer::Messages(Some((0x1234, 0x8001)));
const DBC: &str = "BO_ 256 Lamp: 1 Ecu\n SG_ On : 0|8@1+ (1,0) [0|0] \"\" Ecu\n";

fn at(millis: u64) -> Timestamp {
    Timestamp::MIN + Duration::from_millis(millis)
}

/// A segment of an event with 32 bytes, in a frame.
fn half(is_second: bool) -> Vec<u8> {
    let head = [0x12, 0x34, 0x80, 0x01, 0, 0, 0, 28, 0, 0, 0, 1, 1, 1, 0x22, 0];
    let offset = [0, 0, 0, if is_second { 16 } else { 1 }];
    let builder = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([10, 0, 0, 1], [10, 0, 0, 2], 1);
    let mut frame = Vec::new();
    builder.udp(30509, 30509).write(&mut frame, &[&head[..], &offset, &[7; 16]].concat()).unwrap();
    frame
}

fn add(deriver: &mut Deriver, millis: u64, frame: Frame<'_>) -> Vec<Layer> {
    let (mut cdr, mut layers) = (Vec::new(), Vec::new());
    encode_frame(&frame, &mut cdr);
    let label = Label::new(SourceId::default(), MessageType::of_frames(frame.bus()), at(millis));
    let record = Record { label, value: Value::Frame(frame), cdr: &cdr };
    deriver.add(&record, &mut Triggers::default(), &mut |topic: TopicKey, _, _, _: &[u8]| {
        layers.push(topic.layer());
        true
    });
    layers
}

fn add_half(deriver: &mut Deriver, millis: u64, is_second: bool) -> Vec<Layer> {
    add(deriver, millis, Frame::Ethernet(EthernetFrame::new(&half(is_second), Direction::Unknown)))
}

fn state_size(deriver: &mut Deriver) -> usize {
    let mut count = 0;
    deriver.write_state(at(100), usize::MAX, &mut |_, _, _, _: &[u8]| {
        count += 1;
        true
    });
    count
}

#[test]
fn a_message_follows_the_frame_that_completes_it() {
    let mut deriver = Deriver::new("eth0", &Recipe::default());
    assert_eq!(add_half(&mut deriver, 0, false), [Layer::Frames]);
    assert_eq!(add_half(&mut deriver, 1, true), [Layer::Frames, MOTION]);
    let counts = deriver.take_counts();
    assert_eq!((counts.written, counts.messages, state_size(&mut deriver)), (2, 1, 1));
}

#[test]
fn a_copy_of_a_deriver_that_only_follows_completes_what_it_began() {
    let layers = Layers { frames: true, ..Layers::NONE };
    let mut ring =
        Deriver::new("eth0", &Recipe { layers, follows_state: true, ..Recipe::default() });
    add_half(&mut ring, 0, false);
    let mut copy = ring.resume(&Recipe::default());

    assert_eq!(add_half(&mut ring, 1, true), [Layer::Frames]);
    assert_eq!(add_half(&mut copy, 1, true), [Layer::Frames, MOTION]);
    assert_eq!((state_size(&mut ring), state_size(&mut ring.resume(&Recipe::default()))), (0, 1));
}

#[test]
fn when_a_chunk_ends_does_not_decide_whether_a_message_is_given_up() {
    for second_at in (4500..6000).step_by(10) {
        let outcomes = [None, Some(second_at - 1), Some(second_at - 130)].map(|chunk_end| {
            let mut deriver = Deriver::new("eth0", &Recipe::default());
            add_half(&mut deriver, 0, false);
            if let Some(millis) = chunk_end {
                deriver.expire(at(millis));
            }
            add_half(&mut deriver, second_at, true).contains(&MOTION)
        });
        assert_eq!(outcomes, [outcomes[0]; 3], "at {second_at} ms");
        assert!(outcomes[0] == (second_at < 5000) || (5000..5500).contains(&second_at));
    }
}

#[test]
fn each_frame_is_counted_as_written_or_filtered_whatever_the_layers() {
    let file = DescriptionFile { name: "lamp.dbc".into(), source: None, text: DBC.into() };
    let descriptions = Arc::new(Descriptions::load(vec![file]).unwrap().0);
    let filter = Some(busreel_expr::Filter::parse("Lamp.On == 1", &descriptions).unwrap());
    let layers = Layers { signals: true, ..Layers::NONE };
    let mut deriver =
        Deriver::new("can0", &Recipe { layers, filter, descriptions, ..Recipe::default() });

    let given = [(256, &[1][..]), (256, &[0]), (257, &[1])].map(|(id, data)| {
        add(&mut deriver, 0, Frame::Can(CanFrame { id, data, ..CanFrame::default() }))
    });

    assert_eq!(given, [vec![Layer::Signals], vec![], vec![]]);
    let counts = deriver.take_counts();
    assert_eq!((counts.received, counts.written, counts.filtered, counts.signals), (3, 1, 2, 1));
}
