"""Storage that fails under a running recorder or player, and more traffic than can be written."""

import time
from contextlib import contextmanager

import pytest

from support import disk, pcap, recording
from support.disk import MIB
from support.incidents import Recorder, ext4, stalled
from support.load import Load, usage
from support.pcap import MS, frame, frames
from support.process import run, wait_until
from support.programs import imported
from support.threads import hung

QUEUE = 2 * MIB
SMALL = f"--queue-bytes={QUEUE}B", "--ring-bytes=4MiB", "--roll=300ms"
MOST_GROWTH = QUEUE + 8 * MIB


@contextmanager
def full(rec):
    """Another program takes every byte, also those that eviction frees."""
    theirs = rec.with_name("theirs")
    yield lambda: disk.fill(theirs)
    theirs.unlink()


@contextmanager
def read_only(rec):
    # The kernel allows it only between two files.
    wait_until(lambda: run("mount", "-o", "remount,ro", rec.parent, code=None).code == 0, "the remount")
    yield lambda: None
    run("mount", "-o", "remount,rw", rec.parent)


@contextmanager
def immutable(rec):
    """Also the open file refuses writes, and no file can be renamed or deleted."""
    run("chattr", "+i", rec)
    run("chattr", "+i", *rec.iterdir())
    yield lambda: None
    run("chattr", "-R", "-i", rec)


@contextmanager
def frozen(rec):
    with stalled(rec.parent):
        yield lambda: None


@pytest.fixture
def ring(private_mounts, tmp_path, fault):
    # Unlike ext4, a RAM disk can be filled to its last page.
    with (disk.tmpfs if fault is full else ext4)(tmp_path / "disk", 64 * MIB) as place:
        yield place / "ring"


def big(number):
    return frame(number, 1000)


def numbers_in(rec):
    return [pcap.number_of(data) for data in recording.frames(rec)]


def wait_for_new_frames(recorder, rec, load):
    def is_recording():
        return any(max(numbers_in(file), default=0) > since for file in recording.files(rec)[-1:])

    since = load.sent
    recorder.wait_until(is_recording, "new frames in a finished file")


@pytest.mark.parametrize(
    ("fault", "seconds", "stage"),
    [(full, 3, "storage"), (read_only, 3, "storage"), (immutable, 3, "storage"), (frozen, 10, "queue")],
)
def test_failing_storage_costs_a_counted_gap_and_recording_resumes(car, bench, ring, fault, seconds, stage):
    recorder = bench.record(ring, *SMALL)
    with Load(car, 1000, big) as load:
        wait_for_new_frames(recorder, ring, load)
        with fault(ring) as keep_up:
            before, began = usage(recorder.pid), time.monotonic()
            while time.monotonic() < began + seconds:
                keep_up()
                time.sleep(0.01)
            after = usage(recorder.pid)
        wait_for_new_frames(recorder, ring, load)
    result = recorder.stop(code=3)

    assert after.cpu_s - before.cpu_s < seconds / 3, "it spins"
    assert after.rss - before.rss < MOST_GROWTH
    assert after.descriptors <= before.descriptors + 4
    assert len(result.stderr.splitlines()) < 50
    counts = recording.flat(result.json["sources"]["bench0"])
    assert counts["received"] == load.sent
    assert counts[stage] > 0

    # A file that could not be finished is repaired by the next start.
    bench.record(ring).stop()
    numbers = numbers_in(ring)
    assert numbers == sorted(set(numbers))
    assert numbers[-1] == load.sent - 1
    reported, lost = (
        sum(event.count for event in recording.events(ring, "loss")),
        load.sent - counts["written"],
    )
    if fault is full:
        # Files were evicted, and their events with them.
        assert 0 < reported <= lost
    else:
        assert (reported, len(numbers)) == (lost, counts["written"])


def test_a_removed_directory_is_made_again_and_the_loss_is_an_event(car, bench, rec):
    recorder = bench.record(rec, "--roll=1min")
    with Load(car, 1000, frame) as load:
        recorder.wait_until(lambda: recording.holds(rec, frame(0)), "the first frame")
        run("rm", "-r", rec)
        later = frame(load.sent + 3000)
        recorder.wait_until(lambda: recording.holds(rec, later), "a new directory")
    recorder.stop(code=3)

    numbers = numbers_in(rec)
    assert numbers == list(range(numbers[0], load.sent))
    assert recording.events(rec, "storage_fault")


def test_a_tenfold_overload_leaves_memory_flat_and_the_counts_exact(car, bench, rec, tmp_path):
    # The writer gets to empty its queue once for each flood, which is over ten times as large.
    laps, floods, lap = 200, 6, [*frames(99, 1500), frame(99, 100)]
    capture = pcap.write(tmp_path / "flood.pcap", pcap.timed(lap))
    recorder = Recorder(bench, rec, *SMALL, "--filter=eth.len > 100")
    rss = []
    for _ in range(floods):
        with hung(recorder.process, "write"):
            car.run("tcpreplay", "--topspeed", "--preload-pcap", f"--loop={laps}", "-i", car.link, capture)
        recorder("roll")
        rss.append(usage(recorder.process.pid).rss)
    counts = recording.flat(recorder.process.stop(code=3).json["sources"]["bench0"])

    assert counts["received"] == floods * laps * len(lap)
    assert counts["filtered"] > 0
    assert counts["written"] == len(recording.frames(rec)) < counts["received"] / 4
    assert recording.counts(rec, "bench0") == counts
    for stage in ("socket", "queue"):
        assert sum(e.count for e in recording.events(rec, "loss") if e.stage == stage) == counts[stage]
    assert rss[-1] - rss[1] < 4 * MIB


def test_a_file_evicted_under_the_player_is_a_warning_and_play_goes_on(tmp_path, rec, control, tap):
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(frames(100), 10 * MS)), "--roll=100ms")
    evicted = recording.files(rec)[5]
    spared = [n for n in range(100) if n not in numbers_in(evicted)]
    player = control(rec, "--to=eth0=car0", "--paused", "--read-ahead-bytes=100B")
    player.wait_for(state="ready")
    evicted.unlink()
    player("play")

    assert tap.numbers(len(spared)) == spared
    warnings = [line for line in player.quit(code=3).stderr.splitlines() if line.startswith("warning")]
    assert sum(evicted.name in line for line in warnings) == 1
