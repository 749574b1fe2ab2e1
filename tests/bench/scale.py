"""Time and memory with ten times as much of one thing, and the rest unchanged."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench import traffic
from bench.benchmark import Benchmark, Figures, Goal, timed
from support.process import Arg
from support.programs import BUSPLAY, BUSREC

FRAMES, DRIVE_MS = 100_000, 10_000
USUAL = {"frames": FRAMES, "files": 100, "topics": 90, "flows": 1000, "triggers": 10}
# The ratio of memory that still counts as flat.
FLAT = 1.5


def arguments(what: str, count: int) -> list[Arg]:
    match what:
        case "frames":
            return [traffic.drive("small", count)]
        case "files":
            return [traffic.drive("small", FRAMES), f"--roll={DRIVE_MS // count}ms"]
        case "topics":
            return [traffic.drive("small", FRAMES, events=count)]
        case "flows":
            return [traffic.drive("small", FRAMES, flows=count)]
        case _:
            return [traffic.drive("small", FRAMES), *traffic.triggers("small", count)]


def import_and_print(rec: Path, inputs: list[Arg]) -> Figures:
    steps = {"import": timed(BUSREC, "import", *inputs, "--output", rec), "cat": timed(BUSPLAY, "cat", rec)}
    shutil.rmtree(rec)
    return {f"{step}: {name}": value for step, figures in steps.items() for name, value in figures.items()}


@contextmanager
def tenfold(what: str) -> Iterator[Benchmark]:
    counts = {f"{count:,} {what}": count for count in (10 * USUAL[what], USUAL[what])}
    _, usual = counts
    with traffic.ram_disk() as place:
        yield Benchmark(
            f"Ten times the {what}: importing small traffic, and printing the recording",
            {
                name: partial(import_and_print, place / "rec", arguments(what, n))
                for name, n in counts.items()
            },
            [
                Goal(f"{step}: {figure}", "at most", bound, usual)
                for step in ("import", "cat")
                for figure, bound in (("time, ms", 10), ("peak memory, MiB", FLAT))
            ],
        )
