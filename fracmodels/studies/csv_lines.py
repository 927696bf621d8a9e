"""Columns as lines of CSV, several times as fast as `csv` writes them.

Most of that time goes to spelling floats one by one. Here a whole column is spelled at once, in
cells padded with zero bytes, and the padding is dropped once the columns stand side by side.
"""

import contextlib
import csv
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fracmodels.support import files
from fracmodels.support.errors import InputError
from solvers.analytic import Array

_DIGITS = 17
"""So many tell any two floats apart."""

_LEAST, _MOST = 1e-4, 1e15
"""Python spells the floats between these without an exponent."""

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])

_FOUR_DIGITS = np.array(
    [f"{number:04}" for number in range(10_000)]
    + [f"{number:04}".rstrip("0") for number in range(10_000)],
    dtype="S4",
).view(np.uint32)
"""Each group of four digits in one word, and then each again without the zeros that end it."""


@contextlib.contextmanager
def writing(path: files.PathLike) -> Iterator[BinaryIO]:
    """As `files.csv_writer`, for lines that are ready."""
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".json", ".toml", ".tsv", ".png"):
        raise InputError(f"{path} would hold CSV. End its name in .csv.")
    with files.replacing(path) as scratch, scratch.open("wb") as file:
        yield file


def line(cells: Iterable[str]) -> bytes:
    """One line, with quotes where they are needed."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerow(cells)
    return out.getvalue().encode()


def lines(columns: Iterable[Array]) -> bytearray:
    """Floats as `repr` spells them, with nothing for NaN. Text has to be ready for CSV."""
    cells = [_cells(column) for column in columns]
    text = bytearray(b",".join(bytes(cell.itemsize) for cell in cells) + b"\n") * len(cells[0])
    left, width = 0, len(text) // len(cells[0])
    for cell in cells:
        np.ndarray(len(cell), cell.dtype, text, offset=left, strides=width)[:] = cell
        left += cell.itemsize + 1
    return text.translate(None, b"\0")


def _cells(column: Array) -> Array:
    # A grid repeats its values in runs, and each run is spelled once.
    starts = np.flatnonzero(np.append(True, column[1:] != column[:-1]))
    if len(starts) > len(column) // 2:
        return _spelled(column)
    return _spelled(column[starts]).repeat(np.diff(starts, append=len(column)))


def _spelled(column: Array) -> Array:
    if column.dtype.kind == "f":
        return _floats(column)
    return _one_by_one(column) if column.dtype.kind == "i" else column.astype(bytes)


def _one_by_one(values: Array) -> Array:
    found, places = np.unique(values, return_inverse=True)
    texts = ["" if math.isnan(value) else repr(value) for value in found.tolist()]
    return np.array(texts, dtype=bytes).take(places)


def _floats(values: Array) -> Array:
    size = np.abs(values)
    is_plain = (size >= _LEAST) & (size < _MOST)
    size[~is_plain] = 1
    exponent = np.floor(np.log10(size)).astype(np.intp)
    number = _shortest(size, _POWERS_OF_TEN.take(_DIGITS - 1 - exponent))
    # The logarithm, or the rounding, may have crossed a power of ten.
    is_plain &= (number >= 10 ** (_DIGITS - 1)) & (number < 10**_DIGITS)
    digits, signs = _digits(number * is_plain), (values < 0) * np.uint8(ord("-"))

    others = np.flatnonzero(~is_plain)
    found = [(others, _one_by_one(values[others]))]
    for power in range(exponent.min(), exponent.max() + 1):
        which = np.flatnonzero(is_plain & (exponent == power))
        found.append((which, _with_point(signs.take(which), digits.take(which, axis=0), power)))
    cells = np.empty(len(values), np.result_type(*(texts for _, texts in found)))
    for which, texts in found:
        cells.put(which, texts)
    return cells


def _shortest(values: Array, scale: Array) -> Array:
    """values·scale as the roundest whole number of 17 digits that reads back as the same float."""
    product = values * scale
    (high, low), (scale_high, scale_low) = _halves(values), _halves(scale)
    # Dekker's product: this is exactly what `product`, a whole number, has lost to rounding.
    error = high * scale_high - product + high * scale_low + low * scale_high + low * scale_low
    whole = product.astype(np.int64)
    hundreds = whole // 100 * 100
    rest = (whole - hundreds) + error
    # Whatever is nearer than half the way to the float below reads back as this one.
    reach = (values - (values.view(np.int64) - 1).view(float)) * scale * (0.5 - 1e-9)
    ending = np.rint(rest)
    for unit in (10, 100):
        rounder = np.rint(rest / unit) * unit
        ending += (rounder - ending) * (np.abs(rounder - rest) < reach)
    number: Array = hundreds + ending.astype(np.int64)
    return number


def _halves(values: Array) -> tuple[Array, Array]:
    """Two parts of at most 26 bits each, whose products are exact."""
    spread = values * (2.0**27 + 1)
    high = spread - (spread - values)
    return high, values - high


def _digits(number: Array) -> Array:
    """A row of 20 for each, without the zeros that end it."""
    words = np.empty((len(number), 5), np.uint32)
    is_ending = np.ones(len(number), dtype=bool)
    for place in reversed(range(5)):
        above = number // 10_000
        four = number - above * 10_000
        words[:, place] = _FOUR_DIGITS.take(four + 10_000 * is_ending)
        is_ending &= four == 0
        number = above
    return words.view(np.uint8)


def _with_point(signs: Array, digits: Array, exponent: int) -> Array:
    """The first of the last 17 digits stands for 10 to this power, which is -4 or more."""
    point = digits.shape[1] - _DIGITS + exponent + 1
    whole = max(exponent + 1, 1)
    cells = np.empty((len(digits), whole + 2 + digits.shape[1] - point), np.uint8)
    cells[:, 0], cells[:, whole + 1], cells[:, whole + 2 :] = signs, ord("."), digits[:, point:]
    # Zeros stand up to the point, and one after it.
    for place in range(whole):
        digit = digits[:, point - whole + place] if exponent >= 0 else 0
        cells[:, place + 1] = digit | ord("0")
    cells[:, whole + 2] |= ord("0")
    return cells.view(f"S{cells.shape[1]}").ravel()
