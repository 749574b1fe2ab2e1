//! Our writer against the `mcap` crate's reader, its writer against our reader, and damage.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use busreel_store::write::{ChunkEncoder, FileWriter, repair};
use busreel_store::{
    Attachment, Counts, MessageType, OpenError, Origin, Query, Recording, Timestamp,
};
use proptest::prelude::*;

/// A message's time and bytes.
type Row = (u64, Vec<u8>);

fn numbered(chunks: u64) -> Vec<Vec<Row>> {
    (0..chunks)
        .map(|chunk| (chunk * 3..chunk * 3 + 3).map(|n| (n + 1, vec![n as u8; 30])).collect())
        .collect()
}

/// Returns the file's length after each chunk too.
fn write_unfinished(path: &Path, origin: &Origin, chunks: &[Vec<Row>]) -> (FileWriter, Vec<u64>) {
    let mut file = FileWriter::create(path, origin).unwrap();
    let mut encoder = ChunkEncoder::default();
    let channel = encoder.add_channel("/eth0/frames", MessageType::EthernetFrame.schema()).unwrap();
    let mut ends = Vec::new();
    for rows in chunks {
        for (time, data) in rows {
            let time = Timestamp::from_nanos(*time);
            encoder.push(channel, time, time, data);
        }
        file.append(encoder.seal().unwrap()).unwrap();
        ends.push(file.size());
    }
    (file, ends)
}

fn write(path: &Path, host: &str, chunks: &[Vec<Row>]) -> Vec<u64> {
    let (mut file, ends) = write_unfinished(path, &Origin::new(host), chunks);
    let mut counts = Counts::default();
    counts.add_written(chunks.concat().len() as u64);
    file.finish(&[("eth0".into(), counts)].into()).unwrap();
    ends
}

/// The rows, and how many pieces of damage were named.
fn read(path: &Path, query: Query<'_>) -> (Vec<Row>, usize) {
    let recording = Recording::open(&[path]).unwrap();
    let (mut rows, mut damage) = (Vec::new(), recording.damage().len());
    let mut reader = recording.read(query);
    while let Some(message) = reader.next_message() {
        match message {
            Ok(message) => rows.push((message.log_time.as_nanos(), message.data.to_vec())),
            Err(_) => damage += 1,
        }
    }
    (rows, damage)
}

fn read_with_mcap_crate(path: &Path) -> Vec<Row> {
    let bytes = fs::read(path).unwrap();
    let summary = mcap::Summary::read(&bytes).unwrap().unwrap();
    let mut rows = Vec::new();
    for chunk in &summary.chunk_indexes {
        for entry in summary.read_message_indexes(&bytes, chunk).unwrap().values().flatten() {
            let message = summary.seek_message(&bytes, chunk, entry).unwrap();
            rows.push((message.log_time, message.data.to_vec()));
        }
    }
    assert_eq!(summary.stats.unwrap().message_count, rows.len() as u64);
    assert_eq!(mcap::MessageStream::new(&bytes).unwrap().map(Result::unwrap).count(), rows.len());
    rows
}

fn scratch() -> (tempfile::TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("a.mcap");
    (directory, path)
}

#[test]
fn the_mcap_crate_reads_our_file_by_its_indexes_and_as_a_stream() {
    let (_directory, path) = scratch();
    write(&path, "ecu", &numbered(4));
    assert_eq!(read_with_mcap_crate(&path), numbered(4).concat());
}

#[test]
fn we_read_what_the_mcap_crate_writes_in_every_style() {
    let options = || mcap::WriteOptions::new().chunk_size(Some(200));
    for options in [
        options().compression(Some(mcap::Compression::Zstd)),
        options().compression(Some(mcap::Compression::Lz4)),
        options().compression(None).emit_message_indexes(false),
        options().emit_summary_records(false).emit_summary_offsets(false),
        options().use_chunks(false),
    ] {
        let (_directory, path) = scratch();
        let mut writer = options.create(fs::File::create(&path).unwrap()).unwrap();
        let channel_id = writer.add_channel(0, "/other", "raw", &BTreeMap::new()).unwrap();
        for (time, data) in numbered(9).concat().into_iter().rev() {
            let header = mcap::records::MessageHeader {
                channel_id,
                sequence: 0,
                log_time: time,
                publish_time: time,
            };
            writer.write_to_known_channel(&header, &data).unwrap();
        }
        writer.finish().unwrap();
        assert_eq!(read(&path, Query::all()), (numbered(9).concat(), 0));
    }
}

