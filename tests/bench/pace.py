"""How truly a steady load is replayed, by the receiving kernel's timestamps."""

import resource
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import median, quantiles

from bench.benchmark import Benchmark, Figures
from support import pcap
from support.hosts import two_hosts
from support.process import Arg, run
from support.programs import BUSPLAY, TOOLS, imported
from support.tap import IPV4, Tap

# The receiver reads nothing until the end, so a whole run has to fit in its socket.
LONGEST_S = 20


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def errors(recorded: list[pcap.Packet], heard: list[pcap.Packet]) -> Figures:
    assert [packet.data for packet in heard] == [packet.data for packet in recorded]
    delays = [got.time_ns - meant.time_ns for meant, got in zip(recorded, heard, strict=True)]
    delays = [delay - delays[0] for delay in delays]
    gap_errors = [abs(later - earlier) for earlier, later in pairwise(delays)]
    twentieth = len(delays) // 20
    return {
        "drift, ns": abs(median(delays[-twentieth:]) - median(delays[:twentieth])),
        "gap error, median, ns": median(gap_errors),
        "gap error, 99%, ns": quantiles(gap_errors, n=100)[-1],
    }


@contextmanager
def steady(per_second: int, seconds: int) -> Iterator[Benchmark]:
    seconds = min(seconds, LONGEST_S)
    with tempfile.TemporaryDirectory() as work, two_hosts() as hosts:
        drive = Path(work, "drive.pcap")
        run(TOOLS / "make-drive", drive, "--frames", per_second * seconds, "--rate", per_second)
        rec, recorded = imported(Path(work, "rec"), drive), pcap.read(drive)
        hosts.bench.mute()
        tap = Tap(hosts.bench, IPV4)

        def replay(*command: Arg) -> Figures:
            before = children_cpu_s()
            hosts.car.run(*command)
            cpu = {"CPU, ms per s": 1000 * (children_cpu_s() - before) / seconds}
            return errors(recorded, tap.take(len(recorded))) | cpu

        yield Benchmark(
            f"Replaying {per_second:,} frames a second for {seconds} s",
            {
                "busplay": lambda: replay(BUSPLAY, "play", rec, "--to=eth0=car0"),
                "busplay --spin 2ms": lambda: replay(BUSPLAY, "play", rec, "--to=eth0=car0", "--spin=2ms"),
                "tcpreplay": lambda: replay("tcpreplay", "--preload-pcap", "-i", "car0", drive),
            },
        )
