"""From a file or a folder to a plan's structures, as multiples of its prescription."""

import math
import os
import re
import warnings
from collections.abc import Sequence

from fracmodels.plans.dvh import Dvh
from fracmodels.plans.names import find
from fracmodels.plans.sources import Extent, open_source
from fracmodels.plans.structures import MAX_SPARING, Structure, beyond_grid
from fracmodels.support import fields, files
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, error_context, one_of, quote_value

CHOICES = {
    "dose_unit": ("gy", "cgy", "percent"),
    "volume_unit": ("cc", "percent"),
    "histogram": ("cumulative", "differential"),
}

_COLDEST, _COLDEST_TARGET = 0.25, 0.6
"""A dose axis reaches this share of its prescription, and a target's dose the second."""


def read_dvh(
    path: files.PathLike,
    prescription_dose: float | None = None,
    *,
    plan_name: str | None = None,
    structures: Sequence[str] | None = None,
    dose_unit: str | None = None,
    volume_unit: str | None = None,
    histogram: str | None = None,
    encoding: str | None = None,
    check_prescription: bool = True,
    progress: Progress = no_progress,
) -> Dvh:
    """Read DICOM-RT, a planning system's text export, or a table. No patient data is kept.

    `prescription_dose` is in Gy, and overrides the file's with a warning. `dose_unit` (Gy, cGy,
    percent), `volume_unit` (cc, percent), `histogram` (cumulative, differential) and `encoding`
    (such as cp1251) supply what the file leaves unsaid. `structures` reads only those, which saves
    time, and a fault in another does no harm. `progress` is called with the structures done and
    those in all.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"{quote_value(path)} is not a path. Give that of a file or a DICOM folder."
        )
    if prescription_dose is not None:
        prescription_dose = fields.number("prescription_dose", prescription_dose)
    if structures is not None:
        is_one = isinstance(structures, str)
        structures = fields.sequence("structures", [structures] if is_one else structures)
    said = {"dose_unit": dose_unit, "volume_unit": volume_unit, "histogram": histogram}
    options = {key: one_of(key, value, CHOICES[key]) for key, value in said.items() if value}
    with error_context(path):
        source = open_source(path, plan_name, options, encoding)
        stated = source.prescription_dose
        prescription = prescription_dose or stated
        extent = source.extent(prescription)
        if check_prescription:
            _check_extent(extent, source.names, prescription)
        if stated and prescription and not math.isclose(stated, prescription, rel_tol=1e-3):
            warnings.warn(
                f"a DVH states a prescription of {stated:g} Gy, but the {prescription:g} Gy that "
                "you gave is used.",
                stacklevel=2,
            )
        names = [*source.names, *source.empty]
        wanted = source.names if structures is None else structures
        places = [find("structure", name, names) for name in wanted]
        distinct = list(dict.fromkeys(places))
        found: dict[int, Structure] = {}
        for place in distinct:
            progress(len(found), len(distinct))
            with error_context(f"structure {quote_value(names[place])}"):
                if place >= len(source.names):
                    raise InputError("it has no volume in this file. Choose another structure.")
                found[place] = source.structure(place, prescription)
        progress(len(found), len(distinct))
    for structure in found.values():
        if structure.outside:
            warnings.warn(
                f"structure {quote_value(structure.name)}: {beyond_grid(structure)}, and counts as "
                "receiving no dose.",
                stacklevel=2,
            )
    return Dvh(tuple(found[place] for place in places), prescription, source.empty)


def _check_extent(extent: Extent, names: Sequence[str], prescription: float | None) -> None:
    """Refuse doses that cannot belong to the prescription, such as one fraction's."""
    peak, reach = extent
    has_target = any(re.match(r"[pcgi]tv", name, re.IGNORECASE) for name in names)
    if peak > MAX_SPARING or reach < _COLDEST or (has_target and peak < _COLDEST_TARGET):
        of = f" of {prescription:g} Gy" if prescription else ""
        raise InputError(
            f"its highest dose is {round(100 * peak, 1):g}% of the prescription{of}, and cannot "
            "belong to it. One may be for a fraction and the other for the course, or in another "
            "unit. Correct prescription_dose or, if it is right, turn check_prescription off."
        )
