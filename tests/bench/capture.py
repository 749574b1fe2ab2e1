"""The cost of recording a steady load onto a RAM disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from bench import traffic
from bench.benchmark import Benchmark, Goal
from bench.recorders import CPU, EVICTED, LOST, MEMORY, Load, busrec, dumpcap, netsniff_ng, tcpdump_and_lz4
from support.disk import MIB
from support.hosts import two_hosts

# Loads that the slowest peer still keeps up with.
PER_SECOND = {"small": 150_000, "mixed": 100_000, "large": 40_000}
GIGABIT_PER_S = round(1e9 / 8 / 1450)
PIPELINE = "tcpdump + lz4"
NO_LOSS = Goal(LOST, "at most", 0)
LOSSLESS = NO_LOSS, Goal(MEMORY, "under", 64), Goal(EVICTED, "at least", 1)


@contextmanager
def loaded(
    mix: str, per_second: int, seconds: int, disk_mib: int = 2048, events: int = traffic.EVENTS
) -> Iterator[Load]:
    with traffic.ram_disk(disk_mib * MIB) as ram_disk, two_hosts() as hosts:
        hosts.bench.mute()
        yield Load(hosts, traffic.drive(mix, events=events), ram_disk, per_second, seconds)


@contextmanager
def frames(mix: str, seconds: int) -> Iterator[Benchmark]:
    with loaded(mix, PER_SECOND[mix], seconds) as load:
        yield Benchmark(
            f"Recording the frames of {mix} traffic for {seconds} s",
            {
                "busrec": partial(busrec, load, "--store=frames"),
                PIPELINE: partial(tcpdump_and_lz4, load),
                "dumpcap": partial(dumpcap, load),
                "netsniff-ng": partial(netsniff_ng, load),
            },
            [Goal(CPU, "at most", 0.65, PIPELINE), NO_LOSS],
        )


@contextmanager
def messages(seconds: int) -> Iterator[Benchmark]:
    with loaded("mixed", PER_SECOND["mixed"], seconds) as load:
        yield Benchmark(
            f"Recording the frames and messages of mixed traffic for {seconds} s",
            {
                "busrec": partial(busrec, load, "--store=frames,messages"),
                PIPELINE: partial(tcpdump_and_lz4, load),
            },
            [Goal(CPU, "at most", 1, PIPELINE), NO_LOSS],
        )


@contextmanager
def signals(events: int, seconds: int) -> Iterator[Benchmark]:
    with loaded("mixed", PER_SECOND["mixed"], seconds, events=events) as load:
        yield Benchmark(
            f"Recording {events} mixed events for {seconds} s, with every field a signal, and ten triggers",
            {
                "signals and triggers": partial(busrec, load, *traffic.triggers("mixed", 10)),
                "triggers alone": partial(
                    busrec, load, "--store=frames,messages", *traffic.triggers("mixed", 10)
                ),
                "frames,messages": partial(busrec, load, "--store=frames,messages"),
                PIPELINE: partial(tcpdump_and_lz4, load),
            },
            [Goal(CPU, "at most", 1.6, "frames,messages"), NO_LOSS],
        )


@contextmanager
def gigabit(seconds: int) -> Iterator[Benchmark]:
    with loaded("large", GIGABIT_PER_S, seconds, disk_mib=256) as load:
        yield Benchmark(
            f"Recording 1 Gbit/s of large frames for {seconds} s onto a 256 MiB RAM disk, all layers",
            {"busrec": partial(busrec, load), PIPELINE: partial(tcpdump_and_lz4, load, evict=True)},
            LOSSLESS,
        )


@contextmanager
def flood(seconds: int) -> Iterator[Benchmark]:
    with loaded("small", 0, seconds, disk_mib=64) as load:
        yield Benchmark(
            f"Recording small frames as fast as sendmmsg sends them, for {seconds} s onto a 64 MiB RAM disk",
            {
                "busrec": partial(busrec, load),
                "busrec --store frames": partial(busrec, load, "--store=frames"),
                PIPELINE: partial(tcpdump_and_lz4, load, evict=True),
            },
            LOSSLESS,
        )
