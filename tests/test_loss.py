"""Every lost frame is counted, by source and stage, in the files and in the summary."""

from support import disk, pcap, recording
from support.disk import MIB
from support.pcap import frame, frames
from support.programs import busplay


def lost_at(rec, stage):
    return sum(event.count for event in recording.events(rec, "loss") if event.stage == stage)


def test_frames_that_overflow_the_ring_are_counted_and_cost_another_source_nothing(car, bench, rec):
    recorder = bench.record(rec, "--ring-bytes", "1MiB", links=["bench0", "lo"])
    recorder.freeze()
    car.send(frames(3000, 1500))
    bench.send(frames(3), link="lo")
    recorder.thaw()
    result = recorder.stop(code=3)

    counts = recording.flat(result.json["sources"]["bench0"])
    assert counts["received"] == 3000
    assert counts["socket"] == 3000 - counts["written"] > 2000
    assert len(recording.frames(rec, "bench0")) == counts["written"]
    assert recording.counts(rec, "bench0") == counts
    assert lost_at(rec, "socket") == counts["socket"]
    assert "socket" in result.stderr
    assert sorted(recording.frames(rec, "lo")) == frames(3)

    sources = {source["name"]: source for source in busplay("info", "--json", rec, code=None).json["sources"]}
    assert recording.flat(sources["bench0"]["counts"]) == counts
    assert "socket" in busplay("info", rec, code=None).stdout


def test_a_flood_into_a_small_queue_is_accounted_for_and_starves_no_other_source(car, bench, rec):
    recorder = bench.record(rec, "--ring-bytes", "32MiB", "--queue-bytes", "1MiB", links=["bench0", "lo"])
    recorder.freeze()
    car.send(frames(12_000, 1500))
    bench.send(frames(3), link="lo")
    recorder.thaw()
    result = recorder.stop(code=None)

    # How many the queue drops is a race between two threads. That all are accounted for is not.
    counts = recording.flat(result.json["sources"]["bench0"])
    numbers = [pcap.number_of(data) for data in recording.frames(rec, "bench0")]
    assert (counts["received"], counts["written"]) == (12_000, len(numbers))
    assert numbers == sorted(set(numbers))
    assert recording.counts(rec, "bench0") == counts
    assert lost_at(rec, "queue") == counts["queue"]
    assert result.code == (3 if len(numbers) < 12_000 else 0)
    assert sorted(recording.frames(rec, "lo")) == frames(3)


def test_a_full_disk_with_nothing_to_evict_is_counted_and_recording_resumes(car, bench, tmpfs):
    rec = tmpfs(8 * MIB)
    recorder = bench.record(rec, "--roll", "100ms")
    disk.fill(rec / "theirs")
    car.send(frames(100, 1500))
    recorder.wait_until(lambda: "storage" in recorder.log or "space" in recorder.log, "a report of the loss")
    (rec / "theirs").unlink()
    car.send([frame(100)])
    counts = recording.flat(recorder.stop(code=3).json["sources"]["bench0"])

    written = recording.frames(rec)
    assert written[-1] == frame(100)
    assert (counts["received"], counts["storage"]) == (101, 101 - len(written))
    assert recording.counts(rec, "bench0") == counts
    assert lost_at(rec, "storage") == counts["storage"]
