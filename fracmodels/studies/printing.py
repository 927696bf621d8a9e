"""Many schedules as text that `check` accepts.

Doses are rounded down. But a computed 1.7999999999999998 may stand for 1.8, and a computed 1.8 for
a dose just below it. So a dose that is as good as on a printed decimal is first tried as that, and
exact arithmetic decides wherever an organ is then too close to its limit to call.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from fractions import Fraction

import numpy as np

from fracmodels.domain import course, limits
from fracmodels.domain.course import Point
from fracmodels.domain.limits import BedConstraint
from fracmodels.domain.problem import STEP_DECIMALS, Problem
from fracmodels.domain.schedule import PRINTED_DIGITS
from fracmodels.solving.variations import Variations
from fracmodels.studies.grouping import alike
from fracmodels.studies.runs import Runs, may_break
from fracmodels.support.arrays import Array, distinct
from fracmodels.support.errors import SolverError
from fracmodels.support.fields import exact
from solvers.analytic import Bounds

_NEAR = 1e-9
"""A computed dose within this share of a printed decimal may lie on either side of it."""

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


def schedule_texts(variations: Variations, runs: Runs) -> Array:
    """Each whole course, such as `10x2+25x1.8`; empty where there is none."""
    # The tumor has had its say: schedules with the same doses and organs print alike.
    different, examples, places = alike(replace(variations, tumor={}, fractions=None), *runs)
    printed = _printed(different, runs.take(examples))
    return np.array(_texts(variations.problem, printed), dtype=object).take(places)


def _printed(variations: Variations, runs: Runs) -> Runs:
    problem, (counts, doses) = variations.problem, runs
    if step := problem.dose_step:  # the batch has already counted the steps exactly
        return Runs(counts, np.round(np.rint(doses / step) * step, STEP_DECIMALS))
    bounds = problem.dose_bounds
    printed = Runs(counts, _rounded(doses * (1 + _NEAR), bounds) * (counts > 0))
    unsafe = _unsafe(variations, printed, counts[0] > 0)
    # Doses at the cap stay there while others can give way.
    for gives_way in (doses < bounds.high, True):
        if unsafe.any():
            lower = _rounded(doses * (1 - _NEAR), bounds)
            np.copyto(printed.doses, lower, where=unsafe & gives_way & (counts > 0))
            unsafe = _unsafe(variations, printed, unsafe)
    if unsafe.any():
        schedule = printed.remaining(int(unsafe.argmax()))
        raise SolverError(f"the doses found, {schedule}, break a limit by more than rounding.")
    return printed


def _rounded(doses: Array, bounds: Bounds) -> Array:
    """Down to the printed digits, but within the bounds."""
    decimals = PRINTED_DIGITS - 1 - np.floor(np.log10(np.maximum(doses, 1e-15))).astype(int)
    # Whole powers of ten are exact, so that the result is the float that its decimal reads as.
    up, down = (_POWERS_OF_TEN.take(power, mode="clip") for power in (decimals, -decimals))
    digits = np.floor(doses * up / down)
    digits -= digits * down / up > bounds.high
    rounded: Array = np.maximum(digits * down / up, bounds.low)
    return rounded


def _unsafe(variations: Variations, runs: Runs, among: Array) -> Array:
    """Which of these schedules break a limit."""
    unsafe = np.zeros(variations.size, dtype=bool)
    in_doubt = may_break(variations, runs) & among
    for position in np.flatnonzero(in_doubt.any(axis=1)).tolist():
        close = np.flatnonzero(in_doubt[position])
        # An organ's own reference schedule meets its limit at any α/β, so one test serves them all.
        has_bed = variations.problem.organs[position].tolerance_bed is not None
        of_rho = ("delta",) if has_bed else ("delta", "alpha_beta")
        close = close[~_once_each(_holds_for_any_rho, variations, runs, position, close, of_rho)]
        unsafe[close] |= ~_once_each(_holds, variations, runs, position, close, ())
    return unsafe


def _once_each(
    test: Callable[[BedConstraint[Fraction], list[Point]], bool],
    variations: Variations,
    runs: Runs,
    position: int,
    which: Array,
    ignored: Collection[str],
) -> Array:
    """Test these schedules on one organ, once for all that are the same but for ignored keys."""
    problem = variations.problem
    own = [
        values[position if len(values) > 1 else 0, which]
        for key, values in variations.organs.items()
        if key not in ignored
    ]
    examples, places = distinct(np.vstack([*runs.take(which), *own]))
    verdicts = []
    for index in which[examples].tolist():
        values = {key: values[:, index] for key, values in variations.organs.items()}
        organ = variations.organs_with(values)[position]
        whole = course.after_delivered(problem, runs.remaining(index).groups)
        points = course.points(problem, organ, whole, exact)
        verdicts.append(test(limits.constraint_of(organ, exact), points))
    return np.array(verdicts, dtype=bool).take(places)


def _holds(constraint: BedConstraint[Fraction], points: list[Point]) -> bool:
    return all(constraint.excess(*point, rho) <= 0 for point in points for rho in constraint.ends)


def _holds_for_any_rho(constraint: BedConstraint[Fraction], points: list[Point]) -> bool:
    """The excess is linear in ρ."""
    return all(
        constraint.excess(*point, 1) <= constraint.excess(*point, 0) <= 0 for point in points
    )


def _texts(problem: Problem, runs: Runs) -> list[str]:
    (counts, *further_counts), (doses, *further_doses) = runs
    given = problem.delivered_schedule.groups if problem.delivered_schedule else ()
    starts = np.full(len(counts), "", dtype=object)
    if given:
        terms = [f"{_term(count, float(dose))}+" for count, dose in given]
        last_count, last_dose = given[-1]
        goes_on = (doses == last_dose) & (counts > 0)
        starts[counts > 0], starts[goes_on] = "".join(terms), "".join(terms[:-1])
        counts = counts + last_count * goes_on
    texts = [
        start + _term(count, dose) if count else ""
        for start, count, dose in zip(starts, counts.tolist(), doses.tolist(), strict=True)
    ]
    for counts, doses in zip(further_counts, further_doses, strict=True):
        for index in np.flatnonzero(counts).tolist():
            texts[index] += "+" + _term(counts.item(index), doses.item(index))
    return texts


def _term(count: int, dose: float) -> str:
    return f"{count}x{dose!r}".removesuffix(".0")
