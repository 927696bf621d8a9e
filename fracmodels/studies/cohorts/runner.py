"""Solve a problem for each row of a table."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.problem_files import load
from fracmodels.plans.formats.cells import is_number
from fracmodels.studies.cohorts import edits, numbers, tables
from fracmodels.studies.cohorts.batches import Found, Rows, refused, solve_rows
from fracmodels.studies.cohorts.plans import Plan
from fracmodels.studies.cohorts.titles import DVH, EVERY_DELTA, Key, Titles
from fracmodels.studies.columns import Columns, plain
from fracmodels.support import files
from fracmodels.support.arrays import Array, distinct, groups
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, error_context, quote_value

RESULTS: dict[str, Any] = {
    "status": "",
    "fractions": 0,
    "schedule": "",
    "kind": "",
    "total_dose": math.nan,
    "effect": math.nan,
    "nominal_effect": math.nan,
    "price_percent": math.nan,
    "binding": "",
    "reason": "",
}
"""The columns that follow the table's own, and what each holds where there is no result."""

_EMPTY = -1.0
"""Stands for an empty cell where rows are compared. No key takes it."""


def cohort(
    problem: Problem | files.PathLike, table: Any, *, progress: Progress = no_progress
) -> Columns:
    """Solve the problem for each row of a CSV or xlsx file, a DataFrame or a dict of columns.

    A column titled as a numeric key sets it: `doubling_days` is the tumor's, `Cord.sparing` an
    organ's. An empty cell keeps the problem's value. For a column `dvh`, pass the problem's path.

    Returns columns for `pandas.DataFrame`: the table's, and then `status`, `fractions`, `schedule`,
    `kind`, `total_dose`, `effect`, `nominal_effect`, `price_percent`, `binding` and `reason`. A bad
    row raises no error: its status is "invalid".
    """
    if isinstance(problem, str | os.PathLike):
        return Cohort(load(problem), table, problem).solve(progress)
    return Cohort(require_problem(problem), table, None).solve(progress)


class Cohort:
    """A table that has been read and checked against a problem, which came from `source`."""

    def __init__(self, problem: Problem, table: Any, source: files.PathLike | None) -> None:
        self.problem = problem
        self.columns, self.keys, self._faults, folder = tables.read(table, Titles(problem))
        self.size = len(next(iter(self.columns.values())))
        self._numbers: dict[Key, Array] = {}
        self._plan: Plan | None = None
        self.dvhs: list[Path | None] = [None] * self.size
        for title, column in self.columns.items():
            with error_context(f"column {quote_value(title)}"):
                key = self.keys.get(title)
                if key is None and title in RESULTS:
                    raise InputError("the results have a column of that title. Rename yours.")
                if key and key.part == "plan":
                    self._plan = Plan(problem, source)
            if key == DVH:
                self.dvhs = [folder / text if text else None for text in numbers.texts(column)]
            elif key:
                self._numbers[key], faults = numbers.read(title, column, key.domain)
                self._faults = faults | self._faults

    def solve(self, progress: Progress = no_progress) -> Columns:
        results = {
            title: np.full(self.size, none, dtype=object if none == "" else None)
            for title, none in RESULTS.items()
        }
        done = 0
        for places, found in self._found():
            for title, values in found.items():
                results[title][places] = values
            done += np.size(places)
            progress(done, self.size)
        given = {
            title: self._numbers.get(self.keys[title], column) if title in self.keys else column
            for title, column in self.columns.items()
        }
        if (asked := given.get("fractions")) is not None:  # one column for the key and the result
            results["fractions"] = np.fmax(results["fractions"], asked).astype(int)
        return Columns(given | results)

    def _found(self) -> Iterator[Found]:
        yield from (refused(place, reason) for place, reason in self._faults.items())
        sound = np.delete(np.arange(self.size), list(self._faults))
        values = self._for_each_organ()
        of_plan = {key: values.pop(key) for key in list(values) if key.part == "plan"}
        labels = {path: label for label, path in enumerate(dict.fromkeys(self.dvhs))}
        dvhs = np.array([labels[path] for path in self.dvhs])
        for places in _alike(sound, [dvhs, *of_plan.values()]):
            problem, dvh = self.problem, self.dvhs[places[0]]
            own = {key.name: value for key, value in _filled(of_plan, places[0]).items()}
            try:
                if self._plan and (dvh or own):
                    problem = self._plan.problem_with(dvh, own)
            except InputError as error:
                yield refused(places, error)
                continue
            for rows in _batches(problem, places, {key: values[key][places] for key in values}):
                yield from solve_rows(problem, rows)

    def _for_each_organ(self) -> dict[Key, Array]:
        """The numbers, with `delta` given to every organ that has none of its own in the row."""
        values = dict(self._numbers)
        if (delta := values.pop(EVERY_DELTA, None)) is not None:
            for position in range(len(self.problem.organs)):
                key = EVERY_DELTA._replace(organ=position)
                own = values.get(key, delta)
                values[key] = np.where(np.isnan(own), delta, own)
        return values

    def write_csv(self, path: files.PathLike, solved: Columns) -> None:
        """A key's cell that holds no valid number stays as it was typed."""
        cells = {title: plain(column) for title, column in solved.items()}
        cells["fractions"] = [count or None for count in cells["fractions"]]
        for title, column in solved.items():
            if title in self.keys and self.keys[title] != DVH:
                pairs = zip(cells[title], self.columns[title], strict=True)
                cells[title] = [_spelled(value, typed) for value, typed in pairs]
            elif column.dtype == object:
                safe = {text: _as_text(text) for text in set(cells[title])}
                cells[title] = [safe[text] for text in cells[title]]
        with files.csv_writer(path) as writer:
            writer.writerow(map(files.as_text, cells))
            writer.writerows(zip(*cells.values(), strict=True))


def _spelled(value: float | None, typed: str) -> str:
    if value is None:
        return _as_text(typed)
    return typed.strip().replace(",", ".") if isinstance(value, float) else str(value)


def _as_text(cell: str) -> str:
    """A negative number is no formula."""
    safe = files.as_text(cell)
    return cell if safe != cell and is_number(cell) else safe


def _batches(problem: Problem, places: Array, values: dict[Key, Array]) -> Iterator[Rows]:
    """A batch varies the tissues' values, but neither which keys they have nor anything else."""
    for key, column in values.items():
        if (neutral := edits.neutral_value(problem, key, values)) is not None:
            column[np.isnan(column)] = neutral
    tissues = {key: values[key] for key in values if key.part in ("tumor", "organ")}
    others = {key: values[key] for key in values if key not in tissues}
    forms = [*map(np.isnan, tissues.values()), *others.values()]
    for rows in _alike(np.arange(len(places)), forms):
        varied = {key: tissues[key][rows] for key in _filled(tissues, rows[0])}
        yield Rows(places[rows], _filled(others, rows[0]), varied)


def _filled(values: dict[Key, Array], row: int) -> dict[Key, float]:
    return {key: column.item(row) for key, column in values.items() if not np.isnan(column[row])}


def _alike(rows: Array, columns: list[Array]) -> list[Array]:
    """These rows, gathered where all the columns are the same."""
    keys = np.vstack([np.empty((0, len(rows))), *(column[rows] for column in columns)])
    _, labels = distinct(np.nan_to_num(keys, nan=_EMPTY))
    return [rows[group] for group in groups(labels)]
