"""What all the limits together leave for the remaining doses, in exact arithmetic."""

from fractions import Fraction
from functools import cached_property

from fracmodels.domain.course import Room, has_past
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.support.fields import exact

_ROUNDING = 2.0**-53
_CLEAR = 1 - 42 * _ROUNDING


class Headroom:
    """With a `load`, every organ may take that share of its tolerated BED.

    What the remaining doses cannot change is then no obstacle: a spared organ, or an earlier peak.
    """

    def __init__(self, problem: Problem, load: Fraction | None = None) -> None:
        self.problem, self.load = problem, load
        self.is_untouched = load is None and not has_past(problem)
        # With no past, a limit is free of differences, and floating point serves for most of it.
        self._limits = [organ.limit() for organ in problem.organs] if self.is_untouched else []
        self._lines = [limit.lines() for limit in self._limits]

    @cached_property
    def rooms(self) -> list[Room]:
        load = 1 if self.load is None else self.load
        return [Room.of(self.problem, organ, exact, load) for organ in self.problem.organs]

    def is_overdrawn(self) -> bool:
        """Whether the past alone breaks a limit."""
        if self.is_untouched or self.load is not None:
            return False
        return any(room.excess(point) > 0 for room in self.rooms for point in room.past)

    def most_fractions(self, dose: Fraction, up_to: int) -> int:
        """The longest course, up to so many fractions, whose remaining doses can all be this."""
        for room in self.rooms:
            up_to = room.most_fractions(dose, up_to)
        return up_to

    def feasible_fractions(self) -> range:
        """The allowed numbers of fractions at which the least dose meets every limit."""
        allowed = self.problem.allowed_fractions
        if self.is_untouched and not self.problem.min_dose_per_fraction:
            return allowed
        if self.is_overdrawn():
            return range(allowed.start, allowed.start)
        least, _ = self.problem.exact_dose_bounds
        return range(allowed.start, max(allowed.start, self.most_fractions(least, allowed[-1]) + 1))

    def lines(self) -> list[tuple[float, float]] | None:
        """Each limit as (p, q) with p·x + q·y ≤ 1; None if one leaves no room at all.

        What is left is a difference, so it is worked out exactly and only then rounded.
        """
        if self.is_untouched:
            return [line for ends in self._lines for line in ends]
        rows = [row for room in self.rooms for row in room.rows if row.a]
        if any(row.c <= 0 for row in rows):
            return None
        return [(float(a / c), float(b / c)) for a, b, c in rows]

    def admits(self, remaining: Schedule) -> bool:
        """Whether these remaining doses meet every limit. They are equal if time matters."""
        if self.problem.equal_doses:
            ((count, dose),) = remaining.groups
            fractions = len(self.problem.delivered_doses) + count
            return self.most_fractions(exact(dose), fractions) == fractions
        rooms = self._rooms_in_doubt(remaining) if self.is_untouched else self.rooms
        if not rooms:
            return True
        x, y = remaining.exact_sums()
        return all(a * x + b * y <= c for room in rooms for a, b, c in room.rows if a)

    def _rooms_in_doubt(self, doses: Schedule) -> list[Room]:
        """Those whose limits floating point cannot show to hold."""
        x, y = doses.total_dose, doses.sum_of_squares
        rooms = []
        for organ, limit, ((p0, q0), (p1, q1)) in zip(
            self.problem.organs, self._limits, self._lines, strict=True
        ):
            # A load is sums and products of positive numbers, with under 30 roundings, but for
            # 1 − δ, which stands twice in one: it magnifies δ's rounding by under the spread.
            spread = limit.rho_max / limit.rho_min if limit.rho_min else 1
            at_rho_min, at_rho_max = p0 * x + q0 * y + 2 * spread * _ROUNDING, p1 * x + q1 * y
            if at_rho_min > _CLEAR or at_rho_max > _CLEAR:
                rooms.append(Room.of(self.problem, organ, exact))
        return rooms
