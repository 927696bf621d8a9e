"""Many variations of one problem, solved at once."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmodels.domain.calendars import DAILY
from fracmodels.domain.evaluation import most_fractions
from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.tissues import Organ
from fracmodels.support import fields
from fracmodels.support.display import Block, Result, Table, figure, plural
from fracmodels.support.errors import InputError
from fracmodels.support.fields import ORGAN_KEYS
from solvers import batch
from solvers.analytic import UNBOUNDED, WORKSPACE, Array

MAX_PROBLEMS = 200_000_000

_NARROWEST, _WIDEST = 64, 8192
"""Problems in a block: NumPy is slow on short rows, and long ones fall out of cache."""


@dataclass(frozen=True, eq=False)
class Batch(Result):
    """Arrays in the inputs' shape. An infeasible problem has 0 fractions and NaN elsewhere."""

    fractions: Array
    effect: Array
    total_dose: Array
    sum_of_squares: Array

    @property
    def feasible(self) -> Array:
        return np.greater(self.fractions, 0)

    def _blocks(self) -> list[Block]:
        first = zip(*(array.flat[:10] for array in vars(self).values()), strict=True)
        rows = [[str(count), *map(figure, values)] for count, *values in first]
        title = (
            f"{plural(self.effect.size, 'problem')}, in the shape {self.effect.shape}. The first:"
        )
        return [title, Table(list(vars(self)), rows, "rrrr")]


