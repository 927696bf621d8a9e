"""How thick each contour is. An RTSTRUCT does not say, so it follows from the planes' spacing."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fracmodels.plans.dicom.grid import SAME_PLACE
from solvers.analytic import Array

THICKEST = 10.0
"""Planes more than so many mm apart are not neighbours."""


def distinct(levels: Array) -> Array:
    """The planes among these levels, rising."""
    levels = np.sort(levels)
    return levels[np.diff(levels, prepend=-np.inf) > SAME_PLACE]


def bounds(planes: Array, others: Sequence[Array], fallback: float) -> tuple[Array, Array]:
    """The bottom and the top of each plane's slab, given the planes of the other structures.

    A slab reaches halfway to the next slice, whether the structure goes on there or not. The slices
    are the planes of the fullest structure that has all of these, which is usually the body.
    """
    hosts = [other for other in others if len(other) > len(planes) and _has_all(other, planes)]
    slices = max(hosts, key=len, default=planes)
    if _skips_slices(planes, slices):
        slices = planes
    steps = np.diff(slices)
    steps[_gaps(steps)] = np.nan
    below, above = np.append(np.nan, steps), np.append(steps, np.nan)
    below, above = np.where(np.isnan(below), above, below), np.where(np.isnan(above), below, above)
    places = _places(slices, planes)
    below, above = below[places], above[places]
    if (lone := np.isnan(below)).any():
        below[lone] = above[lone] = _usual_step([slices], None) or _usual_step(others, fallback)
    return planes - below / 2, planes + above / 2


def _places(slices: Array, planes: Array) -> NDArray[np.intp]:
    return np.minimum(np.searchsorted(slices, planes - SAME_PLACE), len(slices) - 1)


def _has_all(slices: Array, planes: Array) -> bool:
    return bool((np.abs(slices[_places(slices, planes)] - planes) <= SAME_PLACE).all())


def _skips_slices(planes: Array, slices: Array) -> bool:
    """Whether a structure is drawn at a regular step that is coarser than the slices."""
    steps = np.diff(planes)
    if len(steps) < 2 or steps.min() > THICKEST + SAME_PLACE:
        return False
    regular = steps <= steps.min() + SAME_PLACE
    return bool(regular.sum() > 1 and (np.diff(_places(slices, planes)) > 1).all())


def _gaps(steps: Array) -> NDArray[np.bool_]:
    """Where slices are missing: a step of twice those beside it, or of three times and more."""
    padded = np.concatenate([[np.nan], steps, [np.nan]])
    too_wide = padded > THICKEST + SAME_PLACE
    padded[too_wide] = np.nan
    beside = np.fmax(padded[:-2], padded[2:])
    doubled = np.abs(steps - 2 * beside) <= 2 * SAME_PLACE
    return np.asarray(too_wide[1:-1] | doubled | (steps >= 3 * (beside - SAME_PLACE)))


def _usual_step(stacks: Sequence[Array], fallback: float | None) -> float:
    steps = [step for stack in map(np.diff, stacks) for step in stack[~_gaps(stack)]]
    if steps:
        return float(np.median(steps))
    if fallback is not None:
        warnings.warn(
            "no two contours lie on neighbouring slices, so each is taken to be as thick as a "
            f"plane of the dose grid, {fallback:.3g} mm.",
            stacklevel=2,
        )
    return fallback or 0.0
