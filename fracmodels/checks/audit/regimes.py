"""The regimes that an optimum falls in."""

import bisect

from fracmodels.checks.audit.generation import MOST_ORGANS
from fracmodels.domain.limits import limit_lines
from fracmodels.domain.subregions import Partition
from fracmodels.solving.solution import Solution

REGIMES = (
    "single dose",
    "equal doses",
    "unequal doses",
    "tied N",
    "parallel to a limit",
    "delta = 1",
    "N = 1",
    *(f"subregion {k}" for k in range(MOST_ORGANS + 1)),
    "at a dose bound",
    "no schedule",
)


def regimes(solution: Solution) -> set[str]:
    """The regimes that a problem's optimum falls in."""
    problem, y = solution.problem, solution.sum_of_squares
    if not solution.schedule:
        return {"no schedule"}
    is_uncertain = any(organ.delta or organ.alpha_beta_range for organ in problem.organs)
    holds = {
        "single dose": solution.kind == "single"
        and len(problem.allowed_fractions) + solution.fractions > 2,
        "equal doses": solution.kind == "equal",
        "unequal doses": solution.kind == "unequal",
        "tied N": bool(solution.tied_fractions),
        "parallel to a limit": is_parallel(solution),
        "delta = 1": any(organ.delta == 1 for organ in problem.organs),
        "N = 1": problem.allowed_fractions[-1] == 1,
        f"subregion {bisect.bisect(Partition(problem).edges, y) - 1}": is_uncertain,
        "at a dose bound": any(dose and dose in problem.dose_bounds for dose in solution.doses),
    }
    return {regime for regime, is_met in holds.items() if is_met}


def is_parallel(solution: Solution) -> bool:
    """Whether the objective runs along a limit that binds, so that other doses do as well."""
    alpha, beta = solution.problem.tumor.worst_case()
    x, y = solution.total_dose, solution.sum_of_squares
    return any(
        p * x + q * y > 1 - 1e-9 and abs(alpha * q - beta * p) < 1e-9 * beta * p
        for p, q in limit_lines(solution.problem.organs)
    )
