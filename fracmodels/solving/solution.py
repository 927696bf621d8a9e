"""The optimal schedule, from each number of fractions' optimum to doses that are exactly safe."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from fracmodels.domain import evaluation
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Kind, Schedule
from fracmodels.domain.tissues import limit_lines
from fracmodels.support.display import Block, Result, Table, figure, finite, plural, spans
from fracmodels.support.errors import SolverError
from solvers import analytic
from solvers.analytic import Array
from solvers.doses import recover

DISPUTED_DOSE = 10
"""Above about this many Gy in a fraction, the linear-quadratic model is disputed."""


class Optima(NamedTuple):
    """The optimum for each allowed number of fractions, as arrays; NaN where there is none."""

    fractions: Array
    effect: Array
    total_dose: Array
    sum_of_squares: Array


class Sums(NamedTuple):
    """A method's Σd and Σd² for each allowed N up to the last feasible one, and their accuracy."""

    x: Array
    y: Array
    tolerance: float = analytic.TIE


@dataclass(frozen=True)
class Solution(Result):
    """The optimal schedule, or the reason why there is none.

    An infeasible problem has 0 fractions, no doses and an effect of NaN.
    """

    problem: Problem = field(repr=False)
    method: str
    schedule: Schedule | None
    effect: float
    tied_fractions: tuple[int, ...] = ()
    """Other numbers of fractions that do as well."""

    @property
    def status(self) -> Literal["optimal", "infeasible"]:
        return "optimal" if self.schedule else "infeasible"

    def __bool__(self) -> bool:
        return self.schedule is not None

    @property
    def fractions(self) -> int:
        return self.schedule.fractions if self.schedule else 0

    @property
    def doses(self) -> tuple[float, ...]:
        return self.schedule.doses if self.schedule else ()

    @property
    def total_dose(self) -> float:
        return self.schedule.total_dose if self.schedule else math.nan

    @property
    def sum_of_squares(self) -> float:
        return self.schedule.sum_of_squares if self.schedule else math.nan

    @property
    def kind(self) -> Kind | None:
        return self.schedule.kind if self.schedule else None

    @property
    def days(self) -> tuple[int, ...]:
        """The day of each fraction, counted from 0 at the first."""
        return tuple(self.problem.days(self.fractions).tolist())

    @cached_property
    def organs(self) -> tuple[evaluation.OrganDose, ...]:
        return evaluation.organ_doses(self.problem, self.schedule) if self.schedule else ()

    @cached_property
    def nominal_effect(self) -> float:
        """The optimal effect without uncertainty, by the analytic method."""
        nominal = self.problem.nominal()
        return choose(nominal, "analytic", analytic_sums(nominal)).effect

    @property
    def price_percent(self) -> float:
        """The price of robustness: the share of the nominal effect given up, if that is above 0."""
        return float(price_percent(self.nominal_effect, self.effect))

    @property
    def notes(self) -> tuple[str, ...]:
        """Why there is no schedule, or what to bear in mind about this one."""
        if not self.schedule:
            least, count = self.problem.min_dose_per_fraction, self.problem.allowed_fractions[0]
            return tuple(
                f"{organ.name} rules out {count} x {least:g} Gy, the least allowed: it tolerates "
                f"{plural(int(most), 'such fraction')}. Lower min_dose_per_fraction or the count."
                for organ in self.problem.organs
                if least and (most := evaluation.most_fractions(organ, least)) < count
            )
        notes = []
        if max(self.doses) > DISPUTED_DOSE:
            notes.append(
                f"A dose exceeds {DISPUTED_DOSE} Gy, where the linear-quadratic model is disputed. "
                "max_dose_per_fraction caps it."
            )
        tumor = self.problem.tumor
        if tumor.beta and tumor.beta > 10 * tumor.alpha:
            notes.append("The tumor's alpha/beta is below 0.1 Gy. Is its beta meant as alpha_beta?")
        if self.effect <= 0:
            notes.append("The effect is not above zero: proliferation outweighs the treatment.")
        return tuple(notes)

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "method": self.method,
            "fractions": self.fractions or None,
            "kind": self.kind,
            "doses": list(self.doses),
            "days": list(self.days),
            "effect": finite(self.effect),
            "total_dose": finite(self.total_dose),
            "sum_of_squares": finite(self.sum_of_squares),
            "tied_fractions": list(self.tied_fractions),
            "nominal_effect": finite(self.nominal_effect),
            "price_percent": finite(self.price_percent),
            "organs": [organ.to_dict() for organ in self.organs],
            "notes": list(self.notes),
        }

    def _headline(self) -> str:
        if not self.schedule:
            return "Infeasible: no schedule meets every limit."
        doses = self.schedule.printed(self.problem.min_dose_per_fraction)
        return (
            f"Optimal: {plural(self.fractions, 'fraction')}, effect {figure(self.effect)}\n"
            f"Schedule: {doses} ({self.kind}), {self.total_dose:.5g} Gy in all"
        )

    def _blocks(self) -> list[Block]:
        if not self.schedule:
            return [self._headline(), "\n".join(self.notes[:20])]
        lines = [self._headline(), f"Days, from 0 at the first fraction: {self._day_list()}"]
        if self.tied_fractions:
            lines.append(f"Ties with {spans(self.tied_fractions)} fractions; the fewest is shown.")
        if not math.isnan(self.price_percent):
            lines.append(
                f"Price of robustness: {self.price_percent:.2f}% of the nominal effect "
                f"{figure(self.nominal_effect)}"
            )
        rows = [
            [
                organ.name,
                figure(organ.worst_bed, 3),
                figure(organ.tolerated_bed, 3),
                f"{organ.worst_alpha_beta:.4g}",
                "binds" if organ.binding else "",
            ]
            for organ in sorted(self.organs, key=lambda o: len(self.organs) > 20 and not o.binding)
        ]
        header = ["Organ", "Worst BED (Gy)", "Limit (Gy)", "At alpha/beta (Gy)", ""]
        return ["\n".join(lines), Table(header, rows, "lrrrl"), "\n".join(self.notes)]

    def _day_list(self) -> str:
        days = sorted(set(self.days))
        return spans(days) + (" (several fractions a day)" if len(days) < self.fractions else "")


