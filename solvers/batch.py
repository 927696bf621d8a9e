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
        if isinstance(which, slice):
            return Block(*(array[..., which] for array in self))
        # What all problems share is a broadcast view, and needs no copy.
        return Block(*(a.take(which, -1) if a.strides[-1] else a[..., : len(which)] for a in self))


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


def _preferred_dose(p: Array, q: Array, block: Block, priced: bool) -> Array:
    """On one line, the equal dose at which a further fraction gains just the rate; ∞ if none."""
    if not priced:
        return np.where(falls(p, q, block.alpha, block.beta), 0.0, np.inf)
    fall = np.maximum(block.alpha * q - block.beta * p, 0)
    cost = block.rate * q
    dose: Array = (cost + np.sqrt(cost * cost + block.rate * p * fall)) / fall
    return np.fmin(dose, np.inf)  # 0/0 is a line along which more fractions gain nothing


class _Pair(NamedTuple):
    """In each problem, a line of the edge from before its best point, and one from after it."""

    flat_p: Array
    flat_q: Array
    steep_p: Array
    steep_q: Array


def _end_lines(block: Block) -> _Pair:
    p, q = block.p, block.q
    flat_p, steep_q = p.max(0), q.max(0)
    return _Pair(flat_p, (q * (p == flat_p)).max(0), (p * (q == steep_q)).max(0), steep_q)


def _best_ray(block: Block, pair: _Pair, single: Array, priced: bool) -> tuple[Array, Array]:
    """The best point of the edge, as (x, y/x). If priced, n is real and each dose costs the rate.

    Two lines have a closed form: their crossing, clamped between their preferred doses and capped
    at the single dose. Where a third line cuts that point off, it replaces one of the two.
    """
    flat_p, flat_q, steep_p, steep_q = pair
    crossing = (flat_p - steep_p) / (steep_q - flat_q)  # NaN where the two are one line
    slope = np.fmax(crossing, _preferred_dose(steep_p, steep_q, block, priced))
    slope = np.minimum(slope, np.minimum(_preferred_dose(flat_p, flat_q, block, priced), single))
    loads = block.q * slope
    loads += block.p
    load = loads.max(0)
    x = 1 / load
    if len(loads) > 2:
        own = np.maximum(flat_p + flat_q * slope, steep_p + steep_q * slope)
        if len(cut := np.flatnonzero(load > own * (1 + 1e-15))):
            block, third = block.take(cut), ((loads == load).argmax(0)[cut], np.arange(len(cut)))
            del loads  # or each level of the recursion would hold its own
            p, q = block.p[third], block.q[third]
            rises = slope[cut] < _preferred_dose(p, q, block, priced)
            pair = _Pair(
                *(np.where(rises, new, old[cut]) for new, old in ((p, flat_p), (q, flat_q))),
                *(np.where(rises, old[cut], new) for new, old in ((p, steep_p), (q, steep_q))),
            )
            x[cut], slope[cut] = _best_ray(block, pair, single[cut], priced)
    return x, slope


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
    x0, slope = _best_ray(block, _end_lines(block), equal_total(block.p, block.q, 1.0), False)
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
    ends, single = _end_lines(block), equal_total(block.p, block.q, 1.0)
    x0, slope0 = _best_ray(block, ends, single, priced=False)
    x1, slope1 = _best_ray(block, ends, single, priced=True)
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
