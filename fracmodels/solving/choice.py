"""Choose the best number of fractions, and doses for it that meet every limit exactly."""

import math
from typing import NamedTuple

from fracmodels.domain.notation import Groups
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.tolerances import RemainingTolerances
from fracmodels.solving.sums import DoseSums, delivered_sums
from fracmodels.support.errors import SolverError
from fracmodels.support.fields import exact
from solvers.doses import recover


class Choice(NamedTuple):
    """The whole course, or None and NaN. `tied_fractions` are other N that do as well."""

    schedule: Schedule | None
    effect: float
    tied_fractions: tuple[int, ...] = ()


def choose(tolerances: RemainingTolerances, sums: DoseSums) -> Choice:
    """The fewest fractions among those that tie for the best, with their doses."""
    problem, (x, y, rtol) = tolerances.problem, sums
    if not len(x):
        return Choice(None, math.nan)
    first = problem.allowed_fractions.start
    alpha, beta = problem.tumor.worst_case()
    given_x, given_y = delivered_sums(problem)
    gain = alpha * x + beta * y
    loss = problem.proliferation(range(first, first + len(x)))
    # The first loss is common to all N. If it is large, rounding would hide their differences.
    value = gain - (loss - loss[0]) if loss.item(0) else gain - loss
    top = value.argmax()
    tie_threshold = value.item(top) - rtol * (gain.item(top) + alpha * given_x + beta * given_y)
    best, *tied = (value >= tie_threshold).nonzero()[0].tolist()
    count = first + best - len(problem.delivered_doses)
    remaining = safe_doses(tolerances, x.item(best), y.item(best), count, rtol)
    schedule = whole_course(problem, remaining)
    effect = alpha * schedule.total_dose + beta * schedule.sum_of_squares - loss.item(best)
    return Choice(schedule, effect, tuple([first + index for index in tied]))


def doses_with_sums(problem: Problem, x: float, y: float, n: int, rtol: float) -> Schedule:
    """n remaining doses of a kind that the problem allows, with sums as near these as possible."""
    if problem.dose_step:
        step = exact(problem.dose_step)
        return Schedule(((n, float(round(x / n / problem.dose_step) * step)),))
    y = x * x / n if problem.equal_doses else y
    return Schedule(tuple(recover(x, y, n, problem.dose_bounds, rtol)))


def whole_course(problem: Problem, remaining: Schedule) -> Schedule:
    """The delivered doses and then these, in a schedule whose text still passes `check`."""
    unrounded = [problem.min_dose_per_fraction] if problem.min_dose_per_fraction else []
    if problem.dose_step:
        unrounded.append(remaining.doses[0])
    if problem.delivered_schedule:
        remaining = Schedule.of(problem.delivered_doses + remaining.doses)
        unrounded += set(problem.delivered_doses)
    return Schedule(remaining.groups, tuple(unrounded)) if unrounded else remaining


def safe_doses(
    tolerances: RemainingTolerances, x: float, y: float, n: int, rtol: float
) -> Schedule:
    """n doses with these sums, lowered by just enough to meet every limit in exact arithmetic."""
    problem = tolerances.problem
    low, high = problem.dose_bounds
    groups = doses_with_sums(problem, x, y, n, rtol).groups
    if (short := _as_short_decimals(groups, low, high)) and tolerances.admits(short):
        return short

    share = 1e-14
    while share < 1000 * rtol and not problem.dose_step:
        # Doses at the cap stay there if there are others to lower.
        ceiling = high if high < math.inf and any(low < d < high for _, d in groups) else math.inf
        groups = tuple(
            [(n, max(low, dose - share * x / n) if dose < ceiling else dose) for n, dose in groups]
        )
        schedule = Schedule(groups)
        if tolerances.admits(schedule):
            return schedule
        share *= 2
    fractions = n + len(problem.delivered_doses)
    raise SolverError(
        f"the doses found for {fractions} fractions break a limit by more than rounding."
    )


def _as_short_decimals(groups: Groups, low: float, high: float) -> Schedule | None:
    """The doses as short decimals (1.8, not 1.799999999999998), if all are that close to one."""
    short = []
    for count, dose in groups:
        decimal = min(max(float(f"{dose:.12g}"), low), high)
        if abs(dose - decimal) > 4e-15 * dose:
            return None
        short.append((count, decimal))
    return Schedule(tuple(short))
