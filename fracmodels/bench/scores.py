"""From rows to a score for each solver and formulation on each instance."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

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


def scores(rows: Iterable[Row]) -> dict[tuple[str, str], list[Score]]:
    """By solver and formulation, in a fixed order whatever the rows' order."""
    runs: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        runs.setdefault((row["solver"], row["formulation"], row["instance"]), []).append(row)
    result: dict[tuple[str, str], list[Score]] = {}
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
    return [score for score in items if score.status != "unsupported"]


def shifted_mean(seconds: Sequence[float]) -> float:
    known = [value + SHIFT for value in seconds if not math.isnan(value)]
    return round(statistics.geometric_mean(known) - SHIFT, 9) + 0.0 if known else math.nan


def profiles(entries: dict[tuple[str, str], list[Score]]) -> dict[tuple[str, str], list[float]]:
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
