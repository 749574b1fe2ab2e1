"""`busrec ctl`, and the socket behind it."""

import json
import signal
import socket
import stat
import time
from pathlib import Path

import pytest

from support import recording
from support.disk import MIB
from support.incidents import BANG, ON_BANG, Recorder, between, complete, marks, write_triggers
from support.pcap import MS, SECOND, frame, frames
from support.process import PATIENCE_S
from support.programs import BUSREC, busplay, busrec, imported


def test_status_gives_rates_queue_counts_and_the_span_of_the_ring(car, bench, rec):
    ctl = Recorder(bench, rec, "--queue-bytes=8MiB")
    empty = ctl("status")
    sender = car.socket(socket.SOCK_RAW, socket.AF_PACKET)
    sent = []

    def has_a_rate():
        sent.append(frame(len(sent)))
        sender.sendto(sent[-1], (car.link, 0))
        return ctl("status")["sources"]["bench0"]["per_second"] > 0

    ctl.process.wait_until(has_a_rate, "a rate")
    ctl.wait_for_count(len(sent))
    ctl("roll")
    status = ctl("status")

    packets, files = recording.packets(rec), recording.files(rec)
    assert (empty["ok"], empty["paused"], empty["incidents"], empty["ring"]["files"]) == (True, False, [], 0)
    assert 0 <= empty["uptime_s"] < status["uptime_s"]
    assert 0 <= status["queue"]["bytes"] <= status["queue"]["capacity"] == 8 * MIB
    assert recording.flat(status["sources"]["bench0"]["counts"])["written"] == len(packets) == len(sent)
    assert (status["ring"]["files"], status["ring"]["bytes"]) == (1, files[0].stat().st_size)
    assert status["ring"]["start_ns"] <= packets[0].time_ns
    assert packets[-1].time_ns <= status["ring"]["end_ns"] <= time.time_ns()
    assert "bench0" in busrec("ctl", "--control", ctl.socket, "status").stdout


def test_status_shows_losses_and_a_span_that_follows_eviction(car, bench, rec):
    ctl = Recorder(bench, rec, "--ring-bytes=1MiB", "--max-bytes=2MiB")
    ctl.process.freeze()
    car.send(frames(2000, 1500))
    ctl.process.thaw()
    for count in range(2300, 4101, 300):
        car.send(frames(300, 1500))
        ctl.wait_for_count(count)
    ctl("roll")
    status = ctl("status")
    oldest = recording.packets(recording.files(rec)[0])[0]
    summary = ctl.process.stop(code=3).json

    assert status["sources"]["bench0"]["counts"] == summary["sources"]["bench0"]
    assert summary["sources"]["bench0"]["dropped"]["socket"] > 1000
    assert summary["evicted"] > 0
    assert status["ring"]["start_ns"] // SECOND == oldest.time_ns // SECOND


def test_roll_answers_when_the_file_is_closed_and_makes_no_empty_file(car, bench, rec):
    ctl = Recorder(bench, rec)
    for n in range(3):
        car.send([frame(n)])
        ctl.wait_for_count(n + 1)
        ctl("roll")
        assert [recording.frames(file) for file in recording.files(rec)] == [[f] for f in frames(n + 1)]
    ctl("roll")
    ctl.process.stop()

    assert len(recording.files(rec)) == 3


def test_a_mark_is_a_place_to_start_and_makes_no_incident(car, bench, rec, tmp_path):
    ctl = Recorder(bench, rec, "--incidents", tmp_path / "incidents")
    car.send(frames(3))
    ctl("mark", "Tür öffnet")
    car.send(frames(2, first=3))
    summary = ctl.process.stop().json

    lines = busplay("cat", rec, "--json", "--layer=frames", "--start=Tür öffnet").json_lines
    assert [line["time_ns"] for line in lines] == [packet.time_ns for packet in recording.packets(rec)[3:]]
    assert [text for text, _ in marks(rec, "mark")] == ["Tür öffnet"]
    assert summary["incidents"] == []


