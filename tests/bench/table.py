"""Results as Markdown."""

import operator
from statistics import median

from bench.benchmark import Figures, Goal

# Each contender's runs.
Results = dict[str, list[Figures]]
RELATIONS = {"at most": operator.le, "under": operator.lt, "at least": operator.ge}


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def cell(values: list[float]) -> str:
    if not values:
        return ""
    spread = f" ({number(min(values))} to {number(max(values))})" if min(values) < max(values) else ""
    return number(median(values)) + spread


def table(results: Results, with_ratios: bool) -> str:
    """One row for each figure: its median and range, and the first contender's ratio to the others."""
    ours, *others = results
    rows = [["", *results, *(f"ratio to {name}" for name in others if with_ratios)]]
    rows.append(["---"] * len(rows[0]))
    for figure in results[ours][0]:
        columns = [[run[figure] for run in runs if figure in run] for runs in results.values()]
        first, *rest = (median(values or [0]) for values in columns)
        ratios = [number(first / other) if other else "" for other in rest if with_ratios]
        rows.append([figure, *map(cell, columns), *ratios])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def verdict(goal: Goal, results: Results) -> str:
    """A bound of zero holds only if it does in every run."""
    ours = goal.of or next(iter(results))
    values = [run[goal.figure] for run in results[ours]]
    value = median(values) if goal.bound else max(values)
    if goal.peer:
        value /= median(run[goal.figure] for run in results[goal.peer])
    word = "holds" if RELATIONS[goal.relation](value, goal.bound) else "MISSED"
    who = f"{ours} / {goal.peer}" if goal.peer else ours
    return f"{word}: {goal.figure} ({who}) is {number(value)}; the goal is {goal.relation} {goal.bound:.3g}"
