"""A structure as a solid: a stack of slabs, each with the outline of its plane's contours."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracmodels.plans.dicom import slices
from fracmodels.plans.dicom.contours import Roi
from fracmodels.plans.dicom.grid import POSITION_TOLERANCE, Grid
from fracmodels.support.arrays import Array
from fracmodels.support.errors import InputError, quote_value

_PLANE_TOLERANCE = 0.2  # mm by which a contour may leave its plane


class Spans(NamedTuple):
    """The stretches of some lines that lie inside an outline: which line, and from u to u."""

    line: NDArray[np.intp]
    start: Array
    end: Array


@dataclass(frozen=True, eq=False)
class Slab:
    """Polygons in (u, v), a point a column, drawn at w = `level` and thick from `bottom` to `top`.

    `frame @ (u, v, w)` is a point in the grid's coordinates.
    """

    polygons: list[Array]
    level: float
    bottom: float
    top: float
    frame: Array

    @property
    def thickness(self) -> float:
        return self.top - self.bottom

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """Where each edge starts, and where it ends."""
        return np.hstack(self.polygons), np.hstack([np.roll(p, -1, 1) for p in self.polygons])

    def place(self, u: Array, v: Array, w: Array | float) -> Array:
        """Points in the grid's coordinates."""
        return np.asarray(self.frame @ np.array(np.broadcast_arrays(u, v, w)))

    @cached_property
    def box(self) -> Array:
        """The corners of a box around it, in the grid's coordinates."""
        (u, v), _ = self.edges
        corners = np.meshgrid([u.min(), u.max()], [v.min(), v.max()], [self.bottom, self.top])
        return self.place(*(corner.ravel() for corner in corners))

    def spans(self, lines: Array) -> Spans:
        """Cut along u at these rising values of v. What two contours enclose is a hole."""
        (u0, v0), (u1, v1) = self.edges
        # An edge holds its lower end and not its upper, so every line is crossed in pairs.
        first, last = np.searchsorted(lines, [np.minimum(v0, v1), np.maximum(v0, v1)])
        edge, rank = expand_counts(last - first)
        line = first[edge] + rank
        u = u0[edge] + (u1 - u0)[edge] * ((lines[line] - v0[edge]) / (v1 - v0)[edge])
        order = np.lexsort((u, line))
        return Spans(line[order[::2]], u[order[::2]], u[order[1::2]])


def expand_counts(counts: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For so many items of each owner: every item's owner, and its rank among that owner's."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def slabs_of(roi: Roi, rois: Sequence[Roi], grid: Grid) -> list[Slab]:
    outlines = [grid.axes @ points.T for points in roi.outlines()]
    frame = _frame(outlines)
    outlines = [frame.T @ points for points in outlines]
    if max(np.ptp(w) for _, _, w in outlines) > _PLANE_TOLERANCE:
        raise InputError(
            "its contours do not lie in parallel planes. Export it on the CT's slices."
        )
    levels = np.array([w.mean() for _, _, w in outlines])
    planes = slices.distinct(levels)
    polygons = defaultdict(list)
    for plane, (u, v, _) in zip(
        np.searchsorted(planes, levels, "right") - 1, outlines, strict=True
    ):
        polygons[plane].append(np.array([u, v]))
    normal = frame[:, 2]
    others = [slices.distinct(other.corners @ (normal @ grid.axes)) for other in rois]
    grid_step = float(np.median(np.diff(grid.nodes[np.abs(normal).argmax()])))
    bottoms, tops, guess = slices.bounds(planes, others, grid_step)
    if guess:
        warnings.warn(
            f"structure {quote_value(roi.name)}: {guess} Export the body too, to show the slices.",
            stacklevel=2,
        )
    return [
        Slab(polygons[plane], level, bottom, top, frame)
        for plane, (level, bottom, top) in enumerate(zip(planes, bottoms, tops, strict=True))
    ]


def _frame(outlines: list[Array]) -> Array:
    """Columns u, v and w, with w across the contours; they are the grid's axes where possible."""
    vectors = np.hstack([points - points.mean(1, keepdims=True) for points in outlines])
    _, directions = np.linalg.eigh(vectors @ vectors.T)
    normal = directions[:, 0]
    nearest = np.eye(3)[np.abs(normal).argmax()]
    if np.abs(nearest @ vectors).max() <= POSITION_TOLERANCE / 2 and abs(nearest @ normal) > 0.9:
        normal = nearest
    along = np.eye(3)[2 - np.abs(normal[::-1]).argmin()]  # of equals, the one along memory
    along = along - (along @ normal) * normal
    along /= np.linalg.norm(along)
    return np.column_stack([along, np.cross(normal, along), normal])
