"""The regimes that an optimum can fall in: each a place where a plausible formula goes wrong."""

import bisect
import functools
from collections.abc import Callable

import numpy as np

from fracmodels.checks.audit.generation import MOST_ORGANS
from fracmodels.checks.audit.ignored_keys import DECISIVE_RTOL, WITHOUT_KEY, decides
from fracmodels.domain import evaluation, limits
from fracmodels.domain.course import has_earlier_dose
from fracmodels.domain.organs import Organ
from fracmodels.domain.subregions import Partition
from fracmodels.solving.methods import optima, solve
from fracmodels.solving.solution import Solution

_BINDING_LOAD = 1 - 1e-9


def is_parallel(solution: Solution) -> bool:
    """Whether the objective runs along a limit that binds, so that other doses do as well."""
    alpha, beta = solution.problem.tumor.worst_case()
    x, y = solution.total_dose, solution.sum_of_squares
    return any(
        p * x + q * y > _BINDING_LOAD and abs(alpha * q - beta * p) < 1e-9 * beta * p
        for p, q in limits.limit_lines(solution.problem.organs)
    )


def _has_subregions(solution: Solution) -> bool:
    return not (solution.problem.equal_doses or has_earlier_dose(solution.problem))


def _is_single(solution: Solution) -> bool:
    had_a_choice = solution.problem.allowed_fractions[-1] > 1
    return solution.kind == "single" and had_a_choice


def _is_in_subregion(k: int, solution: Solution) -> bool:
    problem = solution.problem
    if not _has_subregions(solution) or not any(
        o.delta or o.alpha_beta_range for o in problem.organs
    ):
        return False
    return bisect.bisect(Partition(problem).edges, solution.sum_of_squares) - 1 == k


def _is_longest(solution: Solution) -> bool:
    allowed = solution.problem.allowed_fractions
    return allowed[0] < solution.fractions == allowed[-1]


def _days_past_lag(solution: Solution) -> tuple[float, float]:
    """Of the last fraction and the next, if regrowth stops the course within N's range; or NaN."""
    problem, n = solution.problem, solution.fractions
    allowed, tumor = problem.allowed_fractions, problem.tumor
    if not (tumor.growth_rate and allowed[0] < n < allowed[-1]):
        return np.nan, np.nan
    best = optima(problem).effect[allowed.index(n) :]
    gain, next_gain = best[:2] + problem.proliferation(range(n, n + 2))
    if not next_gain > gain * (1 + DECISIVE_RTOL):
        return np.nan, np.nan
    last, following = problem.days(n + 1)[-2:] - tumor.lag_days
    return last, following


def _is_at_kink(solution: Solution) -> bool:
    last, following = _days_past_lag(solution)
    return last <= 0 < following


def _is_past_lag(solution: Solution, low: float, high: float) -> bool:
    last, _ = _days_past_lag(solution)
    return low < last < high


def _follows_a_local_maximum(solution: Solution) -> bool:
    """A search that stops when the effect first falls would stop too soon."""
    before = solution.problem.allowed_fractions.index(solution.fractions)
    if before < 2:
        return False
    falls = -np.diff(optima(solution.problem).effect[:before])
    return bool(falls.max() > DECISIVE_RTOL * abs(solution.effect))


def _is_near_tie(solution: Solution) -> bool:
    """Another N would win if the tumor regrew 1% faster or slower."""
    problem, allowed = solution.problem, solution.problem.allowed_fractions
    if not problem.tumor.growth_rate or len(allowed) == 1:
        return False
    behind = solution.effect - optima(problem).effect
    regrowth = problem.proliferation(allowed) - problem.proliferation(solution.fractions)
    return bool(((behind > 1e-6 * abs(solution.effect)) & (behind < 0.01 * abs(regrowth))).any())


