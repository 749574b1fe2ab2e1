use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;

use busreel_traces::TraceReader;

use crate::{gzip, open, read, read_in_zone, zlib};

const SECOND: u64 = 1_000_000_000;
const START: u64 = 10_000 * SECOND;
const FIRST_DATA_GROUP: u64 = 64 + 24;
const TIME_FLAGS: usize = 64 + 24 + 48 + 12;

struct File(Vec<u8>);

impl File {
    fn new() -> Self {
        let mut file = Self([&b"MDF     4.10    "[..], &[0; 12], &[0x9a, 1], &[0; 34]].concat());
        file.block("HD", &[0; 6], &[&START.to_le_bytes()[..], &[0; 24]].concat());
        file
    }

    fn block(&mut self, kind: &str, links: &[u64], content: &[u8]) -> u64 {
        let at = self.0.len() as u64;
        let sizes = [(24 + 8 * links.len() + content.len()) as u64, links.len() as u64];
        self.0.extend(format!("##{kind}\0\0\0\0").bytes());
        self.0.extend(sizes.iter().chain(links).flat_map(|word| word.to_le_bytes()));
        self.0.extend(content);
        at
    }

    fn link(&mut self, place: u64, target: u64) {
        self.0[place as usize..][..8].copy_from_slice(&target.to_le_bytes());
    }

    /// `form` is the channel's type, sync type, data type and bit offset.
    fn channel(&mut self, name: &str, form: [u8; 4], at: u32, bits: u32, links: [u64; 4]) -> u64 {
        let [next, parts, conversion, data] = links;
        let name = self.block("TX", &[], name.as_bytes());
        let content = [form, at.to_le_bytes(), bits.to_le_bytes()].concat();
        self.block("CN", &[next, parts, name, 0, conversion, data, 0, 0], &content)
    }

    /// A group of the records that [`record`] makes. `values` is where their bytes are kept.
    fn group(&mut self, kind: &str, id: u64, next: u64, values: u64) -> u64 {
        let mut part = 0;
        for (name, form, at, bits) in [
            ("DataBytes", [u8::from(values != 0), 0, 10, 0], 5, 64),
            ("ID", [0, 0, 1, 1], 2, 11),
            ("DLC", [0, 0, 0, 4], 4, 4),
            ("BusChannel", [0, 0, 0, 0], 4, 2),
        ] {
            part = self.channel(&format!("{kind}.{name}"), form, at, bits, [part, 0, 0, values]);
        }
        let frame = self.channel(kind, [0, 0, 10, 0], 2, 88, [0, part, 0, 0]);
        let linear = [&[1][..], &[0; 31], &0.5f64.to_le_bytes()].concat();
        let conversion = self.block("CC", &[0; 4], &linear);
        let time = self.channel("t", [2, 1, 2, 0], 0, 16, [frame, 0, conversion, 0]);
        let content = [id, 0, 0, 13].map(u64::to_le_bytes).concat();
        self.block("CG", &[next, time, 0, 0, 0, 0], &content)
    }

    fn zipped(&mut self, bytes: &[u8], columns: usize) -> u64 {
        let whole = bytes.len() / columns * columns;
        let column = |column| bytes[..whole].iter().skip(column).step_by(columns);
        let turned: Vec<u8> =
            (0..columns).flat_map(column).chain(&bytes[whole..]).copied().collect();
        let packed = zlib(&turned);
        let sizes = [bytes.len() as u64, packed.len() as u64].map(u64::to_le_bytes).concat();
        let header = [&b"DT\x01\0"[..], &(columns as u32).to_le_bytes(), &sizes].concat();
        self.block("DZ", &[], &[header, packed].concat())
    }
}

/// Two data bytes on bus 1, at so many half seconds.
fn record(halves: i16, id: u16, bytes: u64) -> Vec<u8> {
    [&halves.to_le_bytes()[..], &(id << 1).to_be_bytes(), &[0x21], &bytes.to_le_bytes()].concat()
}

fn line(halves: i64, content: &str) -> String {
    format!("can1 {} unknown {content}", START.strict_add_signed(halves * SECOND as i64 / 2))
}

/// Data frames in a list of blocks that split a record, and remote frames in a group of their own.
fn sorted() -> File {
    let mut file = File::new();
    let values = file.block("SD", &[], &[2, 0, 0, 0, 1, 2, 2, 0, 0, 0, 3, 4]);
    let records = [record(-1, 0x701, 0), record(2, 0x702, 6), record(4, 0x703, 0)].concat();
    let parts = [file.zipped(&records[..30], 13), file.block("DT", &[], &records[30..])];
    let second = file.block("DL", &[0, parts[1]], &[]);
    let first = file.block("DL", &[second, parts[0]], &[]);
    let list = file.block("HL", &[first], &[]);
    let group = file.group("CAN_DataFrame", 0, 0, values);
    let data_frames = file.block("DG", &[0, group, list, 0], &[0; 8]);
    let data = file.block("DT", &[], &record(3, 0x10, 0));
    let group = file.group("CAN_RemoteFrame", 0, 0, 0);
    let remote_frames = file.block("DG", &[data_frames, group, data, 0], &[0; 8]);
    file.link(FIRST_DATA_GROUP, remote_frames);
    file
}

