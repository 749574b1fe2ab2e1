"""The ring: what is deleted when, and what never is."""

import pytest

from support import disk, pcap, recording
from support.disk import MIB
from support.pcap import SECOND, frames
from support.programs import BUSREC, busrec, imported

SIZE = 1500
PER_MIB = MIB // SIZE


class Traffic:
    """Numbered frames that never run more than two bursts ahead of the disk, however busy the machine is."""

    def __init__(self, car, recorder, rec):
        self.car, self.recorder, self.rec = car, recorder, rec
        self.sent = 0

    def send(self, mib, burst_mib=1):
        for _ in range(mib // burst_mib):
            earlier = self.sent
            self.car.send(frames(burst_mib * PER_MIB, SIZE, first=earlier))
            self.sent += burst_mib * PER_MIB
            self.wait_for(earlier)

    def wait_for(self, number):
        self.recorder.wait_until(
            lambda: recording.holds(self.rec, pcap.frame(number, SIZE)), f"frame {number}"
        )

    def assert_newest_are_kept(self, at_least_mib):
        kept = recording.frames(self.rec, "bench0")
        assert at_least_mib * PER_MIB <= len(kept) < self.sent
        assert [pcap.number_of(data) for data in kept] == list(range(self.sent - len(kept), self.sent))


def old_files(tmp_path, rec, count):
    """A recording of files that hold one MiB each."""
    capture = pcap.write(tmp_path / "old.pcap", pcap.timed(frames(count * 700, SIZE), SECOND // 10))
    return recording.files(imported(rec, capture, "--roll", "70s"))


def bytes_in(rec):
    return sum(file.stat().st_size for file in recording.files(rec))


def test_100_mb_on_a_24_mib_disk_leave_the_newest_frames_and_another_programs_file(car, bench, tmpfs):
    rec = tmpfs(24 * MIB)
    (rec / "theirs.log").write_bytes(b"precious" * 100_000)
    traffic = Traffic(car, bench.record(rec), rec)
    traffic.send(96, burst_mib=3)
    summary = traffic.recorder.stop().json

    assert traffic.sent * SIZE > 100e6
    traffic.assert_newest_are_kept(at_least_mib=12)
    assert summary["sources"]["bench0"]["written"] == traffic.sent
    assert summary["evicted"] == recording.sequence_of(recording.files(rec)[0]) - 1
    assert (rec / "theirs.log").read_bytes() == b"precious" * 100_000


def test_the_budget_is_kept_by_deleting_only_the_recorders_own_files(car, bench, rec):
    theirs = [rec / "0000.mcap", rec / "notes.txt", rec / "kept/00000001_20200101T000000Z.mcap"]
    (rec / "kept").mkdir(parents=True)
    for file in theirs:
        file.write_text("precious")
    traffic = Traffic(car, bench.record(rec, "--max-bytes", "6MiB"), rec)
    traffic.send(10)
    traffic.recorder.stop()

    for file in theirs:
        assert file.read_text() == "precious"
        file.unlink()
    assert bytes_in(rec) <= 6 * MIB
    traffic.assert_newest_are_kept(at_least_mib=3)


def test_the_floor_is_won_back_on_a_quiet_link_when_another_program_fills_the_disk(bench, tmpfs, tmp_path):
    rec = tmpfs(16 * MIB)
    old = old_files(tmp_path, rec, 8)
    recorder = bench.record(rec, "--min-free", "3MiB")
    (rec / "theirs").write_bytes(bytes(7 * MIB))
    recorder.wait_until(lambda: disk.free_bytes(rec) >= 3 * MIB, "the floor")
    recorder.stop()

    kept = recording.files(rec)
    assert len(kept) >= 3
    assert kept == old[-len(kept) :]
    assert (rec / "theirs").stat().st_size == 7 * MIB


def test_a_write_that_meets_a_full_disk_evicts_and_loses_nothing(car, bench, tmpfs):
    rec = tmpfs(16 * MIB)
    traffic = Traffic(car, bench.record(rec, "--min-free", "0"), rec)
    traffic.send(8)
    disk.fill(rec / "theirs")
    traffic.send(8)
    summary = traffic.recorder.stop().json

    assert summary["sources"]["bench0"]["written"] == traffic.sent
    traffic.assert_newest_are_kept(at_least_mib=3)


@pytest.mark.usefixtures("private_mounts")
def test_a_file_that_cannot_be_deleted_is_reported_and_passed_over(car, bench, rec, tmp_path):
    stuck, *others = old_files(tmp_path, rec, 3)
    with disk.mounted(stuck, "--bind", stuck):
        traffic = Traffic(car, bench.record(rec, "--max-bytes", "6MiB"), rec)
        traffic.send(8)
        log = traffic.recorder.stop().stderr

    assert log.count(stuck.name) == 1
    assert [file for file in (stuck, *others) if file.exists()] == [stuck]
    assert bytes_in(rec) <= 6 * MIB
    traffic.assert_newest_are_kept(at_least_mib=2)


def test_a_restart_continues_the_sequence_and_overwrites_nothing(car, bench, rec):
    for n in range(3):
        recorder = bench.record(rec)
        car.send([pcap.frame(n)])
        recorder.stop()

    assert [recording.sequence_of(file) for file in recording.files(rec)] == [1, 2, 3]
    assert recording.frames(rec) == frames(3)


def test_adopted_files_count_in_the_budget_and_go_by_sequence_whatever_their_dates(bench, rec, tmp_path):
    *old, newest = old_files(tmp_path, rec, 6)
    newest = newest.rename(rec / "00000006_19700101T000005Z.mcap")
    recorder = bench.record(rec, "--max-bytes", "4MiB")
    recorder.wait_until(lambda: not old[2].exists(), "eviction")
    recorder.stop()

    assert recording.files(rec) in ([*old[3:], newest], [*old[4:], newest])


@pytest.mark.parametrize("command", ["run", "import"])
def test_a_second_recorder_on_the_same_directory_is_refused(car, bench, rec, tmp_path, command):
    source = "--eth=lo" if command == "run" else pcap.write(tmp_path / "in.pcap", pcap.timed(frames(1)))
    first = bench.record(rec)
    second = bench.run(BUSREC, command, source, "--output", rec, code=1)
    car.send(frames(5))
    first.stop()

    assert str(rec) in second.error
    assert recording.frames(rec) == frames(5)


def test_an_import_never_evicts_and_fails_clearly_on_a_full_disk(tmpfs, tmp_path):
    rec = tmpfs(4 * MIB)
    before = {file: file.read_bytes() for file in old_files(tmp_path, rec, 3)}

    result = busrec("import", tmp_path / "old.pcap", "--output", rec, code=1)

    assert "space" in result.error or "full" in result.error
    assert {file: file.read_bytes() for file in before} == before
