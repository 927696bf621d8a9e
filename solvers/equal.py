"""The fast route for equal doses: one unknown d, and limits a·d + b·d² ≤ c."""

import numpy as np

from solvers.analytic import Array, Values

CLOSE = 1e-11
"""A dose within this share of a multiple of the step is too close for floating point to call."""


@np.errstate(divide="ignore", invalid="ignore")
def largest_dose(a: Values, b: Values, c: Values) -> Array:
    """The root, in a form that survives b = 0. It is 0 if c ≤ 0, but ∞ if a = b = 0."""
    half, room = 0.5 * a, np.maximum(c, 0.0)
    dose: Array = room / (half + np.sqrt(half * half + b * room))
    return dose if np.all(a) else np.fmin(dose, np.inf)


def whole_steps(dose: Array, step: float, close: Values = CLOSE) -> tuple[Array, Array]:
    """How many steps fit into each dose, and where the last of them is in doubt."""
    steps = dose / step
    most = np.floor(steps * (1 + close))
    return most, most > steps * (1 - close)