#[test]
fn a_file_cut_at_any_byte_gives_its_whole_chunks_and_names_the_damage() {
    let (_directory, path) = scratch();
    let ends = write(&path, "ecu", &numbered(3));
    let bytes = fs::read(&path).unwrap();
    for len in 1..bytes.len() {
        fs::write(&path, &bytes[..len]).unwrap();
        // A chunk's message index, the 63 bytes after it, is not needed.
        let whole = ends.iter().filter(|&&end| end - 63 <= len as u64).count();
        let (rows, damage) = read(&path, Query::all());
        assert_eq!(rows, numbered(whole as u64).concat(), "cut at {len}");
        assert!(damage > 0, "cut at {len}");
    }
}

#[test]
fn a_wrong_byte_among_the_chunks_costs_one_chunk_at_most_and_never_silently() {
    let (directory, path) = scratch();
    let ends = write(&path, "ecu", &numbered(4));
    let bytes = fs::read(&path).unwrap();
    let unfinished = directory.path().join("b.mcap.part");
    for (path, bytes) in [(&path, &bytes[..]), (&unfinished, &bytes[..ends[3] as usize])] {
        for (at, flip) in
            (ends[0] as usize..ends[2] as usize).flat_map(|at| [(at, 0x01), (at, 0x80)])
        {
            let mut damaged = bytes.to_vec();
            damaged[at] ^= flip;
            fs::write(path, damaged).unwrap();
            let (rows, damage) = read(path, Query::all());
            let mut intact = numbered(4);
            if rows != intact.concat() {
                intact.remove(if at < ends[1] as usize { 1 } else { 2 });
                assert_eq!((rows, damage > 0), (intact.concat(), true), "byte {at} of {path:?}");
            }
        }
    }
}

#[test]
fn a_wrong_byte_after_the_chunks_costs_no_message() {
    let (_directory, path) = scratch();
    let ends = write(&path, "ecu", &numbered(2));
    let bytes = fs::read(&path).unwrap();
    for at in ends[1] as usize..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x55;
        fs::write(&path, damaged).unwrap();
        assert_eq!(read(&path, Query::all()).0, numbered(2).concat(), "byte {at}");
    }
}

#[test]
fn repair_completes_a_torn_file() {
    let (directory, path) = scratch();
    let (file, ends) = write_unfinished(&path, &Origin::new("ecu"), &numbered(3));
    let unfinished = file.unfinished_path();
    fs::File::options().write(true).open(unfinished).unwrap().set_len(ends[1] + 20).unwrap();
    assert_eq!(read(directory.path(), Query::all()), (numbered(2).concat(), 0));

    assert_eq!(repair(unfinished, &path).unwrap(), 6);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    let rows = read_with_mcap_crate(&path);
    assert_eq!(rows.len(), 7);
    assert!(numbered(2).concat().iter().all(|row| rows.contains(row)));
    assert_eq!(Recording::open(&[&path]).unwrap().sources()[0].counts.written, 6);
}

#[test]
fn sources_of_one_name_on_two_hosts_stay_apart() {
    let (directory, path) = scratch();
    write(&path, "front", &numbered(1));
    write(&directory.path().join("b.mcap"), "rear-1", &numbered(2));
    let recording = Recording::open(&[directory.path(), &path]).unwrap();
    let topics: Vec<_> =
        recording.topics().iter().map(|topic| (topic.name.as_str(), topic.count)).collect();
    assert_eq!(topics, [("/front_eth0/frames", 3), ("/rear_1_eth0/frames", 6)]);
    assert_eq!(recording.sources()[1].counts.written, 6);
}

#[test]
fn a_file_evicted_while_reading_is_named_and_passed_over() {
    let (directory, path) = scratch();
    write(&path, "ecu", &numbered(1));
    write(&directory.path().join("b.mcap"), "ecu", &numbered(2)[1..]);
    let mut reader = Recording::open(&[directory.path()]).unwrap().read(Query::all());
    fs::remove_file(&path).unwrap();
    assert!(
        reader.next_message().unwrap().unwrap_err().to_string().contains("a.mcap: it was evicted")
    );
    assert_eq!(reader.next_message().unwrap().unwrap().log_time.as_nanos(), 4);
}

#[test]
fn attachments_survive_a_crash_and_a_repair_and_the_mcap_crate_reads_them() {
    let (directory, path) = scratch();
    let attached =
        [Attachment { name: "a.dbc".into(), media_type: "text/plain".into(), data: vec![7; 5000] }];
    let mut file = FileWriter::with_attachments(&path, &Origin::new("ecu"), &attached).unwrap();
    let mut encoder = ChunkEncoder::default();
    let channel = encoder.add_channel("/eth0/frames", MessageType::EthernetFrame.schema()).unwrap();
    encoder.push(channel, Timestamp::MIN, Timestamp::MIN, &[]);
    file.append(encoder.seal().unwrap()).unwrap();
    assert_eq!(Recording::open(&[directory.path()]).unwrap().attachments(), attached);

    repair(file.unfinished_path(), &path).unwrap();
    assert_eq!(Recording::open(&[directory.path()]).unwrap().attachments(), attached);
    let bytes = fs::read(&path).unwrap();
    let index = &mcap::Summary::read(&bytes).unwrap().unwrap().attachment_indexes[0];
    assert_eq!(mcap::read::attachment(&bytes, index).unwrap().data, attached[0].data);
}

