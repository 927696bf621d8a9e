"""The remaining doses of many schedules at once, and what they do to the organs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracmodels.domain import evaluation, limits
from fracmodels.domain.course import Room
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.solving.blocks import Answers
from fracmodels.solving.sums import delivered_sums
from fracmodels.solving.variations import Stack, Variations, as_floats
from solvers.analytic import TIE, Array
from solvers.doses import recover

_MOST_RUNS = 3
"""Doses at the cap, one below it, and the rest."""

_NOISE = 1e-11
"""Floating point holds an excess to well within this share of the BEDs that it is made of."""


class Runs(NamedTuple):
    """A row for each run of equal doses, and a column for each schedule. An unused run is 0 x 0."""

    counts: Array
    doses: Array

    @classmethod
    def of(cls, problem: Problem, answers: Answers) -> "Runs":
        """From the sums of whole courses. An infeasible problem has no doses."""
        given_x, given_y = delivered_sums(problem)
        is_feasible = answers.fractions > 0
        n = np.where(is_feasible, answers.fractions - len(problem.delivered_doses), 0)
        x, y = np.fmax(answers.total_dose - given_x, 0), answers.sum_of_squares - given_y
        even = np.clip(x / np.maximum(n, 1), *problem.dose_bounds) * is_feasible
        # The remaining sums are differences, and no more exact than those of the whole course.
        noise = TIE * y + 1e-15 * (given_y + 2 * given_x * even)
        is_uneven = (n > 1) & (x > 0) & (y - x * even > noise)
        if problem.equal_doses or not is_uneven.any():
            return cls(n[None], even[None])

        uneven = np.flatnonzero(is_uneven)
        columns = (array[uneven].tolist() for array in (x, y, n, noise))
        unused = [(0, 0.0)] * _MOST_RUNS
        found = [
            (recover(total, squares, count, problem.dose_bounds, slack / squares) + unused)[
                :_MOST_RUNS
            ]
            for total, squares, count, slack in zip(*columns, strict=True)
        ]
        counts, doses = np.zeros((_MOST_RUNS, len(n)), dtype=int), np.zeros((_MOST_RUNS, len(n)))
        counts[0], doses[0] = n, even
        counts[:, uneven], doses[:, uneven] = np.array(found).T
        return cls(counts, doses)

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


def may_break(variations: Variations, runs: Runs) -> Array:
    """For each organ and schedule, whether the limit is broken or too close to call."""
    found = np.zeros((len(variations.problem.organs), variations.size), dtype=bool)
    for positions, room in _rooms(variations):
        account, problem = room.account, variations.problem
        last_day = problem.days(problem.allowed_fractions[-1]).item(-1)
        gross = account.limit.tolerated_bed(account.limit.rho_max) + account.made_good(last_day)
        at_low, at_high = _excesses(room, runs)
        found[positions] = np.maximum(at_low, at_high) > -_NOISE * gross
    return found


def binding(variations: Variations, runs: Runs) -> Array:
    """For each organ and schedule, `OrganDose.binding`."""
    found = np.zeros((len(variations.problem.organs), variations.size), dtype=bool)
    for positions, room in _rooms(variations):
        at_low, at_high = _excesses(room, runs)
        low, high = (room.account.tolerated_bed(rho) for rho in room.account.ends)
        share = np.where(at_high >= at_low, at_high / high, at_low / low)
        found[positions] = np.abs(share) <= evaluation.BINDING
    return found


def _rooms(variations: Variations) -> Iterator[tuple[Array, Room]]:
    for stack in Stack.all_of(variations.problem.organs):
        yield stack.positions, Room.of(variations.problem, variations.organ_keys(stack), as_floats)


def _excesses(room: Room, runs: Runs) -> Iterator[Array]:
    """At each end of ρ's range, the most by which the BED is over the limit during the course."""
    if not limits.depends_on_time(room.organ):
        totals = runs.counts * runs.doses
        x, y = totals.sum(axis=0), (totals * runs.doses).sum(axis=0)
        yield from (a * x + b * y - c for a, b, c in room.rows)
        return
    (count,), (dose,), account = runs.counts, runs.doses, room.account
    stages = room.stage_columns(len(room.problem.delivered_doses) + max(count.max(), 1))
    for row, rho in zip(room.rows, account.ends, strict=True):
        a, b, c = room.on_equal_doses(row, stages)
        excess = np.where(stages.count <= np.maximum(count, 1), (a + b * dose) * dose - c, -np.inf)
        excess = excess.max(axis=0)
        for point in room.past if room.problem.past else ():
            excess = np.maximum(excess, account.bed(*point, rho) - account.tolerated_bed(rho))
        yield excess
