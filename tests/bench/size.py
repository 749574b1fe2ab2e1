"""The bytes that a frame takes in a recording, and so the minutes that a GiB holds."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench import traffic
from bench.benchmark import Benchmark, Figures
from bench.traffic import CAN_PER_S, DRIVE_FRAMES
from support import recording
from support.process import Arg
from support.programs import imported

GIB, SOMEIP_PER_S = 1 << 30, 10_000
WHOLE_AS_INCIDENT = "--trigger=first=eth || can", "--hold-off=10min", "--after=1min"
ZSTD = "--incident-compression=zstd"
WAYS = {
    "frames": ["--store=frames"],
    "frames, compact": ["--store=frames", "--compact"],
    "all layers": [],
    "all layers, compact": ["--compact"],
    "all layers, zstd incident": [ZSTD],
}


def inputs() -> dict[str, tuple[int, list[Arg]]]:
    """Each kind of traffic with its frames a second."""
    log = traffic.can_log(DRIVE_FRAMES)
    return {
        "CAN": (CAN_PER_S, [log]),
        "CAN with a DBC": (CAN_PER_S, [log, "--describe", traffic.dbc()]),
        "small SOME/IP": (SOMEIP_PER_S, [traffic.drive("small")]),
        "mixed SOME/IP": (SOMEIP_PER_S, [traffic.drive("mixed")]),
        "mixed SOME/IP, described": (
            SOMEIP_PER_S,
            [traffic.drive("mixed"), "--describe", traffic.franca("mixed")],
        ),
        "large SOME/IP": (SOMEIP_PER_S, [traffic.drive("large")]),
    }


def measure(place: Path, flags: list[str]) -> Figures:
    sizes, minutes = {}, {}
    rec, store = place / "rec", place / "incidents"
    incident: list[Arg] = [*WHOLE_AS_INCIDENT, "--incidents", store] if ZSTD in flags else []
    for name, (per_second, arguments) in inputs().items():
        imported(rec, *arguments, *flags, *incident)
        size = sum(file.stat().st_size for file in recording.files(store if incident else rec)) / DRIVE_FRAMES
        sizes[f"bytes per frame: {name}"] = size
        minutes[f"minutes per GiB: {name}, {per_second:,} frames a second"] = GIB / size / per_second / 60
        shutil.rmtree(place)
    return sizes | minutes


@contextmanager
def sizes() -> Iterator[Benchmark]:
    with traffic.ram_disk() as place:
        ways = {name: partial(measure, place / "out", flags) for name, flags in WAYS.items()}
        yield Benchmark("The size of a recording", {**ways}, is_exact=True)
