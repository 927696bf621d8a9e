"""A table of results, as pandas takes it and as a notebook shows it."""

import math
from typing import Any

import numpy as np

from fracmodels.support.arrays import Array
from fracmodels.support.display import Table, plural, to_html

_SHOWN_AT_EACH_END = 10


class Columns(dict[str, Array]):
    """A dict of arrays of one length, which goes straight into `pandas.DataFrame`.

    `notes` has a sentence for each kind of caution about the schedules, with a count of the rows.
    """

    def __init__(self, columns: Any = (), notes: tuple[str, ...] = ()) -> None:
        super().__init__(columns)
        self.notes = notes

    def _repr_html_(self) -> str:
        arrays = [np.asarray(column) for column in self.values()]
        size = min(map(len, arrays), default=0)
        is_cut = size > 2 * _SHOWN_AT_EACH_END
        places = np.arange(-_SHOWN_AT_EACH_END, _SHOWN_AT_EACH_END) if is_cut else np.arange(size)
        places = np.sort(places % max(size, 1))
        cells = ([_cell(value) for value in plain(array[places])] for array in arrays)
        rows = [list(row) for row in zip(*cells, strict=True)]
        if is_cut:
            rows.insert(_SHOWN_AT_EACH_END, ["..."] * len(arrays))
        align = "".join("r" if array.dtype.kind in "iuf" else "l" for array in arrays)
        return to_html([Table(list(map(str, self)), rows, align), plural(size, "row"), *self.notes])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return "-" if value is None else str(value)


def plain(column: Array) -> list[Any]:
    """Python values, with None for NaN."""
    has_gaps = column.dtype.kind == "f" and np.isnan(column).any()
    values: list[Any] = column.tolist()
    return [None if math.isnan(value) else value for value in values] if has_gaps else values
