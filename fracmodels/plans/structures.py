"""How dose spreads over one structure."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmodels.support import fields
from fracmodels.support.arrays import Array
from fracmodels.support.errors import InputError, error_context, quote_value

MAX_SPARING = 2.6
"""No plan's hot spot exceeds this multiple of its prescription; radiosurgery comes to 2.5."""

_LEVEL = fields.Domain(0, 1e300)
_VOXEL_DOSE = fields.Domain(0, 1e7, " Gy")
_VOXEL_VOLUME = fields.Domain(1e-12, 1e6, " cc")


@dataclass(frozen=True, eq=False)
class Structure:
    """The sparing factor s, dose over prescription, in a structure: its max, mean and mean s².

    `outside` is the share of its volume that lies beyond the dose grid. `scenarios` holds the same
    structure in each of the plan's uncertainty plans.
    """

    name: str
    max: float
    mean: float
    mean_square: float
    volume_cc: float | None
    _sparing: Array = field(repr=False)  # falling
    _share: Array = field(repr=False)  # of the volume that reaches that sparing; rises to 1
    outside: float = 0.0
    scenarios: tuple["Structure", ...] = field(default=(), repr=False)

    @classmethod
    def from_voxels(
        cls,
        doses: ArrayLike,
        prescription_dose: float,
        *,
        voxel_cc: ArrayLike | None = None,
        name: str = "Structure",
    ) -> "Structure":
        """From the dose of each voxel and the prescription, in Gy, and optionally voxel volumes."""
        with error_context(f"structure {quote_value(name)}"):
            values = fields.numbers("doses", doses, _VOXEL_DOSE)
            prescription = fields.number("prescription_dose", prescription_dose)
            sizes = fields.numbers("voxel_cc", 1 if voxel_cc is None else voxel_cc, _VOXEL_VOLUME)
            if not values.size or sizes.shape not in ((), values.shape):
                raise InputError("give at least one dose, and one voxel_cc for all or for each.")
            if values.max() > MAX_SPARING * prescription:
                raise InputError(
                    f"a dose of {values.max():g} cannot belong to a prescription of "
                    f"{prescription:g} Gy. Give both in Gy, for the whole course."
                )
        sizes = np.broadcast_to(sizes, values.shape).ravel()
        return of_voxels(name, values.ravel() / prescription, sizes, voxel_cc is not None)

    def at_volume(
        self, *, volume_percent: float | None = None, volume_cc: float | None = None
    ) -> float:
        """The sparing factor that so much of the structure reaches."""
        if (volume_percent is None) == (volume_cc is None):
            raise InputError("a limit on a volume takes one of volume_percent and volume_cc.")
        if volume_cc is None:
            share = fields.number("volume_percent", volume_percent) / 100
        elif self.volume_cc is None:
            raise InputError(
                f"volume_cc = {quote_value(volume_cc)} needs the structure's absolute volume, "
                "which the file does not state. Use volume_percent or, if its volumes are in cc, "
                'set volume_unit = "cc".'
            )
        else:
            share = fields.number("volume_cc", volume_cc) / self.volume_cc
            if share > 1 + 1e-9:
                raise InputError(
                    f"volume_cc = {quote_value(volume_cc)} is more than the structure's "
                    f"{self.volume_cc:g} cc. Give at most that."
                )
        if share == 0:
            return self.max
        after = min(int(np.searchsorted(self._share, share * (1 - 1e-9))), len(self._share) - 1)
        between = slice(max(after - 1, 0), after + 1)
        return float(np.interp(share, self._share[between], self._sparing[between]))

    def share_reaching(self, sparing: ArrayLike) -> Array:
        """The cumulative histogram: the share of the volume at or above each sparing factor."""
        levels = fields.numbers("sparing", sparing, _LEVEL)
        hot, cold = self._sparing[:-1], self._sparing[1:]
        # The step in which the curve passes each level. One within rounding of an edge is on it.
        step = np.searchsorted(-cold, -levels * (1 - 1e-12), side="right").clip(max=len(cold) - 1)
        width = hot[step] - cold[step]
        passed = (hot[step] - levels) / np.where(width > 0, width, 1)
        passed = np.where(width > 0, passed.clip(0, 1), levels * (1 - 1e-12) <= hot[step])
        shares: Array = self._share[step] + passed * np.diff(self._share)[step]
        return shares

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "max": self.max,
            "mean": self.mean,
            "mean_square": self.mean_square,
            "volume_cc": self.volume_cc,
            "outside": self.outside,
            "scenarios": [scenario.to_dict() for scenario in self.scenarios],
        }


def _structure(
    name: str, levels: Array, volumes: Array, volume_cc: float | None, curve: tuple[Array, Array]
) -> Structure:
    weights = volumes / volumes.sum()
    mean, mean_square = float((weights * levels).sum()), float((weights * levels**2).sum())
    return Structure(name, float(levels[volumes > 0].max()), mean, mean_square, volume_cc, *curve)


def of_bins(name: str, edges: Array, levels: Array, volumes: Array, cc: float | None) -> Structure:
    """Each bin's volume counts at its level; a volume is read off between the bins' edges."""
    reached = np.concatenate([[0], np.cumsum(volumes[::-1])]) / volumes.sum()
    return _structure(name, levels, volumes, cc, (edges[::-1], reached))


def of_voxels(name: str, sparing: Array, volumes: Array, in_cc: bool) -> Structure:
    order = np.argsort(-sparing)
    # A staircase: each voxel's dose holds across its own share of the volume.
    reached = np.concatenate([[0], np.cumsum(volumes[order]) / volumes.sum()]).repeat(2)[1:-1]
    cc = float(volumes.sum()) if in_cc else None
    return _structure(name, sparing, volumes, cc, (sparing[order].repeat(2), reached))


def beyond_grid(structure: Structure) -> str:
    return f"{100 * structure.outside:.3g}% of its volume lies beyond the dose grid"
