"""What all the organs' limits allow of the remaining doses, in exact arithmetic."""

from fractions import Fraction
from functools import cached_property

from fracmodels.domain.course import RemainingTolerance, has_earlier_dose
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.support.fields import exact

_UNIT_ROUNDOFF = 2.0**-53
_SURELY_SAFE_LOAD = 1 - 52 * _UNIT_ROUNDOFF
"""A load that floating point finds to be at most this is below 1 in exact arithmetic."""


class RemainingTolerances:
    """The `RemainingTolerance` of every organ.

    With a `load`, every organ may take that share of its tolerated BED. A BED that the remaining
    doses cannot change is then ignored: that of an organ without dose, or of a delivered fraction.
    """

    def __init__(self, problem: Problem, load: Fraction | None = None) -> None:
        self.problem, self.load = problem, load
        self.has_no_earlier_dose = load is None and not has_earlier_dose(problem)
        # Without earlier dose nothing is subtracted, so floating point is nearly always enough.
        self._limits = (
            [organ.limit() for organ in problem.organs] if self.has_no_earlier_dose else []
        )
        self._lines = [limit.lines() for limit in self._limits]

    @cached_property
    def per_organ(self) -> list[RemainingTolerance]:
        load = 1 if self.load is None else self.load
        return [
            RemainingTolerance.of(self.problem, organ, exact, load) for organ in self.problem.organs
        ]

    def is_already_exceeded(self) -> bool:
        """Whether earlier dose alone breaks a limit."""
        if self.has_no_earlier_dose or self.load is not None:
            return False
        return any(
            tolerance.excess(point) > 0 for tolerance in self.per_organ for point in tolerance.past
        )

    def most_fractions(self, dose: Fraction, up_to: int) -> int:
        """The longest course, up to so many fractions, whose remaining doses can all be this."""
        for tolerance in self.per_organ:
            up_to = tolerance.most_fractions(dose, up_to)
        return up_to

    def feasible_fractions(self) -> range:
        """The allowed numbers of fractions at which the least dose meets every limit."""
        allowed = self.problem.allowed_fractions
        if self.has_no_earlier_dose and not self.problem.min_dose_per_fraction:
            return allowed
        if self.is_already_exceeded():
            return range(allowed.start, allowed.start)
        least, _ = self.problem.exact_dose_bounds
        return range(allowed.start, max(allowed.start, self.most_fractions(least, allowed[-1]) + 1))

    def lines(self) -> list[tuple[float, float]] | None:
        """Each limit as (p, q) with p·x + q·y ≤ 1; None if one allows no further dose.

        A remaining tolerance is a difference, so it is computed exactly and only then rounded.
        """
        if self.has_no_earlier_dose:
            return [line for ends in self._lines for line in ends]
        rows = [row for tolerance in self.per_organ for row in tolerance.rows if row.a]
        if any(row.c <= 0 for row in rows):
            return None
        return [(float(a / c), float(b / c)) for a, b, c in rows]

    def admits(self, remaining: Schedule) -> bool:
        """Whether these remaining doses meet every limit. They are equal if time matters."""
        if self.problem.equal_doses:
            ((count, dose),) = remaining.groups
            fractions = len(self.problem.delivered_doses) + count
            return self.most_fractions(exact(dose), fractions) == fractions
        to_check = (
            self._organs_near_their_limits(remaining)
            if self.has_no_earlier_dose
            else self.per_organ
        )
        if not to_check:
            return True
        x, y = remaining.exact_sums()
        return all(a * x + b * y <= c for tolerance in to_check for a, b, c in tolerance.rows if a)

    def _organs_near_their_limits(self, doses: Schedule) -> list[RemainingTolerance]:
        """The organs for which floating point cannot show that the limit holds."""
        x, y = doses.total_dose, doses.sum_of_squares
        to_check = []
        for organ, limit, ((p0, q0), (p1, q1)) in zip(
            self.problem.organs, self._limits, self._lines, strict=True
        ):
            # A load takes under 40 roundings, all in sums and products of positive numbers. The
            # exception is 1 − δ, used twice at rho_min. It amplifies δ's error by at most `spread`.
            spread = limit.rho_max / limit.rho_min if limit.rho_min else 1
            at_rho_min, at_rho_max = p0 * x + q0 * y + 2 * spread * _UNIT_ROUNDOFF, p1 * x + q1 * y
            if at_rho_min > _SURELY_SAFE_LOAD or at_rho_max > _SURELY_SAFE_LOAD:
                to_check.append(RemainingTolerance.of(self.problem, organ, exact))
        return to_check
