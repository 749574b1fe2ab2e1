"""`busplay verify`. Where chunks lie, and what they hold, is taken from the Python `mcap` reader."""

import random

import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType

from support import pcap, recording
from support.foreign import rewrite
from support.pcap import MS, SECOND, START_NS, Packet, frames
from support.programs import busplay, imported, make_drive
from support.someip import BENCH, CAR, OFFER, SD_GROUP, SD_PORT, Entry, Flow, Message, sd

FLOW = Flow((CAR, 30501), (BENCH, 40000))


def verify(*args, code=0):
    return busplay("verify", "--json", *args, code=code).json


def chunk_indexes(path):
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


@pytest.fixture
def record(tmp_path, rec):
    return lambda packets, *flags: imported(rec, pcap.write(tmp_path / "in.pcap", packets), *flags)


@pytest.fixture
def file(record):
    [path] = recording.files(record(pcap.timed(frames(50), 100 * MS)))
    return path


@pytest.mark.parametrize("store", ["frames,messages", "frames", "messages"])
def test_every_chunk_of_a_sound_recording_is_valid(tmp_path, rec, store):
    imported(rec, make_drive(tmp_path / "drive.pcap", 5000), "--roll=100ms", f"--store={store}")
    report = verify(rec)
    assert [[(chunk["offset"], chunk["valid"]) for chunk in file["chunks"]] for file in report["files"]] == [
        [(index.chunk_start_offset, True) for index in chunk_indexes(path)] for path in recording.files(rec)
    ]
    assert busplay("verify", rec, "--chunks").stdout.count(" is valid: ") == report["valid_chunks"] > 0


@pytest.mark.parametrize(
    ("place", "fault"),
    [
        (lambda index: index.chunk_start_offset + 33, "CRC"),
        (lambda index: index.chunk_start_offset + 9, "wrong times"),
        (lambda index: min(index.message_index_offsets.values()) + 15, "message index"),
    ],
    ids=["crc", "times", "message-index"],
)
def test_one_wrong_bit_makes_one_chunk_invalid(file, place, fault):
    indexes = chunk_indexes(file)
    flip(file, place(indexes[2]))
    [report] = verify(file, code=3)["files"]
    assert [chunk["valid"] for chunk in report["chunks"]] == [n != 2 for n in range(len(indexes))]
    assert fault in report["chunks"][2]["fault"]
    assert busplay("verify", file, code=3).stdout.count("the chunk at byte") == 1


def test_an_index_entry_or_a_message_that_is_wrong_under_no_crc_is_found(file, tmp_path):
    copy = rewrite([file], tmp_path / "copy.mcap", compression=CompressionType.NONE, enable_crcs=False)
    data, second = copy.read_bytes(), chunk_indexes(copy)[1]
    flip(copy, data.index(frames(1)[0]) - 1)
    flip(copy, data.rindex(second.message_start_time.to_bytes(8, "little")))
    faults = [chunk["fault"] for chunk in verify(copy, code=3)["files"][0]["chunks"] if not chunk["valid"]]
    assert len(faults) == 2
    assert "does not decode" in faults[0]
    assert "index entry" in faults[1]


def test_an_unfinished_file_passes_and_a_cut_one_does_not(file):
    indexes = chunk_indexes(file)
    file.write_bytes(file.read_bytes()[: indexes[3].chunk_start_offset + 60])
    [cut] = verify(file, code=3)["files"]
    assert (len(cut["chunks"]), len(cut["faults"])) == (3, 1)

    part = file.rename(f"{file}.part")
    assert busplay("verify", part).stdout.startswith("unfinished")
    flip(part, indexes[1].chunk_start_offset + 33)
    [torn] = verify(part, code=3)["files"]
    assert ([chunk["valid"] for chunk in torn["chunks"]], torn["faults"]) == ([True, False, True], [])


