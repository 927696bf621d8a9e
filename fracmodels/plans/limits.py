"""A limit on a structure, as the fields of an `Organ`."""

import re
from collections.abc import Sequence
from typing import Any

from fracmodels.plans.notation import Constraint, parse_constraint
from fracmodels.plans.structures import Structure, beyond_grid
from fracmodels.support import fields
from fracmodels.support.errors import InputError, error_context, quote_value


def sparing_factors(
    structures: Structure | Sequence[Structure],
    constraint: str = "max",
    *,
    volume_percent: float | None = None,
    volume_cc: float | None = None,
) -> dict[str, Any]:
    """The sparing fields of an `Organ` whose limit is on the `max`, the `mean` or a `volume`.

    A constraint as protocols write it, such as `D0.03cc < 45 Gy in 25`, gives the tolerance's
    fields too. Given the structure in several DVHs, the first is nominal, and together with any
    uncertainty plans they span the range.
    """
    is_one = isinstance(structures, Structure)
    given = fields.sequence("structures", [structures] if is_one else structures)
    if not given or not all(isinstance(item, Structure) for item in given):
        raise InputError("give one Structure or several, from read_dvh or Structure.from_voxels.")
    limit = to_constraint(constraint, volume_percent=volume_percent, volume_cc=volume_cc)
    return factors_of(given, limit) | limit.tolerance


def to_constraint(
    constraint: object = "max", volume_percent: Any = None, volume_cc: Any = None
) -> Constraint:
    """The limit that these keys of an organ describe."""
    keys = {"volume_percent": volume_percent, "volume_cc": volume_cc}
    volume = {key: value for key, value in keys.items() if value is not None}
    if isinstance(constraint, str) and constraint.strip().lower() == "volume":
        return Constraint("volume", volume, {})
    try:
        with error_context(f"constraint = {quote_value(constraint)}"):
            limit = parse_constraint(constraint)
    except InputError:
        if isinstance(constraint, str) and re.search(r"[\d<>≤≥]", constraint):
            raise
        raise InputError(
            f"constraint = {quote_value(constraint)} is not known. Choose from: max, mean, "
            "volume, or "
            'write a limit such as "D0.03cc < 45 Gy".'
        ) from None
    for key in volume:
        hint = "Leave it out." if limit.volume else 'Set constraint = "volume".'
        raise InputError(f"{key} does not go with constraint = {quote_value(constraint)}. {hint}")
    return limit


def factors_of(structures: Sequence[Structure], limit: Constraint) -> dict[str, Any]:
    every = [each for structure in structures for each in (structure, *structure.scenarios)]
    for structure in every:
        if structure.outside:
            raise InputError(
                f"structure {quote_value(structure.name)}: {beyond_grid(structure)}, so no limit "
                "on it can be held. Compute the dose on a grid that covers it."
            )
    if limit.on == "volume":
        factors = {"sparing": [item.at_volume(**limit.volume) for item in every]}
    elif limit.on == "max":
        factors = {"sparing": [item.max for item in every]}
    else:
        factors = {
            "sparing": [item.mean for item in every],
            "sparing_mean_square": [item.mean_square for item in every],
        }
    result: dict[str, Any] = {}
    for key, (nominal, *others) in factors.items():
        result[key] = nominal
        if others:
            result[f"{key}_range"] = (min(nominal, *others), max(nominal, *others))
    return result
