"""The player under remote control. A busy machine makes it late but never early, so only "early" fails."""

import json
import signal
import socket
import stat
import sys
import time

import pytest

from player import RefusedError
from support import pcap, recording
from support.pcap import MS, SECOND, START_NS, Packet, frame, frames
from support.process import PATIENCE_S, wait_until
from support.programs import BUSPLAY, ROOT, busplay, imported
from support.serving import BOTH, WAIT, event
from support.someip import BENCH, CAR, EVENT, FIELD, STACKS, Flow, Message, Peer
from support.tap import IPV4, Tap

TO, SERVE = "--to=eth0=car0", (f"--serve={CAR}", "--sd-cycle=100ms", "--linger=100ms")
HOUR = 3600 * SECOND
TO_DEVICE = Flow((CAR, 30509), (BENCH, 30501))


@pytest.fixture
def record(tmp_path, rec):
    return lambda packets, *flags: imported(rec, pcap.write(tmp_path / "in.pcap", packets), *flags)


@pytest.fixture
def hourly(record):
    """Frame n is at hour n, in many files: playing sends one frame and then waits."""
    return record(pcap.timed(frames(10), HOUR), "--roll=3h")


def test_every_command_has_its_answer_in_every_state_that_lasts(control, hourly):
    # The state after the command, from New, Ready and Playing. None is a refusal.
    table = [
        ("status", {}, "new", "ready", "playing"),
        ("open", {"recordings": [str(hourly)]}, "ready", None, None),
        ("close", {}, "new", "new", "new"),
        ("play", {}, None, "playing", "playing"),
        ("pause", {}, None, "ready", "ready"),
        ("step", {}, None, "ready", "ready"),
        ("step", {"span": "1h"}, None, "ready", "ready"),
        ("step", {"to": 'source == "eth0"'}, None, "ready", "ready"),
        ("jump", {"to": "2h"}, None, "ready", "playing"),
        ("rate", {"rate": 1}, "new", "ready", "playing"),
    ]
    player = control(TO)
    for command, arguments, *outcomes in table:
        for before, after in zip(["new", "ready", "playing"], outcomes, strict=True):
            player("close")
            if before != "new":
                player("open", recordings=[str(hourly)])
            if before == "playing":
                player("play")
            if after:
                assert player(command, **arguments)["state"] == after, (command, before)
            else:
                with pytest.raises(RefusedError, match="recording is open"):
                    player(command, **arguments)
            assert player("status")["state"] == (after or before), (command, before)


def test_commands_from_several_clients_wait_their_turn(control, hourly, tap):
    player = control(TO, hourly, "--paused")
    for client in [player.ctl("jump", "+1h") for _ in range(6)]:
        client.wait()

    player("step")
    tap.expect(6)


def test_a_failed_open_gives_the_reason_and_leaves_the_player_usable(control, hourly, tap, tmp_path):
    player = control(TO)
    with pytest.raises(RefusedError, match="nowhere"):
        player("open", recordings=[str(tmp_path / "nowhere")])
    assert player("status") == {"ok": True, "state": "new", "rate": 1, "underruns": 0}

    for _ in range(2):
        player("open", recordings=[str(hourly)])
        player("step", frames=2)
        player("close")
    tap.expect(0, 1, 0, 1)
    assert player.quit().json["sent"] == 4


def test_a_jump_lands_on_the_first_frame_at_or_after_its_time(control, hourly, tap):
    recording.add_marks(hourly, (START_NS + 2 * HOUR, "brake"), (START_NS + 7 * HOUR, "brake"))
    recording.add_marks(hourly, (START_NS + 4 * HOUR - 1, "crash"), kind="trigger")
    player = control(TO, hourly, "--paused")
    landings = {"5h": 5, "90min": 2, "+210min": 6, "-150min": 4, "start": 0, "2026-09-21T22:13:20Z": 8}
    landings |= {"brake": 2, "brake#2": 7, "crash": 4, "/eth0/frames#1": 0, "/eth0/frames#10": 9}
    for to, number in landings.items():
        assert player("jump", to=to)["state"] == "ready"
        tap.expect()
        player("step")
        tap.expect(number)

    status = player("jump", to="end")
    assert status["ended"]
    assert [mark["name"] for mark in status["marks"]] == ["brake", "crash", "brake"]
    assert player.quit().json["sent"] == len(landings)


