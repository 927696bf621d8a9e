"""The fast route for a block of problems at once, with the letters of `solvers.analytic`.

p and q have the shape (lines, problems). A problem's value at n doses is its gain less its loss
to proliferation, rate·(day of the last dose − lag)⁺.
"""

from typing import NamedTuple

import numpy as np

from solvers.analytic import (
    TIE,
    UNBOUNDED,
    WORKSPACE,
    Array,
    Bounds,
    Values,
    clamp,
    equal_total,
    falls,
)


class Block(NamedTuple):
    """Problems on the last axis of every array."""

    p: Array
    q: Array
    alpha: Array
    beta: Array
    rate: Array
    lag: Array

    def take(self, which: Array | slice) -> "Block":
        return Block(*(array[..., which] for array in self))


class Optimum(NamedTuple):
    """For each problem, the best number of doses and what they achieve."""

    n: Array
    x: Array
    y: Array
    value: Array


def presolve(p: Array, q: Array) -> tuple[Array, Array]:
    """Drop the lines that, in every problem, lie outside one of the first problem's end lines."""
    keep = np.ones(len(p), dtype=bool)
    for end in (p[:, 0].argmax(), q[:, 0].argmax()):
        if keep[end]:
            keep &= ((p > p[end]) | (q > q[end])).any(axis=1)
            keep[end] = True
    return p[keep], q[keep]


def _preferred_dose(p: Array, q: Array, block: Block, rate: Array | None) -> Array:
    """On one line, the equal dose at which a further fraction gains just the rate; ∞ if none."""
    if rate is None:
        return np.where(falls(p, q, block.alpha, block.beta), 0.0, np.inf)
    fall = np.maximum(block.alpha * q - block.beta * p, 0)
    cost = rate * q
    dose: Array = (cost + np.sqrt(cost * cost + rate * p * fall)) / fall
    return np.fmin(dose, np.inf)  # 0/0 is a line along which more fractions gain nothing


def _best_ray(block: Block, single: Array, rate: Array | None) -> tuple[Array, Array]:
    """The best point of the edge, as (x, y/x), if each fraction costs the rate and n is real.

    Two lines have a closed form: their crossing, clamped between their preferred doses. Start
    with the edge's end lines, and while another cuts the answer off, let it replace one of them.
    """
    p, q = block.p, block.q
    if len(p) <= 2:
        flat_p, flat_q, steep_p, steep_q = p.max(0), q.min(0), p.min(0), q.max(0)
        # Where one line has both the larger p and the larger q, it is the whole edge.
        alone = (p[0] - p[-1]) * (q[0] - q[-1]) >= 0
        flat_q, steep_p = np.where(alone, steep_q, flat_q), np.where(alone, flat_p, steep_p)
    else:
        flat_p, steep_q = p.max(0), q.max(0)
        flat_q, steep_p = (q * (p == flat_p)).max(0), (p * (q == steep_q)).max(0)
    for _ in p:  # each pass retires a line for good
        slope = np.fmax(
            (flat_p - steep_p) / (steep_q - flat_q), _preferred_dose(steep_p, steep_q, block, rate)
        )
        slope = np.minimum(np.minimum(slope, _preferred_dose(flat_p, flat_q, block, rate)), single)
        loads = p + q * slope
        load = loads.max(0)
        if len(p) <= 2:
            break
        cut = load > np.maximum(flat_p + flat_q * slope, steep_p + steep_q * slope)
        if not cut.any():
            break
        active = loads == load
        new_q = (q * active).max(0)
        new_p = (p * (active & (q == new_q))).max(0)
        rises = slope < _preferred_dose(new_p, new_q, block, rate)
        flat, steep = cut & rises, cut & ~rises
        flat_p, flat_q = np.where(flat, new_p, flat_p), np.where(flat, new_q, flat_q)
        steep_p, steep_q = np.where(steep, new_p, steep_p), np.where(steep, new_q, steep_q)
    return 1 / load, slope


def _evaluate(
    block: Block, vertex: tuple[Array, Array], n: Array, day: Values, bounds: Bounds
) -> tuple[Array, Array, Array, Array]:
    """x, y, the gain and the loss, for candidates n on the first axis."""
    x, y = clamp(block.p[:, None], block.q[:, None], vertex, n, bounds)
    return x, y, block.alpha * x + block.beta * y, block.rate * np.maximum(day - block.lag, 0)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def scan(block: Block, n: Array, day: Array, bounds: Bounds, most: Values) -> Optimum:
    """Try every candidate, under any calendar and bounds.

    n and day have the shape (candidates, problems), or broadcast to it; n rises down each column.
    Only n ≤ most is feasible, and a problem with no such n has the value −∞.
    """
    count = len(block.alpha)
    x0, slope = _best_ray(block, equal_total(block.p, block.q, 1.0), None)
    y0 = x0 * slope
    n, day, most = (np.broadcast_to(a, (len(n), count)) for a in (n, day, most))
    best = Optimum(*np.empty((4, count)))
    size = max(1, WORKSPACE // (len(n) * len(block.p)))
    for start in range(0, count, size):
        part = slice(start, start + size)
        x, y, gain, loss = _evaluate(
            block.take(part), (x0[part], y0[part]), n[:, part], day[:, part], bounds
        )
        # The first candidate's loss is common to all, and could drown their differences.
        value = np.where(n[:, part] <= most[:, part], gain - (loss - loss[0]), -np.inf)
        columns = np.arange(value.shape[1])
        top = value.argmax(axis=0), columns
        fewest = (value >= value[top] - TIE * gain[top]).argmax(axis=0), columns
        best.n[part], best.x[part], best.y[part] = n[:, part][fewest], x[fewest], y[fewest]
        best.value[part] = value[fewest] - loss[0]
    return best


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def daily(block: Block, first: int, last: int) -> Optimum:
    """One unbounded dose a day: the value is concave in n, so round the best real n."""
    single = equal_total(block.p, block.q, 1.0)
    x0, slope0 = _best_ray(block, single, None)
    x1, slope1 = _best_ray(block, single, block.rate)
    # Fractions are free up to lag + 1, and gain nothing once they reach the best vertex.
    real = np.minimum(np.maximum(x1 / slope1, block.lag + 1), x0 / slope0)
    n = np.clip(np.floor(np.minimum(real, last)) + np.array([[-1.0], [0.0], [1.0]]), first, last)
    x, y, gain, loss = _evaluate(block, (x0, x0 * slope0), n, n - 1, UNBOUNDED)
    value = gain - loss
    enough = np.maximum(value[1], value[2]) - TIE * gain[1]
    down = value[1] >= enough
    best = Optimum(*(np.where(down, array[1], array[2]) for array in (n, x, y, value)))

    # A tie with the candidate below may reach further down, so only a scan finds the fewest.
    tied = np.flatnonzero((value[0] >= enough) & (n[1] > first))
    if len(tied):
        every = np.arange(first, last + 1.0)[:, None]
        for array, found in zip(
            best, scan(block.take(tied), every, every - 1, UNBOUNDED, last), strict=True
        ):
            array[tied] = found
    return best
