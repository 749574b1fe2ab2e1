"""Incidents across restarts, crashes and moves, and an incidents directory read as one recording."""

import re
import shutil
import signal

import pytest

from support import pcap, recording
from support.incidents import (
    BANG,
    ON_BANG,
    THUD,
    Recorder,
    complete,
    import_incidents,
    incomplete,
    minute,
    wait_for_frame,
    write_triggers,
)
from support.pcap import MS, SECOND, START_NS, Packet, frame, frames
from support.programs import busplay, busrec, imported


@pytest.fixture
def store(tmp_path):
    return tmp_path / "incidents"


def provoke(car, ctl, name, number):
    """An incident of 100 kB."""
    car.send(frames(100, 1000, 100 * number))
    ctl("trigger", name)
    log = ctl.process.log
    ctl.process.wait_until(
        lambda: re.search("saved the incident|storage fault", ctl.process.log[len(log) :]), "the incident"
    )


@pytest.mark.parametrize("moved", ["each incident", "the directory"])
def test_incidents_that_were_moved_away_leave_their_budget_to_later_ones(
    car, bench, rec, store, tmp_path, moved
):
    config = write_triggers(tmp_path / "busrec.toml", high={"priority": 9})
    flags = config, "--incidents", store, "--incidents-max-bytes=250KiB", "--before=900ms", "--after=0s"
    ctl = Recorder(bench, rec, *flags)
    for number in range(2):
        provoke(car, ctl, "high", number)
    for path in complete(store) if moved == "each incident" else [store]:
        path.rename(tmp_path / f"sent-{path.name}")
    provoke(car, ctl, "low", 2)
    ctl.process.stop()

    [incident] = complete(store)
    assert recording.frames(incident) == frames(100, 1000, 200)


def test_an_evicted_incident_is_not_called_complete(car, bench, rec, store):
    ctl = Recorder(
        bench, rec, "--incidents", store, "--incidents-max-bytes=150KiB", "--before=900ms", "--after=0s"
    )
    for number in range(2):
        provoke(car, ctl, "x", number)

    assert "evicted" in busrec("ctl", "--control", ctl.socket, "status").stdout
    listed = ctl.process.stop().json["incidents"]
    assert [(it["complete"], it["evicted"]) for it in listed] == [(False, True), (True, False)]


def test_an_incident_that_is_moved_while_it_is_saved_says_so(bench, rec, store, tmp_path):
    ctl = Recorder(bench, rec, "--incidents", store)
    ctl("trigger", "x")
    ctl.process.wait_until(lambda: list(store.glob("*/*.part")), "the incident")
    incomplete(store)[0].rename(tmp_path / "taken")

    [incident] = ctl.process.stop(3).json["incidents"]
    assert any("moved or deleted" in why for why in incident["cut_short"])


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_a_trigger_soon_after_a_restart_reaches_into_the_last_runs_files(car, bench, rec, store, how):
    flags = "--incidents", store, ON_BANG, "--before=50s", "--after=0s", "--roll=100ms", "--keep=eth"
    recorder = bench.record(rec, *flags)
    car.send(frames(300), per_second=1000)
    wait_for_frame(recorder, rec, frame(299))
    wait_for_frame(recorder, store / "kept", frame(299))
    recorder.stop(None, how)
    recorder = bench.record(rec, *flags)
    car.send(last := [*frames(100, first=300), frame(400, BANG)])
    [listed] = recorder.stop().json["incidents"]

    [incident] = complete(store)
    assert recording.frames(incident) == frames(300) + last
    assert "the recorder was restarted, and did not run in between" in listed["cut_short"]
    busplay("verify", incident)
    assert len(busplay("cat", store, "--layer=frames").stdout.splitlines()) == 401


