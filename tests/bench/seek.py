"""The time to open a long recording and to jump about in it, as a script on the control socket sees it."""

import os
import random
import struct
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median, quantiles

from bench.benchmark import Benchmark, Figures, peak_rss_bytes
from support import pcap, recording
from support.control import Controlled
from support.disk import MIB
from support.hosts import two_hosts
from support.pcap import MS, SECOND, START_NS, Packet
from support.process import Process, run
from support.programs import BUSREC, TOOLS
from support.someip import ACK, BENCH, CAR, OFFER, SD_GROUP, SD_PORT, SUBSCRIBE, Entry, Flow, endpoint, sd

SECONDS, ETHERNET_PER_S, CAN_PER_S = 7200, 900, 200
# What make-drive sends.
SERVICES, PORT = range(0x1000, 0x1012), 30501
JUMPS = 200


def discovery(second: int) -> list[Packet]:
    def packet(source: str, destination: str, kind: int, *options: bytes) -> Packet:
        entries = [Entry(kind, options, int(kind != OFFER), service=service) for service in SERVICES]
        return Packet(0, Flow((source, SD_PORT), (destination, SD_PORT)).udp(sd(entries, second + 1)))

    return [
        packet(CAR, SD_GROUP, OFFER, endpoint((CAR, PORT))),
        packet(BENCH, CAR, SUBSCRIBE, endpoint((BENCH, PORT))),
        packet(CAR, BENCH, ACK),
    ]


def untimed(packets: list[Packet]) -> list[bytes]:
    """Joined with a number of seconds, these are pcap records."""
    return [b"", *(struct.pack("<3I", at % SECOND, len(data), len(data)) + data for at, data in packets)]


def make_recording(work: Path) -> Path:
    """One minute of traffic, repeated through a pipe."""
    minute, pipe, rng = work / "minute.pcap", work / "ethernet.pcap", random.Random(1)
    run(TOOLS / "make-drive", minute, "--frames", 60 * ETHERNET_PER_S, "--rate", ETHERNET_PER_S)
    packets = pcap.read(minute)
    seconds = [untimed(packets[at : at + ETHERNET_PER_S]) for at in range(0, len(packets), ETHERNET_PER_S)]
    can_frames = (
        struct.pack(">IB3x", 0x100 + n % 20, 8) + rng.randbytes(8) for n in range(SECONDS * CAN_PER_S)
    )
    can = pcap.write(work / "can.pcap", pcap.timed(can_frames, 1000 * MS // CAN_PER_S), pcap.SOCKETCAN)
    os.mkfifo(pipe)
    with Process(BUSREC, "import", pipe, can, "--roll=60s", "--output", work / "rec") as importer:
        with pipe.open("wb") as file:
            file.write(pcap.write(minute, []).read_bytes())
            for second in range(SECONDS):
                stamp = struct.pack("<I", START_NS // SECOND + second)
                file.write(stamp.join(untimed(discovery(second))) + stamp.join(seconds[second % 60]))
        importer.wait(patience_s=600)
    return work / "rec"


def scrub(player: Controlled, rec: Path) -> Figures:
    def microseconds(command: str, **arguments: object) -> float:
        started = time.perf_counter()
        player(command, **arguments)
        return 1e6 * (time.perf_counter() - started)

    with player:
        opening = microseconds("open", recordings=[str(rec)])
        jumps = [microseconds("jump", to=f"{random.uniform(0, SECONDS - 1):.3f}s") for _ in range(JUMPS)]
        memory = peak_rss_bytes(player.process.pid)
        player.quit()
    return {
        "open, µs": opening,
        "jump, median, µs": median(jumps),
        "jump, 99%, µs": quantiles(jumps, n=100)[-1],
        "peak memory, MiB": memory / MIB,
    }


@contextmanager
def two_hours() -> Iterator[Benchmark]:
    with tempfile.TemporaryDirectory() as work, two_hosts() as hosts:
        rec, path = make_recording(Path(work)), Path(work, "sock")
        os.sync()
        files = recording.files(rec)
        size = sum(file.stat().st_size for file in files)
        yield Benchmark(
            f"Seeking in two hours: {len(files)} files, {size // MIB:,} MiB",
            {
                "--to": lambda: scrub(Controlled(hosts.car, path, "--to=eth0=car0"), rec),
                "--serve": lambda: scrub(Controlled(hosts.car, path, f"--serve={CAR}"), rec),
            },
        )
