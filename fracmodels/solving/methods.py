"""Five methods, three routes, one optimum."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.subregions import LP_MEND, Partition, lp_obstacle
from fracmodels.solving.solution import (
    Optima,
    Solution,
    Sums,
    analytic_sums,
    choose,
    feasible_fractions,
    to_optima,
)
from fracmodels.support import fields
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, SolverError, one_of
from solvers import decomposition
from solvers.analytic import TIE, Array

if TYPE_CHECKING:
    from solvers.backends import Outcome, Settings

LP_METHODS = ("decomposition", "highs")
GLOBAL_FORMS = {"gurobi": "abs", "scip": "endpoints"}
METHODS = ("analytic", *LP_METHODS, *GLOBAL_FORMS)

TIME_LIMIT = 300.0
GLOBAL_TIE = 1e-7
"""A global solver's values tie within this share: ten times the gap that it is asked for."""


class SubregionOptima(NamedTuple):
    """Arrays with a row for each of `fractions` and a column for each subregion; NaN if empty."""

    fractions: Array
    effect: Array
    total_dose: Array
    sum_of_squares: Array


class Unfinished(SolverError):
    """A solve that ended without a proof."""

    def __init__(self, solver: str, fractions: int, outcome: "Outcome") -> None:
        self.outcome = outcome
        self.detail = outcome.detail or (
            "It calls a feasible model infeasible."
            if outcome.status == "infeasible"
            else "The time limit was reached. Raise it, or allow fewer fractions."
        )
        where = "" if outcome.status == "missing" else f" at {fractions} fractions"
        super().__init__(f"{solver} did not finish{where}: {self.detail}")


def solve(
    problem: Problem,
    method: str = "analytic",
    *,
    time_limit: float = TIME_LIMIT,
    progress: Progress = no_progress,
) -> Solution:
    """The optimal schedule. Its doses meet every limit in exact arithmetic, whatever the method.

    Ties go to the fewest fractions, then to the most even doses. `time_limit` is in seconds, for
    all of an outside solver's work; a solve that does not finish raises `SolverError`.
    """
    method = method if method in METHODS else one_of("method", method, METHODS)
    return choose(problem, method, sums(problem, method, time_limit, progress))


def optima(problem: Problem, method: str = "analytic", *, time_limit: float = TIME_LIMIT) -> Optima:
    """The optimum for each allowed number of fractions."""
    return to_optima(problem, sums(problem, one_of("method", method, METHODS), time_limit))


def subregion_optima(
    problem: Problem, method: str = "decomposition", *, time_limit: float = TIME_LIMIT
) -> SubregionOptima:
    """The optimum of each of the paper's subproblems, by `decomposition` or `highs`."""
    parts = _subregion_sums(
        require_problem(problem),
        one_of("method", method, LP_METHODS),
        fields.number("time_limit", time_limit),
        no_progress,
    )
    x, y = np.array(list(parts)).transpose(1, 2, 0)
    alpha, beta = problem.tumor.worst_case()
    allowed = problem.allowed_fractions
    loss = problem.proliferation(allowed)[:, None]
    return SubregionOptima(np.array(allowed), alpha * x + beta * y - loss, x, y)


def sums(
    problem: Problem, method: str, time_limit: float = TIME_LIMIT, progress: Progress = no_progress
) -> Sums:
    require_problem(problem)
    time_limit = fields.number("time_limit", time_limit)
    if method == "analytic":
        return analytic_sums(problem)
    if method in LP_METHODS:
        return best_subregion(problem, _subregion_sums(problem, method, time_limit, progress))
    counts, deadline = feasible_fractions(problem), time.monotonic() + time_limit
    found = np.empty((2, len(counts)))
    for index, count in enumerate(counts):
        outcome, schedule = global_solve(problem, method, count, deadline - time.monotonic())
        if outcome.status != "optimal" or schedule is None:
            raise Unfinished(method, count, outcome)
        found[:, index] = schedule.total_dose, schedule.sum_of_squares
        progress(index + 1, len(counts))
    return Sums(found[0], found[1], GLOBAL_TIE)


def global_solve(
    problem: Problem, solver: str, fractions: int, time_limit: float
) -> tuple["Outcome", Schedule | None]:
    """One robust QCQP, built from the problem alone, and the solver's doses as they came."""
    from fracmodels.formulations import robust
    from fracmodels.formulations.readback import raw_doses
    from solvers import backends

    if time_limit <= 0:
        return backends.Outcome("time limit"), None
    model = robust(problem, fractions, form=GLOBAL_FORMS[solver], ordered=True)
    # The solver's gap should apply to the gain, at a size that its absolute tolerances suit.
    scale, loss = sum(problem.tumor.worst_case()), problem.proliferation(fractions)
    model.proliferation.expr = 0
    model.effect.expr = model.effect.expr / scale
    outcome = backends.run(model, solver, backends.Settings(time_limit))
    outcome = outcome._replace(bound=outcome.bound * scale - loss)
    if not outcome.has_point:
        return outcome, None
    return outcome, Schedule.of(raw_doses(model))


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


def _subregion_sums(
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
        return model.total_dose.value, model.sum_of_squares.value


def subproblems(
    problem: Problem, lp: LpSolver | None, progress: Progress = no_progress
) -> Iterator[tuple[Array, Array]]:
    """For each subregion, its optimal x and y at each N; in closed form without an LP solver."""
    partition, n = Partition(problem), np.array(problem.allowed_fractions, dtype=float)
    for k in range(len(partition)):
        region = partition[k]
        if lp is None:
            x, y = decomposition.relaxed_optima(region, *problem.tumor.worst_case(), n)
        else:
            x, y = np.array([lp(problem, int(count), k) for count in n]).T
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
    return Sums(best_x, best_y)
