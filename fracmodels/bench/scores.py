"""From rows to a score for each solver and formulation on each instance."""

import math
import statistics
from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple, TypeAlias

from fracmodels.bench.results import STATUSES, Row

SHIFT = 0.01
"""Seconds added to each time in a geometric mean, so that noise of a millisecond does not rule."""


class Score(NamedTuple):
    """The repeats of one run. It is correct only if all of them are, and then costs their median
    time. Anything else costs the time limit."""

    instance: str
    family: str
    fractions: int
    organs: int
    status: str
    claimed_solved: bool
    seconds: float
    build_seconds: float
    detail: str


Entries: TypeAlias = dict[tuple[str, str], list[Score]]
"""The scores of each solver and formulation."""


def scores(rows: Iterable[Row]) -> Entries:
    """In a fixed order, whatever the rows' order."""
    runs: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        runs.setdefault((row["solver"], row["formulation"], row["instance"]), []).append(row)
    result: Entries = {}
    for (solver, formulation, instance), repeats in sorted(runs.items()):
        failed = [row for row in repeats if row["status"] != "correct"]
        worst = min(
            failed or repeats, key=lambda row: (STATUSES.index(row["status"]), row["repeat"])
        )
        median = math.inf if failed else statistics.median(row["solve_seconds"] for row in repeats)
        built = [row["build_seconds"] for row in repeats if row["build_seconds"] >= 0]
        score = Score(
            instance,
            worst["family"],
            worst["fractions"],
            worst["organs"],
            worst["status"],
            bool(worst["claimed_solved"]),
            min(median, worst["time_limit"]),
            statistics.median(built) if built else math.nan,
            worst["detail"],
        )
        result.setdefault((solver, formulation), []).append(score)
    return result


def supported(items: Iterable[Score]) -> list[Score]:
    """Without those that the solver, or its licence, did not let it try."""
    return [score for score in items if score.status not in ("unsupported", "licence limit")]


def on_all_of(instances: Set[str], items: Iterable[Score]) -> list[Score]:
    """The scores on these instances; none unless each has one, so that means stay comparable."""
    chosen = [score for score in supported(items) if score.instance in instances]
    return chosen if len(chosen) == len(instances) else []


def comparisons(entries: Entries) -> list[Entries]:
    """For each set of instances that some entry took, all entries that took it; largest first."""
    taken = {frozenset(score.instance for score in supported(items)) for items in entries.values()}
    return [
        {entry: chosen for entry, items in entries.items() if (chosen := on_all_of(names, items))}
        for names in sorted(filter(None, taken), key=lambda names: (-len(names), sorted(names)))
    ]


def shortfall(effect: float, optimum: float) -> float:
    """How far an effect lies below the optimum, as a share of the larger of the two in size."""
    return (optimum - effect) / max(abs(optimum), abs(effect)) if effect < optimum else 0.0


def shifted_mean(seconds: Sequence[float]) -> float:
    known = [value + SHIFT for value in seconds if not math.isnan(value)]
    return round(statistics.geometric_mean(known) - SHIFT, 9) + 0.0 if known else math.nan


def profiles(entries: Entries) -> dict[tuple[str, str], list[float]]:
    """Dolan and Moré's ratios: each correct run's time over the best time on its instance."""
    right = {
        entry: {s.instance: max(s.seconds, 1e-6) for s in items if s.status == "correct"}
        for entry, items in entries.items()
    }
    best: dict[str, float] = {}
    for times in right.values():
        for instance, seconds in times.items():
            best[instance] = min(seconds, best.get(instance, math.inf))
    return {entry: sorted(s / best[i] for i, s in times.items()) for entry, times in right.items()}
