"""What a solver is asked for, and what it can answer."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

Status = Literal[
    "optimal",  # it claims a proof that the point is globally optimal
    "local optimum",  # it converged, and claims nothing of other points
    "infeasible",
    "unbounded",
    "infeasible or unbounded",  # and a second solve, with no objective, did not tell which
    "time limit",
    "stopped",  # by another limit than time, or with no claim at all
    "unsupported",
    "licence limit",
    "missing",
    "error",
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


class SolverResult(NamedTuple):
    """Why the solver stopped and, apart from that, whether it left a point in the model.

    `bound` is the upper bound that it claims on the global maximum; infinite if it claims none.
    """

    status: Status
    has_point: bool = False
    bound: float = math.inf
    seconds: float = 0.0
    detail: str = ""


SolveFunction: TypeAlias = Callable[[Any, Settings], SolverResult]
"""A back end: it solves a Pyomo model, and loads the point if there is one. It may raise."""
