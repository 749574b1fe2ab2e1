"""Killed, cut off from power, damaged, hung."""

import fcntl
import itertools
import random
import re
import resource
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from mcap.reader import make_reader

from support import disk, pcap, recording
from support.disk import MIB
from support.incidents import BANG, THUD, Recorder, complete, ext4, incomplete, write_triggers
from support.load import Load
from support.pcap import MS, SECOND, frame, frames
from support.process import PATIENCE_S, run
from support.programs import BUSREC, busplay, busrec, imported
from support.threads import hung

# The promised second, and another in which a busy machine may not run the recorder.
MAY_BE_LOST_NS = 2 * SECOND


def printed(result):
    return [bytes.fromhex(line["data"]) for line in result.json_lines if line["topic"].endswith("/frames")]


def test_200_kills_lose_only_the_last_moment_and_every_file_is_repaired(car, bench, tap, tmp_path):
    def kill_25_times(rec, roll):
        """The spans that must have survived, and the frames that busplay read from unfinished files."""
        chance, spans, read = random.Random(rec.name), [], set()
        flags = "--eth=bench0", "--ring-bytes=1MiB", "--output", rec, "--roll", roll
        for life in range(25):
            is_long = life % 8 == 3
            with bench.start(BUSREC, "run", *flags) as recorder:
                # The other lives may end while starting or repairing.
                if is_long or life % 2:
                    recorder.wait_for_log("recording ")
                began = time.time_ns()
                time.sleep(chance.uniform(2.5, 4) if is_long else chance.uniform(0, 1.2) ** 3)
                spans.append((began, time.time_ns() - MAY_BE_LOST_NS))
                recorder.stop(-signal.SIGKILL, how=signal.SIGKILL)
            for part in rec.glob("*.part") if is_long else ():
                read.update(printed(busplay("cat", "--json", part, code=None)))
        bench.record(rec).stop()
        return spans, read

    rings = [tmp_path / f"ring{n}" for n in range(8)]
    with Load(car, 200, frame), ThreadPoolExecutor(len(rings)) as threads:
        fates = list(threads.map(kill_25_times, rings, itertools.cycle(["60s", "300ms"])))
    sent = tap.take()

    for rec, (spans, read) in zip(rings, fates, strict=True):
        found = recording.frames(rec)
        due = {data for at, data in sent for began, end in spans if began <= at < end}
        assert due
        assert due | read <= set(found) <= {packet.data for packet in sent}
        assert found == sorted(set(found), key=pcap.number_of)
        assert sorted(rec.iterdir()) == recording.files(rec)
        by_rosbags = [
            m for file in recording.files(rec) for m in recording.read_with_rosbags(file, "/frames")
        ]
        assert [bytes(message.data) for message in by_rosbags] == found
    assert all(read for _, read in fates[::2])
    assert all(recording.events(rec, "repaired") for rec in rings[::2])


