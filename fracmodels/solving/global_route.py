"""The global route: the robust QCQP for each N, handed to a solver that proves optimality."""

import logging
import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracmodels.domain.course import after_delivered, has_earlier_dose
from fracmodels.domain.evaluation import meets_exactly
from fracmodels.domain.limits import depends_on_time
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.tolerances import RemainingTolerances
from fracmodels.solving.sums import Sums, Unfinished
from fracmodels.support.display import Progress
from fracmodels.support.fields import exact

if TYPE_CHECKING:
    from solvers.backends import SolverResult

GLOBAL_FORMS = {"gurobi": "abs", "scip": "endpoints"}

GLOBAL_CHECKS = ("scip-abs", "pyros")
"""Two more ways to the global optimum, too slow for anything but a check that is asked for."""

GLOBAL_TIE = 1e-7
"""A global solver's values tie within this share: ten times the gap that it is asked for."""

_SCIP_WITH_STEPS = {
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
    "numerics/feastol": 1e-8,
}
"""SCIP 10 can lose a step: to its rounding cuts, and at a tolerance as fine as its own epsilon."""


class GlobalResult(NamedTuple):
    """How a solve ended, and the solver's doses as they came."""

    outcome: "SolverResult"
    schedule: Schedule | None = None


def global_sums(problem: Problem, solver: str, time_limit: float, progress: Progress) -> Sums:
    counts, deadline = (
        RemainingTolerances(problem).feasible_fractions(),
        time.monotonic() + time_limit,
    )
    x, y = np.zeros((2, len(counts)))
    for index, count in enumerate(counts):
        outcome, schedule = global_solve(problem, solver, count, deadline - time.monotonic())
        if outcome.status != "optimal" or schedule is None:
            raise Unfinished(solver, count, outcome)
        remaining = (lowered_by_one_step(problem, schedule) or schedule).after(
            len(problem.delivered_doses)
        )
        # Where the past has used a limit up, a solver leaves its noise in place of doses of zero.
        if remaining.total_dose > GLOBAL_TIE or not has_earlier_dose(problem):
            x[index], y[index] = remaining.total_dose, remaining.sum_of_squares
        progress(index + 1, len(counts))
    return Sums(x, y, GLOBAL_TIE)


def lowered_by_one_step(problem: Problem, schedule: Schedule) -> Schedule | None:
    """The course one `dose_step` lower, if a solver's own breaks a limit in exact arithmetic."""
    if problem.dose_step is None:
        return None
    step = exact(problem.dose_step)
    remaining = schedule.after(len(problem.delivered_doses))
    count = remaining.fractions
    dose = round(remaining.total_dose / count / problem.dose_step) * step
    if meets_exactly(problem, after_delivered(problem, ((count, dose),))):
        return None
    return after_delivered(problem, ((count, float(dose - step)),))


def global_solve(problem: Problem, method: str, fractions: int, time_limit: float) -> GlobalResult:
    """One model, built from the problem alone."""
    from fracmodels.formulations.readback import raw_doses
    from solvers import backends

    if time_limit <= 0:
        return GlobalResult(backends.SolverResult("time limit"))
    model = _model(problem, method, fractions)
    # The solver's gap should apply to the gain, at a size that its absolute tolerances suit.
    scale, loss = sum(problem.tumor.worst_case()), problem.proliferation(fractions)
    model.proliferation.expr = 0
    model.effect.expr = model.effect.expr / scale
    if method == "pyros":
        outcome = run_pyros(model, time_limit)
    else:
        solver = method.removesuffix("-abs")
        options = _SCIP_WITH_STEPS if solver == "scip" and problem.dose_step else {}
        outcome = backends.run(model, solver, backends.Settings(time_limit, options=options))
    outcome = outcome._replace(bound=outcome.bound * scale - loss)
    return GlobalResult(outcome, Schedule.of(raw_doses(model)) if outcome.has_point else None)


def _model(problem: Problem, method: str, fractions: int) -> Any:
    from fracmodels.formulations import uncertain
    from fracmodels.formulations.doses import new_dose_model
    from fracmodels.formulations.qcqp import add_robust_limits

    if method == "pyros":
        return uncertain(problem, fractions, ordered=True)
    form = "abs" if method == "scip-abs" else GLOBAL_FORMS[method]
    if method == "gurobi" and any(map(depends_on_time, problem.organs)):
        form = "endpoints"  # abs() takes two variables a fraction, and the free licence allows 200
    doses = new_dose_model("robust", problem, fractions, ordered=True)
    return add_robust_limits(doses, problem, form, bounded=False)


def run_pyros(model: Any, time_limit: float) -> "SolverResult":
    """Solve an `uncertain` model by cutting sets, with SCIP for every subproblem.

    PyROS searches the whole set for a broken limit, and knows nothing of its ends. It has no bound.
    """
    import pyomo.environ as pyo
    from pyomo.contrib.pyros import ObjectiveType

    from solvers import backends

    if reason := backends.missing("scip"):
        return backends.SolverResult("missing", detail=reason)
    if model.component("steps") is not None:
        detail = "PyROS takes no integers, and the problem sets dose_step. Use scip or gurobi."
        return backends.SolverResult("unsupported", detail=detail)
    settings = backends.Settings(time_limit)
    with backends.exclusive():
        scip = backends.scip_solver(settings)
        try:
            result = pyo.SolverFactory("pyros").solve(
                model,
                first_stage_variables=model.first_stage_variables,
                second_stage_variables=[],
                uncertain_params=model.uncertain_params,
                uncertainty_set=model.uncertainty_set,
                local_solver=scip,
                global_solver=scip,
                solve_master_globally=True,
                bypass_local_separation=True,
                objective_focus=ObjectiveType.worst_case,
                robust_feasibility_tolerance=settings.gap,
                time_limit=time_limit,
                progress_logger=logging.Logger("PyROS", logging.CRITICAL),
            )
        except Exception as error:  # Pyomo and SCIP have exception types of their own
            return backends.SolverResult(
                "error", detail=f"{type(error).__name__}: {str(error)[:200]}"
            )
    match result.pyros_termination_condition.name:
        case "robust_optimal":
            return backends.SolverResult("optimal", has_point=True)
        case "robust_infeasible":
            return backends.SolverResult("infeasible")
        case "time_out":
            return backends.SolverResult("time limit")
        case reason:
            return backends.SolverResult("error", detail=f"PyROS stopped with: {reason}")
