//! Recordings: opening, scanning, reading, checking and repairing them, and their messages.

use std::fs;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use busreel_cli::describe;
use busreel_store::write::{self, ChunkEncoder, FileWriter};
use busreel_store::{Event, MessageType, Origin, Query, Recording, SourceCounts, Value, check};
use busreel_wire::someip::DatagramReader;
use busreel_wire::{Direction, EthernetFrame, Frame, Timestamp};

use crate::{Seeds, descriptions, file_of, traffic};

const TOPICS: [(&str, MessageType); 4] = [
    ("/eth0/frames", MessageType::EthernetFrame),
    ("/can0/frames", MessageType::CanFrame),
    ("/events", MessageType::Event),
    ("/eth0/someip/s1234/m8001", MessageType::SomeipMessage),
];
const MAGIC_SIZE: usize = 8;
const CHUNK: u8 = 6;
/// Places in the record of an LZ4 chunk.
const CRC: Range<usize> = 33..37;
const PACKED: usize = 52;

fn encoded(value: &Value<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.encode(&mut bytes);
    bytes
}

pub(crate) fn value(bytes: &[u8]) {
    for (_, message_type) in TOPICS {
        if let Ok(value) = Value::decode(message_type, bytes) {
            assert_eq!(Value::decode(message_type, &encoded(&value)).ok(), Some(value));
        }
    }
}

/// One for each of [`TOPICS`].
pub(crate) fn value_seeds() -> Seeds {
    let mut seeds = vec![
        encoded(&Value::Frame(Frame::Ethernet(EthernetFrame::new(&[2; 20], Direction::Sent)))),
        encoded(&Value::Frame(Frame::Can(traffic::can_frames()[0]))),
        encoded(&Value::Event(Event::new(Event::MARK, "can0", "here"))),
    ];
    DatagramReader::default().read(Timestamp::MIN, traffic::flow(), &traffic::event(4), |it| {
        seeds.push(encoded(&Value::Someip(it)));
    });
    seeds
}

/// What is recorded comes from outside too, and the LZ4 encoder looks into it. Each message is
/// a byte for its topic and time, a byte for its length, and its data.
pub(crate) fn chunk(mut bytes: &[u8]) {
    let mut encoder = ChunkEncoder::default();
    encoder.omit_message_indexes();
    let channels = TOPICS.map(|(name, it)| encoder.add_channel(name, it.schema()).expect("room"));
    while let [choice, len, rest @ ..] = bytes {
        let (data, rest) = rest.split_at(rest.len().min((*len).into()));
        let time = Timestamp::from_nanos((choice / 4).into());
        encoder.push(channels[usize::from(choice % 4)], time, time, data);
        bytes = rest;
    }
    let Some(chunk) = encoder.seal().map(|chunk| chunk.bytes()) else { return };
    let mut unpacked = Vec::new();
    lz4_flex::frame::FrameDecoder::new(&chunk[PACKED..]).read_to_end(&mut unpacked).expect("LZ4");
    assert_eq!(crc32fast::hash(&unpacked).to_le_bytes(), chunk[CRC]);
}

pub(crate) fn chunk_seeds() -> Seeds {
    let frames = traffic::frames().into_iter().map(|data| {
        (0, encoded(&Value::Frame(Frame::Ethernet(EthernetFrame::new(&data, Direction::Sent)))))
    });
    let messages = frames.chain((0..).zip(value_seeds())).filter_map(|(choice, data)| {
        Some([vec![choice, data.len().try_into().ok()?], data].concat())
    });
    vec![messages.collect::<Seeds>().concat().repeat(2)]
}

/// How many messages can be read, and whether that is all of them.
fn read_all(recording: &Recording) -> (u64, bool) {
    let mut reader = recording.read(Query::all());
    let (mut count, mut is_whole) = (0, recording.damage().is_empty());
    while let Some(message) = reader.next_message() {
        is_whole &= message.is_ok();
        count += message.map_or(0, |message| {
            std::hint::black_box(message.value().is_ok());
            1
        });
    }
    (count, is_whole)
}

