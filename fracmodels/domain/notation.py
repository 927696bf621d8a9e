"""The ways in which people write a schedule."""

import itertools
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, TypeAlias

from fracmodels.support import fields
from fracmodels.support.errors import InputError, shown, within

Runs: TypeAlias = tuple[tuple[int, float | Fraction], ...]

_DOSE = fields.Domain(0, 1e21, " Gy")


def read(value: str | Iterable[float]) -> Runs:
    """Runs of equal doses, as (count, Gy), from text or from a list of doses."""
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


def _checked(groups: list[tuple[int, Any]]) -> Runs:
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
    return tuple(runs)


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
