"""Run a Pyomo model on a solver, and say plainly how it ended.

This module alone touches Pyomo's solver interfaces, which are still a preview. Every solve gets a
new solver object, because options stick to an old one.
"""

import contextlib
import ctypes
import importlib.metadata
import logging
import math
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Status = Literal[
    "optimal", "infeasible", "time limit", "unsupported", "licence limit", "missing", "error"
]

ABSOLUTE_GAP = 1e-9
"""The least that every solver takes, so that the relative gap decides."""


@dataclass(frozen=True)
class Settings:
    """What every solver is asked for alike, and options that only one understands."""

    time_limit: float = 60.0
    gap: float = 1e-8
    feasibility: float = 1e-9
    threads: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)


class Outcome(NamedTuple):
    """Why the solver stopped and, apart from that, whether it left a point in the model."""

    status: Status
    has_point: bool = False
    bound: float = math.inf
    seconds: float = 0.0
    detail: str = ""


class Backend(NamedTuple):
    package: str
    run: Callable[[Any, Settings], Outcome]


def _modern(interface: str, model: Any, settings: Settings, options: Mapping[str, Any]) -> Outcome:
    from pyomo.contrib.solver.common.factory import SolverFactory

    solver = SolverFactory(interface)
    gaps = {"rel_gap": settings.gap, "abs_gap": ABSOLUTE_GAP} if "rel_gap" in solver.config else {}
    results = solver.solve(
        model,
        time_limit=settings.time_limit,
        threads=settings.threads,
        solver_options={**options, **settings.options},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **gaps,
    )
    reason = results.termination_condition.name
    if reason == "interrupted":  # the solver caught Ctrl-C before Python could: pass it on
        signal.raise_signal(signal.SIGINT)
    # Not by the incumbent's objective: Gurobi reports 0.0 when there is none.
    has_point = results.solution_status.name in ("optimal", "feasible")
    if has_point:
        results.solution_loader.load_vars()
    return _outcome(reason, has_point, results.objective_bound)


def _outcome(reason: str, has_point: bool, bound: float | None) -> Outcome:
    statuses: dict[str, Status] = {
        "convergenceCriteriaSatisfied": "optimal",
        "optimal": "optimal",
        "globallyOptimal": "optimal",
        "locallyOptimal": "optimal",
        "provenInfeasible": "infeasible",
        "infeasible": "infeasible",
        "infeasibleOrUnbounded": "infeasible",  # every model here is bounded
        "maxTimeLimit": "time limit",
        "licensingProblems": "licence limit",
    }
    status = statuses.get(reason, "error")
    if status == "optimal" and not has_point:
        status, reason = "error", "optimal, but with no point"
    detail = f"the solver stopped with: {reason}" if status == "error" else ""
    if bound is None or math.isnan(bound) or status == "infeasible":
        bound = math.inf
    return Outcome(status, has_point, bound, detail=detail)


def _gurobi(model: Any, settings: Settings) -> Outcome:
    tolerance = max(settings.feasibility, 1e-9)  # the least that Gurobi takes
    options = {"NonConvex": 2, "FeasibilityTol": tolerance, "IntFeasTol": tolerance}
    return _modern("gurobi_direct_minlp", model, settings, options)


def _scip(model: Any, settings: Settings) -> Outcome:
    options = {"numerics/feastol": settings.feasibility, "display/verblevel": 0}
    return _modern("scip_direct", model, settings, options)


def _highs(model: Any, settings: Settings) -> Outcome:
    import highspy

    if settings.options:  # HiGHS would ignore an unknown option in silence
        probe: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        probe.setOptionValue("output_flag", False)
        for name, value in settings.options.items():
            if probe.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name} = {value!r}")
    # HiGHS keeps the thread count of the process's first solve, and fails on any other.
    highspy.Highs.resetGlobalScheduler(True)
    tolerance = max(settings.feasibility, 1e-10)
    options = {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}
    return _modern("highs", model, settings, options)


def _maingo(model: Any, settings: Settings) -> Outcome:
    from pyomo.contrib.appsi.solvers import MAiNGO

    solver = MAiNGO()
    solver.config.load_solution = False
    solver.config.time_limit = settings.time_limit
    solver.config.tolerances.epsilonA = ABSOLUTE_GAP
    solver.config.tolerances.epsilonR = settings.gap
    solver.config.tolerances.deltaEq = solver.config.tolerances.deltaIneq = settings.feasibility
    solver.maingo_options = {"writeResultFile": 0, "loggingDestination": 0, **settings.options}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        results = solver.solve(model)
    has_point = results.best_feasible_objective is not None
    if has_point:
        results.solution_loader.load_vars()
    # The interface calls any feasible point optimal, and has no word for the time limit.
    reason = results.termination_condition.name
    if reason != "infeasible" and not results.globally_optimal:
        spent = max(results.cpu_time, results.wallclock_time)
        reason = "maxTimeLimit" if spent >= settings.time_limit else "no proof of optimality"
    return _outcome(reason, has_point, results.best_objective_bound)