@pytest.mark.parametrize("rate", [1, "max"])
def test_the_player_plays_again_after_its_end(control, record, tap, rate):
    player = control(TO, record(pcap.timed(frames(5))), f"--rate={rate}")
    player.wait_for(ended=True)
    assert player("step")["ended"]
    tap.expect(*range(5))

    assert not player("jump", to="3ms")["ended"]
    assert player("play", until="end")["ended"]
    tap.expect(3, 4)


def test_a_refused_command_moves_nothing(control, hourly, tap):
    player = control(TO, hourly, "--paused")
    before = player("jump", to="3h")
    for command, arguments, reason in [
        ("jump", {"to": "11h"}, "outside"),
        ("jump", {"to": "brake"}, "brake"),
        ("jump", {"to": "/eth0/frames#11"}, "/eth0/frames"),
        ("play", {"until": "1h"}, "has passed"),
        ("step", {"to": "can.id == 1"}, "matches"),
        ("step", {"to": "can.idd == 1"}, r"can\.id\b"),
        ("step", {"frames": 1, "span": "1s"}, "one of"),
        ("rate", {"rate": 0}, "max"),
    ]:
        with pytest.raises(RefusedError, match=reason):
            player(command, **arguments)
        assert player("status") == before

    player("step")
    tap.expect(3)


def test_a_jump_while_playing_plays_on_and_sends_nothing_in_between(control, hourly, tap):
    player = control(TO, hourly)
    tap.expect(0)
    for hour in (7, 2, 2, 5):
        assert player("jump", to=f"{hour}h")["state"] == "playing"
        tap.expect(hour)


