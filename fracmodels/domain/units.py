"""The kinds of quantity that several keys share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fracmodels.support.fields import MAX_DOSE_PER_FRACTION, Domain

Range: TypeAlias = tuple[float, float]

Real: TypeAlias = Callable[[Any], Any]
"""Turns a key's value into a number to compute with: a float, an exact fraction or an array."""

ALPHA = Domain(1e-9, 1000, "/Gy")
ALPHA_BETA = Domain(1e-3, 1e9, " Gy")
DAYS = Domain(0, 1e6, " days")
DOUBLING = Domain(1e-3, 1e12, " days")
BED_A_DAY = Domain(1e-9, 20, " Gy a day", "cGy", or_zero=True)
SHARE = Domain(0, 1, "", "percent")
DOSE = Domain(1e-6, MAX_DOSE_PER_FRACTION, " Gy", "cGy")


def as_floats(value: Any) -> Any:
    """The `Real` that leaves an array as it is."""
    return value if isinstance(value, np.ndarray) else float(value)
