"""One structure's numbers as a file gives them, and the checks that make a `Structure` of them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fracmodels.plans.structures import Structure, of_bins, of_voxels
from fracmodels.support.errors import InputError
from solvers.analytic import Array

Histogram = Literal["cumulative", "differential", "voxels"]

NOISE = 1e-3
"""The share of its volume by which a cumulative curve may rise, or stop short of zero."""


@dataclass(frozen=True)
class Curve:
    """Whatever the file leaves unsaid is None. NaN marks an empty cell."""

    name: str
    doses: Array
    volumes: Array | None = None
    histogram: Histogram | None = None
    dose_unit: str | None = None
    volume_unit: str | None = None
    per_unit_dose: bool = False
    volume_cc: float | None = None
    plan_name: str = ""
    prescription_dose: float | None = None

    @property
    def is_empty(self) -> bool:
        if self.volumes is None:
            return not len(self.doses)
        return not (np.nan_to_num(self.volumes) != 0).any()


def to_structure(curve: Curve, scale: float) -> Structure:
    """The structure whose sparing factors are the curve's doses times the scale."""
    if curve.is_empty:
        raise InputError("it has no volume in this file. Choose another structure.")
    doses, volumes = curve.doses, curve.volumes
    if (doses < 0).any():
        raise InputError(f"it has a negative dose, {np.nanmin(doses):g}. Export it again.")
    if curve.histogram == "voxels" or volumes is None:
        if np.isnan(doses).any() or (volumes is not None and not (volumes > 0).all()):
            raise InputError("a voxel lacks its dose or volume. Fill it in; write 0 for no dose.")
        sizes = np.ones(len(doses)) if volumes is None else volumes
        return of_voxels(curve.name, doses * scale, sizes, curve.volume_unit == "cc")

    doses, volumes = _rows(doses, volumes)
    if curve.histogram == "differential":
        edges, levels, volumes, total = _differential(curve, doses, volumes)
    else:
        edges, levels, volumes, total = _cumulative(curve, doses, volumes)
    in_cc = curve.volume_unit == "cc" and not (curve.per_unit_dose and curve.volume_cc)
    cc = total if in_cc else curve.volume_cc or None
    return of_bins(curve.name, edges * scale, levels * scale, volumes, cc)


def _rows(doses: Array, volumes: Array) -> tuple[Array, Array]:
    """The rows in order of dose, without the empty tail."""
    if (np.isnan(doses) & (np.nan_to_num(volumes) != 0)).any():
        raise InputError("a row has a volume but no dose. Mend or remove it.")
    doses, volumes = doses[~np.isnan(doses)], volumes[~np.isnan(doses)]
    order = np.argsort(doses, kind="stable")
    end = np.flatnonzero(~np.isnan(volumes[order]))[-1] + 1
    doses, volumes = doses[order][:end], volumes[order][:end]
    if np.isnan(volumes).any():
        raise InputError(f"its volume at the dose {doses[np.isnan(volumes)][0]:g} is missing.")
    if len(doses) < 2:
        raise InputError("it has only one row. Export the whole histogram.")
    if doses[1] == doses[0] and (np.diff(doses) == 0).mean() > 0.4:
        raise InputError("its doses repeat, as in two histograms. Keep one plan in the table.")
    if volumes.min() < -NOISE * volumes.max():
        raise InputError(f"it has a negative volume, {volumes.min():g}. Export it again.")
    return doses, np.maximum(volumes, 0)


def _differential(
    curve: Curve, centres: Array, volumes: Array
) -> tuple[Array, Array, Array, float]:
    falls = volumes[1] > 0 and (np.diff(volumes) <= 0).all()
    if falls and not curve.per_unit_dose and volumes[0] in (100, curve.volume_cc):
        raise InputError(
            'it falls from its whole volume, so it is not "differential". Say "cumulative".'
        )
    inner = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
    if curve.per_unit_dose:
        volumes = volumes * np.diff(edges)
    total = float(volumes.sum())
    whole = 100 if curve.volume_unit == "percent" else curve.volume_cc
    if whole and curve.volume_unit and not curve.per_unit_dose and abs(total / whole - 1) > 0.05:
        raise InputError(
            f"its bins add up to {total:g}, not {whole:g}. Export the whole histogram, with the "
            "volume in each bin or titled dV/dD."
        )
    return np.maximum(edges, 0), centres, volumes, total


def _cumulative(curve: Curve, doses: Array, volumes: Array) -> tuple[Array, Array, Array, float]:
    differential = 'If it is differential, set histogram = "differential".'
    falling = np.minimum.accumulate(volumes)
    if (rise := volumes - falling > NOISE * volumes.max() * (1 + 1e-9)).any():
        raise InputError(
            f"its volume rises at the dose {doses[rise][0]:g}, which a cumulative histogram "
            f"cannot. {differential}"
        )
    start = float(falling[0])
    if curve.volume_unit == "percent":
        total = 1.0 if start == 1 else 100.0  # a spreadsheet stores 100% as 1
    elif curve.volume_unit is None and start != 100 and abs(volumes.sum() - 100) < 0.5:
        total = 100.0
    else:
        total = start
    if doses[0] > 0:
        # The curve says nothing below its first dose, so all of the volume has to reach that.
        flat = falling[1] == start or start == 100 or start == curve.volume_cc
        if start < total * (1 - NOISE) or not (flat or curve.volume_unit == "percent"):
            raise InputError(
                f"it starts at the dose {doses[0]:g}, short of its whole volume. "
                f"Export it from 0. {differential}"
            )
    elif abs(start / total - 1) > 0.01:
        raise InputError(f"it starts at {start:g}% of its volume, not 100%. {differential}")
    if falling[-1] > NOISE * start:
        raise InputError(
            f"it stops above zero, with {100 * falling[-1] / start:.3g}% of its volume beyond the "
            f"last dose, {doses[-1]:g}. Export it up to its maximum dose."
        )
    # What little lies beyond the last dose gets one more bin.
    edges = np.append(doses, 2 * doses[-1] - doses[-2])
    return edges, (edges[1:] + edges[:-1]) / 2, -np.diff(falling, append=0), start
