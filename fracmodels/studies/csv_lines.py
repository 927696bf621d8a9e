"""Columns as lines of CSV, several times as fast as `csv` writes them.

Most of that time goes to converting floats to text one by one. orjson converts a whole array at
once.
"""

import csv
import io
import itertools
from collections.abc import Iterable

import numpy as np

from fracmodels.support.arrays import Array


def line(cells: Iterable[str]) -> str:
    """One line, with quotes where they are needed."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerow(cells)
    return out.getvalue()


def lines(columns: Iterable[Array]) -> str:
    """Numbers that read back as they are, with nothing for NaN. Text has to be ready for CSV."""
    cells: list[list[str]] = []
    for kind, neighbours in itertools.groupby(columns, key=lambda column: column.dtype.kind):
        if kind in "if":
            cells.append(_rows_of_numbers(np.column_stack(list(neighbours))))
        else:
            cells += [column.tolist() for column in neighbours]
    return "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _rows_of_numbers(table: Array) -> list[str]:
    import orjson

    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if np.isnan(table).any():
        text = text.replace("null", "")
    return text.removeprefix("[[").removesuffix("]]").split("],[")
