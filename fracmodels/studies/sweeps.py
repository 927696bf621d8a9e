"""One problem over a grid of its values."""

import math
from collections.abc import Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.schedule import PRINTED_DIGITS, Schedule
from fracmodels.solving.batch import DOMAINS, ORGAN_KEYS, Batch, solve_batch
from fracmodels.solving.solution import price_percent
from fracmodels.support import fields, files
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, one_of, shown, within
from solvers.analytic import TIE, Array
from solvers.doses import recover

AXES = ("delta", "theta", "lag_days", "doubling_days", "fractions", *ORGAN_KEYS)
MAX_ROWS = 20_000_000

Columns: TypeAlias = dict[str, Array]


def sweep(problem: Problem, *, organ: str | None = None, **axes: ArrayLike) -> Columns:
    """Solve at every point of a grid, and return columns for `pandas.DataFrame`.

    The axes are `delta`, `theta`, `lag_days`, `doubling_days`, `fractions` and, for the `organ` of
    that name, `organ_alpha_beta`, `sparing` and `tolerance_dose`. Each is a list, or text such as
    "2,8" or "0:1:0.1", which includes its end. The last varies fastest.
    """
    return Grid(problem, axes, organ).columns()


class Grid:
    """A checked grid, solved a part at a time."""

    def __init__(self, problem: Problem, axes: Mapping[str, Any], organ: str | None) -> None:
        self.problem = require_problem(problem)
        self.axes = {
            one_of("axis", key, AXES): _axis(key.lower(), values)
            for key, values in axes.items()
            if values is not None
        }
        if not self.axes:
            raise InputError(f"there is nothing to sweep. Give values for: {', '.join(AXES)}.")
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        if self.size > MAX_ROWS:
            raise InputError(f"the grid has {self.size:,} rows. Give at most {MAX_ROWS:,}.")
        self.organ = self._position(organ)
        ends = {key: np.array([axis.min(), axis.max()]) for key, axis in self.axes.items()}
        self._solve(problem, ends)  # so that a value at odds with the problem is refused at once

    def _position(self, organ: str | None) -> int | None:
        names = [item.name for item in self.problem.organs]
        keys = [key for key in self.axes if key in ORGAN_KEYS]
        if not keys and organ is not None:
            raise InputError(f"organ = {shown(organ)} needs an axis: {', '.join(ORGAN_KEYS)}.")
        if not keys or (organ is None and len(names) == 1):
            return 0 if keys else None
        places = [i for i, name in enumerate(names) if name.casefold() == str(organ).casefold()]
        if len(places) > 1:
            raise InputError(f"{len(places)} organs are named {shown(organ)}. Rename one.")
        if not places:
            fault = "" if organ is None else f", and none is named {shown(organ)}"
            raise InputError(
                f"{keys[0]} is for one organ{fault}. Set organ to one of: {', '.join(names[:50])}."
            )
        return places[0]

    def _solve(self, problem: Problem, values: Columns) -> Batch:
        arrays: dict[str, Any] = dict(values)
        own = {
            "organ_alpha_beta": [organ.alpha_beta for organ in problem.organs],
            "sparing": [organ.sparing for organ in problem.organs],
            "tolerance_dose": [
                organ.tolerance_bed or organ.limit().dose for organ in problem.organs
            ],
        }
        for key in own.keys() & values.keys():
            arrays[key] = np.tile(np.array(own[key], dtype=float), (len(values[key]), 1))
            arrays[key][:, self.organ] = values[key]
        return solve_batch(problem, **arrays)

    def parts(self, progress: Progress = no_progress) -> Iterator[Columns]:
        nominal_problem = self.problem.nominal()
        step = max(1, min(1 << 15, (1 << 21) // len(self.problem.organs)))
        for start in range(0, self.size, step):
            stop = min(start + step, self.size)
            places = np.unravel_index(np.arange(start, stop), self.shape)
            values = {key: self.axes[key][at] for key, at in zip(self.axes, places, strict=True)}
            robust = self._solve(self.problem, values)
            certain = {key: array for key, array in values.items() if key not in ("delta", "theta")}
            nominal = np.broadcast_to(self._solve(nominal_problem, certain).effect, stop - start)
            if self.organ is not None:
                name = self.problem.organs[self.organ].name
                values = {"organ": np.full(stop - start, name, dtype=object), **values}
            kinds, schedules = _schedules(self.problem, robust)
            yield values | {
                "fractions": values.get("fractions", robust.fractions),
                "schedule": schedules,
                "kind": kinds,
                "total_dose": robust.total_dose,
                "effect": robust.effect,
                "nominal_effect": nominal,
                "price_percent": price_percent(nominal, robust.effect),
            }
            progress(stop, self.size)

    def columns(self, progress: Progress = no_progress) -> Columns:
        parts = list(self.parts(progress))
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def write_csv(self, path: files.PathLike, progress: Progress = no_progress) -> None:
        """Memory stays that of one part. An empty cell has no value."""
        with files.csv_writer(path) as writer:
            for index, part in enumerate(self.parts(progress)):
                if index == 0:
                    writer.writerow(part)
                if "organ" in part:
                    part["organ"][:] = files.as_text(part["organ"][0])
                writer.writerows(zip(*map(plain, part.values()), strict=True))


def plain(column: Array) -> list[Any]:
    """Python values, with None for NaN."""
    has_gaps = column.dtype.kind == "f" and np.isnan(column).any()
    values: list[Any] = column.tolist()
    return [None if math.isnan(value) else value for value in values] if has_gaps else values


def _schedules(problem: Problem, batch: Batch) -> tuple[Array, Array]:
    """Each row's kind, and its doses as `check` reads them, rounded down."""
    x, y, n, bounds = batch.total_dose, batch.sum_of_squares, batch.fractions, problem.dose_bounds
    kinds = np.full(len(n), "infeasible", dtype=object)
    texts = np.full(len(n), "", dtype=object)
    is_equal = batch.feasible & (n * y - x * x <= TIE * n * y)
    kinds[is_equal] = np.where(n[is_equal] == 1, "single", "equal")
    texts[is_equal] = _terms(n[is_equal], x[is_equal] / n[is_equal], bounds.low)
    others = np.flatnonzero(batch.feasible & ~is_equal)
    sums = zip(x[others].tolist(), y[others].tolist(), n[others].tolist(), strict=True)
    schedules = [Schedule(tuple(recover(*row, bounds, TIE))) for row in sums]
    if schedules:
        counts, doses = np.array([group for item in schedules for group in item.groups]).T
        terms = iter(_terms(counts.astype(int), doses, bounds.low))
        kinds[others] = [item.kind for item in schedules]
        texts[others] = ["+".join([next(terms) for _ in item.groups]) for item in schedules]
    return kinds, texts


def _terms(counts: Array, doses: Array, low: float) -> list[str]:
    scale = 10.0 ** (PRINTED_DIGITS - 1 - np.floor(np.log10(np.maximum(doses, 1e-15))))
    # The nudge keeps a computed 1.7999999999999998 from printing as 1.79999.
    down = np.maximum(np.floor(doses * scale * (1 + 4e-15)) / scale, low)
    return [f"{n}x{dose:.15g}" for n, dose in zip(counts.tolist(), down.tolist(), strict=True)]


def _axis(key: str, values: Any) -> Array:
    if isinstance(values, str):
        with within(f"{key} = {shown(values)}"):
            values = np.concatenate([_span(term) for term in values.split(",")])
    array = np.atleast_1d(fields.numbers(key, values, DOMAINS[key]))
    if array.ndim != 1 or not len(array):
        raise InputError(f"{key} is not a flat list of values. Give one or more.")
    return array.astype(int) if key == "fractions" else array


def _span(term: str) -> Array:
    """A number, or start:end:step. Whole numbers over a power of ten keep 0.3 at 0.3."""
    try:
        numbers = [Decimal(part) for part in term.split(":")]
    except InvalidOperation:
        numbers = []
    if len(numbers) == 1 and not numbers[0].is_snan():
        return np.array([float(numbers[0])])
    if len(numbers) not in (2, 3) or not all(number.is_finite() for number in numbers):
        raise InputError("write numbers with commas between (2,8), or start:end:step (0:1:0.1).")
    if len(numbers) == 2:
        numbers.append(Decimal(1))
    places = max(0, *(-int(number.as_tuple().exponent) for number in numbers))
    if max(number.adjusted() for number in numbers) + places > 14 or places > 22:
        raise InputError("a range takes numbers of at most 15 digits. Round them.")
    start, end, step = (int(number.scaleb(places)) for number in numbers)
    if step <= 0 or end < start:
        raise InputError("a range runs upward, by a step above 0. Write start:end:step.")
    if step > end - start > 0:
        raise InputError("its step is longer than the range. Write start:end:step, not a count.")
    if (end - start) // step >= MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} values. Take a larger step.")
    return np.arange(start, end + 1, step) / 10.0**places
