"""A table of patients from a CSV file, a workbook or a DataFrame."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fracmodels.plans.formats import cells
from fracmodels.studies.cohorts.titles import Key, Titles
from fracmodels.support import fields, files, workbooks
from fracmodels.support.arrays import Array
from fracmodels.support.errors import InputError, error_context, quote_value

MAX_ROWS = 5_000_000

_LOOKALIKE_ROWS = 10
_NO_KEY = (
    "no column is a key of the problem. Title one as a key of the tumor (doubling_days), of an "
    "organ (NAME.sparing) or of the whole problem (max_fractions), or as dvh."
)


class Patients(NamedTuple):
    """`keys` are those of some of the `columns`. Paths in the table start from `folder`."""

    columns: dict[str, Array]
    keys: dict[str, Key]
    faults: dict[int, str]
    folder: Path


def read(table: Any, titles: Titles) -> Patients:
    if not isinstance(table, str | os.PathLike):
        return _checked(*_in_memory(table), titles, {}, Path())
    with error_context(table):
        data = files.read_bytes(table)
        found = (_in_workbook if workbooks.is_workbook(data) else _in_text)(data, titles)
        header = found.rows[found.start]
        rows = found.rows[found.start + 1 :]
        columns, faults = _by_column([rows[place] for place in cells.filled(rows)], len(header))
        return _checked(header, columns, titles, faults, Path(table).parent)


def _checked(
    header: list[str], columns: list[Array], titles: Titles, faults: dict[int, str], folder: Path
) -> Patients:
    named: dict[str, Array] = {}
    for number, (title, column) in enumerate(zip(header, columns, strict=True), 1):
        if not title.strip() and not any(str(cell).strip() for cell in column):
            continue
        title = title.strip() or f"column {number}"
        if title in named:
            raise InputError(f"two columns are titled {quote_value(title)}. Rename or remove one.")
        named[title] = column
    if not (keys := titles.keys(named)):
        raise InputError(_NO_KEY)
    sizes = sorted(set(map(len, columns)))
    if len(sizes) > 1:
        raise InputError(f"the columns have {sizes[0]} to {sizes[-1]} rows. Give each as many.")
    if not 0 < sizes[0] <= MAX_ROWS:
        raise InputError(f"the table has {sizes[0]:,} rows. Give 1 to {MAX_ROWS:,}.")
    return Patients(named, keys, faults, folder)


def _in_memory(table: Any) -> tuple[list[str], list[Array]]:
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        index = table.index
        only_counts = index.names == [None] and index.dtype.kind in "iu"
        if not only_counts and not all(name in table.columns for name in index.names):
            table = table.reset_index(allow_duplicates=True)  # it names the patients
    elif not isinstance(table, Mapping):
        raise InputError(
            f"table = {quote_value(table)} is not a table. Give the path of a CSV or xlsx file, a "
            "DataFrame, or a dict of columns."
        )
    titled = [(str(title), column) for title, column in table.items()]
    return [title for title, _ in titled], [_array(*column) for column in titled]


def _array(title: str, column: Any) -> Array:
    if np.ma.isMaskedArray(column):
        column = column.tolist()
    if hasattr(column, "dtype") and np.ndim(column) == 1:
        return np.array(column)
    return _objects(fields.sequence(f"column {quote_value(title)}", column, MAX_ROWS))


def _objects(items: Sequence[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items))


def _in_text(data: bytes, titles: Titles) -> cells.Table:
    text = files.decode(data)
    found = cells.find_table(text, lambda rows: _header(rows, titles))
    if found is None:
        cells.find_table(text, lambda rows: _refuse_lookalikes(rows, titles, fewest=2))
        first_line, *_ = text.strip().partition("\n")
        titles.keys([first_line])  # the table may have a single column
        raise InputError(_NO_KEY)
    # A quote that is never closed takes all the rows after it into one cell.
    last = next(row for row in reversed(found.rows) if row)
    if text.count('"') % 2 and "\n" in last[-1].strip():
        raise InputError(f"a quote in row {len(found.rows)} is never closed. Close or remove it.")
    return found


def _in_workbook(data: bytes, titles: Titles) -> cells.Table:
    sheets = workbooks.sheets(data)
    starts = {name: _header(rows[: cells.TOP_ROWS], titles) for name, rows in sheets.items()}
    found = {name: cells.Table(sheets[name], at) for name, at in starts.items() if at is not None}
    if len(found) > 1:
        names = ", ".join(map(quote_value, found))
        raise InputError(f"the sheets {names} all have keys as columns. Save one of them alone.")
    if not found:
        for rows in sheets.values():
            _refuse_lookalikes(rows, titles)
        raise InputError(_NO_KEY)
    (table,) = found.values()
    return table


def _header(rows: cells.Rows, titles: Titles) -> int | None:
    """The first of the rows that name the most keys."""
    counts = [sum(titles.key(cell) is not None for cell in row) for row in rows]
    return counts.index(max(counts)) if any(counts) else None


def _refuse_lookalikes(rows: cells.Rows, titles: Titles, fewest: int = 1) -> None:
    """Where no row names a key, the header may be one whose keys are all misspelt."""
    for place in cells.filled(rows[: cells.TOP_ROWS])[:_LOOKALIKE_ROWS]:
        if len(rows[place]) >= fewest:
            titles.keys(rows[place])


def _by_column(rows: list[list[str]], width: int) -> tuple[list[Array], dict[int, str]]:
    """A short row ends in empty cells. In a long one, no cell can be trusted to be in its place."""
    faults = {}
    for place, row in enumerate(rows):
        if len(row) != width:
            if "".join(row[width:]).strip():
                faults[place] = (
                    f"the row has {len(cells.trimmed(row))} cells, and the header {width}. Put "
                    "quotes around a cell that holds the separator, such as a decimal comma."
                )
            rows[place] = [*row, *[""] * width][:width]
    return [_objects([row[index] for row in rows]) for index in range(width)], faults
