"""One run of one solver on one instance: built, solved and judged. This runs in a worker."""

import functools
import math
import os
import platform
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fracmodels.bench.variants import dose_model
from fracmodels.checks.judging import Claim, judge
from fracmodels.domain.problem import Problem
from fracmodels.domain.problem_files import example_path, load
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.subregions import lp_obstacle
from fracmodels.solving.global_route import GLOBAL_TIE
from fracmodels.solving.lp_route import LpSolver, best_subregion, subproblems
from fracmodels.solving.methods import solve
from fracmodels.solving.sums import Unfinished, to_optima
from solvers import backends
from solvers.backends import Outcome, Settings
from solvers.doses import recover

REFERENCE = "analytic"


class Job(NamedTuple):
    """Plain data, so that it travels as JSON. `settings` are the fields of `Settings`."""

    problem: Mapping[str, Any]
    formulation: str
    solver: str
    settings: Mapping[str, Any]
    optimum: float
    gain: float
    tolerance: float
    plugins: list[str]


@functools.cache
def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


@functools.cache
def environment(solver: str) -> dict[str, str]:
    import pyomo

    from fracmodels import __version__

    own = f"fracmodels {__version__}"
    return {
        "solver_version": own if solver == REFERENCE else backends.version(solver),
        "software": f"{own}, Pyomo {pyomo.__version__}, Python {platform.python_version()}",
        "hardware": hardware(),
    }


@functools.cache
def warm_up(solver: str) -> None:
    """Pay for imports and licences before any clock starts."""
    from fracmodels.formulations import nominal_lp

    problem = load(example_path("head-and-neck"))
    solve(problem)
    if solver in backends.BACKENDS:
        backends.run(nominal_lp(problem, 2), solver, Settings())


def perform(job: Job) -> dict[str, Any]:
    """The measured columns of the job's row."""
    problem, settings = Problem.from_dict(job.problem), Settings(**job.settings)
    start = time.perf_counter()
    if job.solver == REFERENCE:
        schedule, built = solve(problem).schedule, 0.0
        outcome = Outcome(
            "optimal" if schedule else "infeasible", seconds=time.perf_counter() - start
        )
    elif job.formulation == "decomposition":
        outcome, schedule, built = _decomposed(problem, job.solver, settings)
    else:
        from fracmodels.formulations.readback import raw_doses

        model = dose_model(problem, job.formulation)
        built = time.perf_counter() - start
        outcome = backends.run(model, job.solver, settings)
        schedule = Schedule.of(raw_doses(model)) if outcome.has_point else None

    claimed = outcome.status in ("optimal", "infeasible")
    claim = Claim(schedule, outcome.bound, claimed)
    found = judge(problem, claim, job.optimum, job.gain, job.tolerance)
    unfinished = "error" if outcome.status == "missing" else outcome.status
    return {
        "status": found.fault or ("correct" if claimed else unfinished),
        "claimed_solved": int(claimed),
        "effect": found.effect,
        "bound": outcome.bound if math.isfinite(outcome.bound) else math.nan,
        "violation": found.violation,
        "build_seconds": float(f"{built:.4g}"),
        "solve_seconds": float(f"{outcome.seconds:.4g}"),
        "detail": found.detail or outcome.detail,
    }


def _decomposed(
    problem: Problem, solver: str, settings: Settings
) -> tuple[Outcome, Schedule | None, float]:
    """All of the paper's LPs. They prove no bound of their own, so only the point is judged."""
    if obstacle := lp_obstacle(problem):
        return Outcome("unsupported", detail=obstacle), None, 0.0
    lp = LpSolver(solver, settings)
    try:
        curve = to_optima(problem, best_subregion(problem, subproblems(problem, lp)))
    except Unfinished as stop:
        return (
            stop.outcome._replace(bound=math.inf, seconds=lp.solve_seconds),
            None,
            lp.build_seconds,
        )
    count, _, x, y = (array[curve.effect.argmax()].item() for array in curve)
    schedule = Schedule(tuple(recover(x, y, count, problem.dose_bounds, GLOBAL_TIE)))
    return Outcome("optimal", True, seconds=lp.solve_seconds), schedule, lp.build_seconds
