"""The proof of an upper bound, in the problem's own terms."""

from typing import NamedTuple

from fracmodels.support.arrays import Array


class Multipliers(NamedTuple):
    """Weights, none negative, from the solve at so many `fractions`. They bound every N.

    `organs` has a weight for each voxel of each limit on a maximum or a mean, by the organ's
    position. The target's dose is at most the weighted sum of those voxels' doses, given the rows
    of the target's range and of the modulation, whose weights are zero if there are no such rows.
    """

    fractions: int
    organs: dict[int, Array]
    target_low: Array
    target_high: Array
    modulation: Array
