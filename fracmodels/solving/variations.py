"""A problem with arrays in place of some of its numbers."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from fracmodels.domain import limits
from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import Problem
from fracmodels.domain.units import Real, as_floats
from fracmodels.support.arrays import Array, distinct, groups
from fracmodels.support.fields import exact


@dataclass(frozen=True)
class Variations:
    """Any numeric keys of the tumor or the organs, and N, with the problems on the last axis.

    An organ's key has a row for each organ, or one for all; any axis may have length 1. A value
    acts where the problem has that key, and a sparing factor scales a mean square with it.
    """

    problem: Problem
    size: int
    tumor: Mapping[str, Array]
    organs: Mapping[str, Array]
    fractions: Array | None = None

    def part(self, which: slice) -> "Variations":
        def cut(values: Array) -> Array:
            return values if values.shape[-1] == 1 else np.ascontiguousarray(values[..., which])

        return Variations(
            self.problem,
            len(range(self.size)[which]),
            {key: cut(values) for key, values in self.tumor.items()},
            {key: cut(values) for key, values in self.organs.items()},
            None if self.fractions is None else cut(self.fractions),
        )

    def problem_at(self, index: int) -> Problem:
        """One of the problems, checked as any other is."""
        tumor = {key: _at(values, index).item() for key, values in self.tumor.items()}
        problem = replace(self.with_organs_of(index), tumor=replace(self.problem.tumor, **tumor))
        if self.fractions is None:
            return problem
        return problem.override(fractions=_at(self.fractions, index).item())

    def with_organs_of(self, index: int) -> Problem:
        """The problem with only its organs changed."""
        organs = self.organs_with({key: _at(values, index) for key, values in self.organs.items()})
        return replace(self.problem, organs=organs)

    def organs_with(self, values: Mapping[str, Array]) -> list[Organ]:
        """`values` has a number for each organ, or one for all."""
        organs = list(self.problem.organs)
        for position, organ in enumerate(organs if values else ()):
            own = {key: _at(row, position).item() for key, row in values.items()}
            changes = {key: float(value) for key, value in _changes(organ, own, exact).items()}
            organs[position] = replace(organ, **changes)  # type: ignore[arg-type]
        return organs

    def alike_in_organs(self, which: Array) -> Iterator[Array]:
        """These problems, in groups that have the same organs."""
        columns = [values[:, which] for values in self.organs.values() if values.shape[1] > 1]
        if not columns or not len(which):
            yield from [which] if len(which) else []
            return
        _, kinds = distinct(np.vstack(columns))
        yield from (which[places] for places in groups(kinds))

    def tumor_keys(self) -> Any:
        return SimpleNamespace(**(_keys(self.problem.tumor) | dict(self.tumor)))

    def organ_keys(self, stack: "Stack") -> Any:
        """The stack's keys, with the varied ones written in."""
        own = {
            key: values if len(values) == 1 else values[stack.positions]
            for key, values in self.organs.items()
        }
        return SimpleNamespace(
            **(stack.keys | _changes(SimpleNamespace(**stack.keys), own, as_floats))
        )


@dataclass(frozen=True)
class Stack:
    """Organs that have the same keys, so that one pass over the limit's definition serves them.

    Each number is a column with a row for each organ. An organ to which time matters stands alone.
    """

    positions: Array
    keys: dict[str, Any]

    @classmethod
    def all_of(cls, organs: Sequence[Organ]) -> list["Stack"]:
        alike = defaultdict(list)
        for position, organ in enumerate(organs):
            given = tuple(value is None for value in _keys(organ).values())
            alone = position if limits.depends_on_time(organ) else None
            alike[given, len(organ.prior), alone].append(position)
        return [
            cls(np.array(positions), _stacked_keys([organs[at] for at in positions]))
            for positions in alike.values()
        ]


def _keys(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _stacked_keys(records: Sequence[Any]) -> dict[str, Any]:
    if len(records) == 1:
        return _keys(records[0])
    return {key: _stacked([getattr(one, key) for one in records]) for key in _keys(records[0])}


def _stacked(values: Sequence[Any]) -> Any:
    first = values[0]
    if isinstance(first, tuple):
        return tuple(_stacked(items) for items in zip(*values, strict=True))
    if dataclasses.is_dataclass(first):
        return SimpleNamespace(**_stacked_keys(values))
    return np.array(values, dtype=float)[:, None] if isinstance(first, int | float) else first


def _at(values: Array, index: int) -> Array:
    return values[..., index if values.shape[-1] > 1 else 0]


def _changes(organ: Any, values: Mapping[str, Any], real: Real) -> dict[str, Any]:
    changes = {key: value for key, value in values.items() if getattr(organ, key) is not None}
    square = organ.sparing_mean_square
    if "sparing" in changes and square is not None and "sparing_mean_square" not in changes:
        changes["sparing_mean_square"] = limits.scaled_mean_square(
            organ, real(changes["sparing"]), real
        )
    return changes
