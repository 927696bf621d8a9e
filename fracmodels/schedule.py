"""Doses in the order in which they are given, and the ways people write them."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any, Literal

from fracmodels import fields
from fracmodels.errors import InputError, shown, within

Kind = Literal["single", "equal", "unequal"]

PRINTED_DIGITS = 6
_DOSE = fields.Domain(0, 1e21, " Gy")


def rounded(value: float | Fraction, digits: int, rounding: str = ROUND_FLOOR) -> str:
    """So many significant digits of the value, rounded in a chosen direction."""
    ratio = fields.exact(value)
    context = Context(prec=digits, rounding=rounding)
    return f"{context.divide(Decimal(ratio.numerator), ratio.denominator).normalize():f}"


@dataclass(frozen=True)
class Schedule:
    """Runs of equal doses, as (count, Gy to the tumor). 50 Gy in 15 is kept as a Fraction."""

    groups: tuple[tuple[int, float | Fraction], ...]

    @classmethod
    def of(cls, doses: Iterable[float]) -> "Schedule":
        """From doses as they are, unchecked."""
        return cls(tuple((len(list(run)), dose) for dose, run in itertools.groupby(doses)))

    @classmethod
    def parse(cls, value: "Schedule | str | Iterable[float]") -> "Schedule":
        """From a list of doses, or from text such as `25x1.8+3x2`, `60Gy/20` or `2, 2, 3`."""
        if isinstance(value, Schedule):
            return value
        if isinstance(value, str):
            with within(f"schedule {shown(value)}"):
                return _checked(_terms(value))
        if not isinstance(value, Iterable) or isinstance(value, dict | bytes | set):
            raise InputError(f"{shown(value)} is not a schedule. Give a list of doses, or text.")
        try:
            doses = list(itertools.islice(value, fields.MAX_FRACTIONS + 1))
        except TypeError:  # an array of no dimensions
            raise InputError(f"{shown(value)} is one number. Give a list of doses.") from None
        return _checked([(1, dose) for dose in doses])

    @property
    def fractions(self) -> int:
        return sum(count for count, _ in self.groups)

    @property
    def doses(self) -> tuple[float, ...]:
        return tuple(float(dose) for count, dose in self.groups for _ in range(count))

    @property
    def total_dose(self) -> float:
        return math.fsum([count * dose for count, dose in self.groups])

    @property
    def sum_of_squares(self) -> float:
        return math.fsum([count * dose * dose for count, dose in self.groups])

    def exact_sums(self) -> tuple[Fraction, Fraction]:
        """The sum of the doses and of their squares, with no rounding."""
        runs = [(count, fields.exact(dose)) for count, dose in self.groups]
        return sum((n * d for n, d in runs), Fraction()), sum(
            (n * d * d for n, d in runs), Fraction()
        )

    @property
    def kind(self) -> Kind:
        """`single` if only one dose is above zero, else `equal` or `unequal`."""
        if sum(count for count, dose in self.groups if dose) == 1:
            return "single"
        return "equal" if len({dose for _, dose in self.groups}) == 1 else "unequal"

    def printed(self, floor: float = 0.0) -> str:
        """Text with each dose rounded down, but not below the floor: still within limits."""
        least = rounded(floor, 17)
        return " + ".join(
            f"{count} x {max(rounded(dose, PRINTED_DIGITS), least, key=Decimal)} Gy"
            for count, dose in self.groups
        )

    def __str__(self) -> str:
        return self.printed()


def _checked(groups: list[tuple[int, Any]]) -> Schedule:
    total = sum(count for count, _ in groups)
    if not 1 <= total <= fields.MAX_FRACTIONS:
        raise InputError(f"a schedule has 1 to {fields.MAX_FRACTIONS} fractions, not {total}.")
    runs: list[tuple[int, float | Fraction]] = []
    for count, dose in groups:
        plain = float(fields.number("dose", dose, _DOSE))
        if not isinstance(dose, Fraction) or fields.exact(plain) == dose:
            dose = plain
        if runs and runs[-1][1] == dose:
            count += runs.pop()[0]
        runs.append((count, dose))
    return Schedule(tuple(runs))


_NUMBER = r"(\d{1,30}(?:\.\d{0,40})?(?:e[+-]?\d{1,2})?|\.\d{1,40})(?![\d.])\s*(c?gy)?"
_TERM = re.compile(
    rf"{_NUMBER}(?:\s*([x×*/]|in\b)\s*{_NUMBER}(?:\s*(?:fractions?|fx|fr?|#))?)?(?:[\s+,;]+|$)"
)


def _terms(text: str) -> list[tuple[int, Fraction]]:
    text = text.lower().strip().strip("[]()").strip()
    if re.search(r"\d,\d", text) and re.search(r"[^\d.,]", text):
        raise InputError(
            "a comma between digits may be a decimal comma or a separator. "
            "Write decimals with a point, and join terms with +."
        )
    groups, position = [], 0
    while position < len(text):
        match = _TERM.match(text, position)
        if not match:
            raise InputError(
                f"cannot read {shown(text[position:])}. Write count x dose (25x1.8+3x2), "
                "total/count (60Gy/20), or a list of doses, none negative."
            )
        groups.append(_term(*match.groups()))
        position = match.end()
    return groups


def _term(
    first: str, first_unit: str | None, sign: str | None, second: str, second_unit: str | None
) -> tuple[int, Fraction]:
    def gray(text: str, unit: str | None) -> Fraction:
        return Fraction(text) / (100 if unit == "cgy" else 1)

    if sign is None:
        return 1, gray(first, first_unit)
    is_total = sign in ("/", "in")
    # The count comes first, unless a unit or a decimal part marks the first number as the dose.
    if not (is_total or first_unit or (Fraction(first).denominator > 1 and not second_unit)):
        first, first_unit, second, second_unit = second, second_unit, first, first_unit
    count = Fraction(second)
    if second_unit or count.denominator > 1 or not count:
        raise InputError(
            f"{second}{' Gy' if second_unit else ''} is not a count of fractions. "
            "Write count x dose (25x1.8) or total/count (60Gy/20)."
        )
    return int(count), gray(first, first_unit) / (count if is_total else 1)