def test_capture_does_not_wait_for_a_repair(car, bench, rec):
    recorder = bench.record(rec)
    car.send([frame(0)])
    recorder.wait_until(lambda: recording.holds(rec, frame(0)), "the first frame")
    recorder.stop(-signal.SIGKILL, how=signal.SIGKILL)

    # Whoever opens a leased file waits. The holder is told by a signal, here one that does nothing.
    [part] = rec.iterdir()
    with part.open("r+b") as leased:
        fcntl.fcntl(leased, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(leased, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        recorder = bench.record(rec)
        car.send([frame(1)])
        recorder.wait_until(
            lambda: any(frame(1)[-20:] in f.read_bytes() for f in rec.glob("00000002_*")), "data"
        )
        assert "repaired" not in recorder.log
    recorder.stop()

    assert recording.frames(rec) == frames(2)
    assert len(recording.events(rec, "repaired")) == 1


@pytest.mark.usefixtures("private_mounts")
def test_a_power_cut_leaves_what_was_synced_and_nothing_half_written_looks_complete(
    car, bench, rec, tmp_path
):
    store, after, image = tmp_path / "store", tmp_path / "after", tmp_path / "after.img"
    after.mkdir()
    bang = {"when": f"eth.len == {BANG}", "before": "1s", "after": "300ms"}
    thud = {"when": f"eth.len == {THUD}", "before": "1s", "after": "1min"}
    config = write_triggers(tmp_path / "c.toml", bang=bang, thud=thud)
    first, second = [*frames(300, 1500), frame(300, BANG)], [*frames(300, 1500, first=301), frame(601, THUD)]

    def cut_power():
        """The disk's image lacks what is only in the cache. Gives the frames of each incident on it."""
        finished = [each for each in recorder("status")["incidents"] if each["complete"]]
        recorder.process.freeze()
        run("cp", "--sparse=always", store.with_suffix(".img"), image)
        recorder.process.thaw()
        with disk.mounted(after, "-o", "loop", image):
            whole = [recording.frames(incident) for incident in complete(after)]
            assert whole in ([], [first])
            assert len(whole) >= len(finished)
            for file in recording.files(after):
                busplay("verify", file)
            return whole, [printed(busplay("cat", "--json", part, code=None)) for part in incomplete(after)]

    def cut_power_until(is_there):
        # Unasked, the kernel writes data back after 30 s, and that must not pass for a sync.
        deadline = time.monotonic() + 20
        while not is_there(*cut_power()):
            assert time.monotonic() < deadline, "it was never synced"

    with ext4(store, 16 * MIB):
        run("mount", "-o", "remount,commit=600", store)
        recorder = Recorder(bench, rec, config, "--before=1s", "--incidents", store)
        car.send(first)
        cut_power_until(lambda whole, _: whole)
        car.send(second)
        cut_power_until(lambda _, parts: parts == [second])
        recorder.process.stop(-signal.SIGKILL, how=signal.SIGKILL)

    with disk.mounted(after, "-o", "loop", image):
        bench.record(tmp_path / "new", config, "--incidents", after).stop()
        assert [recording.frames(incident) for incident in complete(after)] == [first]
        assert [recording.frames(incident) for incident in incomplete(after)] == [second]


class Sound:
    """A file of five chunks, and where the Python `mcap` reader finds its parts."""

    def __init__(self, place: Path):
        self.packets = pcap.timed(frames(50), 100 * MS)
        [self.file] = recording.files(imported(place / "rec", pcap.write(place / "in.pcap", self.packets)))
        self.data = self.file.read_bytes()
        with self.file.open("rb") as file:
            self.chunks = make_reader(file).get_summary().chunk_indexes
        assert len(self.chunks) >= 4

    def expect(self, data, intact_chunks, commands=("cat",)):
        """With this content, the commands name the file, exit with 3 and give those chunks' frames."""
        self.file.write_bytes(data)
        spans = [(chunk.message_start_time, chunk.message_end_time) for chunk in intact_chunks]
        wanted = [frame for at, frame in self.packets if any(start <= at <= end for start, end in spans)]
        out = self.file.parent.with_name("out")
        for command in commands:
            if command == "cat":
                result = busplay("cat", "--json", self.file, code=3)
                assert printed(result) == wanted
            elif command == "export":
                result = busplay("export", self.file, "--output", out.with_suffix(".pcap"), code=3)
                assert [packet.data for packet in pcap.read(out.with_suffix(".pcap"))] == wanted
                out.with_suffix(".pcap").unlink()
            elif command == "import":
                result = busrec("import", self.file, "--output", out, code=3)
                assert recording.frames(out) == wanted
                shutil.rmtree(out)
            else:
                result = busplay(command, self.file, code=3)
            assert self.file.name in result.stdout + result.stderr


def end_of(chunk):
    return chunk.chunk_start_offset + chunk.chunk_length


def test_a_cut_file_gives_every_whole_chunk_and_exit_code_3(tmp_path):
    sound = Sound(tmp_path)
    start, size = sound.chunks[0].chunk_start_offset, len(sound.data)
    edges = [end_of(chunk) + by for chunk in sound.chunks for by in (-1, 0, 1)]
    for at in [*edges, size - 1, size - 8, size - 37, *random.Random(1).sample(range(start, size), 40)]:
        sound.expect(sound.data[:at], [chunk for chunk in sound.chunks if end_of(chunk) <= at])
    at = end_of(sound.chunks[2]) - 10
    sound.expect(sound.data[:at], sound.chunks[:2], ["export", "import", "verify", "info"])


@pytest.mark.parametrize("part", ["chunk", "chunk header", "index", "footer"])
def test_damage_costs_at_most_its_chunk_and_gives_exit_code_3(tmp_path, part):
    sound = Sound(tmp_path)
    hit = sound.chunks[1]
    at = {
        "chunk": end_of(hit) - 100,
        "chunk header": hit.chunk_start_offset,
        "index": sound.data.rindex(
            hit.chunk_start_offset.to_bytes(8, "little") + hit.chunk_length.to_bytes(8, "little")
        ),
        "footer": len(sound.data) - 28,
    }[part]
    intact = [chunk for chunk in sound.chunks if chunk is not hit or "chunk" not in part]
    sound.expect(
        sound.data[:at] + b"\xff" * 8 + sound.data[at + 8 :], intact, ["cat", "export", "import", "verify"]
    )


class Supervised:
    """A recorder that reports to the test as it would to systemd."""

    def __init__(self, host, rec):
        address = str(rec.with_name("notify"))
        self._socket = host.socket(family=socket.AF_UNIX)
        self._socket.bind(address)
        told = f"NOTIFY_SOCKET={address}", "WATCHDOG_USEC=400000"
        self.process = host.start("env", *told, BUSREC, "run", "--eth", host.link, "--output", rec)
        self.wait_for("READY=1")

    def wait_for(self, state):
        self._socket.settimeout(PATIENCE_S)
        while state not in self._socket.recv(4096).decode().split():
            pass

    def states_within(self, seconds):
        heard = []
        time.sleep(seconds)
        self._socket.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                heard += self._socket.recv(4096).decode().split()
        return heard


@pytest.mark.parametrize("thread", ["tap bench0", "write", "keep"])
def test_a_hung_thread_silences_the_watchdog_until_it_runs_again(bench, rec, thread):
    recorder = Supervised(bench, rec)
    recorder.wait_for("WATCHDOG=1")
    with hung(recorder.process, thread):
        # A full socket would silence it too, so the test keeps listening.
        recorder.process.wait_until(
            lambda: (recorder.states_within(0), f"`{thread}`" in recorder.process.log)[1], "a warning"
        )
        recorder.states_within(0)
        assert "WATCHDOG=1" not in recorder.states_within(1)
    recorder.wait_for("WATCHDOG=1")
    recorder.process.stop()
    assert recorder.states_within(0)[-1] == "STOPPING=1"


@pytest.mark.parametrize("thread", ["tap bench0", "write", "keep"])
def test_a_thread_that_panics_ends_the_process(bench, rec, tmp_path, faulty, thread):
    recorder = bench.start(*faulty, f"FAIL_CLOCK_IN={thread}", BUSREC, "run", "--eth=bench0", "--output", rec)
    recorder.wait_for_log("recording ")
    resource.prlimit(recorder.pid, resource.RLIMIT_CORE, (0, 0))
    (tmp_path / "switch").touch()

    assert re.search(f"thread '{thread}'.* panicked", recorder.wait(-signal.SIGABRT).stderr)