def price_percent(nominal: Any, robust: Any) -> Array:
    """100·(nominal − robust)/nominal; zero within a tie, and NaN unless nominal is above 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(nominal > 0, np.divide(nominal - robust, nominal), np.nan)
    return np.where(share <= analytic.TIE, 0.0, 100 * share)


def feasible_fractions(problem: Problem) -> range:
    """The allowed numbers of fractions at which the least dose meets every limit."""
    allowed, least = problem.allowed_fractions, problem.min_dose_per_fraction
    if not least:
        return allowed
    most = min(evaluation.most_fractions(organ, least) for organ in problem.organs)
    return range(allowed.start, min(allowed.stop, int(most) + 1))


def analytic_sums(problem: Problem) -> Sums:
    counts = feasible_fractions(problem)
    lines = limit_lines(problem.organs)
    n = np.arange(counts.start, counts.stop, dtype=float)
    return Sums(*analytic.optima(lines, *problem.tumor.worst_case(), n, problem.dose_bounds))


def to_optima(problem: Problem, sums: Sums) -> Optima:
    allowed = problem.allowed_fractions
    x, y = (np.pad(a, (0, len(allowed) - len(a)), constant_values=np.nan) for a in sums[:2])
    alpha, beta = problem.tumor.worst_case()
    return Optima(np.array(allowed), alpha * x + beta * y - problem.proliferation(allowed), x, y)


def choose(problem: Problem, method: str, sums: Sums) -> Solution:
    """The fewest fractions among those that tie for the best, with their doses."""
    x, y, tolerance = sums
    if not len(x):
        return Solution(problem, method, None, math.nan)
    first = problem.allowed_fractions.start
    alpha, beta = problem.tumor.worst_case()
    gain = alpha * x + beta * y
    loss = problem.proliferation(range(first, first + len(x)))
    # The first loss is common to all, and could drown their differences.
    value = gain - (loss - loss[0]) if loss[0] else gain - loss
    top = value.argmax()
    best, *tied = (value >= value[top] - tolerance * gain[top]).nonzero()[0].tolist()
    schedule = safe_schedule(problem, float(x[best]), float(y[best]), first + best, tolerance)
    effect = alpha * schedule.total_dose + beta * schedule.sum_of_squares - float(loss[best])
    return Solution(problem, method, schedule, effect, tuple(first + index for index in tied))


def safe_schedule(problem: Problem, x: float, y: float, n: int, tolerance: float) -> Schedule:
    """n doses with these sums, lowered by just enough to meet every limit in exact arithmetic."""
    low, high = bounds = problem.dose_bounds
    groups = recover(x, y, n, bounds, tolerance)
    # Doses within rounding error of short decimals are tried as those: 1.8, not 1.799999999999998.
    short = [(count, min(max(float(f"{dose:.12g}"), low), high)) for count, dose in groups]
    if all(abs(a[1] - b[1]) <= 4e-15 * a[1] for a, b in zip(groups, short, strict=True)):
        schedule = Schedule(tuple(short))
        if evaluation.meets_exactly(problem.organs, schedule):
            return schedule

    step = 1e-14
    while step < 1000 * tolerance:
        # Doses at the cap stay there while others can give way.
        ceiling = high if any(low < dose < high for _, dose in groups) else math.inf
        groups = [
            (count, max(low, dose - step * x / count) if dose < ceiling else dose)
            for count, dose in groups
        ]
        schedule = Schedule(tuple(groups))
        if evaluation.meets_exactly(problem.organs, schedule):
            return schedule
        step *= 2
    raise SolverError(f"the doses found for {n} fractions break a limit by more than rounding.")
