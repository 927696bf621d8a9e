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

from solvers.backends import gurobi, highs, interfaces, maingo, scip, verdicts
from solvers.backends.isolation import exclusive
from solvers.backends.scip import pyomo_solver as scip_solver
from solvers.backends.terms import ABSOLUTE_GAP, Outcome, Run, Settings, Status

__all__ = [
    "ABSOLUTE_GAP",
    "BACKENDS",
    "Outcome",
    "Session",
    "Settings",
    "Status",
    "exclusive",
    "keeps_gap",
    "missing",
    "run",
    "scip_solver",
    "session",
    "unasked_options",
    "version",
]


class Backend(NamedTuple):
    package: str
    run: Run


BACKENDS = {
    "gurobi": Backend("gurobipy", gurobi.run),
    "highs": Backend("highspy", highs.run),
    "maingo": Backend("maingopy", maingo.run),
    "scip": Backend("pyscipopt", scip.run),
}

_ALIASES = {"appsi_maingo": "maingo", "scip_direct": "scip"}
"""Pyomo's names for the very interfaces that two of the back ends mend."""


def run(model: Any, solver: str, settings: Settings) -> Outcome:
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
        self._run: Run = functools.partial(interfaces.run, solver)
        if solver == "highs":
            self._run = highs.Persistent()
        elif backend := _backend(solver):
            self._run = backend.run

    def run(self, model: Any, settings: Settings) -> Outcome:
        """As the function `run`. `seconds` leaves out the wait for other threads' solves."""
        with exclusive():
            if reason := missing(self.solver):
                return Outcome("missing", detail=reason)
            start = time.perf_counter()
            try:
                outcome = self._run(model, settings)
                if outcome.status == "infeasible or unbounded":
                    left = max(settings.time_limit - (time.perf_counter() - start), 0)
                    outcome = self._tell_which(model, replace(settings, time_limit=left))
            except Exception as error:  # each solver has exception types of its own
                outcome = verdicts.failed(error)
            outcome = outcome._replace(seconds=time.perf_counter() - start)
        return gurobi.with_parameters(self.solver, outcome) if _is_gurobi(self.solver) else outcome

    def _tell_which(self, model: Any, settings: Settings) -> Outcome:
        """With nothing to maximise, a model cannot be unbounded."""
        from pyomo.environ import Objective

        (objective,) = model.component_data_objects(Objective, active=True)
        expression = objective.expr
        try:
            objective.expr = 0
            outcome = self._run(model, settings)
        finally:
            objective.expr = expression
        if outcome.status in ("infeasible", "infeasible or unbounded"):
            return Outcome("infeasible")
        reason = "unbounded" if outcome.has_point else "infeasibleOrUnbounded"
        return verdicts.ended(reason, outcome.has_point, None)


def _backend(solver: str) -> Backend | None:
    return BACKENDS.get(_ALIASES.get(solver, solver))


def _is_gurobi(solver: str) -> bool:
    return "gurobi" in solver.lower()


def unasked_options(solver: str) -> dict[str, str]:
    """By file, the options that the solver would read from the current folder."""
    parameters = gurobi.parameters_on_file() if _is_gurobi(solver) else ""
    return {gurobi.PARAMETER_FILE: parameters} if parameters else {}


def keeps_gap(solver: str, settings: Settings) -> bool:
    """Whether "optimal" from this solver means within `settings.gap`, and not a gap of its own."""
    options = " ".join([*settings.options, *unasked_options(solver).values()]).lower()
    if any(word in options for word in ("gap", "epsilon", "relstop", "absstop")):
        return False
    with exclusive():
        return bool(_backend(solver)) or interfaces.takes_gap(interfaces.named(solver))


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
            if interfaces.named(solver).available():
                return ""
    return (
        f'Pyomo finds no solver "{solver}". Install it, or choose from {", ".join(BACKENDS)}; '
        "`pyomo help --solvers` lists the others."
    )


def version(solver: str) -> str:
    if backend := _backend(solver):
        return f"{backend.package} {importlib.metadata.version(backend.package)}"
    with exclusive():
        return f"{solver} {'.'.join(map(str, interfaces.named(solver).version() or ['unknown']))}"
