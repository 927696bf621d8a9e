"""The dose to one organ, fraction by fraction, and what its limit allows of further doses."""

import functools
import itertools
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
from fracmodels.domain.units import Real, as_floats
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
    return running_sums(problem, organ, doses, real)


def running_sums(
    problem: Problem, organ: Any, doses: Sequence[Any], real: Real, *, overnight: bool = False
) -> list[Point]:
    """The point after each of these doses. With `overnight`, repair is incomplete then too."""
    days = problem.days(len(doses)).tolist()
    shares = _unrepaired_shares(problem, organ, days, real, overnight)
    x = y = real(0)
    found = []
    for dose, day, unrepaired in zip(doses, days, _unrepaired_doses(doses, shares), strict=True):
        x, y = x + dose, y + dose * (dose + 2 * unrepaired)
        found.append(Point(x, y, day))
    return found


def largest_load(organ: Any, points: Sequence[Point]) -> Any:
    """The largest BED over tolerated BED, at any of these points and either end of ρ's range."""
    constraint = limits.constraint_of(organ, as_floats)
    loads = (
        constraint.bed(*point, rho) / constraint.tolerated_bed(rho)
        for point in points
        for rho in constraint.ends
    )
    return functools.reduce(np.maximum, loads)


@dataclass(frozen=True)
class RemainingTolerance:
    """What one organ's limit allows of the remaining doses.

    `past` has the points of the delivered doses. `rows` has the limit at each end of ρ's range, on
    `next_day`, which is the day of the first remaining fraction.
    """

    problem: Problem
    organ: Any
    real: Real
    constraint: BedConstraint[Any]
    past: list[Point]
    next_day: int
    rows: list[Row]

    @classmethod
    def of(
        cls, problem: Problem, organ: Any, real: Real, load: Fraction | int = 1
    ) -> "RemainingTolerance":
        """The organ may take the share `load` of its tolerated BED."""
        constraint = limits.constraint_of(organ, real)
        past = points(problem, organ, problem.delivered_schedule, real)
        next_day = problem.days(len(problem.delivered_doses) + 1).item(-1)
        s1, s2, now = constraint.limit.s1, constraint.limit.s2, past[-1]._replace(day=next_day)
        rows = [
            Row(s1, rho * s2, load * constraint.tolerated_bed(rho) - constraint.bed(*now, rho))
            for rho in constraint.ends
        ]
        return cls(problem, organ, real, constraint, past, next_day, rows)

    def rounded(self) -> "RemainingTolerance":
        """An exact one in floats. Each c is a difference, so it is rounded only at the end."""
        rows = [Row(float(a), float(b), float(c)) for a, b, c in self.rows]
        return replace(RemainingTolerance.of(self.problem, self.organ, float), rows=rows)

    def excess(self, point: Point) -> Any:
        """By how much the BED at a point of `past` is over the limit, at the worse end."""
        return max(self.constraint.excess(*point, rho) for rho in self.constraint.ends)

    def stages(self, fractions: int) -> Iterator[Stage]:
        """The stage after each remaining fraction of a course with so many fractions."""
        given = [self.real(dose) for dose in self.problem.delivered_doses]
        days, remaining = self.problem.days(fractions).tolist(), fractions - len(given)
        shares = _unrepaired_shares(self.problem, self.organ, days, self.real)
        # The unrepaired dose is linear in the doses: a part from those given, and a multiple of d.
        of_given = _unrepaired_doses(given + [0] * remaining, shares)
        of_further = _unrepaired_doses([0] * len(given) + [1] * remaining, shares)
        mixed = weight = self.real(0)
        for count, (day, given_part, further_part) in enumerate(
            zip(days, of_given, of_further, strict=True), 1 - len(given)
        ):
            if count > 0:
                mixed, weight = mixed + 2 * given_part, weight + 1 + 2 * further_part
                yield Stage(count, mixed, weight, day)

    def stage_columns(self, fractions: int) -> Stage:
        """The `stages` as arrays with a row for each stage."""
        days = self.problem.days(fractions)[len(self.problem.delivered_doses) :, None]
        count = np.arange(1.0, len(days) + 1)[:, None]
        if self.organ.repair_half_time_hours is None:
            return Stage(count, 0.0, count, days)
        _, mixed, weight, _ = zip(*self.stages(fractions), strict=True)
        return Stage(count, np.vstack(mixed), np.vstack(weight), days)

    def on_equal_doses(self, row: Row, stage: Stage) -> Row:
        """One of `rows`, as a limit on the dose d after that stage."""
        repopulated_bed = self.constraint.repopulated_bed
        recovered = repopulated_bed(stage.day) - repopulated_bed(self.next_day)
        return Row(
            row.a * stage.count + row.b * stage.mixed, row.b * stage.weight, row.c + recovered
        )

    def largest_equal_doses(self, fractions: int) -> Array:
        """The dose that the limit after each remaining fraction allows, with a row for each."""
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
                if any(equal.left_side(a, b, dose) > c for a, b, c in rows):
                    return int(given + stage.count - 1)
            return up_to
        if any(row.c < 0 for row in self.rows):
            return given
        if not dose:
            return up_to
        return int(min(up_to, *(given + c // equal.left_side(a, b, dose) for a, b, c in self.rows)))


def after_delivered(problem: Problem, remaining: Groups) -> Schedule:
    """The whole course, with these remaining doses exactly as they are."""
    delivered = problem.delivered_schedule
    return Schedule((*delivered.groups, *remaining) if delivered else remaining)


def has_earlier_dose(problem: Problem) -> bool:
    """Whether any organ has had dose before the remaining fractions."""
    return problem.delivered_schedule is not None or any(organ.prior for organ in problem.organs)


def _unrepaired_shares(
    problem: Problem, organ: Any, days: Sequence[int], real: Real, overnight: bool = False
) -> list[Any]:
    """For each fraction, the share of the previous one's damage that is not yet repaired."""
    hours = hours_apart(Calendar.parse(problem.calendar))
    within_a_day = limits.unrepaired_share(organ, hours, real)
    shares: list[Any] = [0] if days else []
    hours_since_first = 0.0
    for day_before, day in itertools.pairwise(days):
        if day == day_before:
            shares.append(within_a_day)
            hours_since_first += hours
        else:
            night = 24 * (day - day_before) - hours_since_first  # each day starts at the same hour
            shares.append(limits.unrepaired_share(organ, night, real) if overnight else 0)
            hours_since_first = 0
    return shares


def _unrepaired_doses(doses: Sequence[Any], shares: Sequence[Any]) -> Iterator[Any]:
    """For each fraction j, Σ φ^(j−i)·d_i over the earlier fractions i."""
    unrepaired = previous = 0
    for dose, share in zip(doses, shares, strict=True):
        unrepaired = share * (unrepaired + previous) if share else 0
        yield unrepaired
        previous = dose