def _other(name: str, model: Any, settings: Settings) -> Outcome:
    """A solver known only by its Pyomo name: tolerances are left to the caller's options."""
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.environ import SolverFactory as LegacyFactory

    if name in SolverFactory:
        return _modern(name, model, settings, {})
    solver = LegacyFactory(name)
    solver.options.update(settings.options)
    results = solver.solve(model, load_solutions=False, timelimit=math.ceil(settings.time_limit))
    reason = results.solver.termination_condition.name
    has_point = len(results.solution) > 0 and reason != "infeasible"
    if has_point:
        model.solutions.load_from(results)
    return _outcome(reason, has_point, results.problem.upper_bound)


BACKENDS = {
    "gurobi": Backend("gurobipy", _gurobi),
    "highs": Backend("highspy", _highs),
    "maingo": Backend("maingopy", _maingo),
    "scip": Backend("pyscipopt", _scip),
}


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, and all that it would say ends up in the outcome."""
    previous = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(previous)


@contextlib.contextmanager
def _muted() -> Iterator[None]:
    """Discard what a solver prints.

    Pyomo would capture it through a pipe that a Python thread empties. SCIP holds the interpreter's
    lock while it solves, so a log longer than the pipe would stop it for ever, time limit or not.
    """
    from pyomo.common import tee

    mode = tee.OVERRIDE_CAPTURE_OUTPUT
    with contextlib.ExitStack() as stack:
        sink = stack.enter_context(open(os.devnull, "w"))
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            with contextlib.suppress(AttributeError, OSError):  # a program may have no console
                stream.flush()
                original = os.dup(descriptor)
                stack.callback(os.close, original)
                stack.callback(os.dup2, original, descriptor)
                os.dup2(sink.fileno(), descriptor)
        stack.enter_context(contextlib.redirect_stdout(sink))
        stack.enter_context(contextlib.redirect_stderr(sink))
        stack.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", mode)
        tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
        if os.name == "posix":  # or what C has buffered would appear after the solve
            stack.callback(ctypes.CDLL(None).fflush, None)
        yield


def _interface(solver: str) -> Any:
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.environ import SolverFactory as LegacyFactory

    return (SolverFactory if solver in SolverFactory else LegacyFactory)(solver)


def missing(solver: str) -> str:
    """Why the solver cannot run here and how to mend that; empty if it can."""
    if solver in BACKENDS:
        package = BACKENDS[solver].package
        try:
            importlib.import_module(package)
        except ImportError:
            return f"{package} is not installed, or does not load. Run: pip install {package}"
        return ""
    with _quiet(), contextlib.suppress(Exception):
        if _interface(solver).available():
            return ""
    return (
        f'Pyomo finds no solver "{solver}". Install it, or choose from {", ".join(BACKENDS)}; '
        "`pyomo help --solvers` lists the others."
    )


def version(solver: str) -> str:
    if solver in BACKENDS:
        package = BACKENDS[solver].package
        return f"{package} {importlib.metadata.version(package)}"
    with _quiet():
        return f"{solver} {'.'.join(map(str, _interface(solver).version() or ['unknown']))}"


def _failure(error: Exception) -> Outcome:
    text = " ".join(str(error).split())
    kind = type(error).__name__
    if kind == "GurobiError" and "licen" in text.lower():
        mend = "Use scip, upgrade gurobipy if its licence has expired, or install a full licence."
        return Outcome("licence limit", detail=f"{text.split(';')[0].rstrip('.')}. {mend}")
    if "AbsExpression" in text or "has no attribute 'abs'" in text:
        return Outcome("unsupported", detail="the solver's Pyomo interface does not take abs()")
    if kind in ("IncompatibleModelError", "NotImplementedError", "DegreeError"):
        return Outcome("unsupported", detail=text[:200])
    return Outcome("error", detail=f"{kind}: {text[:200]}")


def run(model: Any, solver: str, settings: Settings) -> Outcome:
    """Solve a maximisation, leaving the point, if there is one, in the model's variables."""
    if reason := missing(solver):
        return Outcome("missing", detail=reason)
    start = time.perf_counter()
    try:
        with _quiet(), _muted():
            if solver in BACKENDS:
                outcome = BACKENDS[solver].run(model, settings)
            else:
                outcome = _other(solver, model, settings)
    except Exception as error:  # each solver has exception types of its own
        outcome = _failure(error)
    return outcome._replace(seconds=time.perf_counter() - start)
