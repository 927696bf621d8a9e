"""Problems in round numbers, within the scope that a formula claims."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fracmodels.domain.calendars import NAMED, Break, Calendar
from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import Problem
from fracmodels.domain.tumor import Tumor

Option = TypeVar("Option")

MOST_ORGANS = 4
_CALENDARS = (
    *NAMED.values(),
    Calendar(treatment_days=("mon", "wed", "fri"), start_day="wed"),
    Calendar(treatment_days=("mon", "tue", "wed", "thu", "fri"), fractions_per_day=2),
    Calendar(breaks=(Break(after_fraction=3, days=7),)),
)


@dataclass(frozen=True, kw_only=True)
class Scope:
    """Which problems a formula claims to solve. By default: the paper's, with sparing factors."""

    nominal: bool = False
    one_organ: bool = False
    no_sparing: bool = False
    fixed_fractions: bool = False
    dose_bounds: bool = False
    calendars: bool = False
    ranges: bool = False
    mean_limits: bool = False


class Choices:
    """Named picks from menus whose simplest option comes first: at random, or as recorded."""

    def __init__(self, source: random.Random | Mapping[str, int]) -> None:
        self.source = source
        self.made: dict[str, int] = {}

    def __call__(self, name: str, menu: Sequence[Option]) -> Option:
        if isinstance(self.source, random.Random):
            # Only random() is promised to give the same numbers in every version of Python.
            self.made[name] = int(self.source.random() * len(menu))
        else:
            self.made[name] = min(self.source.get(name, 0), len(menu) - 1)
        return menu[self.made[name]]


def draw(
    choose: Choices, scope: Scope, *, fractions: int | None = None, organs: int | None = None
) -> Problem:
    """One problem within the scope; `fractions` and `organs` fix its size."""
    if organs or scope.one_organ:
        slots = list(range(organs or 1))
    else:
        slots = [slot for slot in range(MOST_ORGANS) if choose(f"organ {slot}", (False, True))]
    drawn = [_organ(choose, scope, slot, place) for place, slot in enumerate(slots or [0])]
    if not organs and not scope.one_organ and choose("alike", (False, False, False, True)):
        # Only organs with much the same tolerance let the optimum pass every breakpoint.
        drawn = [_organ(choose, scope, slot, slot) for slot in range(MOST_ORGANS)]
        drawn = [replace(organ, tolerance_dose=30, tolerance_fractions=30) for organ in drawn]
    count = fractions or choose("fractions", (1, 2, 3, 4, 5, 10, 20, 35, 50))
    is_fixed = fractions or scope.fixed_fractions or not choose("free", (False, True, True))
    settings: dict[str, Any] = {"fractions" if is_fixed else "max_fractions": count}
    if scope.ranges and not is_fixed and (least := choose("fewest", (None, 2, 5))):
        settings["min_fractions"] = min(least, count)
    if scope.calendars:
        settings["calendar"] = choose("calendar", _CALENDARS)
    if scope.dose_bounds:
        low = settings["min_dose_per_fraction"] = choose("least dose", (0, 0, 1, 2, 0.5, 1.8))
        high = choose("most dose", (None, 5, 2, 3, 4, 8, 10))
        settings["max_dose_per_fraction"] = high and max(low, high)
    return Problem(tumor=_tumor(choose, scope), organs=drawn, **settings)


def _tumor(choose: Choices, scope: Scope) -> Tumor:
    alpha = choose("alpha", (0.3, 0.6, 0.15))
    beta = round(alpha / choose("alpha/beta", (10, 3, 1, 2, 5, 1.5, 4, 20, 0.5)), 6)
    doubling = choose("doubling", (None, 10, 5, 2, 50))
    return Tumor(
        alpha=alpha,
        beta=beta,
        doubling_days=doubling,
        lag_days=choose("lag", (0, 5, 7, 21)) if doubling else 0,
        theta=choose("theta", (0, 0.5, 0.2)) if scope.ranges and not scope.nominal else 0,
    )


def _organ(choose: Choices, scope: Scope, slot: int, place: int) -> Organ:
    def pick(name: str, menu: Sequence[Option]) -> Option:
        return choose(f"{name} {slot}", menu)

    alpha_beta = pick("alpha/beta", (3, 2, 10, 5, 1, 4, 6, 1.5))
    factors = (1, 0.5, 0.8, 0.9, 0.7, 0.3, 1.1, *([0] if place else []))
    sparing = 1 if scope.no_sparing else pick("sparing", factors)
    values: dict[str, Any] = {}
    is_ranged = scope.ranges and not scope.nominal and pick("ranges", (False, True))
    if is_ranged:
        values["alpha_beta_range"] = (alpha_beta / 2, alpha_beta * pick("widest", (2, 1, 4)))
    elif not scope.nominal:
        values["delta"] = pick("delta", (0, 0.5, 1, 0.2, 0.1, 0.3, 0.8))
    if sparing and not scope.no_sparing:
        if scope.mean_limits and pick("mean", (False, True)):
            values["sparing_mean_square"] = round(1.5 * sparing**2, 6)
        elif is_ranged:
            values["sparing_range"] = (sparing, round(sparing + 0.1, 6))
    return Organ(
        name=f"Organ {place + 1}",
        alpha_beta=alpha_beta,
        tolerance_dose=pick("dose", (20, 10, 30, 40, 50, 60, 45, 25)),
        tolerance_fractions=pick("count", (10, 5, 1, 2, 20, 30, 35)),
        sparing=sparing,
        **values,
    )
