"""Files as sources. Other tools make the variants."""

import gzip
import struct

import pytest

from support import pcap, recording
from support.pcap import MS, START_NS, frame, frames
from support.process import run
from support.programs import busrec, imported

PACKETS = pcap.timed([frame(n, 60 + n, "8100 0064" * (n % 2)) for n in range(20)], MS + 1)
IN_MICROSECONDS = [pcap.Packet(time_ns // 1000 * 1000, data) for time_ns, data in PACKETS]


@pytest.fixture
def capture(tmp_path):
    return pcap.write(tmp_path / "in.pcap", PACKETS)


def converted(path, *formats):
    for name in formats:
        run("editcap", "-F", name, path, path := path.with_suffix(f".{name}"))
    return path


@pytest.mark.parametrize("zipped", [False, True], ids=["plain", "gzip"])
@pytest.mark.parametrize(
    ("formats", "expected"),
    [("nsecpcap", PACKETS), ("pcapng", PACKETS), ("pcap", IN_MICROSECONDS), ("pcap pcapng", IN_MICROSECONDS)],
    ids=["pcap-ns", "pcapng-ns", "pcap-us", "pcapng-us"],
)
def test_captures_are_known_by_content_and_keep_their_times(capture, rec, formats, expected, zipped):
    content = converted(capture, *formats.split()).read_bytes()
    misnamed = capture.with_name("capture.log")
    misnamed.write_bytes(gzip.compress(content) if zipped else content)

    assert recording.packets(imported(rec, misnamed), "eth0") == expected


def test_a_big_endian_pcap_is_read(tmp_path, rec):
    capture = pcap.write(tmp_path / "in.pcap", PACKETS, order=">")

    assert recording.packets(imported(rec, capture)) == PACKETS


def test_a_big_endian_pcapng_keeps_its_interface_name(tmp_path, rec):
    def block(kind, body):
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    capture = tmp_path / "in.pcapng"
    capture.write_bytes(
        block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
        + block(1, struct.pack(">HHIHH8sI", pcap.ETHERNET, 0, 0, 2, 8, b"eth0.100", 0))
        + block(6, struct.pack(">IQII", 0, START_NS // 1000, 64, 64) + frame(0))
    )

    assert recording.packets(imported(rec, capture), "/eth0_100") == pcap.read(converted(capture, "nsecpcap"))


def test_the_interfaces_of_a_merged_pcapng_become_sources(capture, tmp_path, rec):
    other = pcap.timed(frames(5), start_ns=START_NS + 7)
    can = pcap.timed([struct.pack(">IB3x8s", 0x80000000 | 0x1ABCDEF, 2, b"\xca\xfe")])
    inputs = [capture, pcap.write(tmp_path / "b", other), pcap.write(tmp_path / "c", can, pcap.SOCKETCAN)]
    run("mergecap", "-I", "none", "-w", tmp_path / "all.pcapng", *inputs)
    imported(rec, tmp_path / "all.pcapng")

    assert recording.packets(rec, "eth0") == PACKETS
    assert recording.packets(rec, "eth1") == other
    [value] = [message.value for message in recording.messages(rec, "/can0/frames")]
    assert (value.id, value.is_extended, bytes(value.data)) == (0x1ABCDEF, True, b"\xca\xfe")


@pytest.mark.parametrize("link_type", ["LINUX_SLL", "LINUX_SLL2"])
def test_a_cooked_capture_of_any_interface_becomes_ethernet_frames(car, bench, tmp_path, rec, link_type):
    cooked = tmp_path / "any.pcap"
    tcpdump = bench.start("tcpdump", "-Z", "root", "-i", "any", "-y", link_type, "-c", 5, "-w", cooked)
    tcpdump.wait_for_log("tcpdump: listening on")
    car.send(frames(5))
    tcpdump.wait()

    # A cooked header has no destination address.
    assert [data[6:] for data in recording.frames(imported(rec, cooked))] == [data[6:] for data in frames(5)]


def test_frames_cut_by_a_snapshot_length_keep_their_length_on_the_wire(capture, rec):
    run("editcap", "-s", 40, capture, cut := capture.with_name("cut.pcapng"))

    values = [message.value for message in recording.messages(imported(rec, cut), "/frames")]
    assert [(bytes(v.data), v.wire_length) for v in values] == [(data[:40], len(data)) for _, data in PACKETS]


def test_a_candump_log_keeps_its_bus_names_and_times(tmp_path, rec):
    log = tmp_path / "drive.pcap"
    log.write_text("(1790000000.000001) body 123#0102\n(1790000000.500000) can1 00000456##1AA\n")

    messages = recording.messages(imported(rec, log), "/frames")
    assert [(m.topic, m.time_ns, m.value.id, m.value.is_fd, bytes(m.value.data)) for m in messages] == [
        ("/body/frames", START_NS + 1000, 0x123, False, b"\1\2"),
        ("/can1/frames", START_NS + 500 * MS, 0x456, True, b"\xaa"),
    ]


def test_a_recording_is_imported_again_and_cut_to_a_span(capture, tmp_path, rec):
    imported(rec, capture, "--roll", "10ms")

    assert recording.packets(imported(tmp_path / "whole", rec), "eth0") == PACKETS
    assert recording.packets(imported(tmp_path / "cut", rec, "--start=5ms", "--end=10ms")) == PACKETS[5:10]


def test_several_inputs_are_merged_by_time(tmp_path, rec):
    imported(rec, pcap.write(tmp_path / "odd", PACKETS[1::2]), pcap.write(tmp_path / "even", PACKETS[::2]))

    assert recording.packets(rec) == PACKETS


def test_a_capture_larger_than_the_queue_waits_for_it_and_loses_nothing(tmp_path, rec):
    drive = pcap.write(tmp_path / "drive.pcap", pcap.timed(frames(8000, 9000)))

    summary = busrec("import", drive, "--output", rec, "--json").json

    assert recording.flat(summary["sources"]["eth0"])["written"] == 8000
    assert recording.packets(rec) == pcap.read(drive)


@pytest.mark.parametrize("name", ["nsecpcap", "pcapng"])
def test_a_truncated_capture_gives_what_it_holds(capture, rec, name):
    cut = converted(capture, name)
    cut.write_bytes(cut.read_bytes()[:-30])

    result = busrec("import", cut, "--output", rec, code=3)

    assert cut.name in result.stderr
    assert recording.packets(rec) == PACKETS[:-1]


def test_a_truncated_gzip_gives_what_it_holds(capture, rec):
    capture.write_bytes(gzip.compress(capture.read_bytes(), compresslevel=0)[:-30])

    assert recording.packets(imported(rec, capture, code=3)) == PACKETS[:-1]


def test_unreadable_log_lines_are_counted_and_named(tmp_path, rec):
    log = tmp_path / "drive.log"
    log.write_text("(1.000000) can0 001#01\n(2.000000) can0 002#0G\n(3.000000) can0 003#03\n")

    result = busrec("import", log, "--output", rec, "--json", code=3)

    assert result.json["skipped"] == 1
    assert "line 2" in result.stderr
    assert recording.frames(rec) == [b"\1", b"\3"]