def test_a_hole_among_the_files_is_missing_but_the_evicted_are_not(record):
    rec = record(pcap.timed(frames(8), SECOND), "--roll=1s")
    files = recording.files(rec)
    files[0].unlink()
    assert verify(rec)["missing_files"] == []

    files[2].unlink()
    files[3].unlink()
    assert [(run["first"], run["last"]) for run in verify(rec, code=3)["missing_files"]] == [(3, 4)]
    files[5].write_text("no recording at all")
    report = verify(rec, code=3)
    assert (len(report["missing_files"]), len(report["unreadable"])) == (1, 1)


@pytest.mark.parametrize(
    ("old", "fault"), [('"received":50', "do not add up"), (":50", "counts 51 frames of eth0, but holds 50")]
)
def test_wrong_counts_are_found(file, tmp_path, old, fault):
    def edit(entries):
        return {key: text.replace(old, old[:-1] + "1") for key, text in entries.items()}

    [found] = verify(rewrite([file], tmp_path / "copy.mcap", edit), code=3)["files"][0]["faults"]
    assert fault in found


def test_recorded_losses_are_listed_with_their_times(car, bench, rec):
    recorder = bench.record(rec, "--ring-bytes=1MiB")
    recorder.freeze()
    car.send(frames(3000, 1500))
    recorder.thaw()
    recorder.stop(code=3)

    report = verify(rec, code=3)
    losses = [m for m in recording.messages(rec, "/events") if m.value.kind == "loss"]
    assert [(it["time_ns"], it["count"]) for it in report["losses"]] == [
        (m.time_ns, m.value.count) for m in losses
    ]
    assert sum(report["dropped"][bench.link].values()) == sum(m.value.count for m in losses) > 0
    assert all(file["valid"] for file in report["files"])


def test_lost_events_are_findings_that_fail_only_when_strict(record):
    packets = pcap.timed((FLOW.udp(Message(session=n + 1)) for n in range(100)), 10 * MS)
    rec = record(packets[:40] + packets[43:], "--roll=200ms")
    report = verify(rec)
    [sessions], [cycle] = report["session_gaps"], report["cycle_gaps"]
    gap = {"after_ns": packets[39].time_ns, "before_ns": packets[43].time_ns, "missing": 3}
    assert (sessions["gaps"], cycle["gaps"]) == ([gap | {"first_session": 41}], [gap])
    assert (cycle["stream"], cycle["period_ns"]) == (
        f"event 0x1234.0x8001 from {CAR}:30501 to {BENCH}:40000",
        10 * MS,
    )
    assert "3 missing in 1 gap" in busplay("verify", rec, "--strict", code=3).stdout


@pytest.mark.parametrize(
    ("session", "ttl", "gaps"), [(10, 3, 1), (1, 3, 0), (10, 0, 0)], ids=["offer", "reboot", "stop-offer"]
)
def test_session_ids_may_jump_after_a_reboot_or_a_stop(record, session, ttl, gaps):
    discovery = Flow((CAR, SD_PORT), (SD_GROUP, SD_PORT))
    events = [FLOW.udp(Message(session=n)) for n in (1, 2, 3, 50, 51, 52)]
    first, second = (discovery.udp(sd([Entry(OFFER, ttl=t)], s)) for s, t in [(9, 3), (session, ttl)])
    rec = record(pcap.timed([first, *events[:3], second, *events[3:]]))
    assert len(verify(rec)["session_gaps"]) == gaps


def test_only_the_cyclic_can_id_that_lost_a_frame_has_a_gap(tmp_path, rec):
    draw = random.Random(1)
    times = {
        0x100: [n * 10 * MS + draw.randrange(MS) for n in range(1000) if n != 500],
        0x200: [n * 10 * MS + draw.randrange(9 * MS) for n in range(1000)],
        0x300: [draw.randrange(10 * SECOND) for _ in range(1000)],
    }
    packets = [Packet(START_NS + t, key.to_bytes(4) + bytes(12)) for key in times for t in times[key]]
    imported(rec, pcap.write(tmp_path / "can.pcap", sorted(packets), pcap.SOCKETCAN))
    assert [(it["stream"], it["missing"]) for it in verify(rec)["cycle_gaps"]] == [("CAN id 0x100", 1)]
