"""The paper's partition of y = Σd² into stretches in which each organ's worst ρ is known."""

import math

import numpy as np

from fracmodels.domain.problem import Problem
from fracmodels.support.errors import InputError
from solvers.analytic import UNBOUNDED
from solvers.decomposition import Subregion

LP_MEND = "Use analytic, gurobi or scip."


class Partition:
    """Subregions 0 to n for the n organs that receive dose, sorted by breakpoint.

    In subregion k, y has passed the first k breakpoints: those organs are at their largest ρ, and
    the others at their smallest.
    """

    def __init__(self, problem: Problem) -> None:
        limits = [organ.limit() for organ in problem.organs]
        ranked = sorted(
            (limit.dose * limit.reference_dose / limit.s2, position)
            for position, limit in enumerate(limits)
            if limit.s2
        )
        self.positions = [position for _, position in ranked]
        self.edges = [0.0, *(edge for edge, _ in ranked), math.inf]
        self._columns = np.array([limits[position] for position in self.positions]).T

    def __len__(self) -> int:
        return len(self.positions) + 1

    def __getitem__(self, k: int) -> Subregion:
        if not isinstance(k, int | np.integer) or not 0 <= k < len(self):
            raise InputError(f"subregion = {k} does not exist. Give 0 to {len(self) - 1}.")
        s1, s2, dose, reference, rho_min, rho_max = self._columns
        rho = np.concatenate([rho_max[:k], rho_min[k:]])
        return Subregion(s1, rho * s2, dose * (1 + rho * reference), *self.edges[k : k + 2])


def lp_obstacle(problem: Problem) -> str:
    """Why the paper's LPs cannot state this problem; empty if they can."""
    if problem.dose_bounds == UNBOUNDED:
        return ""
    key = "max_dose_per_fraction" if problem.max_dose_per_fraction else "min_dose_per_fraction"
    return f"the paper's LPs know no dose bounds, and the problem sets {key}"