pub(crate) fn recording(bytes: &[u8]) {
    let (_directory, path) = file_of("a.mcap", bytes);
    let Ok(recording) = Recording::open(&[path]) else { return };
    let (count, is_whole) = read_all(&recording);
    let is_sound = recording.files().iter().all(|file| {
        let checked = check::check_file(&recording, file);
        checked.faults.is_empty() && checked.chunks.iter().all(|chunk| chunk.fault.is_none())
    });
    assert!(is_whole || !is_sound || !recording.damage().is_empty(), "the check missed damage");
    assert!(recording.marks().len() as u64 <= count);
    for topic in recording.topics().iter().take(4) {
        std::hint::black_box(recording.time_of_nth(topic, 1).is_ok());
    }
    let attached: usize = recording.attachments().iter().map(|it| it.data.len()).sum();
    assert!(attached <= bytes.len(), "the attachments are larger than their file");
    std::hint::black_box(describe::attached(&recording).is_ok());
}

/// A repair leaves a sound file with every message, or the original.
pub(crate) fn repair(bytes: &[u8]) {
    let (directory, unfinished) = file_of("a.mcap.part", bytes);
    let finished = directory.path().join("a.mcap");
    let open = |path: &Path| Recording::open(&[path]).map(|recording| read_all(&recording));
    let before = open(&unfinished);
    match write::repair(&unfinished, &finished) {
        Err(_) => assert!(unfinished.exists() && !finished.exists()),
        Ok(count) => {
            assert_eq!(count, before.expect("it was opened for the repair").0);
            // The one more is the event that tells of the repair.
            assert!(count == 0 || open(&finished).ok() == Some((count + 1, true)));
        }
    }
}

fn written() -> Vec<u8> {
    let directory = tempfile::tempdir().expect("a scratch directory");
    let path = directory.path().join("a.mcap");
    let described = descriptions::load("VERSION \"\"\nBO_ 256 A: 8 B\n").expect("a valid DBC");
    let attachments = describe::attachments(&described);
    let mut file = FileWriter::with_attachments(&path, &Origin::new("ecu"), &attachments)
        .expect("a scratch file");
    let mut encoder = ChunkEncoder::default();
    let channels = TOPICS.map(|(name, it)| encoder.add_channel(name, it.schema()).expect("room"));
    for time in [1000, 1001].map(|second| Timestamp::from_parts(second, 0)) {
        channels
            .iter()
            .zip(value_seeds())
            .for_each(|(&it, data)| encoder.push(it, time, time, &data));
        file.append(encoder.seal().expect("it has messages")).expect("a scratch file");
    }
    let counts = SourceCounts::from([("eth0".into(), Default::default())]);
    file.finish(&counts).expect("a scratch file");
    fs::read(path).expect("a scratch file")
}

/// Checksums and compression would stop most mutations at the door, so two seeds go without.
pub(crate) fn seeds() -> Seeds {
    let whole = written();
    let (mut unchecked, mut unpacked) = (whole.clone(), whole[..MAGIC_SIZE].to_vec());
    let (mut at, end) = (MAGIC_SIZE, whole.len() - MAGIC_SIZE);
    while at < end {
        let length = u64::from_le_bytes(*whole[at + 1..].first_chunk().expect("a record's head"));
        let record = &whole[at..][..9 + length as usize];
        if record[0] == CHUNK {
            let packed = &record[PACKED..];
            unchecked[at..][CRC].fill(0);
            lz4_flex::frame::FrameDecoder::new(packed).read_to_end(&mut unpacked).expect("LZ4");
        } else {
            unpacked.extend(record);
        }
        at += record.len();
    }
    unchecked[end - 4..end].fill(0);
    vec![whole, unchecked, unpacked]
}
