"""A course as one organ meets it, fraction by fraction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fracmodels.domain import limits
from fracmodels.domain.calendars import Calendar, hours_apart
from fracmodels.domain.limits import BedConstraint
from fracmodels.domain.notation import Groups
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.units import Real
from fracmodels.support.arrays import Array
from fracmodels.support.fields import exact
from solvers import equal


class Point(NamedTuple):
    """Σd and Σd² after a fraction, and its day. y includes what incomplete repair adds."""

    x: Any
    y: Any
    day: Any


class Stage(NamedTuple):
    """After `count` further doses of d, y has grown by `mixed`·d + `weight`·d²."""

    count: Any
    mixed: Any
    weight: Any
    day: Any


class Row(NamedTuple):
    """a·x + b·y ≤ c for the sums of the remaining doses or, for equal ones, a·d + b·d² ≤ c."""

    a: Any
    b: Any
    c: Any


def points(problem: Problem, organ: Any, schedule: Schedule | None, real: Real) -> list[Point]:
    """Where the organ's BED can peak: after every fraction if time matters, else after the last."""
    if schedule is None:
        return [Point(real(0), real(0), 0)]
    if limits.depends_on_time(organ):
        return each_fraction(problem, organ, schedule, real)
    if real is exact:
        return [Point(*schedule.exact_sums(), 0)]
    return [Point(schedule.total_dose, schedule.sum_of_squares, 0)]


def each_fraction(problem: Problem, organ: Any, schedule: Schedule, real: Real) -> list[Point]:
    doses = [real(dose) for count, dose in schedule.groups for _ in range(count)]
    days = problem.days(len(doses)).tolist()
    x = y = real(0)
    found = []
    for dose, day, carried in zip(
        doses, days, _carried(doses, days, _share(problem, organ, real)), strict=True
    ):
        x, y = x + dose, y + dose * (dose + 2 * carried)
        found.append(Point(x, y, day))
    return found


@dataclass(frozen=True)
class RemainingTolerance:
    """What one organ's limit leaves for the remaining doses: a row for each end of ρ's range."""

    problem: Problem
    organ: Any
    real: Real
    constraint: BedConstraint[Any]
    past: list[Point]
    next_day: int
    rows: list[Row]
    """On the day of the next fraction."""

    @classmethod
    def of(
        cls, problem: Problem, organ: Any, real: Real, load: Fraction | int = 1
    ) -> "RemainingTolerance":
        """The organ may take the share `load` of its tolerated BED."""
        constraint, past = (
            limits.constraint_of(organ, real),
            points(problem, organ, problem.delivered_schedule, real),
        )
        next_day = problem.days(len(problem.delivered_doses) + 1).item(-1)
        s1, s2, now = constraint.limit.s1, constraint.limit.s2, past[-1]._replace(day=next_day)
        rows = [
            Row(s1, rho * s2, load * constraint.tolerated_bed(rho) - constraint.bed(*now, rho))
            for rho in constraint.ends
        ]
        return cls(problem, organ, real, constraint, past, next_day, rows)

    def rounded(self) -> "RemainingTolerance":
        """An exact room in floats. What is left is a difference, so it is rounded last."""
        rows = [Row(float(a), float(b), float(c)) for a, b, c in self.rows]
        return replace(RemainingTolerance.of(self.problem, self.organ, float), rows=rows)

    def excess(self, point: Point) -> Any:
        """By how much the BED at a point of the `past` is over the limit, at the worse end."""
        return max(self.constraint.excess(*point, rho) for rho in self.constraint.ends)

    def stages(self, fractions: int) -> Iterator[Stage]:
        """One after each remaining fraction of a course of so many."""
        real, share = self.real, _share(self.problem, self.organ, self.real)
        given = [real(dose) for dose in self.problem.delivered_doses]
        days, remaining = self.problem.days(fractions).tolist(), fractions - len(given)
        # What a fraction finds unrepaired is linear in the doses: a part of the given, a part of d.
        of_given = _carried(given + [0] * remaining, days, share)
        of_further = _carried([0] * len(given) + [1] * remaining, days, share)
        mixed = weight = 0 * share
        for count, (day, given_part, further_part) in enumerate(
            zip(days, of_given, of_further, strict=True), 1 - len(given)
        ):
            if count > 0:
                mixed, weight = mixed + 2 * given_part, weight + 1 + 2 * further_part
                yield Stage(count, mixed, weight, day)

    def stage_columns(self, fractions: int) -> Stage:
        """The same as arrays, with the stages down the first of two axes."""
        days = self.problem.days(fractions)[len(self.problem.delivered_doses) :, None]
        count = np.arange(1.0, len(days) + 1)[:, None]
        if self.organ.repair_half_time_hours is None:
            return Stage(count, 0.0, count, days)
        _, mixed, weight, _ = zip(*self.stages(fractions), strict=True)
        return Stage(count, np.vstack(mixed), np.vstack(weight), days)

    def on_equal_doses(self, row: Row, stage: Stage) -> Row:
        """One of `rows`, as a limit on the dose d after that stage."""
        regained = self.constraint.repopulated_bed(stage.day) - self.constraint.repopulated_bed(
            self.next_day
        )
        return Row(
            row.a * stage.count + row.b * stage.mixed, row.b * stage.weight, row.c + regained
        )

    def largest_equal_doses(self, fractions: int) -> Array:
        """What the limit after each remaining fraction allows, down the first of two axes."""
        stages = self.stage_columns(fractions)
        roots = (equal.largest_dose(*self.on_equal_doses(row, stages)) for row in self.rows)
        doses: Array = np.minimum(*roots)
        return doses

    def most_fractions(self, dose: Fraction, up_to: int) -> int:
        """The longest course, up to so many fractions, whose remaining doses can all be this."""
        given = len(self.problem.delivered_doses)
        if not self.constraint.limit.s1:
            return up_to
        if limits.depends_on_time(self.organ):
            for stage in self.stages(up_to):
                rows = (self.on_equal_doses(row, stage) for row in self.rows)
                if any((a + b * dose) * dose > c for a, b, c in rows):
                    return int(given + stage.count - 1)
            return up_to
        if any(row.c < 0 for row in self.rows):
            return given
        if not dose:
            return up_to
        return int(min(up_to, *(given + c // ((a + b * dose) * dose) for a, b, c in self.rows)))


def after_delivered(problem: Problem, remaining: Groups) -> Schedule:
    """The whole course, with these remaining doses exactly as they are."""
    return Schedule(
        (*problem.delivered_schedule.groups, *remaining)
        if problem.delivered_schedule
        else remaining
    )


def has_earlier_dose(problem: Problem) -> bool:
    """Whether any organ has had dose before the remaining fractions."""
    return problem.delivered_schedule is not None or any(organ.prior for organ in problem.organs)


def _share(problem: Problem, organ: Any, real: Real) -> Any:
    return limits.unrepaired_share(organ, hours_apart(Calendar.parse(problem.calendar)), real)


def _carried(doses: Sequence[Any], days: Sequence[int], share: Any) -> Iterator[Any]:
    """For each fraction j, Σ φ^(j−i)·d_i over the earlier fractions i of its day."""
    carried = none = 0 * share
    for position, day in enumerate(days):
        if position:
            carried = share * (carried + doses[position - 1]) if day == days[position - 1] else none
        yield carried