def test_jumps_and_steps_keep_frames_with_equal_times_apart(control, record, tap):
    player = control(TO, record(Packet(START_NS + n // 4 * SECOND, frame(n)) for n in range(12)), "--paused")
    player("jump", to="1s")
    for number in range(4, 10):
        player("step")
        tap.expect(number)
    player("jump", to="2s")
    player("play", until="end")
    tap.expect(8, 9, 10, 11)


def test_a_jump_never_starts_inside_a_tp_message(bench, control, record):
    bench.mute()
    tap = Tap(bench, IPV4)
    segments = [TO_DEVICE.udp(part) for n in range(2) for part in event(n, 4000).segments()]
    player = control(TO, record(pcap.timed(segments)), "--paused")
    for to, expected in [("1ms", segments[3:]), ("3ms", segments[3:]), ("0s", segments), ("4ms", [])]:
        player("jump", to=to)
        player("play", until="end")
        assert [packet.data for packet in tap.take(len(expected))] == expected


def test_steps_go_by_frames_by_time_and_to_a_match(control, record, tap):
    sent = frames(20)
    sent[11] = frame(11, addresses=bytes.fromhex("020000000002 020000000009"))
    player = control(TO, record(pcap.timed(sent, HOUR)), "--paused")

    assert player("step", span="2h")["offset_s"] == 7200
    tap.expect(0, 1)
    assert player("step", frames=3)["sources"] == [{"name": "eth0", "played": 5}]
    tap.expect(2, 3, 4)
    player("step", to="eth.src == 02:00:00:00:00:09")
    tap.expect(*range(5, 12))
    assert player("step", frames=100)["ended"]
    tap.expect(*range(12, 20))


def test_play_until_keeps_the_pace_and_stops_before_that_time(control, record, tap):
    player = control(TO, record(pcap.timed(frames(40), 10 * MS)), "--paused")
    started = time.monotonic()
    status = player("play", until="200ms")

    assert time.monotonic() - started >= 0.2
    assert (status["state"], status["position_ns"]) == ("ready", START_NS + 200 * MS)
    tap.expect(*range(20))
    player("play", until="+45ms")
    tap.expect(*range(20, 25))


def test_a_command_that_is_cut_short_gets_an_error(control, hourly):
    player = control(TO, hourly, "--paused")
    waiting = player.ctl("play", "--until=end")
    player.wait_for(state="playing")
    player("pause")

    assert "another command" in waiting.wait(1).error


def test_a_pause_cancels_a_play_that_waits_for_subscribers(control, ecu):
    player = control(*SERVE, WAIT, ecu.offer().subscribe().events(2).recording(), "--paused")
    waiting = player.ctl("play")
    wait_until(lambda: player("pause") and not waiting.running, "the answer to play")

    assert "another command" in waiting.wait(1).error


def test_a_new_rate_applies_to_the_wait_that_is_under_way(control, hourly, tap):
    player = control(TO, hourly, "--exit-at-end")
    tap.expect(0)
    changed = time.time_ns()
    assert player("rate", rate=100_000)["rate"] == 100_000
    player.process.wait()

    packets = tap.take(9)
    assert [packet.data for packet in packets] == frames(9, first=1)
    assert packets[-1].time_ns - changed >= 8.9 * HOUR / 100_000


def test_laps_last_equally_long(control, record):
    player = control(TO, record(pcap.timed(frames(4), HOUR)), "--paused", "--loop=0")
    # Four frames an hour apart make a lap of four hours.
    statuses = [player("step", span="30min")] + [player("step", span="4h") for _ in range(5)]

    assert [status["lap"] for status in statuses] == [1, 2, 3, 4, 5, 6]
    assert [status["sources"][0]["played"] for status in statuses] == [1, 5, 9, 13, 17, 21]
    assert [status["offset_s"] for status in statuses] == pytest.approx([1800] * 6, abs=1e-6)


def test_max_gap_shortens_silences_to_that_length(car, hourly, tap):
    started = time.time_ns()
    car.play(hourly, "--max-gap=20ms")

    packets = tap.take(10)
    assert [packet.data for packet in packets] == frames(10)
    assert all(packet.time_ns - started >= n * 20 * MS for n, packet in enumerate(packets))


@pytest.mark.parametrize("policy", ["catch-up", "keep-gaps"])
def test_after_a_stall_the_player_catches_up_or_keeps_the_gaps(control, record, tap, policy):
    player = control(TO, record(pcap.timed(frames(40), 20 * MS)), f"--when-late={policy}", "--exit-at-end")
    before = tap.take(1)
    player.process.freeze()
    before += tap.take()
    time.sleep(1)
    thawed = time.time_ns()
    player.process.thaw()
    lateness = player.process.wait().json["lateness_us"]

    after = tap.take(40 - len(before))
    assert [packet.data for packet in before + after] == frames(40)
    assert lateness["p50"] <= lateness["p99"] <= lateness["p999"] <= lateness["max"]
    if policy == "keep-gaps":
        assert after[-1].time_ns - thawed >= (len(after) - 3) * 20 * MS
    else:
        # Deadlines that stayed where they were make most frames late, not just the first.
        assert lateness["p50"] >= 200_000


@pytest.mark.parametrize("budget", ["--read-ahead-bytes=100B", "--read-ahead=1us"])
def test_a_read_ahead_budget_below_one_frame_still_plays_all(control, record, tap, budget):
    player = control(TO, record(pcap.timed(frames(100, 1500))), "--paused", budget)
    player("jump", to="10ms")
    player("step", frames=5)
    player("play", until="end")

    tap.expect(*range(10, 100))


def test_underruns_are_counted_and_rate_max_has_no_lateness(car, record):
    rec = record(pcap.timed(frames(2000, 1500)))

    assert car.play(rec, "--rate=100000", "--read-ahead-bytes=100B").json["underruns"] > 0
    assert car.play(rec, "--end=50ms").json["underruns"] == 0
    assert car.play(rec, "--rate=max").json["lateness_us"] is None


@pytest.mark.parametrize("state", ["new", "paused", "gap", "ended", "subscribers"])
@pytest.mark.parametrize("ending", ["signal", "quit"])
def test_the_player_can_be_ended_in_every_state(control, ecu, state, ending):
    rec = ecu.offer().subscribe().events(2, gap=3_600_000).recording()
    flags, status = {
        "new": ([TO], {"state": "new"}),
        "paused": ([*SERVE, rec, "--paused"], {"state": "ready"}),
        "gap": ([*SERVE, rec], {"state": "playing"}),
        "ended": ([*SERVE, rec, "--rate=max"], {"ended": True}),
        "subscribers": ([*SERVE, rec, WAIT], {"subscribers": 0}),
    }[state]
    player = control(*flags)
    player.wait_for(**status)

    assert (player.process.stop() if ending == "signal" else player.quit()).json["failed"] == 0
    assert not player.path.exists()


def test_a_signal_ends_a_player_whose_wire_is_stuck(car, control, record):
    car.run("tc", "qdisc", "add", "dev", car.link, "root", "pfifo", "limit", 0)
    player = control(TO, record(pcap.timed(frames(10))), "--loop=0")
    player.process.wait_until(lambda: "takes no frames" in player.process.log, "the warning")

    assert player.process.stop(code=3).json["sent"] == 0


def test_bad_requests_are_refused_and_the_connection_goes_on(control):
    player = control(TO)
    bad = [b"status", b"\xff", b"[]", b"{}", b'{"command":"fly"}', b'{"command":"jump"}']
    bad += [b'{"command":"status","too":1}', b'{"command":"open","recordings":[]}']
    with socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as lines:
        client.settimeout(PATIENCE_S)
        client.connect(str(player.path))
        client.sendall(b"\n".join([*bad, b'{"command":"status"}\n']))
        *refusals, status = (json.loads(lines.readline()) for _ in range(len(bad) + 1))

    assert all(not reply["ok"] and reply["error"] for reply in refusals)
    assert status["state"] == "new"


def test_the_socket_is_for_owner_and_group_and_only_a_dead_one_is_replaced(car, control):
    first = control(TO)
    assert stat.S_IMODE(first.path.stat().st_mode) == 0o660
    assert "listening" in car.run(BUSPLAY, "play", TO, "--control", first.path, code=1).error
    assert first("status")["state"] == "new"

    first.process.stop(code=None, how=signal.SIGKILL)
    assert "cannot reach" in first.ctl("status").wait(1).error
    assert control(TO)("status")["state"] == "new"


def test_ctl_has_every_command(control, hourly, tap):
    player = control(TO)

    def ctl(words, code=0):
        return busplay("ctl", "--control", player.path, *words.split(), code=code)

    assert "no recording" in ctl("play", code=1).error
    for words in (f"open {hourly}", "jump 5h", "jump -4h", "step", "step 2", "step --span 90min"):
        assert ctl(words).stdout.startswith("paused at ")
    tap.expect(1, 2, 3, 4)
    for words in ("rate max", 'step --to source=="eth0"', "play --until 8h", "pause"):
        ctl(words)
    tap.expect(5, 6, 7)
    assert ctl("status --json").json["offset_s"] == 8 * 3600
    ctl("close")
    ctl("quit")
    assert player.process.wait().json["sent"] == 7


def test_ctl_points_at_a_mistake_in_a_filter(control, hourly):
    result = control(TO, hourly, "--paused").ctl("step", "--to", "can.idd == 1").wait(None)

    assert result.code != 0
    assert [line.strip() for line in result.stderr.splitlines()[1:3]] == ["can.idd == 1", "^^^^^^^"]


def test_a_step_to_a_misspelt_source_says_so(control, hourly):
    player = control(TO, hourly, "--paused", f"--describe={ROOT / 'examples/drive/chassis.dbc'}")

    player("step", to='cn0.Chassis.Speed > 0 || source == "eth0"')
    player.process.wait_for_log("warning: there is no source `cn0`")

    for source, is_named in ("cn0", True), ("eth0", False):
        refusal = player.ctl("step", "--to", f"{source}.Chassis.Speed > 0").wait(1).error
        assert "nothing that is still to be played matches" in refusal
        assert (f"no source `{source}`" in refusal) == is_named


@pytest.mark.parametrize("stack", STACKS)
def test_a_client_stays_subscribed_through_a_long_pause_and_a_backward_jump(bench, control, ecu, stack):
    ecu.offer().subscribe().send(3, Message(FIELD, b"on"))
    rec = ecu.events(20).recording()
    client = Peer(bench, stack, "client", "--ttl=2", *BOTH)
    player = control(*SERVE, rec, "--paused", WAIT, "--sd-ttl=2s")
    player("play", until="350ms")
    client.wait_for("event", 10, id=EVENT)
    time.sleep(2.5)

    assert player("play", until="end")["subscribers"] == 1
    assert player("jump", to="325ms")["subscribers"] == 1
    player("play", until="end")
    client.wait_for("event", 35, id=EVENT)
    assert client.numbers() == [*range(20), *range(5, 20)]
    assert (len(client.said("offer")), client.said("stop-offer"), client.said("reboot")) == (1, [], [])


@pytest.mark.parametrize("stack", STACKS)
def test_a_jump_gives_subscribers_each_fields_value_there(bench, control, ecu, stack):
    ecu.offer().subscribe().events(2, start=500, gap=400_000)
    for at, value in [(3, b"off"), (100_000, b"low"), (200_000, b"high")]:
        ecu.send(at, Message(FIELD, value))
    client = Peer(bench, stack, "client", *BOTH)
    player = control(*SERVE, ecu.recording("--roll=60s"), "--paused", "--start=1s")
    client.wait_for("event")
    for count, to in enumerate(["300s", "150s", "10s"], 2):
        player("jump", to=to)
        client.wait_for("event", count)

    assert client.payloads(id=FIELD) == [b"off", b"high", b"low", b"off"]
    assert client.said("event", id=EVENT) == []


@pytest.mark.parametrize("locks_above", [0, 50], ids=["sound", "faulty"])
def test_the_hil_example_judges_a_device(car, bench, control, record, locks_above):
    speeds = [80, 0, 0, 5, 30, 60, 20, 0, 0, 70]
    rec = record(pcap.timed((TO_DEVICE.udp(Message(EVENT, bytes([speed]))) for speed in speeds), 10 * MS))
    recording.add_marks(rec, (START_NS + 25 * MS, "depart"), (START_NS + 85 * MS, "parked"))
    device = bench.socket()
    device.bind(TO_DEVICE.destination)
    player = control(TO)
    script = car.start(
        sys.executable, "-B", ROOT / "examples/hil/door_lock.py", player.path, rec, *TO_DEVICE.destination
    )

    heard = [0]
    for _ in range(2 if locks_above else 3):
        while (datagram := device.recvfrom(100))[0] != b"state?":
            heard.append(datagram[0][-1])
        device.sendto(b"locked" if heard[-1] > locks_above else b"unlocked", datagram[1])

    if locks_above:
        assert script.wait(1).error == "error: unlocked at 0.030 s, but it should be locked"
    else:
        assert script.wait().stdout == "unlocked at 0.025 s\nlocked at 0.030 s\nunlocked at 0.085 s\n"
        assert heard[1:] == speeds[3:9]
    player.process.wait()


def test_a_step_back_sends_nothing_and_the_player_shows_where_it_is(control, record, tap, tmp_path):
    packets = [Packet(START_NS + n // 2 * HOUR, frame(n)) for n in range(12)]
    player = control(TO, record(packets, "--roll=2h"), "--paused")

    def at(status):
        assert status["state"] == "ready"
        return pcap.number_of(bytes.fromhex(status["frame"]["data"]))

    assert at(player("step", frames=7)) == 7
    tap.expect(*range(7))
    assert at(player("step", back=True)) == 6
    assert at(player("step", frames=-3)) == 3
    assert at(player("step")) == 4
    tap.expect(3)
    assert "frame" not in player("step", frames=100)
    tap.expect(*range(4, 12))
    assert at(player("step", span="-90min")) == 8
    assert at(player("step", back=True, to="eth.len == 64")) == 7
    with pytest.raises(RefusedError, match="nothing before"):
        player("step", back=True, to="can")
    assert (
        "\nnext 120:00.000 eth0 02:00" in busplay("ctl", "--control", tmp_path / "sock", "step", "-2").stdout
    )
    assert at(player("step", frames=-100)) == 0
    player("step")
    tap.expect(0)


def test_a_time_may_be_relative_to_a_mark_or_to_the_end(control, record, tmp_path):
    rec = record(pcap.timed(frames(21), SECOND))
    marks = (5, "brake"), (9, "brake"), (12, "lap-2"), (15, "lap-2s")
    recording.add_marks(rec, *((START_NS + at * SECOND, name) for at, name in marks))
    player = control(TO, rec, "--paused")

    times = {"brake-2s": 3, "brake#2+500ms": 9.5, "lap-2": 12, "lap-2-1s": 11, "lap-2s": 15, "end-5s": 15}
    for text, offset in times.items():
        assert player("jump", to=text)["offset_s"] == pytest.approx(offset)
    window = "--start=brake-1s", "--end=end-14s", "--layer=frames"
    assert len(busplay("cat", rec, *window).stdout.splitlines()) == 3
    assert recording.frames(imported(tmp_path / "last", rec, "--start=end-2500ms")) == frames(3, first=18)
    assert "did you mean `brake`" in busplay("cat", rec, "--start=brak-1s", code=2).error


def test_a_step_back_goes_to_a_segment_in_the_middle_of_a_message(control, record):
    segments = [*map(TO_DEVICE.udp, event(0, 3000).segments())]
    player = control(TO, record(pcap.timed([frame(0), *segments, frame(1)])), "--paused")
    player("step", frames=4)

    assert bytes.fromhex(player("step", frames=-2)["frame"]["data"]) == segments[1]
