"""`info` and `cat`, and the one timeline that files and directories form."""

import pytest
from mcap.reader import make_reader

from support import pcap, recording
from support.pcap import MS, START_NS, frames
from support.process import run
from support.programs import BUSPLAY, busplay, imported

PACKETS = pcap.timed(frames(30), 100 * MS)


@pytest.fixture
def drive(tmp_path, rec):
    """Three files, with thirty Ethernet frames and one CAN frame."""
    (log := tmp_path / "in.log").write_text("(1790000000.050000) can0 1A3#DEADBEEF\n")
    return imported(rec, pcap.write(tmp_path / "in.pcap", PACKETS), log, "--roll", "1s")


def cat(*args, code=0):
    lines = busplay("cat", "--json", *args, code=code).json_lines
    return [
        (line["time_ns"], bytes.fromhex(line["data"])) for line in lines if line["topic"] == "/eth0/frames"
    ]


def test_info_gives_span_files_sources_topics_and_counts(drive):
    info = busplay("info", "--json", drive).json

    sizes = {str(file): file.stat().st_size for file in recording.files(drive)}
    assert (info["start_ns"], info["end_ns"]) == (PACKETS[0].time_ns, PACKETS[-1].time_ns)
    assert info["duration_s"] == pytest.approx(2.9)
    assert {file["path"]: file["bytes"] for file in info["files"]} == sizes
    assert [(file["sequence"], file["complete"]) for file in info["files"]] == [
        (1, True),
        (2, True),
        (3, True),
    ]
    assert (info["bytes"], info["damage"]) == (sum(sizes.values()), [])
    sources = {source["name"]: (source["bus"], source["counts"]["written"]) for source in info["sources"]}
    assert sources == {"eth0": ("ethernet", 30), "can0": ("can", 1)}
    topics = {topic["name"]: (topic["type"], topic["count"]) for topic in info["topics"]}
    assert topics["/eth0/frames"] == ("busreel_msgs/msg/EthernetFrame", 30)
    assert topics["/can0/frames"] == ("busreel_msgs/msg/CanFrame", 1)


def test_info_for_people_names_the_date_and_the_topics(drive):
    shown = busplay("info", drive).stdout

    assert [word for word in ("2026-09-21", "/eth0/frames", "/can0/frames") if word not in shown] == []


def test_cat_prints_one_readable_line_for_each_frame(drive):
    ethernet, can = busplay("cat", drive, "--end", "100ms").stdout.lower().splitlines()

    assert [word for word in ("eth0", "02:00:00:00:00:01", "02:00:00:00:00:02") if word not in ethernet] == []
    assert [word for word in ("can0", "1a3", "deadbeef") if word not in can.replace(" ", "")] == []


def test_cat_as_json_gives_the_fields_of_a_frame(drive):
    [line] = busplay("cat", "--json", drive, "--start", "50ms", "--end", "51ms").json_lines

    expected = {
        "time_ns": START_NS + 50 * MS,
        "source": "can0",
        "id": 0x1A3,
        "is_fd": False,
        "data": "deadbeef",
    }
    assert {key: line[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("start", "end", "span"),
    [
        ("start", "end", slice(30)),
        ("500ms", "0:02", slice(5, 20)),
        ("2026-09-21T14:13:21Z", "1.1s", slice(10, 11)),
    ],
)
def test_start_is_inclusive_and_end_exclusive(drive, start, end, span):
    assert cat(drive, "--start", start, "--end", end) == PACKETS[span]


def test_files_given_in_any_order_form_one_timeline(drive):
    assert cat(*reversed(recording.files(drive))) == PACKETS


def test_two_recordings_under_one_parent_are_merged_by_time(tmp_path, rec):
    for half, name in enumerate(["front", "rear"]):
        imported(rec / name, pcap.write(tmp_path / name, PACKETS[half::2]), "--roll", "700ms")

    lines = busplay("cat", "--json", rec).json_lines
    assert [(line["time_ns"], bytes.fromhex(line["data"])) for line in lines] == PACKETS


def test_a_damaged_chunk_costs_only_itself(tmp_path, rec):
    [file] = recording.files(imported(rec, pcap.write(tmp_path / "in.pcap", PACKETS)))
    with file.open("r+b") as stream:
        chunk = make_reader(stream).get_summary().chunk_indexes[1]
        stream.seek(chunk.chunk_start_offset + chunk.chunk_length // 2)
        stream.write(b"damage")

    spared = [p for p in PACKETS if not chunk.message_start_time <= p.time_ns <= chunk.message_end_time]
    assert cat(rec, code=3) == spared


def test_a_truncated_file_gives_its_whole_chunks_and_info_names_it(drive):
    middle = recording.files(drive)[1]
    with middle.open("r+b") as stream:
        stream.truncate(make_reader(stream).get_summary().chunk_indexes[0].chunk_start_offset + 100)

    assert cat(drive, code=3) == PACKETS[:10] + PACKETS[20:]
    damage = busplay("info", "--json", drive, code=3).json["damage"]
    assert {middle.name in line for line in damage} == {True}


def test_cat_ends_quietly_when_its_reader_does(tmp_path, rec):
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(frames(5000))))

    result = run("bash", "-o", "pipefail", "-c", '"$0" cat "$1" | head -1', BUSPLAY, rec)

    assert (len(result.stdout.splitlines()), result.stderr) == (1, "")
