"""Rows that give the same keys, solved as one batch."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fracmodels.domain.problem import Problem
from fracmodels.solving.variations import Variations
from fracmodels.studies import runs
from fracmodels.studies.cohorts import edits, screening
from fracmodels.studies.cohorts.titles import Key
from fracmodels.studies.outcomes import outcomes, part_size
from fracmodels.support.arrays import Array, distinct
from fracmodels.support.errors import InputError, SolverError


class Rows(NamedTuple):
    """Rows of the table with the values that they share, and their tissues' values as arrays."""

    places: Array
    shared: Mapping[Key, float]
    varied: Mapping[Key, Array]

    def take(self, which: Array | slice) -> "Rows":
        varied = {key: values[which] for key, values in self.varied.items()}
        return Rows(self.places[which], self.shared, varied)

    def row(self, index: int) -> dict[Key, float]:
        return {**self.shared, **{key: values.item(index) for key, values in self.varied.items()}}

    def of_tissue(self, organ: int | None) -> dict[str, Array]:
        """The tumor's, for None."""
        return {key.name: values for key, values in self.varied.items() if key.organ == organ}


Found = tuple[Array | int, Mapping[str, object]]
"""Places in the table, and what goes into the columns of results there."""


def refused(places: Array | int, reason: object) -> Found:
    return places, {"status": "invalid", "reason": str(reason)}


def solve_rows(problem: Problem, rows: Rows) -> Iterator[Found]:
    is_valid = np.ones(len(rows.places), dtype=bool)
    for index, reason in _faults(problem, rows):
        if is_valid[index]:
            is_valid[index] = False
            yield refused(rows.places.item(index), reason)
    if not is_valid.any():
        return
    rows = rows.take(is_valid)
    try:
        first = edits.edited(problem, rows.row(0))
    except InputError as error:  # the tissues are valid, so the fault is in what the rows share
        yield refused(rows.places, error)
        return
    step = part_size(first)
    for start in range(0, len(rows.places), step):
        yield from _solve_apart(problem, first, rows.take(slice(start, start + step)))


def _faults(problem: Problem, rows: Rows) -> Iterator[tuple[int, str]]:
    if values := rows.of_tissue(None):
        yield from screening.faults(problem.tumor, values)
    is_unlimited = np.ones(len(rows.places), dtype=bool)
    for position, organ in enumerate(problem.organs):
        if values := rows.of_tissue(position):
            yield from screening.faults(organ, values)
        is_unlimited &= values.get("sparing", organ.sparing) == 0
    for index in np.flatnonzero(is_unlimited).tolist():
        try:
            edits.edited(problem, rows.row(index))
        except InputError as error:
            yield index, str(error)


def _solve_apart(problem: Problem, first: Problem, rows: Rows) -> Iterator[Found]:
    """A row that the batch refuses is found by halving."""
    try:
        yield rows.places, _results(_variations(problem, first, rows))
    except (InputError, SolverError) as error:
        if len(rows.places) == 1:
            yield refused(rows.places, error)
            return
        for half in np.array_split(np.arange(len(rows.places)), 2):
            yield from _solve_apart(problem, first, rows.take(half))


def _variations(problem: Problem, first: Problem, rows: Rows) -> Variations:
    """`first` is the problem with one of the rows written in, so it has the keys that they give."""
    organs: dict[str, Array] = {}
    for position, organ in enumerate(problem.organs):
        values = rows.of_tissue(position)
        if edits.scales_mean_square(organ, values):
            squares = edits.mean_squares(organ, values["sparing"].tolist())
            values["sparing_mean_square"] = np.array(squares)
        for name in values:
            if name not in organs:
                own = np.array([getattr(other, name) or 0 for other in first.organs], dtype=float)
                organs[name] = np.tile(own[:, None], len(rows.places))
            organs[name][position] = values[name]
    return Variations(first, len(rows.places), rows.of_tissue(None), organs)


def _results(variations: Variations) -> dict[str, object]:
    found, doses = outcomes(variations)
    problem, is_feasible = variations.problem, found.fractions > 0
    reasons = np.full(variations.size, "", dtype=object)
    if not is_feasible.all():
        broken = _names(problem, runs.may_break(variations, _gentlest(variations)))
        reasons[~is_feasible] = "no allowed schedule meets the limit of "
        reasons[~is_feasible] += broken[~is_feasible] + "."
    return found._asdict() | {
        "status": np.where(is_feasible, "optimal", "infeasible"),
        "kind": np.where(is_feasible, found.kind, ""),
        "binding": _names(problem, runs.binding(variations, doses) & is_feasible),
        "reason": reasons,
    }


def _gentlest(variations: Variations) -> runs.Runs:
    problem, shape = variations.problem, (1, variations.size)
    least, _ = problem.exact_dose_bounds
    fewest = problem.allowed_fractions.start - len(problem.delivered_doses)
    return runs.Runs(np.full(shape, fewest), np.full(shape, float(least)))


def _names(problem: Problem, is_named: Array) -> Array:
    """For each column, the organs whose rows are true."""
    examples, places = distinct(is_named)
    texts = [
        "; ".join(organ.name for organ in itertools.compress(problem.organs, column))
        for column in is_named[:, examples].T
    ]
    return np.array(texts, dtype=object).take(places)
