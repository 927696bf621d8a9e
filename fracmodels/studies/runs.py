"""The remaining doses of many schedules at once, and what they do to the organs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from fracmodels.domain import evaluation, limits
from fracmodels.domain.course import RemainingTolerance
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.units import as_floats
from fracmodels.solving.blocks import BatchOptima
from fracmodels.solving.methods import solve
from fracmodels.solving.sums import delivered_sums
from fracmodels.solving.variations import Stack, Variations
from fracmodels.studies.grouping import alike
from fracmodels.support.arrays import Array, distinct
from solvers.analytic import TIE
from solvers.doses import recover

_Groups: TypeAlias = Sequence[tuple[int, float | Fraction]]

_SLIVER = 1e-4
"""Below this share of the delivered dose, too few digits of the rest survive in their sum."""

_NOISE = 1e-11
"""Floating point holds an excess to well within this share of the BEDs that it is made of."""


class Runs(NamedTuple):
    """A row for each run of equal doses, and a column for each schedule. An unused run is 0 x 0."""

    counts: Array
    doses: Array

    @classmethod
    def of(cls, variations: Variations, answers: BatchOptima) -> "Runs":
        """From the sums of whole courses. An infeasible problem has no doses."""
        problem, is_feasible = variations.problem, answers.fractions > 0
        given_x, given_y = delivered_sums(problem)
        n = np.where(is_feasible, answers.fractions - len(problem.delivered_doses), 0)
        x, y = np.fmax(answers.total_dose - given_x, 0), answers.sum_of_squares - given_y
        even = np.clip(x / np.maximum(n, 1), *problem.dose_bounds) * is_feasible
        runs = cls(n[None], even[None])

        # The remaining sums are differences, and no more exact than those of the whole course.
        noise = TIE * y + 1e-15 * (given_y + 2 * given_x * even)
        is_uneven = (n > 1) & (x > 0) & (y - x * even > noise)
        if is_uneven.any() and not problem.equal_doses:
            sums = np.vstack([x, y, n, noise])[:, is_uneven]
            examples, places = distinct(sums)
            found = [
                recover(total, squares, int(count), problem.dose_bounds, slack / squares)
                for total, squares, count, slack in sums[:, examples].T.tolist()
            ]
            runs = runs._with(is_uneven, found, places)

        is_sliver = is_feasible & (x < _SLIVER * given_x)
        if is_sliver.any() and not problem.dose_step:
            solved, places = _solved_one_by_one(variations, np.flatnonzero(is_sliver), answers)
            runs = runs._with(is_sliver, solved, places)
        return runs

    def _with(self, which: Array, schedules: Sequence[_Groups], places: Array) -> "Runs":
        height = max(len(self.counts), *map(len, schedules))
        padded = [[*groups, *[(0, 0)] * (height - len(groups))] for groups in schedules]
        counts, doses = (np.pad(array, ((0, height - len(array)), (0, 0))) for array in self)
        counts[:, which], doses[:, which] = np.array(padded, dtype=float).take(places, axis=0).T
        return Runs(counts, doses)

    def take(self, which: Array) -> "Runs":
        return Runs(self.counts[:, which], self.doses[:, which])

    def remaining(self, index: int) -> Schedule:
        pairs = zip(self.counts[:, index].tolist(), self.doses[:, index].tolist(), strict=True)
        return Schedule(tuple((count, dose) for count, dose in pairs if count))

    def kinds(self) -> Array:
        """As `Schedule.kind`, or "infeasible"."""
        is_single = (self.counts * (self.doses > 0)).sum(axis=0) == 1
        names = np.array(["infeasible", "equal", "unequal", "unequal", "single"], dtype=object)
        return names.take(np.where(is_single, -1, (self.counts > 0).sum(axis=0)))


def _solved_one_by_one(
    variations: Variations, which: Array, answers: BatchOptima
) -> tuple[list[_Groups], Array]:
    """The remaining doses of the problems that differ, and each problem's place among those."""
    different, _, kinds = alike(replace(variations, fractions=answers.fractions))
    wanted, places = np.unique(kinds[which], return_inverse=True)
    found: list[_Groups] = []
    for index in wanted.tolist():
        schedule = solve(different.problem_at(index)).schedule
        assert schedule
        found.append(schedule.after(len(variations.problem.delivered_doses)).groups)
    return found, places


def may_break(variations: Variations, runs: Runs) -> Array:
    """For each organ and schedule, whether the limit is broken or too close to call."""
    found = np.zeros((len(variations.problem.organs), variations.size), dtype=bool)
    for positions, tolerance in _rooms(variations):
        constraint, problem = tolerance.constraint, variations.problem
        last_day = problem.days(problem.allowed_fractions[-1]).item(-1)
        gross = constraint.limit.tolerated_bed(
            constraint.limit.rho_max
        ) + constraint.repopulated_bed(last_day)
        at_low, at_high = _excesses(tolerance, runs)
        found[positions] = np.maximum(at_low, at_high) > -_NOISE * gross
    return found


def binding(variations: Variations, runs: Runs) -> Array:
    """For each organ and schedule, `OrganDose.binding`."""
    found = np.zeros((len(variations.problem.organs), variations.size), dtype=bool)
    for positions, tolerance in _rooms(variations):
        at_low, at_high = _excesses(tolerance, runs)
        low, high = (tolerance.constraint.tolerated_bed(rho) for rho in tolerance.constraint.ends)
        share = np.where(at_high >= at_low, at_high / high, at_low / low)
        found[positions] = np.abs(share) <= evaluation.BINDING
    return found


def _rooms(variations: Variations) -> Iterator[tuple[Array, RemainingTolerance]]:
    for stack in Stack.all_of(variations.problem.organs):
        yield (
            stack.positions,
            RemainingTolerance.of(variations.problem, variations.organ_keys(stack), as_floats),
        )


def _excesses(tolerance: RemainingTolerance, runs: Runs) -> Iterator[Array]:
    """At each end of ρ's range, the most by which the BED is over the limit during the course."""
    if not limits.depends_on_time(tolerance.organ):
        totals = runs.counts * runs.doses
        x, y = totals.sum(axis=0), (totals * runs.doses).sum(axis=0)
        yield from (a * x + b * y - c for a, b, c in tolerance.rows)
        return
    (count,), (dose,), constraint = runs.counts, runs.doses, tolerance.constraint
    stages = tolerance.stage_columns(len(tolerance.problem.delivered_doses) + max(count.max(), 1))
    for row, rho in zip(tolerance.rows, constraint.ends, strict=True):
        a, b, c = tolerance.on_equal_doses(row, stages)
        excess = np.where(stages.count <= np.maximum(count, 1), (a + b * dose) * dose - c, -np.inf)
        excess = excess.max(axis=0)
        for point in tolerance.past if tolerance.problem.delivered_schedule else ():
            excess = np.maximum(excess, constraint.excess(*point, rho))
        yield excess
