"""Busreel's recorder and its peers, each measured under the same load."""

import os
import re
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from bench.benchmark import Figures, cpu_ns, peak_rss_bytes
from bench.traffic import send_loop
from support import recording
from support.disk import MIB
from support.hosts import Hosts
from support.process import Arg, Process, run

CPU, LOST, MEMORY, EVICTED = "CPU per frame, ns", "frames lost", "peak memory, MiB", "files evicted"
# Every contender hands on a part-filled buffer within a second.
SETTLE_S = 1.2


@dataclass(frozen=True)
class Cost:
    sent: int
    seconds: int
    cpu_ns: int
    memory: int

    def figures(self, written: int) -> Figures:
        """A frame that was dropped earns nothing."""
        return {
            "frames sent a second": self.sent / self.seconds,
            LOST: self.sent - written,
            MEMORY: self.memory / MIB,
            CPU: self.cpu_ns / written,
        }


@dataclass(frozen=True)
class Load:
    hosts: Hosts
    drive: Path
    ram_disk: Path
    per_second: int  # 0 is as fast as the sender can
    seconds: int

    def apply(self, *pids: int, emptied: Path | None = None) -> Cost:
        command: list[Arg] = [send_loop(), "car0", self.drive, self.seconds, self.per_second]
        before = sum(map(cpu_ns, pids))
        with self.hosts.car.start(*command) as sender:
            while sender.running:
                time.sleep(0.1)
                if emptied:
                    os.truncate(emptied, 0)
            sent = int(sender.wait().stdout)
        time.sleep(SETTLE_S)
        return Cost(sent, self.seconds, sum(map(cpu_ns, pids)) - before, sum(map(peak_rss_bytes, pids)))


def busrec(load: Load, *flags: Arg) -> Figures:
    output = load.ram_disk / "ring"
    with load.hosts.bench.record(output, *flags) as recorder:
        cost = load.apply(recorder.pid)
        summary = recorder.stop(code=None).json
    evicted = recording.sequence_of(recording.files(output)[0]) - 1
    shutil.rmtree(output)
    written = summary["sources"]["bench0"]["written"]
    return cost.figures(written) | {EVICTED: evicted, "bytes per frame": summary["bytes"] / written}


def tcpdump_and_lz4(load: Load, evict: bool = False) -> Figures:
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
        cost = load.apply(tcpdump.pid, lz4.pid, emptied=output if evict else None)
        [written] = re.findall(r"(\d+) packets captured", tcpdump.stop().stderr)
        lz4.wait()
    pipe.unlink()
    output.unlink()
    return cost.figures(int(written))


def uncompressed(load: Load, command: str) -> Figures:
    """A peer that takes its file as the last word, and makes it once it is capturing."""
    output = load.ram_disk / "out.pcap"
    with load.hosts.bench.start(*command.split(), output) as peer:
        peer.wait_until(output.exists, "its file")
        cost = load.apply(peer.pid)
        peer.stop()
    written = run("capinfos", "-TrcM", output).stdout.split()[-1]
    output.unlink()
    return cost.figures(int(written))


def dumpcap(load: Load) -> Figures:
    return uncompressed(load, "dumpcap -q -B 32 -i bench0 -w")


def netsniff_ng(load: Load) -> Figures:
    return uncompressed(load, "netsniff-ng --silent --no-sock-mem --notouch-irq -S 32MiB -i bench0 -o")
