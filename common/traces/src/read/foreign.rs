//! Says what a file is when it is no trace that can be read. Each answer completes "it ...".

const DECOMPRESS: &str = " (decompress it first)";
const UNPACK: &str = " (unpack it first)";
const TO_PCAPNG: &str = " (convert it with editcap -F pcapng)";

const MCAP_MAGIC: &[u8] = b"\x89MCAP";

/// The first bytes, what they begin, and the cure.
const MAGICS: &[(&[u8], &str, &str)] = &[
    (MCAP_MAGIC, "an MCAP file", ""),
    (b"\x1f\x8b", "gzip data", DECOMPRESS),
    (b"\xfd7zXZ\0", "xz data", DECOMPRESS),
    (b"\x28\xb5\x2f\xfd", "zstd data", DECOMPRESS),
    (b"\x04\x22\x4d\x18", "lz4 data", DECOMPRESS),
    (b"BZh", "bzip2 data", DECOMPRESS),
    (b"PK\x03\x04", "a zip archive", UNPACK),
    (b"PK\x05\x06", "a zip archive", UNPACK),
    (b"7z\xbc\xaf", "a 7z archive", UNPACK),
    (b"\x7fELF", "an ELF program", ""),
    (b"\x89PNG", "a PNG image", ""),
    (b"\xff\xd8\xff", "a JPEG image", ""),
    (b"%PDF", "a PDF document", ""),
    (b"SQLite f", "an SQLite database", ""),
    (b"#ROSBAG", "a ROS 1 bag", ""),
    (b"\x34\xcd\xb2\xa1", "a modified pcap file", TO_PCAPNG),
    (b"\xa1\xb2\xcd\x34", "a modified pcap file", TO_PCAPNG),
];

pub(super) fn by_magic(head: &[u8], is_gzipped: bool) -> Option<String> {
    let &(magic, name, cure) = MAGICS.iter().find(|(magic, ..)| head.starts_with(magic))?;
    let cure = if is_gzipped && magic == MCAP_MAGIC { DECOMPRESS } else { cure };
    Some(format!("looks like {name}{}{cure}", if is_gzipped { ", gzipped" } else { "" }))
}

pub(super) fn by_text(head: &[u8]) -> &'static str {
    let text = String::from_utf8_lossy(head).to_ascii_lowercase();
    let lines = || text.split(['\n', '\r']).map(str::trim);
    let has_line = |starts: &[&str]| lines().any(|line| starts.iter().any(|s| line.starts_with(s)));
    let is_byte_count = |word: &str| matches!(word.as_bytes(), [b'[', b'0'..=b'9', .., b']']);

    if head.is_empty() {
        "is empty"
    } else if head.get(257..262) == Some(b"ustar") {
        "looks like a tar archive (unpack it first)"
    } else if head.iter().any(|byte| matches!(byte, 0..=8)) {
        "looks like binary data of an unknown kind"
    } else if text.starts_with("version https://git-lfs") {
        "looks like a Git LFS pointer (run git lfs pull)"
    } else if text.starts_with("<!doctype html") || text.starts_with("<html") {
        "looks like a web page (download the raw file)"
    } else if text.starts_with('<') {
        "looks like XML"
    } else if text.starts_with('{') || text.starts_with('[') && text.contains(['{', ',']) {
        "looks like JSON"
    } else if has_line(&["bo_ ", "bu_:", "ns_ :"]) {
        "looks like a DBC database, which describes frames and holds none"
    } else if lines().any(|line| line.split_whitespace().skip(2).take(2).any(is_byte_count)) {
        "looks like candump's screen output with -i or -S (record with candump -l)"
    } else {
        "looks like text with no CAN frame near its start"
    }
}
