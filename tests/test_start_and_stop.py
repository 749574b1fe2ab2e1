"""What a start refuses before it changes anything, and the ways in which a run is ended."""

import fcntl
import os
import pty
import shutil
import signal
import struct
import tempfile
from pathlib import Path

import pytest

from support import pcap, recording
from support.incidents import Recorder, wait_for_frame
from support.pcap import SECOND, frames
from support.process import run, wait_until
from support.programs import BUSPLAY, BUSREC, busrec, imported


@pytest.fixture
def drive(tmp_path):
    return imported(
        tmp_path / "drive", pcap.write(tmp_path / "in.pcap", pcap.timed(frames(2), 3600 * SECOND))
    )


def test_a_hang_up_finishes_the_recording(car, bench, rec):
    recorder = bench.record(rec)
    car.send(frames(100))

    assert recorder.stop(how=signal.SIGHUP).json["sources"]["bench0"]["written"] == 100
    assert recording.frames(rec) == frames(100)


def test_a_hang_up_ends_the_player_with_its_summary(car, tap, drive):
    player = car.start(BUSPLAY, "play", drive, "--json", "--to=eth0=car0")
    tap.expect(0)

    assert player.stop(how=signal.SIGHUP).json["sent"] == 1


def test_under_nohup_a_hang_up_changes_nothing(car, bench, rec):
    recorder = bench.start("nohup", BUSREC, "run", "--eth=bench0", "--output", rec)
    recorder.wait_for_log("recording ")
    os.kill(recorder.pid, signal.SIGHUP)
    for frame in frames(2):
        car.send([frame])
        wait_for_frame(recorder, rec, frame)

    recorder.stop()


@pytest.mark.parametrize("program", ["busrec", "busplay"])
def test_a_terminal_that_closes_ends_the_program_well(car, tap, rec, drive, program):
    command = {
        "busrec": [BUSREC, "run", "--eth=car0", "--output", rec],
        "busplay": [BUSPLAY, "play", drive, "--to=eth0=car0"],
    }[program]
    master, terminal = pty.openpty()
    fcntl.ioctl(master, 0x5414, struct.pack("4H", 24, 80, 0, 0))  # TIOCSWINSZ
    on_terminal = f'exec "$@" <>{os.ttyname(terminal)} >&0 2>&0'
    process = car.start("env", "TERM=xterm", "setsid", "sh", "-c", on_terminal, "sh", *command)
    said = b""
    while b"recording" not in said and b"q quit" not in said:
        said += os.read(master, 4096)
    if program == "busrec":
        car.send(frames(5))
    os.close(terminal)
    os.close(master)

    process.wait(0)
    assert recording.frames(rec) == (frames(5) if program == "busrec" else [])


def test_a_file_size_limit_is_a_storage_fault_and_no_crash(tmp_path, rec):
    capture = pcap.write(tmp_path / "in.pcap", pcap.timed(frames(2000, 1000)))

    result = run("prlimit", "--fsize=100000", BUSREC, "import", capture, "--output", rec, code=1)

    assert "too large" in result.error


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    "flag",
    [
        "--control=absent/sock",
        "--control=file",
        f"--control={'x' * 200}",
        "--metrics=absent/busrec.prom",
        "--metrics=.",
        "--incidents=file",
        "--keep-output=file/kept",
    ],
    ids=lambda flag: flag[:26],
)
def test_a_refused_start_changes_nothing_and_check_agrees(bench, tmp_path, rec, command, flag):
    imported(rec, pcap.write(tmp_path / "in.pcap", pcap.timed(frames(400, 1000))), "--roll=100ms")
    (tmp_path / "file").touch()
    before = sorted(tmp_path.rglob("*"))
    keep = ["--keep=eth"] if "keep" in flag else []

    bench.run(
        "env",
        "-C",
        tmp_path,
        BUSREC,
        command,
        "--eth=bench0",
        "-o",
        rec,
        "--max-bytes=64KiB",
        flag,
        *keep,
        code=1,
    )

    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("flag", "warning"),
    [("--eth=absent0", "absent0"), ("--min-free=1000TB", "next to nothing"), ("--control=rec/sock", "")],
)
def test_check_passes_what_run_accepts(bench, tmp_path, command, flag, warning):
    words = BUSREC, command, "--eth=bench0", "--output=rec", "--duration=10ms", flag
    # An interface that never came is exit code 3, but no refusal.
    result = bench.run("env", "-C", tmp_path, *words, code=3 if command == "run" and "absent" in flag else 0)

    assert warning in result.stderr


def test_check_finds_the_recorder_that_has_the_directory(bench, rec):
    bench.record(rec)

    assert "another busrec" in bench.run(BUSREC, "check", "--eth=bench0", "--output", rec, code=1).error


@pytest.mark.parametrize(("user", "is_warned"), [(1000, True), (999, False)])
def test_an_ordinary_user_is_warned_off_dev_shm(bench, user, is_warned):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as ring, tempfile.TemporaryDirectory() as home:
        for directory in (ring, home):
            os.chown(directory, user, user)
        program = shutil.copy(BUSREC, home)
        as_user = f"setpriv --reuid={user} --inh-caps=+net_raw --ambient-caps=+net_raw"
        result = bench.run(*as_user.split(), program, "run", "--eth=bench0", "--duration=10ms", "-o", ring)

    assert ("logs out" in result.stderr) == is_warned


def test_a_trigger_without_incidents_says_that_nothing_is_saved(bench, rec):
    ctl = Recorder(bench, rec)

    assert "nothing is saved" in busrec("ctl", "--control", ctl.socket, "trigger", "x").stderr
    assert "nothing is saved" in ctl("trigger", "x")["warning"]
    assert "warning" not in ctl("status")


def test_files_moved_out_of_the_ring_leave_their_room_to_the_rest(car, bench, rec, tmp_path):
    ctl = Recorder(bench, rec, "--max-bytes=1MiB")

    def record_files(count, first):
        for number in range(first, first + count):
            car.send(frames(100, 1000, 100 * number))
            ctl("roll")

    record_files(7, 0)
    oldest, *others = recording.files(rec)
    for file in others:
        file.rename(tmp_path / file.name)
    record_files(6, 7)
    wait_until(lambda: not list(rec.glob("*.part")), "the last file")

    assert Path(oldest).exists()
