"""Importing, reading and packing files."""

import shutil
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from bench import traffic
from bench.benchmark import Benchmark, Figures, Goal, timed
from support import recording
from support.process import Arg, run
from support.programs import BIN, BUSPLAY, BUSREC, imported

FRAMES, RATE = traffic.LONG_FRAMES, "frames a second"
MAGIC_BYTES, CHUNK, CHUNK_CRC_AT = 8, 6, 33
# A pass takes some 30 ms, which one hiccup of the machine would spoil.
PASSES = 7
SOMEIP_FIELDS = "serviceid", "methodid", "clientid", "sessionid", "messagetype", "returncode", "payload"


def with_rate(figures: Figures) -> Figures:
    return figures | {RATE: 1000 * FRAMES / figures["time, ms"]}


def importing(rec: Path, layer: str, topics: int, *arguments: Arg) -> Figures:
    figures = timed(BUSREC, "import", *arguments, "--output", rec)
    assert traffic.topics(rec, layer) == topics
    shutil.rmtree(rec)
    return with_rate(figures)


@contextmanager
def someip() -> Iterator[Benchmark]:
    with traffic.ram_disk() as place:
        drive, text = traffic.drive("mixed", FRAMES), place / "fields"

        def tshark() -> Figures:
            fields = ["-eframe.time_epoch", *(f"-esomeip.{field}" for field in SOMEIP_FIELDS)]
            figures = timed(
                "tshark", "-nr", drive, "-dudp.port==30501,someip", "-Tfields", *fields, output=text
            )
            assert text.read_bytes().count(b"\t0x02\t") == FRAMES
            return with_rate(figures)

        yield Benchmark(
            f"Importing {FRAMES:,} mixed frames with their SOME/IP messages",
            {
                "busrec": partial(importing, place / "rec", "/someip/", traffic.EVENTS, drive),
                "tshark": tshark,
            },
            [Goal(RATE, "at least", 25, "tshark")],
        )


@contextmanager
def can() -> Iterator[Benchmark]:
    with traffic.ram_disk() as place:
        log, dbc, count = traffic.can_log(FRAMES), traffic.dbc(), place / "count"

        def cantools() -> Figures:
            figures = timed(sys.executable, "-m", "bench.decode_log", log, dbc, output=count)
            assert int(count.read_text()) == FRAMES * len(traffic.CAN_SIGNALS)
            return with_rate(figures)

        ours = partial(importing, place / "rec", "/signals/", traffic.CAN_MESSAGES, log, "--describe", dbc)
        yield Benchmark(
            f"Importing a candump log of {FRAMES:,} frames with a DBC; the peer decodes and stores nothing",
            {"busrec": ours, "python-can + cantools": cantools},
            [Goal(RATE, "at least", 12, "python-can + cantools")],
        )


def example(name: str) -> Path:
    path = BIN / "examples" / name
    assert path.exists(), f"{path} is missing: cargo build --release -p busreel-store --example {name}"
    return path


def without_crcs(file: Path, copy: Path) -> Path:
    """A reader passes over a CRC of zero. The `mcap` crate's indexed reader passes over all."""
    data, at = bytearray(file.read_bytes()), MAGIC_BYTES
    while at < len(data) - MAGIC_BYTES:
        opcode, length = struct.unpack_from("<BQ", data, at)
        if opcode == CHUNK:
            struct.pack_into("<I", data, at + CHUNK_CRC_AT, 0)
        at += struct.calcsize("<BQ") + length
    copy.write_bytes(data)
    return copy


@contextmanager
def read(mix: str) -> Iterator[Benchmark]:
    race = example("read_race")
    with traffic.ram_disk() as place:
        drive = traffic.long_drive(mix)
        [file] = recording.files(imported(place / "rec", drive))
        totals = set()

        def one_pass(reader: str, path: Path) -> float:
            messages, size, elapsed_ns = map(int, run(race, reader, path).stdout.split())
            totals.add((messages, size))
            assert len(totals) == 1, f"the readers disagree: {totals}"
            return elapsed_ns / messages

        def passes(reader: str, path: Path) -> Figures:
            return {"time per message, ns": median(one_pass(reader, path) for _ in range(PASSES))}

        yield Benchmark(
            f"Reading a file of {mix} frames and messages in time order",
            {
                "busreel-store": partial(passes, "busreel", file),
                "mcap": partial(passes, "mcap", file),
                "busreel-store, no CRCs": partial(
                    passes, "busreel", without_crcs(file, place / "unchecked.mcap")
                ),
            },
            [Goal("time per message, ns", "at most", 1, "mcap")],
        )


@contextmanager
def derive() -> Iterator[Benchmark]:
    with traffic.ram_disk() as place:
        drive = traffic.long_drive("mixed")
        inputs = {
            "stored": imported(place / "full", drive),
            "from frames": imported(place / "bare", drive, "--store=frames"),
            "from the trace": drive,
        }

        def messages(path: Path) -> Figures:
            cut = place / "cut.mcap"
            figures = timed(BUSPLAY, "export", path, "--store=messages", "--output", cut)
            assert traffic.topics(cut, "/someip/") == traffic.EVENTS
            cut.unlink()
            return figures

        yield Benchmark(
            f"Exporting the messages of {FRAMES:,} mixed frames",
            {name: partial(messages, path) for name, path in inputs.items()},
        )


@contextmanager
def pack(kind: str) -> Iterator[Benchmark]:
    race = example("pack_race")
    with traffic.ram_disk() as place:
        capture = traffic.can_log(FRAMES) if kind == "can" else traffic.drive(kind)
        rec = imported(place / "rec", capture, "--store=frames")

        def one_pass(packer: str) -> Figures:
            frames, size, elapsed_ns = map(int, run(race, packer, rec).stdout.split())
            return {"time per frame, ns": elapsed_ns / frames, "bytes per frame": size / frames}

        yield Benchmark(
            f"Packing chunks of {kind} frames, with their CRC",
            {"busreel-store": partial(one_pass, "busreel"), "liblz4": partial(one_pass, "liblz4")},
        )