def _has_kind_by_sparing(solution: Solution) -> bool:
    """Sparing changes the α/β that an organ seems to have, and with it the best kind of doses."""
    unspared = WITHOUT_KEY["sparing"](solution.problem)
    if unspared is solution.problem or unspared.equal_doses or solution.fractions == 1:
        return False
    return solve(unspared).kind not in (None, solution.kind) and not is_parallel(solution)


def _is_at_dose_bound(solution: Solution) -> bool:
    remaining = solution.doses[len(solution.problem.delivered_doses) :]
    return any(dose and dose in solution.problem.dose_bounds for dose in remaining)


def _loads(solution: Solution, organ: Organ) -> list[float]:
    """The organ's load at the worse end of its range, wherever in the course that can peak."""
    assert solution.schedule
    ends = limits.constraint_of(organ, float).ends
    at_ends = (evaluation.loads(solution.problem, organ, solution.schedule, rho) for rho in ends)
    return list(map(max, *at_ends))


def _only_last_organ_binds(solution: Solution) -> bool:
    """Of the most organs that are drawn, only the last is at its limit."""
    if len(solution.problem.organs) < MOST_ORGANS:
        return False
    *others, last = (max(_loads(solution, organ)) for organ in solution.problem.organs)
    return last > _BINDING_LOAD and max(others) < 1 - DECISIVE_RTOL


def _is_step_on_limit(solution: Solution) -> bool:
    """Rounding down in floating point can lose a whole step here."""
    organs = solution.problem.organs if solution.problem.dose_step else ()
    return any(max(_loads(solution, organ)) > _BINDING_LOAD for organ in organs)


def _peaks_early(solution: Solution) -> bool:
    courses = (_loads(solution, o) for o in solution.problem.organs if limits.repopulates(o))
    return any(max(loads) > _BINDING_LOAD and loads[-1] < 1 - DECISIVE_RTOL for loads in courses)


def _resumes_within_a_day(solution: Solution) -> bool:
    """The first remaining fraction finds a delivered one's damage unrepaired."""
    given, days = len(solution.problem.delivered_doses), solution.days
    is_same_day = given > 0 and days[given - 1] == days[given]
    return is_same_day and decides("repair_half_time_hours", solution)


NO_SCHEDULE = "no schedule"
DECIDED_BY = {key: f"{key} decides" for key in WITHOUT_KEY}

_TESTS: dict[str, Callable[[Solution], bool]] = {
    "single dose": _is_single,
    "equal doses": lambda solution: solution.kind == "equal",
    "unequal doses": lambda solution: solution.kind == "unequal",
    "kind set by sparing": _has_kind_by_sparing,
    "tied N": lambda solution: bool(solution.tied_fractions),
    "parallel to a limit": lambda solution: _has_subregions(solution) and is_parallel(solution),
    "delta = 1": lambda solution: any(organ.delta == 1 for organ in solution.problem.organs),
    "N = 1": lambda solution: solution.problem.allowed_fractions[-1] == 1,
    **{f"subregion {k}": functools.partial(_is_in_subregion, k) for k in range(MOST_ORGANS + 1)},
    "only the last organ binds": _only_last_organ_binds,
    "N at the lag's kink": _is_at_kink,
    "N within a day of the kink": lambda solution: _is_past_lag(solution, 0, 1),
    "N set by regrowth": lambda solution: _is_past_lag(solution, 1, np.inf),
    "N a close call": _is_near_tie,
    "N past a dip": _follows_a_local_maximum,
    "N at its largest": _is_longest,
    "at a dose bound": _is_at_dose_bound,
    "a step on a limit": _is_step_on_limit,
    "a peak before the end": _peaks_early,
    "resumed within a day": _resumes_within_a_day,
    **{regime: functools.partial(decides, key) for key, regime in DECIDED_BY.items()},
}
REGIMES = (*_TESTS, NO_SCHEDULE)


def is_in(regime: str, solution: Solution) -> bool:
    if regime == NO_SCHEDULE or not solution.schedule:
        return regime == NO_SCHEDULE and not solution.schedule
    return _TESTS[regime](solution)