#[test]
fn a_newer_format_is_refused() {
    let (_directory, path) = scratch();
    let mut origin = Origin::new("ecu");
    origin.format_version += 1;
    write_unfinished(&path, &origin, &numbered(1)).0.finish(&BTreeMap::new()).unwrap();
    assert!(matches!(Recording::open(&[path]), Err(OpenError::NewerFormat { .. })));
}

proptest! {
    #[test]
    fn the_merge_is_a_stable_sort_whatever_its_memory(
        times in prop::collection::vec(prop::collection::vec(prop::collection::vec(0u64..40, 1..12), 1..5), 1..4),
        (start, len) in (0u64..30, 0u64..60),
        memory in prop_oneof![Just(0), 0usize..3000, Just(usize::MAX)],
    ) {
        let directory = tempfile::tempdir().unwrap();
        let mut all: Vec<Row> = Vec::new();
        for (file, chunks) in times.iter().enumerate() {
            let mut row = |&time| all.push_mut((time, all.len().to_le_bytes().to_vec())).clone();
            let chunks: Vec<Vec<Row>> = chunks.iter().map(|times| times.iter().map(&mut row).collect()).collect();
            write(&directory.path().join(format!("{file}.mcap")), "ecu", &chunks);
        }
        all.retain(|(time, _)| (start..start + len).contains(time));
        all.sort_by_key(|(time, _)| *time);
        let query = Query::all().memory(memory).during(Timestamp::from_nanos(start)..Timestamp::from_nanos(start + len));
        prop_assert_eq!(read(directory.path(), query), (all, 0));
    }
}

#[test]
fn a_cut_file_is_one_piece_of_damage() {
    let (_directory, path) = scratch();
    let ends = write(&path, "ecu", &numbered(3));
    let bytes = fs::read(&path).unwrap();
    for len in ends[0] as usize..bytes.len() {
        fs::write(&path, &bytes[..len]).unwrap();
        assert_eq!(read(&path, Query::all()).1, 1, "cut at {len}");
    }
}

#[test]
fn the_nth_message_is_found_without_unpacking_earlier_chunks() {
    let (_directory, path) = scratch();
    let ends = write(&path, "ecu", &numbered(4));
    let mut bytes = fs::read(&path).unwrap();
    // Within the second chunk's packed records.
    bytes[ends[0] as usize + 70] ^= 0xff;
    fs::write(&path, bytes).unwrap();
    let recording = Recording::open(&[path]).unwrap();
    let nth = |n| recording.time_of_nth(&recording.topics()[0], n);
    assert_eq!(nth(10), Ok(Some(Timestamp::from_nanos(11))));
    assert!(nth(4).is_err());
}

proptest! {
    #[test]
    fn shifted_files_merge_and_count_as_a_sort_of_their_shifted_times(
        files in prop::collection::vec(
            (-50..50i64, prop::collection::vec((50..150u64, prop::collection::vec(0..20u64, 1..5)), 1..5)),
            1..5,
        ),
        start in 0..200u64,
    ) {
        let directory = tempfile::tempdir().unwrap();
        let mut expected = Vec::new();
        for (number, (shift, chunks)) in files.iter().enumerate() {
            let rows = |(base, times): &(u64, Vec<u64>)| times.iter().map(|it| (base + it, vec![])).collect();
            let chunks: Vec<Vec<Row>> = chunks.iter().map(rows).collect();
            write(&directory.path().join(format!("{number}.mcap")), "ecu", &chunks);
            expected.extend(chunks.concat().iter().map(|row| Timestamp::from_nanos(row.0).shifted(*shift)));
        }
        expected.sort();
        let mut shifts = files.iter().map(|file| file.0);
        let recording = Recording::open(&[directory.path()]).unwrap().shifted(|_| shifts.next().unwrap());
        prop_assert_eq!(recording.span(), expected[0]..expected[expected.len() - 1].shifted(1));
        for n in 0..=expected.len() {
            prop_assert_eq!(recording.time_of_nth(&recording.topics()[0], n as u64), Ok(expected.get(n).copied()));
        }

        let start = Timestamp::from_nanos(start);
        let mut reader = recording.read(Query::all().during(start..Timestamp::MAX));
        for time in expected.into_iter().filter(|&time| time >= start) {
            let message = reader.next_message().unwrap().unwrap();
            prop_assert_eq!((message.log_time, message.publish_time), (time, time));
        }
        prop_assert!(reader.next_message().is_none());
    }
}