/// As a logger leaves it: one open block at the end, with every group's records.
fn unfinalised(flags: u8, offsets: [u64; 2]) -> Vec<u8> {
    let mut file = File::new();
    file.0[..8].copy_from_slice(b"UnFinMF ");
    file.0[60] = flags;
    let values = file.block("CG", &[0; 6], &[2, 0, 1, 0].map(u64::to_le_bytes).concat());
    let errors = file.group("CAN_ErrorFrame", 3, values, 0);
    let group = file.group("CAN_DataFrame", 1, errors, values);
    let data_group = file.block("DG", &[0, group, 0, 0], &[1]);
    let data = file.block("DT", &[], &[]);
    file.link(data_group + 40, data);
    file.link(FIRST_DATA_GROUP, data_group);
    for (id, record) in [
        (1, record(1, 1, offsets[0])),
        (2, vec![2, 0, 0, 0, 1, 2]),
        (2, vec![2, 0, 0, 0, 3, 4]),
        (1, record(3, 2, offsets[1])),
        (3, record(2, 0, 0)),
    ] {
        file.0.push(id);
        file.0.extend(record);
    }
    file.0
}

fn refusal(bytes: &[u8]) -> String {
    open(bytes).err().unwrap().to_string()
}

#[test]
fn sorted_groups_are_merged_by_time() {
    let expected = [(-1, "701[2]0102"), (2, "702[2]0304"), (3, "10R[2]"), (4, "703[2]0102")];
    assert_eq!(read(&sorted().0), expected.map(|(halves, content)| line(halves, content)));
}

#[test]
fn an_unfinalised_file_is_read_to_its_end_with_or_without_offsets() {
    let expected = [line(1, "1[2]0102"), line(2, "80E[8]0000000000000000"), line(3, "2[2]0304")];
    assert_eq!(read(&unfinalised(0x25, [0, 6])), expected);
    assert_eq!(read(&unfinalised(0x65, [0, 0])), expected);
    let items = read(&unfinalised(0x25, [0, 5]));
    assert!(items[1].starts_with("record 2 of") && items[1].contains("not at their offset"));
}

#[test]
fn only_a_local_start_time_takes_the_zone() {
    let mut file = sorted();
    assert_eq!(read_in_zone(&file.0, "+01:00")[0], line(-1, "701[2]0102"));
    file.0[TIME_FLAGS] = 1;
    assert_eq!(read_in_zone(&file.0, "+01:00")[0], line(-7201, "701[2]0102"));
    assert!(read(&file.0)[0].contains("--time-zone"));
}

#[test]
fn a_file_cut_at_any_length_invents_no_frame() {
    let bytes = sorted().0;
    for len in 8..bytes.len() {
        assert!(refusal(&bytes[..len]).contains("cut short"), "{len}");
    }
    let bytes = unfinalised(0x25, [0, 6]);
    let (whole, data) = (read(&bytes), bytes.len() - 56);
    for len in 8..data {
        let items = open(&bytes[..len]).map_or_else(|error| vec![error.to_string()], crate::lines);
        assert!(items.len() == 1 && items[0].contains("cut short"), "{len}: {items:?}");
    }
    for len in data..bytes.len() {
        let (frames, faults): (Vec<_>, Vec<_>) =
            read(&bytes[..len]).into_iter().partition(|item| item.starts_with("can1"));
        assert!(frames.iter().all(|frame| whole.contains(frame)), "{len}");
        assert_eq!(faults.is_empty(), [0, 21, 28, 42].contains(&(len - data)), "{len}");
    }
}

#[test]
fn a_loop_in_any_list_is_caught() {
    let whole = sorted().0;
    for kind in [b"##DG", b"##CG", b"##CN", b"##DL", b"##HL"] {
        let mut file = File(whole.clone());
        let at = whole.windows(4).position(|it| it == kind).unwrap() as u64;
        file.link(at + 24, at);
        let items = open(&file.0).map_or_else(|error| vec![error.to_string()], crate::lines);
        assert!(items.iter().any(|item| item.contains("form a loop")), "{items:?}");
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_cause() {
    let mut file = File::new();
    assert!(refusal(&file.0).contains("no CAN bus logging"));
    assert!(refusal(&gzip(&file.0)).contains("decompress it first"));

    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(&file.0).unwrap();
    let piped = TraceReader::open(Path::new(&format!("/dev/fd/{}", reader.as_raw_fd())));
    assert!(piped.err().unwrap().to_string().contains("from a pipe"));

    file.0[28..30].copy_from_slice(&330u16.to_le_bytes());
    assert!(refusal(&file.0).contains("is MDF 3"));
}