def solve_batch(
    problem: Problem,
    *,
    delta: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    lag_days: ArrayLike | None = None,
    doubling_days: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    fractions: ArrayLike | None = None,
    organ_alpha_beta: ArrayLike | None = None,
    sparing: ArrayLike | None = None,
    tolerance_dose: ArrayLike | None = None,
) -> Batch:
    """Solve the problem with each of these values written into it; the arrays broadcast.

    The last three have the organs on their last axis. As in `Problem.override`, `delta` and `theta`
    replace ranges; any other range stays, and has to hold the new nominal value. `tolerance_dose`
    sets `tolerance_eqd2` where an organ has that, and `sparing` scales a mean square with it.
    """
    given = {
        key: fields.numbers(key, values)
        for key, values in dict(locals()).items()
        if key != "problem" and values is not None
    }
    shape = _shape(require_problem(problem), given)
    size = math.prod(shape)
    variations = _Variations(problem, {k: _flat(k, v, shape) for k, v in given.items()})
    out = Batch(np.empty(size, dtype=int), np.empty(size), np.empty(size), np.empty(size))
    step = max(_NARROWEST, min(_WIDEST, 2 * WORKSPACE // len(problem.organs)))
    for start in range(0, size, step):
        part = slice(start, min(start + step, size))
        best = variations.solve(part)
        out.fractions[part], out.effect[part] = best.n, best.value
        out.total_dose[part], out.sum_of_squares[part] = best.x, best.y
    return Batch(*(array.reshape(shape) for array in vars(out).values()))


def _shape(problem: Problem, given: Mapping[str, Array]) -> tuple[int, ...]:
    count = len(problem.organs)
    for key in ORGAN_KEYS:
        if key in given and given[key].shape[-1:] not in ((), (1,), (count,)):
            raise InputError(
                f"{key} has the shape {given[key].shape}, but its last axis is for the "
                f"{plural(count, 'organ')}. For one value a problem, pass {key}[..., None]."
            )
    shapes = {k: v.shape[:-1] if k in ORGAN_KEYS else v.shape for k, v in given.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{key} {shape}" for key, shape in shapes.items())
        raise InputError(
            f"the shapes {listed} do not broadcast. For a grid, add an axis: values[:, None]."
        ) from None
    if math.prod(shape) > MAX_PROBLEMS:
        raise InputError(f"the shape {shape} holds over {MAX_PROBLEMS:,} problems. Split it.")
    return shape


def _flat(key: str, values: Array, shape: tuple[int, ...]) -> Array:
    """The values with the problems on the last axis, which has length 1 if they all share them."""
    if key not in ORGAN_KEYS:
        return (values if values.size == 1 else np.broadcast_to(values, shape)).reshape(-1)
    width = values.shape[-1] if values.ndim else 1
    if values.size != width:
        values = np.broadcast_to(values, (*shape, width))
    return values.reshape(-1, width).T


class _Variations:
    """`Organ.limit` and `Tumor.worst_case` over arrays: organs down, problems across."""

    def __init__(self, problem: Problem, given: dict[str, Array]) -> None:
        if "delta" in given:
            problem = problem.override(delta=0)
        if "theta" in given:
            problem = problem.override(theta=0)
        self.problem, self.given = problem, given
        self.limits = np.array([organ.limit() for organ in problem.organs]).T[:, :, None]
        self.organs = {
            key: np.array([getattr(organ, key) or 0 for organ in problem.organs], float)[:, None]
            for key in ("alpha_beta", "delta", "tolerance_fractions")
        }
        ranges = [key for key in Organ.__dataclass_fields__ if key.endswith("_range")]
        self.has = {
            key: np.array([getattr(organ, key) is not None for organ in problem.organs])[:, None]
            for key in (*ranges, "tolerance_eqd2")
        }
        if all(values.size for values in given.values()):
            self._check_extremes()

    def _check_extremes(self) -> None:
        """Build the tissues at the least and greatest values, for the checks that they make."""
        problem, given = self.problem, self.given
        count = len(problem.organs)
        for end in (np.min, np.max):
            tumor: dict[str, Any] = {k: end(given[k]) for k in ("alpha", "beta") if k in given}
            if "beta" in tumor:
                tumor["alpha_beta"] = None
            replace(problem.tumor, **tumor)
            ends = {
                key: np.broadcast_to(end(given[key], axis=-1), count)
                for key in ("organ_alpha_beta", "sparing")
                if key in given
            }
            for index, organ in enumerate(problem.organs if ends else ()):
                _varied(organ, {key: float(values[index]) for key, values in ends.items()})
        if "sparing" in given and not given["sparing"].any(axis=0).all():
            index = int(given["sparing"].any(axis=0).argmin())
            raise InputError(
                f"no organ limits the dose in problem {index}: every one has sparing = 0. "
                "Give one a sparing above 0."
            )

    def solve(self, part: slice) -> batch.Optimum:
        problem, size = self.problem, part.stop - part.start
        given = {
            key: values if values.shape[-1] == 1 else np.ascontiguousarray(values[..., part])
            for key, values in self.given.items()
        }
        p, q = self._lines(given)
        lines = (np.broadcast_to(a, (len(a), size)) for a in batch.presolve(p, q))
        block = batch.Block(*lines, *(np.broadcast_to(a, size) for a in self._tumor(given)))
        allowed, bounds = problem.allowed_fractions, problem.dose_bounds
        if "fractions" in given:
            n = given["fractions"][None]
        elif bounds == UNBOUNDED and problem.calendar == DAILY:
            return batch.daily(block, allowed[0], allowed[-1])
        else:
            n = np.array(allowed, dtype=float)[:, None]
        days = problem.days(int(n.max()))[n.astype(int) - 1].astype(float)
        most = self._most_fractions(given, p, q) if bounds.low else math.inf
        best = batch.scan(block, n, days, bounds, most)
        infeasible = best.value == -math.inf
        best.n[infeasible] = 0
        best.x[infeasible] = best.y[infeasible] = best.value[infeasible] = math.nan
        return best

    def _tumor(self, given: Mapping[str, Array]) -> tuple[Array | float, ...]:
        tumor = self.problem.tumor
        share = 1 - given.get("theta", tumor.theta)
        alpha = given.get("alpha", tumor.alpha)
        beta = given.get("beta", alpha / tumor.alpha_beta if tumor.alpha_beta else tumor.beta or 0)
        return (
            tumor.alpha_range[0] if tumor.alpha_range else share * alpha,
            tumor.beta_range[0] if tumor.beta_range else share * beta,
            math.log(2) / given["doubling_days"] if "doubling_days" in given else tumor.growth_rate,
            given.get("lag_days", float(tumor.lag_days)),
        )

    def _lines(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        s1, s2, dose, reference, rho_min, rho_max = self.limits
        organs, has = self.organs, self.has
        if "sparing" in given:
            old, s1 = s1, _unless(has["sparing_range"], s1, given["sparing"])
            shape = np.divide(s2, old * old, out=np.ones_like(s2), where=old > 0)
            s2 = _unless(has["sparing_mean_square_range"], s2, shape * s1 * s1)
        if "tolerance_dose" in given:
            dose = given["tolerance_dose"]
            count = np.maximum(organs["tolerance_fractions"], 1)
            reference = _unless(has["tolerance_eqd2"], reference, dose / count)
        if "delta" in given or "organ_alpha_beta" in given:
            delta = given.get("delta", organs["delta"])
            rho = 1 / given.get("organ_alpha_beta", organs["alpha_beta"])
            rho_min = _unless(has["alpha_beta_range"], rho_min, (1 - delta) * rho)
            rho_max = _unless(has["alpha_beta_range"], rho_max, (1 + delta) * rho)
        shape = np.broadcast(s1, s2, dose, rho_min, self.limits[0]).shape
        p, q = np.empty((2, 2, *shape))
        for end, rho in enumerate((rho_min, rho_max)):
            share = 1 / (dose + rho * (dose * reference))
            np.multiply(s1, share, out=p[end])
            np.multiply(rho * s2, share, out=q[end])
        return p.reshape(-1, shape[1]), q.reshape(-1, shape[1])

    def _most_fractions(self, given: Mapping[str, Array], p: Array, q: Array) -> Array:
        """How many fractions of the least dose fit; in exact arithmetic where it is close."""
        organs, least = self.problem.organs, self.problem.min_dose_per_fraction
        load = ((p + q * least) * least).reshape(2, len(organs), -1).max(axis=0)
        room = 1 / np.maximum(load, 1 / (fields.MAX_FRACTIONS + 1.5))
        most = np.floor(room)
        close = (np.abs(room - np.rint(room)) < 1e-9 * room) & (room < most.min(axis=0) + 1.5)
        keys = [key for key in ("delta", *ORGAN_KEYS) if key in given]
        for index in np.flatnonzero(close.any(axis=1)).tolist():
            columns = [np.broadcast_to(given[key], room.shape)[index, close[index]] for key in keys]
            rows = np.column_stack([*columns, most[index, close[index]]])
            distinct, inverse = np.unique(rows, axis=0, return_inverse=True)
            counts = [
                _exactly_most(organs[index], least, tuple(zip(keys, row, strict=False)))
                for row in distinct.tolist()
            ]
            most[index, close[index]] = np.array(counts)[inverse.reshape(-1)]
        fewest: Array = most.min(axis=0)
        return fewest


@functools.lru_cache(maxsize=10_000)
def _exactly_most(organ: Organ, dose: float, values: tuple[tuple[str, float], ...]) -> float:
    return most_fractions(_varied(organ, dict(values)), dose)


def _unless(kept: Array, old: Array, new: Array) -> Array:
    return np.where(kept, old, new) if kept.any() else new


def _varied(organ: Organ, values: Mapping[str, float]) -> Organ:
    """The organ of one problem in a batch."""
    names = {"organ_alpha_beta": "alpha_beta"}
    if organ.tolerance_eqd2:
        names["tolerance_dose"] = "tolerance_eqd2"
    changes = {names.get(key, key): value for key, value in values.items()}
    if "sparing" in values and organ.sparing_mean_square is not None:
        ratio = fields.exact(values["sparing"]) ** 2
        if organ.sparing:
            ratio *= fields.exact(organ.sparing_mean_square) / fields.exact(organ.sparing) ** 2
        changes["sparing_mean_square"] = float(ratio)
    return replace(organ, **changes)  # type: ignore[arg-type]
