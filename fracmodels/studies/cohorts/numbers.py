"""The cells of a key's column as numbers. A cell that holds none costs only its own row."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracmodels.plans.formats import cells
from fracmodels.support import fields
from fracmodels.support.arrays import Array
from fracmodels.support.errors import InputError, quote_value
from fracmodels.support.fields import Domain

_BLANKS = (cells.BLANKS | {"<na>"}) - {"#n/a", "none"}
"""A look-up that failed is no empty cell, and a doubling time of "none" is not the problem's."""

_THOUSANDS_WITH_A_POINT = re.compile(r"[1-9]\d{0,2}\.\d{3}")


class Numbers(NamedTuple):
    """NaN where a cell is empty, or has a fault."""

    values: Array
    faults: dict[int, str]


def texts(column: Array) -> list[str]:
    """Each cell as it is spelled, so that a float32 of 1.8 stays 1.8. An empty one is ""."""
    spelled = ("" if item is None else str(item).strip() for item in column)
    return ["" if text.lower() in _BLANKS else text for text in spelled]


def read(title: str, column: Array, domain: Domain) -> Numbers:
    if column.dtype == float or column.dtype.kind in "iu":
        values, faults = column.astype(float), {}
    else:
        spelled = texts(column)
        parsed, unread = _parsed(title, [text for text in dict.fromkeys(spelled) if text])
        values = np.array([parsed.get(text, math.nan) for text in spelled], dtype=float)
        faults = {row: unread[text] for row, text in enumerate(spelled) if text in unread}
    is_sound = (domain.low <= values) & (values <= domain.high)
    if domain.whole:
        is_sound &= values == np.floor(values)
    for row in np.flatnonzero(~is_sound & ~np.isnan(values)).tolist():
        try:
            fields.number(title, values.item(row), domain)
        except InputError as error:
            values[row], faults[row] = math.nan, str(error)
    return Numbers(values + 0.0, faults)  # no negative zero


def _parsed(title: str, spelled: Sequence[str]) -> tuple[dict[str, float], dict[str, str]]:
    """For each text, its number or its fault."""
    numeric = [text for text in spelled if cells.is_number(text)]
    faults = {
        text: f"{title} = {quote_value(text)} is not a number. "
        "Write one without a unit, or nothing."
        for text in set(spelled).difference(numeric)
    }
    try:
        return dict(zip(numeric, _floats(numeric), strict=True)), faults
    except InputError:
        values = {}
    # The column as a whole does not tell its decimal mark, so each cell has to tell its own.
    has_commas = any("," in text for text in numeric)
    for text in numeric:
        try:
            if not (has_commas and _THOUSANDS_WITH_A_POINT.fullmatch(text)):
                (values[text],) = _floats([text])
        except InputError:
            pass
        if text not in values:
            faults[text] = (
                f"{title} = {quote_value(text)} is too large, or has a mark that may stand for "
                "decimals or for thousands. Write the column with decimal points and no grouping."
            )
    return values, faults


def _floats(numeric: Sequence[str]) -> list[float]:
    values: list[float] = cells.Column("", numeric, np.arange(len(numeric))).numbers().tolist()
    return values
