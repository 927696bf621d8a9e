"""The global route: the robust QCQP for each N, handed to a solver that proves optimality."""

import time
from typing import TYPE_CHECKING

import numpy as np

from fracmodels.domain.headroom import Headroom
from fracmodels.domain.limits import depends_on_time
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.solving.sums import Sums, Unfinished
from fracmodels.support.display import Progress

if TYPE_CHECKING:
    from solvers.backends import Outcome

GLOBAL_FORMS = {"gurobi": "abs", "scip": "endpoints"}

GLOBAL_TIE = 1e-7
"""A global solver's values tie within this share: ten times the gap that it is asked for."""


def global_sums(problem: Problem, solver: str, time_limit: float, progress: Progress) -> Sums:
    counts, deadline = Headroom(problem).feasible_fractions(), time.monotonic() + time_limit
    x, y = np.empty((2, len(counts)))
    for index, count in enumerate(counts):
        outcome, schedule = global_solve(problem, solver, count, deadline - time.monotonic())
        if outcome.status != "optimal" or schedule is None:
            raise Unfinished(solver, count, outcome)
        remaining = schedule.after(len(problem.delivered_doses))
        x[index], y[index] = remaining.total_dose, remaining.sum_of_squares
        progress(index + 1, len(counts))
    return Sums(x, y, GLOBAL_TIE)


def global_solve(
    problem: Problem, solver: str, fractions: int, time_limit: float
) -> tuple["Outcome", Schedule | None]:
    """One robust QCQP, built from the problem alone, and the solver's doses as they came."""
    from fracmodels.formulations import robust
    from fracmodels.formulations.readback import raw_doses
    from solvers import backends

    if time_limit <= 0:
        return backends.Outcome("time limit"), None
    # abs() takes two variables for each fraction's limit, and Gurobi's free licence allows 200.
    form = "endpoints" if any(map(depends_on_time, problem.organs)) else GLOBAL_FORMS[solver]
    model = robust(problem, fractions, form=form, ordered=True)
    # The solver's gap should apply to the gain, at a size that its absolute tolerances suit.
    scale, loss = sum(problem.tumor.worst_case()), problem.proliferation(fractions)
    model.proliferation.expr = 0
    model.effect.expr = model.effect.expr / scale
    outcome = backends.run(model, solver, backends.Settings(time_limit))
    outcome = outcome._replace(bound=outcome.bound * scale - loss)
    if not outcome.has_point:
        return outcome, None
    return outcome, Schedule.of(raw_doses(model))
