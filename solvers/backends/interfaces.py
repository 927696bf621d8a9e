"""Pyomo's two kinds of solver interface, modern and legacy, for any solver that it knows."""

import math
import signal
from collections.abc import Mapping
from typing import Any

from solvers.backends import statuses
from solvers.backends.datatypes import ABSOLUTE_GAP, Settings, SolverResult


def new_solver(name: str) -> Any:
    """A new solver object, modern if there is one. A reused object would keep old options."""
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.environ import SolverFactory as LegacyFactory

    return (SolverFactory if name in SolverFactory else LegacyFactory)(name)


def is_modern(solver: Any) -> bool:
    from pyomo.contrib.solver.common.base import SolverBase

    return isinstance(solver, SolverBase)


def takes_gap(solver: Any) -> bool:
    return is_modern(solver) and "rel_gap" in solver.config


def configuration(solver: Any, settings: Settings, options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for a modern interface. The user's options override the back end's."""
    gaps = {"rel_gap": settings.gap, "abs_gap": ABSOLUTE_GAP} if takes_gap(solver) else {}
    return gaps | {
        "time_limit": settings.time_limit,
        "threads": settings.threads,
        "solver_options": {**options, **settings.options},
    }


def run_modern(
    solver: Any, model: Any, settings: Settings, options: Mapping[str, Any]
) -> SolverResult:
    results = solver.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **configuration(solver, settings, options),
    )
    reason, point = results.termination_condition.name, results.solution_status.name
    bound = results.objective_bound
    if reason == "interrupted":  # the solver caught Ctrl-C before Python could, so raise it again
        signal.raise_signal(signal.SIGINT)
    elif reason == "convergenceCriteriaSatisfied" and point == "feasible" and not bound:
        reason = "locallyOptimal"  # this is how Xpress ends a local solve
    elif reason == "unknown" and settings.options:
        reason = "unexplained"  # Pyomo has no status for a limit on solutions, memory or work
    # The incumbent's objective cannot tell: Gurobi reports 0.0 when there is no incumbent.
    has_point = point in ("optimal", "feasible")
    if has_point:
        results.solution_loader.load_vars()
    return statuses.from_termination(reason, has_point, bound)


def _run_legacy(solver: Any, model: Any, settings: Settings) -> SolverResult:
    from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    solver.options.update(settings.options)
    results = solver.solve(model, load_solutions=False, timelimit=math.ceil(settings.time_limit))
    reason = results.solver.termination_condition.name
    has_point = len(results.solution) > 0 and "infeasible" not in reason
    if has_point:
        model.solutions.load_from(results)
    return statuses.from_termination(reason, has_point, results.problem.upper_bound)


def run(name: str, model: Any, settings: Settings) -> SolverResult:
    """Run any solver that Pyomo knows. The caller's options have to set its tolerances."""
    solver = new_solver(name)
    if is_modern(solver):
        result = run_modern(solver, model, settings, {})
    else:
        result = _run_legacy(solver, model, settings)
    # Local solvers such as Ipopt call a local optimum "optimal". A global solver gives a bound.
    if result.status == "optimal" and result.bound == math.inf and not _is_linear(model):
        return statuses.from_termination("locallyOptimal", True, None)
    return result


def _is_linear(model: Any) -> bool:
    from pyomo.environ import Constraint, Objective

    parts = [
        *(row.body for row in model.component_data_objects(Constraint, active=True)),
        *model.component_data_objects(Objective, active=True),
    ]
    return all(part.polynomial_degree() in (0, 1) for part in parts)
