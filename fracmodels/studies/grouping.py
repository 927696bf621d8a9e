"""Finding the problems that are alike, so that the work is done once for them all."""

import numpy as np

from fracmodels.solving.variations import Variations
from fracmodels.support.arrays import Array, distinct


def alike(variations: Variations, *further: Array) -> tuple[Variations, Array, Array]:
    """The problems that differ, in their values or in further rows of keys; then as `distinct`."""
    size, fractions = variations.size, variations.fractions
    keys = [*variations.tumor.values(), *variations.organs.values(), fractions, *further]
    varying = [values for values in keys if values is not None and values.shape[-1] == size]
    examples, places = distinct(np.vstack([np.empty((0, size)), *varying]))

    def cut(values: Array) -> Array:
        return values.take(examples, axis=-1, mode="clip")  # one value may stand for all

    different = Variations(
        variations.problem,
        len(examples),
        {key: cut(values) for key, values in variations.tumor.items()},
        {key: cut(values) for key, values in variations.organs.items()},
        None if fractions is None else cut(fractions),
    )
    return different, examples, places
