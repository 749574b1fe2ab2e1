"""Run each benchmark's contenders in turn, several times, and print medians and ratios."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from statistics import median

from bench import capture, pace, seek
from bench.benchmark import Benchmark, Figures
from support import disk

BENCHMARKS: dict[str, Callable[[int], AbstractContextManager[Benchmark]]] = {
    "gigabit": capture.gigabit,
    "seek": seek.two_hours,
    "pace-1k": partial(pace.steady, 1_000),
    "pace-20k": partial(pace.steady, 20_000),
}


def measure(benchmark: Benchmark, runs: int) -> dict[str, list[Figures]]:
    """Contenders take turns, so that a slow spell of the machine hits them all."""
    results = defaultdict(list)
    for run in range(1, runs + 1):
        for name, contender in benchmark.contenders.items():
            print(f"run {run} of {runs}: {name}", file=sys.stderr)
            results[name].append(contender())
    return results


def table(results: dict[str, list[Figures]]) -> str:
    """One row for each figure: its median and range, and the first contender's ratio to the others."""
    ours, *others = results
    rows = [["", *results, *(f"ratio to {name}" for name in others)]]
    rows.append(["---"] * len(rows[0]))
    for figure in results[ours][0]:
        columns = [[run[figure] for run in runs] for runs in results.values()]
        first, *rest = (median(values) for values in columns)
        cells = [f"{median(values):,.0f} ({min(values):,.0f} to {max(values):,.0f})" for values in columns]
        rows.append([figure, *cells, *(f"{first / other:.2f}" if other else "" for other in rest)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="default: all")
    parser.add_argument("--seconds", type=int, default=60, help="length of one run (default: 60)")
    parser.add_argument("--runs", type=int, default=3, help="runs of each contender (default: 3)")
    args = parser.parse_args()

    disk.keep_mounts_private()
    for name in args.only or BENCHMARKS:
        with BENCHMARKS[name](args.seconds) as benchmark:
            print(f"\n{benchmark.title}\n\n{table(measure(benchmark, args.runs))}")


main()
