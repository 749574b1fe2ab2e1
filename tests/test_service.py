"""The Debian package, its units under a real systemd, and the logs."""

import fcntl
import os
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from support import pcap, recording
from support.pcap import frames
from support.process import run, wait_until
from support.programs import BIN, BUSREC, ROOT, busplay, busrec, imported

UNITS = ["busrec.service", "busplay.service", "run-busrec.mount"]


@pytest.fixture(scope="module")
def deb(tmp_path_factory):
    built = run("env", f"BUSREEL_BIN={BIN}", ROOT / "packaging/build-deb", tmp_path_factory.mktemp("deb"))
    return Path(built.stdout.strip())


@pytest.fixture(scope="module")
def unpacked(deb):
    run("dpkg-deb", "--raw-extract", deb, deb.parent / "root")
    return deb.parent / "root"


def test_the_package_holds_programs_units_and_configuration(deb, unpacked):
    for program in (busrec, busplay):
        name = program.__name__
        assert run(unpacked / "usr/bin" / name, "--version").stdout == program("--version").stdout
        assert (unpacked / f"usr/lib/sysusers.d/{name}.conf").read_text().startswith(f"u {name} ")
    assert sorted(os.listdir(unpacked / "usr/lib/systemd/system")) == sorted(UNITS)
    conffiles = (unpacked / "DEBIAN/conffiles").read_text().split()
    assert conffiles == ["/etc/busreel/busplay.env", "/etc/busreel/busrec.toml"]
    assert "Permission is hereby granted" in (unpacked / "usr/share/doc/busreel/copyright").read_text()
    assert "libc6 (>= " in run("dpkg-deb", "--field", deb, "Depends").stdout
    kinds = {tuple(line.split()[:2]) for line in run("dpkg-deb", "--contents", deb).stdout.splitlines()}
    assert kinds == {(mode, "root/root") for mode in ("drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--")}


@pytest.mark.parametrize(
    ("program", "command", "flag"), [("busrec", "run", "--max-bytes"), ("busplay", "play", "--max-gap")]
)
def test_man_and_the_shells_know_the_flags(unpacked, tmp_path, program, command, flag):
    share, typed = unpacked / "usr/share", flag[:7]
    assert flag in run("man", "--manpath", share / "man", f"{program}-{command}").stdout
    overview = run("man", "--manpath", share / "man", program).stdout
    assert f"{program}-{command}(1)" in overview
    assert "write-manual" not in overview

    bash = f"""source {share}/bash-completion/completions/{program}
        COMP_WORDS=({program} {command} {typed}) COMP_CWORD=2
        _{program} {program} {typed} {command}; echo "${{COMPREPLY[@]}}" """
    assert run("bash", "-c", bash).stdout.split() == [flag]
    fish = (
        f"source {share}/fish/vendor_completions.d/{program}.fish; complete -C '{program} {command} {typed}'"
    )
    assert run("env", f"HOME={tmp_path}", "fish", "--no-config", "-c", fish).stdout.startswith(flag)
    zsh = share / f"zsh/vendor-completions/_{program}"
    run("zsh", "-n", zsh)
    assert flag in zsh.read_text()


class Ecu:
    """A container on the bench's network, with systemd as its first process."""

    def __init__(self, init):
        self.init = init

    def sh(self, script, code=0):
        enter = "nsenter", f"--target={self.init}", "--all", "--root", "--wd"
        return run(*enter, "env", "-i", "PATH=/usr/sbin:/usr/bin", "sh", "-ec", script, code=code)

    def show(self, unit, name):
        return self.sh(f"systemctl show --value --property={name} {unit}").stdout.strip()

    def wait_for(self, unit, **wanted):
        wait_until(
            lambda: all(self.show(unit, name) == it for name, it in wanted.items()), f"{unit}: {wanted}"
        )

    def wait_for_journal(self, selection, text):
        wait_until(lambda: text in self.sh(f"journalctl --output=cat {selection}").stdout, repr(text))


