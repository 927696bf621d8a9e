"""Which rows make no valid tumor or organ, without building one for every row.

Whatever a tissue checks, such as that a value lies in its range, holds on an interval of each key
while the others stay fixed. So if it holds at every corner of a box, it holds for all rows inside.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from fracmodels.studies.cohorts.edits import Tissue, edited_tissue
from fracmodels.support.arrays import Array
from fracmodels.support.errors import InputError


def faults(tissue: Tissue, values: Mapping[str, Array]) -> Iterator[tuple[int, str]]:
    """The index and the message of each row that the tissue refuses."""
    table = np.column_stack(list(values.values()))
    known: dict[tuple[float, ...], str] = {}

    def fault(point: tuple[float, ...]) -> str:
        if point not in known:
            try:
                edited_tissue(tissue, dict(zip(values, point, strict=True)))
                known[point] = ""
            except InputError as error:
                known[point] = str(error)
        return known[point]

    boxes = [(np.arange(len(table)), 0)]
    while boxes:
        rows, depth = boxes.pop()
        inside = table[rows]
        ends = np.array([inside.min(axis=0), inside.max(axis=0)]).T.tolist()
        varying = [side for side, (low, high) in enumerate(ends) if low < high]
        if len(rows) <= 8 * 2 ** len(varying):
            found = zip(rows.tolist(), map(fault, map(tuple, inside.tolist())), strict=True)
            yield from ((row, message) for row, message in found if message)
        elif message := next(filter(None, map(fault, itertools.product(*map(set, ends)))), ""):
            if not varying:
                yield from ((row, message) for row in rows.tolist())
                continue
            order = np.argsort(inside[:, varying[depth % len(varying)]])
            boxes += [(half, depth + 1) for half in np.array_split(rows[order], 2)]
