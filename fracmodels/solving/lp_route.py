"""The paper's route: a two-variable LP for each subregion and N, in closed form or by a solver."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fracmodels.domain.headroom import Headroom
from fracmodels.domain.problem import Problem
from fracmodels.domain.subregions import LP_MEND, Partition, lp_obstacle
from fracmodels.solving.sums import Sums, Unfinished, delivered_sums, remaining_counts
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError
from solvers import decomposition
from solvers.analytic import TIE, Array

if TYPE_CHECKING:
    from solvers.backends import Settings

LP_METHODS = ("decomposition", "highs")


def obstacle(problem: Problem, method: str) -> str:
    """Why the method cannot take this problem; empty if it can."""
    if method not in LP_METHODS:
        return ""
    # Each of the (organs + 1)·N programs has a row for each organ.
    rows = (len(problem.organs) + 1) * len(problem.organs) * len(problem.allowed_fractions)
    most = 10**9 if method == "decomposition" else 10**7
    if rows > most:
        return f"its LPs would have {rows:,} rows, and {method} takes {most:,}. Use analytic."
    reason = lp_obstacle(problem)
    return f"{reason}. {LP_MEND}" if reason else ""


def subregion_sums(
    problem: Problem, method: str, time_limit: float, progress: Progress
) -> Iterator[tuple[Array, Array]]:
    if reason := obstacle(problem, method):
        raise InputError(f"{method} cannot solve this problem: {reason}")
    if method == "decomposition":
        return subproblems(problem, None, progress)
    from solvers.backends import Settings

    return subproblems(problem, LpSolver("highs", Settings(time_limit)), progress)


class LpSolver:
    """Solves subregions' LPs through Pyomo, under one time limit for them all."""

    def __init__(self, solver: str, settings: "Settings") -> None:
        self.solver, self.settings = solver, settings
        self.deadline = time.monotonic() + settings.time_limit
        self.build_seconds = self.solve_seconds = 0.0

    def __call__(self, problem: Problem, fractions: int, k: int) -> tuple[float, float]:
        from fracmodels.formulations import subregion_lp
        from solvers import backends

        start = time.monotonic()
        outcome = backends.Outcome("time limit")
        if start < self.deadline:
            model = subregion_lp(problem, fractions, subregion=k)
            self.build_seconds += time.monotonic() - start
            settings = replace(self.settings, time_limit=self.deadline - start)
            outcome = backends.run(model, self.solver, settings)
            self.solve_seconds += outcome.seconds
        if outcome.status != "optimal":
            raise Unfinished(self.solver, fractions, outcome)
        given_x, given_y = delivered_sums(problem)
        return max(model.total_dose.value - given_x, 0), max(
            model.sum_of_squares.value - given_y, 0
        )


def subproblems(
    problem: Problem, lp: LpSolver | None, progress: Progress = no_progress
) -> Iterator[tuple[Array, Array]]:
    """For each subregion, its optimal x and y at each N; in closed form without an LP solver."""
    partition, allowed = Partition(problem), problem.allowed_fractions
    n, is_overdrawn = remaining_counts(problem, allowed), Headroom(problem).is_overdrawn()
    for k in range(len(partition)):
        region = partition[k]
        if is_overdrawn:
            yield np.full(len(n), np.nan), np.full(len(n), np.nan)
            continue
        if lp is None:
            x, y = decomposition.relaxed_optima(region, *problem.tumor.worst_case(), n)
        else:
            x, y = np.array([lp(problem, count, k) for count in allowed]).T
        yield decomposition.into_window(region, x, y, n)
        progress(k + 1, len(partition))


def best_subregion(problem: Problem, parts: Iterator[tuple[Array, Array]]) -> Sums:
    """For each N, the best of the subregions; in a tie the first, whose doses are most even."""
    alpha, beta = problem.tumor.worst_case()
    best_x, best_y = np.zeros((2, len(problem.allowed_fractions)))
    best = np.full(len(best_x), -math.inf)
    for x, y in parts:
        gain = alpha * x + beta * y
        better = gain > best * (1 + TIE)
        best[better], best_x[better], best_y[better] = gain[better], x[better], y[better]
    feasible = best > -math.inf
    return Sums(best_x[feasible], best_y[feasible])
