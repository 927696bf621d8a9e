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

    return subproblems(problem, LpSolver("highs", Settings(time_limit), warm=True), progress)


class LpSolver:
    """Solves subregions' LPs through Pyomo, under one time limit for them all.

    A subregion's LPs differ in one slope, so one model serves every N. With `warm`, a solver that
    can also keeps its own copy from one N to the next.
    """

    def __init__(self, solver: str, settings: "Settings", *, warm: bool = False) -> None:
        self.solver, self.settings, self.warm = solver, settings, warm
        self.deadline = time.monotonic() + settings.time_limit
        self.build_seconds = self.solve_seconds = 0.0

    def optima(self, problem: Problem, k: int, equal_doses: Array) -> tuple[Array, Array]:
        """The sums of the remaining doses for each N, given its largest equal dose."""
        from fracmodels.formulations import subregion_lp
        from solvers import backends

        allowed, start = problem.allowed_fractions, time.monotonic()
        model, session = subregion_lp(problem, allowed[0], subregion=k), None
        self.build_seconds += time.monotonic() - start
        points = []
        for count, dose in zip(allowed, equal_doses.tolist(), strict=True):
            if (left := self.deadline - time.monotonic()) <= 0:
                raise Unfinished(self.solver, count, backends.Outcome("time limit"))
            model.largest_equal_dose = dose
            if session is None or not self.warm:
                session = backends.session(self.solver)
            outcome = session.run(model, replace(self.settings, time_limit=left))
            self.solve_seconds += outcome.seconds
            if outcome.status != "optimal":
                raise Unfinished(self.solver, count, outcome)
            points.append((model.total_dose.value, model.sum_of_squares.value))
        x, y = np.maximum(np.array(points) - delivered_sums(problem), 0).T
        return x, y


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
            x, y = lp.optima(problem, k, region.equal_dose(n))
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
