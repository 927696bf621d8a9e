"""The paper's decomposition: one two-variable LP for each subregion and number of doses.

A subregion has the limits a·x + b·y ≤ c, one for each organ, and a window on y. Nothing here is
shared with `solvers.analytic`, so that each can check the other.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

ROUNDING_RTOL = 1e-12
"""A window that the reachable region misses by less than this share still touches it."""


class Subregion(NamedTuple):
    a: Array
    b: Array
    c: Array
    low: float
    high: float

    def equal_dose(self, n: Array | int) -> Array:
        """The paper's c_k, and for n = 1 its γ_k, in a form that does not divide by b."""
        a, b, share = self.a[:, None], self.b[:, None], self.c[:, None] / n
        dose: Array = (2 * share / (a + np.sqrt(a * a + 4 * b * share))).min(axis=0)
        return dose

    def largest_x(self, y: Array) -> Array:
        x: Array = ((self.c[:, None] - self.b[:, None] * y) / self.a[:, None]).min(axis=0)
        return x


def relaxed_optima(region: Subregion, alpha: float, beta: float, n: Array) -> tuple[Array, Array]:
    """Solve the LP without the window: walk up from y = 0 while that pays, then keep the cone."""
    intercept, steepness = region.c / region.a, region.b / region.a
    line, y = intercept.argmin(), 0.0
    while beta > alpha * steepness[line] * (1 + ROUNDING_RTOL):
        steeper = np.flatnonzero(steepness > steepness[line])
        if not len(steeper):
            y = math.inf
            break
        crossings = (intercept[steeper] - intercept[line]) / (steepness[steeper] - steepness[line])
        line, y = steeper[crossings.argmin()], crossings.min()
    single, equal = region.equal_dose(1)[0], region.equal_dose(n)
    if y >= single * single:
        return np.full(len(n), single), np.full(len(n), single * single)
    is_equal = n * equal * equal >= y
    return (
        np.where(is_equal, n * equal, region.largest_x(np.array([y]))),
        np.where(is_equal, n * equal * equal, y),
    )


def into_window(region: Subregion, x: Array, y: Array, n: Array) -> tuple[Array, Array]:
    """The subproblem's optimum from its LP's; NaN if the subregion is empty.

    Appending the window to the LP would be wrong: the cone of the LP stands in for the parabolas
    x² ≤ n·y ≤ n·x² only on the polygon's edge. So move to the window and take the largest x there.
    """
    if region.high < 0 or region.low > region.equal_dose(1)[0] ** 2 * (1 + ROUNDING_RTOL):
        return np.full(len(n), np.nan), np.full(len(n), np.nan)
    inside = np.clip(y, region.low, region.high)
    moved = np.minimum(region.largest_x(inside), np.sqrt(n * inside))
    return np.where(inside == y, x, moved), inside