def test_a_trigger_by_hand_has_its_configured_window_and_fires_again_on_import(car, bench, rec, tmp_path):
    store = tmp_path / "incidents"
    config = write_triggers(
        tmp_path / "c.toml", workshop={"before": "300ms", "after": "200ms", "priority": 7}
    )
    flags = config, "--before=100ms", "--after=1min"
    ctl = Recorder(bench, rec, *flags, "--incidents", store)
    car.send(frames(400), per_second=1000)
    earliest = time.time_ns()
    ctl("trigger", "workshop")
    latest = time.time_ns()
    car.send(frames(400, first=400), per_second=1000)
    ctl.process.wait_until(lambda: ctl("status")["incidents"][0]["complete"], "the incident")
    ctl("trigger", "not/configured")
    ctl.process.wait_until(lambda: len(ctl("status")["incidents"]) == 2, "the second incident")
    first, second = ctl("status")["incidents"]
    ctl.process.stop()

    [(_, pressed), (_, pressed_again)] = marks(rec)
    assert earliest <= pressed <= latest
    assert (first["reasons"], second["reasons"]) == ({"workshop": 1}, {"not/configured": 1})
    assert (second["complete"], second["end_ns"]) == (False, pressed_again + 60 * SECOND)
    assert [event.count for event in recording.events(Path(first["path"]), "trigger")] == [7]
    wanted = between(recording.packets(rec), pressed - 300 * MS, pressed + 200 * MS)
    assert recording.packets(Path(first["path"])) == wanted

    imported(tmp_path / "again", rec, *flags, "--incidents", tmp_path / "offline")
    assert [path.name for path in complete(tmp_path / "offline")] == [path.name for path in complete(store)]
    assert recording.packets(complete(tmp_path / "offline")[0]) == wanted
    assert marks(tmp_path / "again") == marks(rec)


def test_while_paused_frames_count_as_filtered_and_fire_nothing(car, bench, rec):
    ctl = Recorder(bench, rec, ON_BANG)
    car.send(frames(10))
    ctl.wait_for_count(10)
    assert [ctl(word)["paused"] for word in ("pause", "pause", "status")] == [True] * 3
    car.send([*frames(19, first=10), frame(29, BANG)])
    ctl.wait_for_count(30)
    assert [ctl(word)["paused"] for word in ("resume", "resume")] == [False] * 2
    car.send(frames(5, first=30))
    counts = recording.flat(ctl.process.stop().json["sources"]["bench0"])

    assert (counts["received"], counts["filtered"], counts["written"]) == (35, 20, 15)
    assert recording.counts(rec, "bench0") == counts
    assert recording.frames(rec) == frames(10) + frames(5, first=30)
    assert [event.value.kind for event in recording.messages(rec, "/events")] == ["paused", "resumed"]


def test_a_pause_is_not_mistaken_for_a_missing_message(car, bench, rec):
    ctl = Recorder(bench, rec, "--trigger=silence=missing(eth.len == 64, 1s)", "--hold-off=1ms")
    paused = ctl("pause")["uptime_s"]
    ctl.process.wait_until(lambda: ctl("status")["uptime_s"] > paused + 1.2, "a long pause")
    ctl("resume")
    car.send([frame(1)])
    ctl.process.wait_until(lambda: recording.holds(rec, b"silence"), "a real silence")
    ctl.process.stop()

    [last_word] = recording.packets(rec)
    assert marks(rec) == [("silence", last_word.time_ns + SECOND)]


def test_the_socket_speaks_json_lines_and_outlives_bad_ones(bench, rec):
    ctl = Recorder(bench, rec)
    bad = ["not json", '{"command":"rol"}', '{"command":"trigger"}', '{"command":"trigger","name":""}']
    good = ['{"command":"mark","text":"here"}', '{"command":"trigger","name":"now"}']
    with socket.socket(socket.AF_UNIX) as client, client.makefile() as lines:
        client.settimeout(PATIENCE_S)
        client.connect(str(ctl.socket))
        client.sendall("".join(f"{line}\n" for line in bad + good).encode())
        replies = [json.loads(lines.readline()) for _ in bad + good]
        assert ctl.socket.stat().st_mode & stat.S_IRWXO == 0
        ctl.process.stop()

    assert [reply["ok"] for reply in replies] == [False] * len(bad) + [True] * len(good)
    assert all(reply["error"] for reply in replies[: len(bad)])
    assert [event.value.text for event in recording.messages(rec, "/events")] == ["here", "now"]
    assert not ctl.socket.exists()


def test_a_socket_in_use_is_refused_and_a_dead_recorders_is_taken_over(bench, rec, tmp_path):
    first = Recorder(bench, rec)
    flags = "--eth=bench0", "--output", tmp_path / "other", "--control", first.socket

    assert str(first.socket) in bench.run(BUSREC, "run", *flags, code=1).error
    assert first("status")["ok"]
    first.process.stop(code=None, how=signal.SIGKILL)
    assert Recorder(bench, rec)("status")["ok"]


@pytest.mark.parametrize(("words", "code"), [(["status"], 1), (["trigger"], 2), (["rol"], 2)])
def test_ctl_without_a_recorder_or_with_wrong_words_says_so(tmp_path, words, code):
    error = busrec("ctl", "--control", tmp_path / "sock", *words, code=code).error

    assert (str(tmp_path / "sock") in error) == (code == 1)