def test_an_incident_that_a_crash_interrupted_fails_verify_before_and_after_its_repair(
    car, bench, rec, store, tmp_path
):
    recorder = bench.record(rec, "--incidents", store, ON_BANG, "--after=5min")
    car.send([frame(0, BANG)])
    recorder.wait_until(
        lambda: any(recording.holds(it, frame(0, BANG)) for it in incomplete(store)), "the copy"
    )
    recorder.stop(-signal.SIGKILL, signal.SIGKILL)

    assert "a crash interrupted it" in busplay("verify", store, code=3).stdout
    assert busplay("info", store, "--json").json["cut_short"]

    bench.record(rec, "--incidents", store).stop()
    fetched = incomplete(store)[0].rename(tmp_path / "fetched")
    [event] = recording.events(fetched, "cut_short")
    assert "without warning" in event.text
    assert event.text in busplay("verify", fetched, code=3).stdout


def test_an_incidents_directory_gives_each_frame_once(car, tap, tmp_path, store):
    # Equal frames of one instant are all real.
    packets = [packet for packet in minute({20: BANG, 24: BANG, 40: THUD}) for _ in range(2)]
    flags = ON_BANG, "--before=3s", "--after=3s", "--incident-max-length=7s", "--keep=eth.len > 64"
    assert len(import_incidents(tmp_path, packets, *flags)) == 2
    expected = [n for n in [*range(170, 270), 400] for _ in range(2)]

    printed = busplay("cat", store, "--layer=frames", "--json").json_lines
    assert [pcap.number_of(bytes.fromhex(it["data"])) for it in printed] == expected
    assert car.play(store, "--rate=max").json["sent"] == len(expected)
    tap.expect(*expected)
    info = busplay("info", store, "--json").json
    assert {it["name"]: it["count"] for it in info["topics"]} == {"/eth0/frames": len(expected), "/events": 2}
    assert (info["sources"][0]["counts"]["written"], len(info["marks"])) == (len(expected), 2)
    nth = busplay("cat", store, "--layer=frames", "--json", "--start=/eth0/frames#181").json_lines
    assert len(nth) == len(expected) - 180
    assert len(busplay("cat", tmp_path / "rec", store, "--layer=frames").stdout.splitlines()) == len(packets)


def test_a_copied_directory_adds_no_frames_and_another_host_does(tmp_path, rec):
    capture = pcap.write(tmp_path / "in.pcap", [Packet(START_NS, frame(0))] * 3)
    imported(rec, capture, "--host=front")
    imported(tmp_path / "other", capture, "--host=rear")
    shutil.copytree(rec, tmp_path / "copy")

    assert len(busplay("cat", rec, tmp_path / "copy").stdout.splitlines()) == 3
    assert len(busplay("cat", rec, tmp_path / "other").stdout.splitlines()) == 6


def can_log(path, times):
    lines = (
        f"({time // SECOND}.{time % SECOND // 1000:06}) can0 100#{n:04X}\n" for n, time in enumerate(times)
    )
    path.write_text("".join(lines))
    return path


JUMPS = {
    "one line years ahead": lambda n: 10**8 * SECOND * (n == 179),
    "one line in 1970": lambda n: -START_NS * (n == 179),
    "a clock set back": lambda n: -3600 * SECOND * (n >= 179),
    "a run of lines behind": lambda n: -3600 * SECOND * (179 <= n < 190),
}


@pytest.mark.parametrize("jump", JUMPS)
def test_a_jump_in_a_logs_time_is_named_and_costs_the_incident_nothing(tmp_path, rec, store, jump):
    times = [START_NS + n * 20 * MS + JUMPS[jump](n) for n in range(300)]
    log, trigger = can_log(tmp_path / "in.log", times), "--trigger=x=can.data[0] == 0 && can.data[1] == 200"

    result = busrec("import", log, "-o", rec, "--incidents", store, "--before=1s", "--after=1s", trigger)

    assert "in.log: line 180: time jumps" in result.stderr
    [incident] = complete(store)
    assert [int.from_bytes(data) for data in recording.frames(incident)] == list(range(150, 250))
    assert recording.events(incident, "cut_short") == []

    plain = busrec("import", log, "-o", tmp_path / "plain")
    assert "line 180" in plain.stderr
    assert [packet.time_ns for packet in recording.packets(tmp_path / "plain")] == times

    kept = "-o", tmp_path / "kept", "--incidents", tmp_path / "doubtful", "--time-jumps=keep", trigger
    assert "out of time order" in busrec("import", log, *kept, code=3).stderr
