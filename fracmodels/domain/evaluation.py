"""What a schedule does to the tumor and the organs, worked out afresh from the problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.tissues import Organ
from fracmodels.support.display import finite, spans
from fracmodels.support.fields import exact

BINDING = 1e-6
"""An organ within this share of its limit binds."""

_ROUNDING = 2.0**-53


def gain(problem: Problem, schedule: Schedule) -> float:
    """The worst-case effect on the tumor before proliferation."""
    alpha, beta = problem.tumor.worst_case()
    return alpha * schedule.total_dose + beta * schedule.sum_of_squares


def effect(problem: Problem, schedule: Schedule) -> float:
    return gain(problem, schedule) - problem.proliferation(schedule.fractions)


def violation(problem: Problem, schedule: Schedule) -> tuple[float, str]:
    """The largest relative breach of any limit, in floating point, and what is breached."""
    if schedule.fractions not in problem.allowed_fractions:
        allowed = spans(problem.allowed_fractions)
        return math.inf, f"the allowed number of fractions, {allowed} (a dose of 0 counts as one)"
    x, y = schedule.total_dose, schedule.sum_of_squares
    breaches = [
        (p * x + q * y - 1, f"the limit of {organ.name}")
        for organ in problem.organs
        for p, q in organ.limit().lines()
    ]
    low, high = problem.dose_bounds
    doses = [float(dose) for _, dose in schedule.groups]
    breaches.append(
        ((low - min(doses)) / (low or max(map(abs, doses)) or 1), "the least dose per fraction")
    )
    breaches.append((max(doses) / high - 1, "the most dose per fraction"))
    return max(breaches)


def meets_exactly(organs: Sequence[Organ], schedule: Schedule) -> bool:
    """Whether every limit holds with no rounding. Floating point settles the clear cases."""
    x, y = schedule.total_dose, schedule.sum_of_squares
    for organ in organs:
        limit = organ.limit()
        # A load is sums and products of positive numbers, with under 30 roundings, but for 1 − δ:
        # that stands in it twice, and magnifies δ's rounding by less than rho_max / rho_min.
        spread = limit.rho_max / limit.rho_min if limit.rho_min else 1
        clear = 1 - _ROUNDING * (40 + 2 * spread)
        (p0, q0), (p1, q1) = limit.lines()
        if p0 * x + q0 * y > clear or p1 * x + q1 * y > clear:
            exact_x, exact_y = schedule.exact_sums()
            exact_limit = organ.exact_limit()
            if exact_limit.load(exact_x, exact_y, exact_limit.worst_rho(exact_y)) > 1:
                return False
    return True


def most_fractions(organ: Organ, dose: float) -> float:
    """How many fractions of a dose above zero the organ tolerates, exactly; ∞ if it is spared."""
    least = exact(dose)
    load = max(p * least + q * least * least for p, q in organ.exact_limit().lines())
    return min(math.floor(1 / load), 10**9) if load else math.inf


@dataclass(frozen=True)
class OrganDose:
    """One organ under a schedule, in Gy.

    `bed` and `eqd2` are at the nominal α/β and sparing. The worst case is the α/β in range at
    which the BED exceeds `tolerated_bed` by the most (∞ for ρ = 0), with the largest sparing.
    `safe_alpha_beta` is the range of α/β over which the limit holds, or None if there is none.
    """

    name: str
    bed: float
    eqd2: float
    worst_alpha_beta: float
    worst_bed: float
    tolerated_bed: float
    excess: float
    feasible: bool
    binding: bool
    safe_alpha_beta: tuple[float, float] | None

    def to_dict(self) -> dict[str, Any]:
        safe = self.safe_alpha_beta
        return vars(self) | {
            "worst_alpha_beta": finite(self.worst_alpha_beta),
            "safe_alpha_beta": safe and [safe[0], finite(safe[1])],
        }


def organ_doses(problem: Problem, schedule: Schedule) -> tuple[OrganDose, ...]:
    x, y = schedule.exact_sums()
    return tuple(_organ_dose(organ, x, y) for organ in problem.organs)


def _organ_dose(organ: Organ, x: Fraction, y: Fraction) -> OrganDose:
    limit = organ.exact_limit()
    rho = limit.worst_rho(y)
    bed, tolerated = limit.bed(x, y, rho), limit.tolerated_bed(rho)
    square = organ.sparing_mean_square or organ.sparing**2
    nominal = organ.sparing * float(x) + square * float(y) / organ.alpha_beta
    return OrganDose(
        name=organ.name,
        bed=nominal,
        eqd2=nominal / (1 + 2 / organ.alpha_beta),
        worst_alpha_beta=float(1 / rho) if rho else math.inf,
        worst_bed=float(bed),
        tolerated_bed=float(tolerated),
        excess=float(bed - tolerated),
        feasible=bed <= tolerated,
        binding=abs(bed / tolerated - 1) <= BINDING,
        safe_alpha_beta=_safe_range(
            limit.s1 * x - limit.dose, limit.s2 * y - limit.dose * limit.reference_dose
        ),
    )


def _safe_range(linear: Fraction, quadratic: Fraction) -> tuple[float, float] | None:
    """The α/β above zero for which linear + quadratic / (α/β) ≤ 0."""
    if linear <= 0 and quadratic <= 0:
        return 0.0, math.inf
    if linear * quadratic >= 0:
        return None
    crossing = float(-quadratic / linear)
    return (crossing, math.inf) if linear < 0 else (0.0, crossing)
