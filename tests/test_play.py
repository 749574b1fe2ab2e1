"""Sending Ethernet frames. A busy machine makes a player late but never early, so only "early" fails."""

import signal
import time

import pytest

from support import pcap, recording
from support.pcap import MS, SECOND, frame, frames
from support.programs import BUSPLAY, imported

FRAMES = frames(40)
PACKETS = pcap.timed(FRAMES, 5 * MS)


@pytest.fixture
def record(tmp_path, rec):
    return lambda packets, *flags: imported(rec, pcap.write(tmp_path / "in.pcap", packets), *flags)


@pytest.mark.parametrize("roll", ["60s", "15ms"], ids=["one-file", "many-files"])
@pytest.mark.parametrize(
    ("flags", "expected", "gap_ms"),
    [
        ("", FRAMES, 5),
        ("--rate 0.5 --start 50ms --end 150ms", FRAMES[10:30], 10),
        ("--rate 2 --loop 3 --start 100ms", FRAMES[20:] * 3, 2.5),
        ("--rate max --loop 2 --end 2026-09-21T14:13:20.050Z", FRAMES[:10] * 2, 0),
    ],
    ids=["plain", "slow-span", "fast-loop", "max-loop"],
)
def test_the_chosen_frames_are_sent_in_order_and_none_early(hosts, record, roll, flags, expected, gap_ms):
    rec = record(PACKETS, "--roll", roll)
    with hosts.tcpdump() as seen:
        started = time.time_ns()
        report = hosts.car.play(rec, *flags.split()).json

    laps = expected.count(expected[0])
    assert [packet.data for packet in seen] == expected
    assert (report["sent"], report["laps"]) == (len(expected), laps)
    for n, packet in enumerate(seen):
        seams = n // (len(expected) // laps)
        assert packet.time_ns - started >= (n - seams) * gap_ms * MS


@pytest.mark.parametrize("flags", ["--rate max", "--rate 100000", "--start 2h"])
def test_hours_of_recording_need_not_take_hours(car, record, flags):
    rec = record(pcap.timed(frames(3), 3600 * SECOND))

    assert car.play(rec, *flags.split()).json["sent"] == (1 if "--start" in flags else 3)


def test_frames_with_equal_times_are_all_sent_in_recorded_order(hosts, record):
    rec = record([pcap.Packet(pcap.START_NS + n // 10 * MS, data) for n, data in enumerate(FRAMES)])
    with hosts.tcpdump() as seen:
        hosts.car.play(rec, "--start", "1ms", "--end", "3ms")

    assert [packet.data for packet in seen] == FRAMES[10:30]


def test_only_the_sources_named_are_sent(hosts, record, tmp_path):
    rec = record(PACKETS)
    (log := tmp_path / "can.log").write_text("(1790000000.001000) can0 123#01\n")
    imported(rec, log)
    with hosts.tcpdump() as seen:
        hosts.car.play(rec, "--rate", "max")

    assert [packet.data for packet in seen] == FRAMES


def test_a_frame_beyond_the_mtu_is_reported_and_never_truncated(hosts, record):
    sent = [frame(0, 1514), frame(1, 9014), frame(2, 1518, "8100 0064")]
    rec = record(pcap.timed(sent))
    with hosts.tcpdump() as seen:
        result = hosts.car.play(rec, code=3)
        hosts.set_mtu(9000)
        hosts.car.play(rec)

    assert (result.json["sent"], result.json["failed"]) == (2, 1)
    assert "MTU" in result.stderr
    assert [packet.data for packet in seen] == [sent[0], sent[2], *sent]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_a_signal_ends_the_wait_for_a_frame_an_hour_away(car, bench, record, how):
    player = car.start(
        BUSPLAY, "play", record(pcap.timed(frames(2), 3600 * SECOND)), "--to=eth0=car0", "--json"
    )
    player.wait_until(lambda: bench.link_state()["stats64"]["rx"]["packets"], "the first frame")

    assert player.stop(how=how).json["sent"] == 1


def test_an_endless_loop_runs_until_interrupted_and_reports_what_it_sent(car, bench, record, tmp_path):
    recorder = bench.record(tmp_path / "heard")
    player = car.start(BUSPLAY, "play", record(PACKETS[:4]), "--to=eth0=car0", "--loop=0", "--json")
    player.wait_until(lambda: bench.link_state()["stats64"]["rx"]["packets"] > 20, "five laps")
    report = player.stop().json
    recorder.stop()

    assert report["laps"] >= 5
    assert recording.frames(tmp_path / "heard") == [frame(n % 4) for n in range(report["sent"])]
