"""Recordings are ordinary MCAP files that readers we did not write accept."""

import re
import time
from pathlib import Path

import pytest
from mcap.reader import make_reader
from mcap.records import Chunk
from mcap.stream_reader import StreamReader

from support import pcap, recording
from support.pcap import frames
from support.programs import busplay, imported
from support.recording import read_with_rosbags
from support.signals import read_with_foxglove

SENT = frames(2000, 1499)


@pytest.fixture(params=["live", "imported"])
def file(request, tmp_path, rec):
    """One file of several chunks."""
    if request.param == "live":
        hosts = request.getfixturevalue("hosts")
        recorder = hosts.bench.record(rec)
        hosts.car.send(SENT)
        recorder.stop()
    else:
        imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(SENT)))
    [file] = recording.files(rec)
    return file


def test_a_file_is_ros2_cdr_in_indexed_lz4_chunks_with_crcs(file):
    with file.open("rb") as stream:
        records = StreamReader(stream, emit_chunks=True, validate_crcs=True).records
        chunks = [record for record in records if isinstance(record, Chunk)]
        stream.seek(0)
        reader = make_reader(stream)
        profile, summary = reader.get_header().profile, reader.get_summary()

    assert profile == "ros2"
    assert len(summary.chunk_indexes) == len(chunks) > 1
    assert all(chunk.compression == "lz4" and chunk.uncompressed_crc != 0 for chunk in chunks)
    assert all(index.message_index_offsets for index in summary.chunk_indexes)
    assert {schema.encoding for schema in summary.schemas.values()} == {"ros2msg"}
    for channel in summary.channels.values():
        assert channel.message_encoding == "cdr"
        assert "offered_qos_profiles" in channel.metadata
        assert re.fullmatch(r"(/[A-Za-z_]\w*)+", channel.topic)
    assert summary.statistics.message_count == len(recording.messages(file))
    assert recording.frames(file) == SENT


def test_rosbags_reads_ethernet_frames(file):
    assert [value.data.tobytes() for value in read_with_rosbags(file, "/frames")] == SENT


@pytest.mark.parametrize("reader", ["indexed", "streaming"])
def test_foxglove_reads_ethernet_frames(take, reader):
    [file] = recording.files(take(SENT))

    assert [bytes(value["data"]) for value in read_with_foxglove(file, reader)["/eth0/frames"]] == SENT


@pytest.fixture
def compact(take):
    [file] = recording.files(take(SENT, "--compact"))
    return file


def test_a_compact_file_shows_other_tools_no_index_and_mcap_streams_it(compact):
    with compact.open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        summary = reader.get_summary()
        late = list(reader.iter_messages(["/eth0/frames"], starting_at=pcap.START_NS + 1500 * pcap.MS))

    assert (summary.chunk_indexes, summary.statistics.message_count) == ([], len(SENT))
    assert all(data in record.data for data, (_, _, record) in zip(SENT[1500:], late, strict=True))


def test_foxglove_streams_a_compact_file(compact):
    assert [
        bytes(value["data"]) for value in read_with_foxglove(compact, "streaming")["/eth0/frames"]
    ] == SENT


def test_rosbags_reads_a_compact_file(compact):
    assert [value.data.tobytes() for value in read_with_rosbags(compact, "/frames")] == SENT


@pytest.mark.parametrize(
    ("flags", "numbers"),
    [
        ([], range(2000)),
        (["--filter=eth.len == 100"], range(0, 2000, 700)),
        (["--topic=/eth0/frames"], range(2000)),
        (["--start=/eth0/frames#1501"], range(1500, 2000)),
    ],
)
def test_busplay_reads_a_compact_file(take, flags, numbers):
    rec = take([pcap.frame(n, 1499 if n % 700 else 100) for n in range(2000)], "--compact")

    lines = busplay("cat", rec, "--json", "--layer=frames", *flags).json_lines

    assert [line["time_ns"] for line in lines] == [pcap.START_NS + n * pcap.MS for n in numbers]
    busplay("verify", rec)


def test_rosbags_reads_can_frames(tmp_path, rec):
    (log := tmp_path / "in.log").write_text("(1.000000) can0 123#01\n(1.100000) can0 12345678##1AABB\n")
    [file] = recording.files(imported(rec, log))

    assert [(v.id, v.is_extended, v.brs, v.data.tobytes()) for v in read_with_rosbags(file, "/frames")] == [
        (0x123, False, False, b"\1"),
        (0x12345678, True, True, b"\xaa\xbb"),
    ]


def test_each_file_stands_alone_with_its_origin_clock_and_counts(car, bench, rec):
    before = time.time_ns(), time.clock_gettime_ns(time.CLOCK_BOOTTIME)
    recorder = bench.record(rec, "--roll", "50ms", "--host", "gateway")
    for n in (1, 2):
        car.send([pcap.frame(n)])
        recorder.wait_until(lambda n=n: len(recording.files(rec)) >= n, "a roll")
    recorder.stop()

    for sequence, file in enumerate(recording.files(rec), 1):
        about = recording.metadata(file, "busreel")
        assert (about["host"], about["sequence"]) == ("gateway", str(sequence))
        assert about["format_version"]
        assert about["boot_id"] == Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        assert before[0] < int(about["clock_utc_ns"]) < time.time_ns()
        assert before[1] < int(about["clock_boot_ns"]) < time.clock_gettime_ns(time.CLOCK_BOOTTIME)
        assert recording.counts(file, "bench0")["written"] == 1
        assert recording.frames(file) == [pcap.frame(sequence)]
