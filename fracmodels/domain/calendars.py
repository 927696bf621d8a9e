"""On which day each fraction falls."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fracmodels.support import fields
from fracmodels.support.errors import InputError, one_of, shown, suggestion, within
from solvers.analytic import Array

WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Break(NamedTuple):
    """After this fraction's day, so many whole days pass without treatment."""

    after_fraction: int
    days: int


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """When fractions are given. The first falls on `start_day`: by default the week's first."""

    treatment_days: Sequence[str] = WEEK
    start_day: str | None = None
    fractions_per_day: int = 1
    breaks: Sequence[Break] = ()

    def __post_init__(self) -> None:
        values = vars(self)
        if not isinstance(self.treatment_days, list | tuple) or not self.treatment_days:
            raise InputError(
                f"treatment_days = {shown(self.treatment_days)} is not a list of days. "
                'Write, for example, ["mon", "wed", "fri"].'
            )
        days = [_weekday("treatment_days", day) for day in self.treatment_days]
        if len(set(days)) < len(days):
            raise InputError(
                f"treatment_days = {shown(days)} repeats a day. For two a day, set "
                "fractions_per_day."
            )
        values["treatment_days"] = ordered = tuple(day for day in WEEK if day in days)
        start = ordered[0] if self.start_day is None else _weekday("start_day", self.start_day)
        if start not in days:
            raise InputError(
                f"start_day = {shown(start)} is no treatment day. Choose from: {', '.join(days)}."
            )
        values["start_day"] = start
        values["fractions_per_day"] = fields.number("fractions_per_day", self.fractions_per_day)
        with within("breaks"):
            values["breaks"] = _breaks(self.breaks)

    @classmethod
    def parse(cls, value: Any) -> "Calendar":
        """A calendar from its name or its table."""
        if isinstance(value, Calendar):
            return value
        if isinstance(value, str):
            return NAMED[one_of("calendar", value, NAMED)]
        with within("calendar"):
            return cls(**fields.table(value, cls.__dataclass_fields__))

    def file_form(self) -> str | dict[str, Any]:
        for name, calendar in NAMED.items():
            if self == calendar:
                return name
        return {
            "treatment_days": list(self.treatment_days),
            "start_day": self.start_day,
            "fractions_per_day": self.fractions_per_day,
            "breaks": [pause._asdict() for pause in self.breaks],
        }

    def days(self, fractions: int) -> Array:
        """The day of each fraction, counted from 0 at the first. Read-only."""
        return _days(self, fractions)


@functools.lru_cache(maxsize=256)
def _days(calendar: Calendar, fractions: int) -> Array:
    start, pauses = WEEK.index(calendar.start_day), dict(calendar.breaks)
    days = np.empty(fractions, dtype=int)
    day = given = 0
    for fraction in range(1, fractions + 1):
        days[fraction - 1] = day
        given += 1
        if given == calendar.fractions_per_day or fraction in pauses:
            day, given = day + 1 + pauses.get(fraction, 0), 0
            while WEEK[(start + day) % 7] not in calendar.treatment_days:
                day += 1
    days.flags.writeable = False
    return days


def _weekday(key: str, value: Any) -> str:
    word = str(value).strip().lower()
    for name in _FULL_NAMES:
        if len(word) >= 3 and name.startswith(word):
            return name[:3]
    raise InputError(f"{key}: {shown(value)} is not a day. {suggestion(word, WEEK)}")


def _breaks(value: Any) -> tuple[Break, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(
            f"{shown(value)} is not a list. Write [{{after_fraction = 10, days = 7}}]."
        )
    pauses: dict[int, int] = {}
    for item in value:
        keys = Break._fields
        given = fields.table(item._asdict() if isinstance(item, Break) else item, keys, keys)
        after, days = (fields.number(key, given[key]) for key in keys)
        if after in pauses:
            raise InputError(f"after_fraction = {after} has two breaks. Merge them.")
        pauses[after] = days
    return tuple(Break(*pause) for pause in sorted(pauses.items()))


DAILY = Calendar()
NAMED = {"daily": DAILY, "weekdays": Calendar(treatment_days=WEEK[:5])}
