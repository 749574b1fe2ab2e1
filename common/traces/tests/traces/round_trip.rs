use std::io::ErrorKind;

use busreel_traces::ExportFormat::{self, Candump, Pcap, Pcapng};
use busreel_traces::TraceWriter;
use busreel_wire::{CanFrame, Direction, EthernetFrame, Frame, Timestamp};
use proptest::prelude::*;

use crate::{content, gzip, lines, open, read};

const FD_LENGTHS: [usize; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

fn write(format: ExportFormat, frames: &[(&str, u64, Frame<'_>)]) -> Vec<u8> {
    let mut writer = TraceWriter::new(Vec::new(), format).unwrap();
    for (source, nanos, frame) in frames {
        writer.write(source, Timestamp::from_nanos(*nanos), frame).unwrap();
    }
    writer.finish().unwrap()
}

fn can(data: &[u8]) -> Frame<'_> {
    Frame::Can(CanFrame { id: 1, dlc: data.len() as u8, data, ..CanFrame::default() })
}

fn can_of_kind(kind: u8, id: u32, dlc: u8, data: &[u8], direction: Direction) -> Frame<'_> {
    let classic = &data[..dlc.min(8).into()];
    let frame = CanFrame { id, dlc, direction, data: classic, ..CanFrame::default() };
    Frame::Can(match kind {
        0 => CanFrame { id: id & 0x7ff, ..frame },
        1 => CanFrame { is_extended: true, ..frame },
        2 => CanFrame { is_extended: true, is_remote: true, data: &[], ..frame },
        3 => CanFrame { is_error: true, ..frame },
        _ => {
            let (brs, esi, data) = (id & 1 != 0, id & 2 != 0, &data[..FD_LENGTHS[dlc as usize]]);
            CanFrame { is_extended: true, is_fd: true, brs, esi, data, ..frame }
        }
    })
}

proptest! {
    #[test]
    fn what_is_written_is_read(
        format in prop::sample::select(vec![Pcapng, Pcap, Candump]),
        prefers_ethernet: bool,
        records in prop::collection::vec(
            (0..1u64 << 61, 0..3u8, 0..5u8, 0..1u32 << 29, 0..16u8), 1..20),
        data in prop::collection::vec(any::<u8>(), 64..200),
    ) {
        let (mut frames, mut expected) = (Vec::new(), Vec::new());
        for (nanos, direction, kind, id, dlc) in records {
            let direction = Direction::from_number(if format == Pcap { 0 } else { direction });
            let is_ethernet = match format {
                Pcapng => kind == 0,
                Pcap => prefers_ethernet,
                _ => false,
            };
            let (source, frame) = if is_ethernet {
                let wire_length = data.len() as u32 + u32::from(dlc);
                ("eth0", Frame::Ethernet(EthernetFrame { data: &data, wire_length, direction }))
            } else {
                let source = if format != Pcap && id % 3 == 0 { "body" } else { "can0" };
                (source, can_of_kind(kind, id, dlc, &data, direction))
            };
            let kept = if format == Candump { nanos - nanos % 1000 } else { nanos };
            expected.push(format!("{source} {kept} {} {}", direction.name(), content(frame)));
            frames.push((source, nanos, frame));
        }
        prop_assert_eq!(read(&write(format, &frames)), expected);
    }

    #[test]
    fn one_wrong_byte_spares_the_frames_before_it(
        format in prop::sample::select(vec![Pcapng, Pcap, Candump]),
        place: prop::sample::Index,
        byte: u8,
    ) {
        let frames = [("can0", 0, can(&[1, 2])); 3];
        let (first, mut bytes) = (write(format, &frames[..1]), write(format, &frames));
        *place.get_mut(&mut bytes[first.len()..]) = byte;
        prop_assert_eq!(&read(&bytes)[0], "can0 0 unknown 1[2]0102");
    }
}

#[test]
fn a_file_cut_at_any_length_gives_what_it_holds() {
    let frames = [1, 2, 3].map(|n| ("can0", n * 1000, can(&[1, 2, 3])));
    for format in [Pcapng, Pcap, Candump] {
        let ends = [1, 2, 3].map(|count| write(format, &frames[..count]).len());
        let bytes = write(format, &frames);
        let whole = read(&bytes);
        for len in 0..bytes.len() {
            let items = open(&bytes[..len]).map(lines);
            if len < ends[0] {
                continue;
            }
            let (items, line_end) = (items.unwrap(), usize::from(format == Candump));
            let held = ends.iter().filter(|&&end| end - line_end <= len).count();
            let is_between_frames = ends.contains(&len) || ends.contains(&(len + line_end));
            assert_eq!(items[..held], whole[..held]);
            assert_eq!(items.len(), held + usize::from(!is_between_frames), "{format} at {len}");
            assert!(items[held..].iter().all(|item| !item.starts_with("can0")));
        }
        let zipped = gzip(&bytes);
        for len in 0..zipped.len() {
            if let Ok(mut items) = open(&zipped[..len]).map(lines) {
                assert!(items.pop().unwrap().ends_with("cut short"), "{format} at {len}");
                assert!(whole.starts_with(&items));
            }
        }
    }
}

#[test]
fn a_frame_that_does_not_fit_is_refused_and_harms_nothing() {
    let ethernet = Frame::Ethernet(EthernetFrame::new(&[0; 60], Direction::Unknown));
    for (format, frame) in [(Pcap, ethernet), (Candump, ethernet), (Pcapng, can(&[0; 9]))] {
        let mut writer = TraceWriter::new(Vec::new(), format).unwrap();
        writer.write("can0", Timestamp::MIN, &can(&[7])).unwrap();
        let error = writer.write("other", Timestamp::MIN, &frame).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert_eq!(read(&writer.finish().unwrap()), ["can0 0 unknown 1[1]07"]);
    }
}

#[test]
fn a_capture_without_frames_is_valid() {
    assert!(read(&write(Pcap, &[])).is_empty());
    assert!(read(&write(Pcapng, &[])).is_empty());
}

#[test]
fn candump_names_are_short_single_and_distinct() {
    let frames = ["the front left bus", "the front left box"].map(|name| (name, 1999, can(&[])));
    assert_eq!(
        String::from_utf8(write(Candump, &frames)).unwrap(),
        "(0000000000.000001) the_front_left_ 001#\n(0000000000.000001) the_front_lef-2 001#\n"
    );
}
