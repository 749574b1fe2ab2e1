"""The share of a core that light loads take, where waking up costs more than the frames do."""

import shutil
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench import traffic
from bench.benchmark import Benchmark, Figures, Goal, cpu_ns, wake_ups
from bench.traffic import CAN_PER_S
from support import pcap
from support.hosts import Hosts, two_hosts
from support.process import Arg

SHARE, BUSES = "CPU, % of a core", 8
# Starting up is no part of the steady cost.
WARM_UP_S = 2
# The counter of TECMP is whole again after this many frames, so the capture can loop with no gap.
TECMP_LAP = 1 << 16


def share(hosts: Hosts, rec: Path, load: Callable[[], object], *flags: Arg, tap: bool = True) -> Figures:
    with hosts.bench.record(rec, *flags, links=None if tap else []) as recorder:
        time.sleep(WARM_UP_S)
        start, cpu_before, woken_before = time.monotonic(), cpu_ns(recorder.pid), wake_ups(recorder.pid)
        load()
        used, woken = cpu_ns(recorder.pid) - cpu_before, wake_ups(recorder.pid) - woken_before
        elapsed = time.monotonic() - start
        sources = recorder.stop().json["sources"]
    shutil.rmtree(rec)
    written = sum(counts["written"] for counts in sources.values())
    return {
        "sources": len(sources),
        "frames written": written,
        SHARE: 100 * used / 1e9 / elapsed,
        "wake-ups a second": woken / elapsed,
        "CPU per wake-up, µs": used / 1e3 / woken,
    }


@contextmanager
def quiet(seconds: int) -> Iterator[Benchmark]:
    with traffic.ram_disk() as place, two_hosts() as hosts:
        hosts.bench.mute()
        trickle = partial(hosts.car.run, traffic.send_loop(), "car0", traffic.drive("small"), seconds, 10)
        silent = partial(share, hosts, place / "rec", partial(time.sleep, seconds))
        armed = (
            f"--control={place}/socket",
            f"--incidents={place}/saved",
            "--trigger=seen=someip.service == 1",
        )
        contenders: dict[str, Callable[[], Figures]] = {
            "silent": silent,
            "silent, with a trigger and the control socket": partial(silent, *armed),
            "10 frames a second": partial(share, hosts, place / "rec", trickle),
        }
        goals = [Goal(SHARE, "under", 0.1, of=name) for name in contenders]
        yield Benchmark(f"Recording a quiet link for {seconds} s", contenders, goals)


def tecmp(path: Path) -> Path:
    """One CAN frame in each Ethernet frame, the buses taking turns."""
    frames = []
    for n, (identifier, data) in enumerate(traffic.can_frames(TECMP_LAP)):
        header = struct.pack(">HHHBBHHH", 0x99FE, 0x40, n, 3, 3, 2, 0, 7)
        body = struct.pack(">IB", identifier, len(data)) + data + bytes(3)
        entry = struct.pack(">IQHH", 1 + n % BUSES, n * pcap.SECOND // (BUSES * CAN_PER_S), len(body), 1)
        frames.append((pcap.CAR_TO_BENCH + header + entry + body).ljust(60, b"\0"))
    return pcap.write(path, pcap.timed(frames))


@contextmanager
def can(seconds: int) -> Iterator[Benchmark]:
    with traffic.ram_disk() as place, two_hosts() as hosts:
        bench, buses = hosts.bench, [f"vcan{n}" for n in range(BUSES)]

        def generate() -> None:
            flags = "-g", 1000 / CAN_PER_S, "-n", CAN_PER_S * seconds, "-I", "100", "-L", 8
            for sender in [bench.start("cangen", bus, *flags) for bus in buses]:
                sender.wait()

        if all(
            bench.run("ip", "link", "add", bus, "up", "type", "vcan", code=None).code == 0 for bus in buses
        ):
            how = "on vcan"
            measure = partial(
                share, hosts, place / "rec", generate, *(f"--can={bus}" for bus in buses), tap=False
            )
        else:
            how = "as TECMP on a tap: A STAND-IN for lack of vcan, which stores the carrier frames too"
            capture = tecmp(place / "tecmp.pcap")
            send = partial(hosts.car.run, traffic.send_loop(), "car0", capture, seconds, BUSES * CAN_PER_S)
            measure = partial(share, hosts, place / "rec", send)
        yield Benchmark(
            f"Recording {BUSES} buses of {CAN_PER_S:,} CAN frames a second for {seconds} s, {how}",
            {"busrec": measure, "with a DBC": partial(measure, f"--describe={traffic.dbc()}")},
            [Goal(SHARE, "under", 3)],
        )
