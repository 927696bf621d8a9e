"""Gurobi, through the interface that takes abs()."""

import functools
import re
from pathlib import Path
from typing import Any

from solvers.backends import interfaces, statuses
from solvers.backends.datatypes import Settings, SolverResult
from solvers.backends.isolation import output_without

PARAMETER_FILE = "gurobi.env"

_UNWANTED_LINES = re.compile(rb"^Interrupt request received")
"""What Gurobi prints at Ctrl-C, whatever its options say."""


def run(model: Any, settings: Settings) -> SolverResult:
    parameters_at_start()
    tolerance = max(settings.feasibility, 1e-9)  # the least that Gurobi takes
    options = {"NonConvex": 2, "FeasibilityTol": tolerance, "IntFeasTol": tolerance}
    with output_without(1, _UNWANTED_LINES):
        return interfaces.run_modern(
            interfaces.new_solver("gurobi_direct_minlp"), model, settings, options
        )


def with_parameters(solver: str, result: SolverResult) -> SolverResult:
    """An unfinished solve, through any of Gurobi's interfaces, names the file behind it."""
    parameters = parameters_at_start() if solver == "gurobi" else parameters_on_file()
    if not parameters or result.status in ("optimal", "infeasible", "unsupported"):
        return result
    if result.detail == statuses.from_termination("unknown", False, None).detail:
        stop = statuses.from_termination("unexplained", result.has_point, None)
        result = stop._replace(seconds=result.seconds)
    reason = result.detail.rstrip(".") or f"the solver reached its {result.status}"
    return result._replace(detail=f"{reason}. A {PARAMETER_FILE} file sets {parameters}.")


@functools.cache
def parameters_at_start() -> str:
    """Gurobi reads the file at a process's first solve, and keeps to it wherever that then goes."""
    return parameters_on_file()


def parameters_on_file() -> str:
    """What a gurobi.env in the current folder sets, on one line. Gurobi obeys it unasked."""
    try:
        text = Path(PARAMETER_FILE).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    return ", ".join(_parameter(*words) for words in lines if words)


def _parameter(name: str, *value: str) -> str:
    """The file may hold a licence's credentials too, and results are passed around."""
    secrets = ("secret", "password", "token", "key", "access", "licen", "server", "manager", "user")
    return name if any(word in name.lower() for word in secrets) else " ".join([name, *value])
