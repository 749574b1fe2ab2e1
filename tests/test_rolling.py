"""When one file ends and the next begins."""

import re
import signal

from support import pcap, recording
from support.pcap import SECOND, frame, frames
from support.programs import busplay, imported


def test_numbered_frames_over_a_hundred_rolls_each_appear_exactly_once(car, bench, rec):
    recorder = bench.record(rec, "--roll", "10ms")
    sent = []
    while len(recording.files(rec)) <= 100:
        assert len(sent) < 200_000, "the recorder does not roll"
        burst = frames(500, 1500, first=len(sent))
        car.send(burst, per_second=4000)
        sent += burst
    recorder.stop()

    messages = recording.messages(rec, "/frames")
    assert [bytes(message.value.data) for message in messages] == sent
    assert [message.sequence - messages[0].sequence for message in messages] == list(range(len(sent)))
    assert recording.counts(rec, "bench0")["written"] == len(sent)


def test_a_quiet_link_rolls_on_the_timer_and_writes_no_empty_file(car, bench, rec):
    recorder = bench.record(rec, "--roll", "20ms")
    for n in (1, 2):
        car.send([frame(n)])
        recorder.wait_until(lambda n=n: len(recording.files(rec)) >= n, "a roll with no further traffic")
    recorder.stop()

    assert [recording.frames(file) for file in sorted(rec.iterdir())] == [[frame(1)], [frame(2)]]


def test_a_run_without_traffic_ends_after_its_duration_and_leaves_no_file(bench, rec):
    summary = bench.record(rec, "--roll", "20ms", "--duration", "300ms").wait().json

    assert (summary["files"], list(rec.iterdir())) == (0, [])


def test_a_file_rolls_early_at_a_fraction_of_the_budget(car, bench, rec):
    recorder = bench.record(rec, "--max-bytes", "8MiB")
    car.send(frames(2800, 1500))
    recorder.stop()

    assert len(recording.files(rec)) >= 3
    assert recording.frames(rec) == frames(2800, 1500)


def test_an_import_rolls_each_minute_of_the_datas_own_time(tmp_path, rec):
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(frames(15), 10 * SECOND)))

    assert {file.name: len(recording.frames(file)) for file in rec.iterdir()} == {
        "00000001_20260921T141320Z.mcap": 6,
        "00000002_20260921T141420Z.mcap": 6,
        "00000003_20260921T141520Z.mcap": 3,
    }


def test_a_jump_of_decades_in_the_data_makes_no_empty_files(tmp_path, rec):
    packets = [pcap.Packet(5 * SECOND, frame(0)), pcap.Packet(pcap.START_NS, frame(1))]
    imported(rec, pcap.write(tmp_path / "in.pcap", packets))

    assert [recording.packets(file) for file in recording.files(rec)] == [packets[:1], packets[1:]]


def test_a_killed_recorder_leaves_an_unfinished_file_that_is_read_as_it_is(car, bench, rec):
    recorder = bench.record(rec)
    car.send(frames(10))
    recorder.wait_until(lambda: recording.holds(rec, frame(9)), "a slow stream reaching the disk")
    recorder.stop(-signal.SIGKILL, how=signal.SIGKILL)

    [file] = rec.iterdir()
    assert re.fullmatch(r"00000001_\d{8}T\d{6}Z\.mcap\.part", file.name)
    lines = busplay("cat", "--json", rec, code=None).json_lines
    assert [bytes.fromhex(line["data"]) for line in lines if line["topic"] == "/bench0/frames"] == frames(10)
    assert [file["complete"] for file in busplay("info", "--json", rec, code=None).json["files"]] == [False]
