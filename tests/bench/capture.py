"""The cost of recording a steady load onto a RAM disk."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench.benchmark import Benchmark, Figures, cpu_ns, peak_rss_bytes
from support import disk, pcap
from support.disk import MIB
from support.hosts import Hosts, two_hosts
from support.process import Process
from support.programs import make_drive

DISK_BYTES = 256 * MIB
# So long that no compressor sees a payload twice.
DRIVE_FRAMES = 45_000


@dataclass(frozen=True)
class Load:
    hosts: Hosts
    drive: Path
    ram_disk: Path
    mbit_per_s: int
    seconds: int

    def apply(self, *pids: int, emptied: Path | None = None) -> tuple[int, Figures]:
        """Send the load, and return the number of frames and what they cost these processes."""
        frame_bits = 8 * sum(len(packet.data) for packet in pcap.read(self.drive)) / DRIVE_FRAMES
        sent = round(self.mbit_per_s * 1e6 * self.seconds / frame_bits)
        flags = f"--preload-pcap --loop=0 --limit={sent} --mbps={self.mbit_per_s} -i car0"
        cpu_before = sum(map(cpu_ns, pids))
        with self.hosts.car.start("tcpreplay", *flags.split(), self.drive) as sender:
            while sender.running:
                time.sleep(0.1)
                if emptied:
                    os.truncate(emptied, 0)
            report = sender.wait().stdout
        time.sleep(1.5)  # both contenders hand on a part-filled buffer within a second
        [(count, rate)] = re.findall(r"Actual: (\d+) packets.*?([\d.]+) Mbps", report, re.DOTALL)
        return int(count), {
            "load, Mbit/s": float(rate),
            "peak memory, MiB": sum(map(peak_rss_bytes, pids)) / MIB,
            "CPU per frame, ns": (sum(map(cpu_ns, pids)) - cpu_before) / int(count),
        }


def frame_counts(sent: int, written: int) -> Figures:
    return {"frames sent": sent, "frames written": written, "frames lost": sent - written}


def busrec(load: Load) -> Figures:
    """With default settings, evicting as it goes."""
    output = load.ram_disk / "ring"
    with load.hosts.bench.record(output) as recorder:
        sent, cost = load.apply(recorder.pid)
        summary = recorder.stop(code=None).json
    shutil.rmtree(output)
    return frame_counts(sent, summary["sources"]["bench0"]["written"]) | cost


def tcpdump_and_lz4(load: Load) -> Figures:
    """The pipeline cannot evict, so its file is emptied for it, at no cost to its figures."""
    pipe, output = load.ram_disk / "pipe", load.ram_disk / "out.lz4"
    os.mkfifo(pipe)
    with (
        Process("sh", "-c", 'exec lz4 -1 >>"$1" <"$0"', pipe, output) as lz4,
        load.hosts.bench.start(
            "sh", "-c", 'exec tcpdump -Z root -B 32768 -i bench0 -w - >"$0"', pipe
        ) as tcpdump,
    ):
        tcpdump.wait_for_log("tcpdump: listening on")
        sent, cost = load.apply(tcpdump.pid, lz4.pid, emptied=output)
        [written] = re.findall(r"(\d+) packets captured", tcpdump.stop().stderr)
        lz4.wait()
    pipe.unlink()
    output.unlink()
    return frame_counts(sent, int(written)) | cost


@contextmanager
def gigabit(seconds: int) -> Iterator[Benchmark]:
    with (
        tempfile.TemporaryDirectory() as work,
        disk.tmpfs(Path(work, "tmpfs"), DISK_BYTES) as ram_disk,
        two_hosts() as hosts,
    ):
        hosts.bench.mute()
        load = Load(
            hosts, make_drive(Path(work, "drive.pcap"), DRIVE_FRAMES, "large"), ram_disk, 1000, seconds
        )
        yield Benchmark(
            f"Recording 1 Gbit/s of large frames for {seconds} s onto a {DISK_BYTES // MIB} MiB RAM disk",
            {"busrec": lambda: busrec(load), "tcpdump + lz4": lambda: tcpdump_and_lz4(load)},
        )
