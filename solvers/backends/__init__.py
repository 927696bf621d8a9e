"""Run a Pyomo model on a solver, and say plainly how it ended.

This package alone touches Pyomo's solver interfaces, which are still a preview. A solver with
matched tolerances has a file here and a line in `BACKENDS`; any other goes by its name in Pyomo.
Everything is safe to call from several threads. Their solves take turns.
"""

import contextlib
import functools
import importlib.metadata
import time
from dataclasses import replace
from typing import Any, NamedTuple

from solvers.backends import gurobi, highs, interfaces, maingo, scip, statuses
from solvers.backends.datatypes import ABSOLUTE_GAP, Settings, SolveFunction, SolverResult, Status
from solvers.backends.isolation import exclusive
from solvers.backends.scip import pyomo_solver as scip_solver

__all__ = [
    "ABSOLUTE_GAP",
    "BACKENDS",
    "Outcome",
    "Session",
    "Settings",
    "SolverResult",
    "Status",
    "exclusive",
    "missing",
    "options_from_files",
    "run",
    "scip_solver",
    "session",
    "uses_requested_gap",
    "version",
]


class Backend(NamedTuple):
    package: str
    run: SolveFunction


BACKENDS = {
    "gurobi": Backend("gurobipy", gurobi.run),
    "highs": Backend("highspy", highs.run),
    "maingo": Backend("maingopy", maingo.run),
    "scip": Backend("pyscipopt", scip.run),
}

_ALIASES = {"appsi_maingo": "maingo", "scip_direct": "scip"}
"""Pyomo's names for the very interfaces that two of the back ends mend."""


def run(model: Any, solver: str, settings: Settings) -> SolverResult:
    """Solve a maximisation, leaving the point, if there is one, in the model's variables.

    The variables need no bounds: only a model with no feasible point is called infeasible.
    """
    return Session(solver).run(model, settings)


def session(solver: str) -> "Session":
    """For solving one model again and again, with new values in its mutable `Param`s.

        lp = session("highs")
        for value in values:
            model.alpha = value
            outcome = lp.run(model, settings)

    HiGHS is handed only what has changed, be it a `Param`, a bound or a constraint. Any other
    solver, or another model, starts afresh. A session needs no closing.
    """
    return Session(solver)


class Session:
    """One solver, with whatever it keeps from one solve to the next."""

    def __init__(self, solver: str) -> None:
        self.solver = solver
        self._run: SolveFunction = functools.partial(interfaces.run, solver)
        if solver == "highs":
            self._run = highs.Persistent()
        elif backend := _backend(solver):
            self._run = backend.run

    def run(self, model: Any, settings: Settings) -> SolverResult:
        """As the function `run`. `seconds` leaves out the wait for other threads' solves."""
        with exclusive():
            if reason := missing(self.solver):
                return SolverResult("missing", detail=reason)
            start = time.perf_counter()
            try:
                result = self._run(model, settings)
                if result.status == "infeasible or unbounded":
                    left = max(settings.time_limit - (time.perf_counter() - start), 0)
                    result = self._infeasible_or_unbounded(
                        model, replace(settings, time_limit=left)
                    )
            except Exception as error:  # each solver has exception types of its own
                result = statuses.from_exception(error)
            result = result._replace(seconds=time.perf_counter() - start)
        return gurobi.with_parameters(self.solver, result) if _is_gurobi(self.solver) else result

    def _infeasible_or_unbounded(self, model: Any, settings: Settings) -> SolverResult:
        """With nothing to maximise, a model cannot be unbounded."""
        from pyomo.environ import Objective

        (objective,) = model.component_data_objects(Objective, active=True)
        expression = objective.expr
        try:
            objective.expr = 0
            result = self._run(model, settings)
        finally:
            objective.expr = expression
        if result.status in ("infeasible", "infeasible or unbounded"):
            return SolverResult("infeasible")
        reason = "unbounded" if result.has_point else "infeasibleOrUnbounded"
        return statuses.from_termination(reason, result.has_point, None)


def _backend(solver: str) -> Backend | None:
    return BACKENDS.get(_ALIASES.get(solver, solver))


def _is_gurobi(solver: str) -> bool:
    return "gurobi" in solver.lower()


def options_from_files(solver: str) -> dict[str, str]:
    """By file, the options that the solver would read from the current folder."""
    parameters = gurobi.parameters_on_file() if _is_gurobi(solver) else ""
    return {gurobi.PARAMETER_FILE: parameters} if parameters else {}


def uses_requested_gap(solver: str, settings: Settings) -> bool:
    """Whether "optimal" from this solver means within `settings.gap`, and not a gap of its own."""
    options = " ".join([*settings.options, *options_from_files(solver).values()]).lower()
    if any(word in options for word in ("gap", "epsilon", "relstop", "absstop")):
        return False
    with exclusive():
        return bool(_backend(solver)) or interfaces.takes_gap(interfaces.new_solver(solver))


def missing(solver: str) -> str:
    """Why the solver cannot run here and how to mend that; empty if it can."""
    with exclusive():
        if backend := _backend(solver):
            package = backend.package
            try:
                importlib.import_module(package)
            except ImportError:
                return f"{package} is not installed, or does not load. Run: pip install {package}"
            return ""
        with contextlib.suppress(Exception):
            if interfaces.new_solver(solver).available():
                return ""
    return (
        f'Pyomo finds no solver "{solver}". Install it, or choose from {", ".join(BACKENDS)}; '
        "`pyomo help --solvers` lists the others."
    )


def version(solver: str) -> str:
    if backend := _backend(solver):
        return f"{backend.package} {importlib.metadata.version(backend.package)}"
    with exclusive():
        return (
            f"{solver} {'.'.join(map(str, interfaces.new_solver(solver).version() or ['unknown']))}"
        )


Outcome = SolverResult
"""Its other name, which users' own back ends may import."""
unasked_options = options_from_files