@pytest.fixture
def cgroup():
    """An empty one below this process's own. Whatever is left in it is killed."""
    mount = run(
        "findmnt", "--noheadings", "--first-only", "--types=cgroup2", "--output=TARGET"
    ).stdout.strip()
    own = Path("/proc/self/cgroup").read_text().split("0::")[-1].strip()
    group = Path(tempfile.mkdtemp(prefix="busreel-", dir=mount + own))
    yield group
    (group / "cgroup.kill").write_text("1")
    wait_until(lambda: "populated 0" in (group / "cgroup.events").read_text(), "the container's end")
    for directory, _, _ in os.walk(group, topdown=False):
        os.rmdir(directory)


@pytest.fixture
def installed(cgroup, bench, deb, tmp_path):
    # The bench has a /sys of its own, without the cgroups.
    boot = bench.start(ROOT / "tests/tools/with-systemd", f"/proc/{os.getpid()}/root{cgroup}", tmp_path)
    init = cgroup / "payload/init.scope/cgroup.procs"
    boot.wait_until(lambda: init.exists() and init.read_text(), "systemd's start")
    ecu = Ecu(init.read_text().split()[0])
    boot.wait_until(lambda: ecu.sh("systemctl is-active test.target", code=None).code == 0, "the boot")
    (tmp_path / "busreel.deb").write_bytes(deb.read_bytes())
    # The container's dpkg does not know what its /usr holds.
    ecu.sh("dpkg --force-depends --install /share/busreel.deb")
    yield ecu
    print(ecu.sh("journalctl --no-pager", code=None).stdout)


def test_the_units_are_valid_confined_and_off_until_enabled(installed):
    verdict = installed.sh(f"systemd-analyze verify --man=no {' '.join(UNITS)}")
    assert verdict.stdout + verdict.stderr == ""
    for unit in UNITS[:2]:
        installed.sh(f"systemd-analyze security --offline=yes --threshold=25 /usr/lib/systemd/system/{unit}")
        installed.wait_for(unit, UnitFileState="disabled", ActiveState="inactive")

    installed.sh("systemctl enable --now busrec && dpkg --purge busreel")

    assert installed.show("busrec", "ActiveState") == "inactive"
    assert installed.sh("find /etc /usr/bin -name 'busre*' -o -name 'busplay*'").stdout == ""
    installed.sh("test -d /var/lib/busrec")


def test_the_recorder_is_restarted_after_a_kill_and_a_hang(installed, car, tmp_path):
    def record(batch):
        car.send(batch)
        count = "busplay cat /run/busrec/ring --topic /bench0/frames | wc -l"
        sent.extend(batch)
        wait_until(lambda: int(installed.sh(count).stdout) == len(sent), "the frames to be written")

    sent = []
    installed.sh("""
        sed -i s/eth0/bench0/ /etc/busreel/busrec.toml
        mkdir /etc/systemd/system/busrec.service.d
        printf '[Service]\\nWatchdogSec=3\\nLimitCORE=0\\n' >/etc/systemd/system/busrec.service.d/brisk.conf
        systemctl daemon-reload
        systemctl start busrec""")
    assert "bench0" in installed.sh("busrec ctl status").stdout
    status = installed.sh(f"cat /proc/{installed.show('busrec', 'MainPID')}/status").stdout
    assert f"CapEff:\t{1 << 13:016x}\n" in status, "CAP_NET_RAW alone"
    assert "Uid:\t0\t" not in status
    assert "Seccomp:\t2\n" in status
    record(frames(10))
    installed.wait_for_journal("--priority=info..info", "recording bench0")
    installed.wait_for_journal("--priority=warning..warning", "can0")

    for restarts, signal in enumerate(["KILL", "STOP"], 1):
        installed.sh(f"systemctl kill --signal={signal} busrec")
        installed.wait_for("busrec", NRestarts=str(restarts), SubState="running")
        record(frames(10, first=len(sent)))
    installed.wait_for_journal("", "Watchdog timeout")
    installed.sh("busrec ctl trigger last && systemctl stop busrec && cp -r /run/busrec/ring /share")

    installed.wait_for("busrec", Result="success", ActiveState="inactive")
    assert recording.frames(tmp_path / "ring", "bench0") == sent
    # The sandbox has a /proc of its own, with the kernel's id and not the container's.
    boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    assert recording.metadata(recording.files(tmp_path / "ring")[0], "busreel")["boot_id"] == boot_id
    assert "last" in installed.sh("ls /var/lib/busrec/incidents").stdout
    assert installed.sh("find /run/busrec /var/lib/busrec -perm /007").stdout == ""


