"""The paper's partition of y = Σd² into stretches in which each organ's worst ρ is known."""

import math
from typing import Any

import numpy as np

from fracmodels.domain import limits
from fracmodels.domain.course import RemainingTolerance, has_earlier_dose
from fracmodels.domain.problem import Problem
from fracmodels.support.errors import InputError
from fracmodels.support.fields import exact
from solvers.decomposition import Subregion

LP_HINT = "Use analytic, gurobi or scip."


class Partition:
    """Subregions 0 to n for the n organs that receive dose, sorted by breakpoint.

    In subregion k, y has passed the first k breakpoints: those organs are at their largest ρ, and
    the others at their smallest. x and y are the sums of the remaining doses. After earlier dose a
    breakpoint can be negative, and the subregions below it are empty.
    """

    def __init__(self, problem: Problem) -> None:
        real: Any = exact if has_earlier_dose(problem) else float  # what is left is a difference
        tolerances = [RemainingTolerance.of(problem, organ, real) for organ in problem.organs]
        ranked = sorted(
            (float(_breakpoint(tolerance)), position)
            for position, tolerance in enumerate(tolerances)
            if tolerance.constraint.limit.s2
        )
        self.positions = [position for _, position in ranked]
        breakpoints = [edge for edge, _ in ranked]
        self.edges = [min(0.0, *breakpoints), *breakpoints, math.inf]
        rows = np.array([tolerances[position].rows for position in self.positions], dtype=float)
        self._at_rho_min, self._at_rho_max = rows.transpose(1, 0, 2)

    def __len__(self) -> int:
        return len(self.positions) + 1

    def __getitem__(self, k: int) -> Subregion:
        if not isinstance(k, int | np.integer) or not 0 <= k < len(self):
            raise InputError(f"subregion = {k} does not exist. Give 0 to {len(self) - 1}.")
        a, b, c = np.concatenate([self._at_rho_max[:k], self._at_rho_min[k:]]).T
        return Subregion(a, b, c, low=self.edges[k], high=self.edges[k + 1])


def _breakpoint(tolerance: RemainingTolerance) -> Any:
    """The y at which the organ's squares reach those of its reference schedule."""
    limit, earlier = tolerance.constraint.limit, tolerance.constraint.prior_squares
    return (limit.dose * limit.reference_dose - earlier) / limit.s2 - tolerance.past[-1].y


def lp_obstacle(problem: Problem) -> str:
    """Why the paper's LPs cannot state this problem; empty if they can."""
    for organ in filter(limits.depends_on_time, problem.organs):
        keys = ("doubling_days", "bed_loss_per_day", "repair_half_time_hours")
        key = next(key for key in keys if getattr(organ, key) is not None)
        return f"the paper's LPs know no time in the organs, and an organ sets {key}"
    for key, what in (
        ("dose_step", "steps of dose"),
        ("equal_doses", "rule of equal doses"),
        ("max_dose_per_fraction", "dose bounds"),
        ("min_dose_per_fraction", "dose bounds"),
    ):
        if getattr(problem, key):
            return f"the paper's LPs know no {what}, and the problem sets {key}"
    return ""