def test_the_replay_sends_nothing_until_configured_and_then_loops(installed, hosts, tmp_path):
    imported(tmp_path / "drive", pcap.write(tmp_path / "in.pcap", pcap.timed(frames(5), 20 * pcap.MS)))
    with hosts.tcpdump() as seen:
        installed.sh("systemctl start busplay", code=None)
        installed.wait_for("busplay", ActiveState="failed", ExecMainStatus="2")
    assert seen == []
    installed.wait_for_journal("--priority=err", "nowhere to play to")

    with hosts.tcpdump() as seen:
        installed.sh("""
            cp -r /share/drive /var/lib/busplay && chown -R busplay: /var/lib/busplay
            echo 'BUSPLAY_ARGS=/var/lib/busplay/drive --to eth0=bench0' >>/etc/busreel/busplay.env
            systemctl start busplay""")
        wait_until(lambda: hosts.car.link_state()["stats64"]["rx"]["packets"] >= 15, "three laps")
        assert "playing" in installed.sh("busplay ctl status").stdout
        installed.sh("systemctl stop busplay")

    assert [packet.data for packet in seen[:15]] == frames(5) * 3
    assert installed.show("busplay", "Result") == "success"


def test_the_replay_waits_for_an_interface_that_comes_late(installed, bench, tmp_path):
    imported(tmp_path / "drive", pcap.write(tmp_path / "in.pcap", pcap.timed(frames(5), 20 * pcap.MS)))
    installed.sh("""
        mkdir -p /var/lib/busplay && cp -r /share/drive /var/lib/busplay && chown -R busplay: /var/lib/busplay
        echo 'BUSPLAY_ARGS=/var/lib/busplay/drive --to eth0=late0' >>/etc/busreel/busplay.env
        systemctl start busplay""")
    installed.wait_for_journal("--priority=warning", "late0")
    bench.run("sh", "-c", "ip link add late0 up type veth peer late1 && ip link set late1 up")

    wait_until(lambda: bench.link_state("late1")["stats64"]["rx"]["packets"] >= 10, "two laps")


@pytest.mark.parametrize(("inode_offset", "start"), [(0, b"<3>error: "), (1, b"error: ")])
def test_only_the_journal_gets_priorities(tmp_path, inode_offset, start):
    with (tmp_path / "log").open("wb") as log:
        status = os.fstat(log.fileno())
        journal = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino + inode_offset}"}
        subprocess.run(
            [BUSREC, "check", "--config", tmp_path / "absent"], stderr=log, env=journal, check=False
        )

    assert (tmp_path / "log").read_bytes().startswith(start)


@pytest.mark.parametrize("is_read_at_last", [True, False])
def test_a_full_stderr_holds_up_neither_the_recording_nor_its_end(car, bench, rec, tmp_path, is_read_at_last):
    fifo, control = tmp_path / "stderr", tmp_path / "sock"
    os.mkfifo(fifo)
    with ExitStack() as cleanup:
        pipe = os.open(fifo, os.O_RDWR | os.O_NONBLOCK)
        cleanup.callback(os.close, pipe)
        os.write(pipe, b"\n" * fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ))
        command = BUSREC, "run", "--eth=bench0", "--output", rec, "--control", control
        recorder = bench.start("sh", "-c", f'exec "$@" 2>{fifo}', "sh", *command)
        recorder.wait_until(
            lambda: busrec("ctl", "--control", control, "status", code=None).code == 0, "the start"
        )
        # The tap's own thread logs the link's going down.
        bench.ip("link set bench0 down")
        recorder.wait_until(lambda: recording.holds(rec, b"link_down"), "the event")
        bench.ip("link set bench0 up")
        car.wait_for_link()
        recorder.wait_until(lambda: recording.holds(rec, b"link_up"), "the event")
        car.send(frames(100))
        busrec("ctl", "--control", control, "roll")
        log = os.read(pipe, 1 << 20) if is_read_at_last else b""
        recorder.stop()
        with suppress(BlockingIOError):
            log += os.read(pipe, 1 << 20)

    assert recording.frames(rec, "bench0") == frames(100)
    lines = log.decode().strip().splitlines()
    if is_read_at_last:
        assert lines[0].startswith("recording "), lines
        assert "down" in lines[1], lines
    else:
        assert lines == []
