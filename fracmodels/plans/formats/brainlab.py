"""Brainlab: a row of names, then a row such as `[%] 80.000` with what 100% means in each column.

That value is in Gy for the dose, and in cc for a structure. This dose is not the prescription.
"""

import itertools
import re

from fracmodels.plans.curves import Curve
from fracmodels.plans.formats import cells, titles, units
from fracmodels.support.errors import InputError

_WHOLE = re.compile(r"\[([^\[\]]+)\] ?([\d.,]+)")


def read(text: str) -> list[Curve] | None:
    table = cells.find_table(text, _find_header)
    if table is None:
        return None
    names = cells.trimmed(table.header())
    stated = [_WHOLE.fullmatch(cell) for cell in cells.trimmed(table.header(table.second_row))]
    wholes = [(found[1], cells.stated_number(found[2])) for found in stated if found]
    if not len(names) == len(stated) == len(wholes) or not all(names):
        raise InputError(f"its row of units does not fit its row of names. {cells.UNKNOWN}")
    dose, *volumes = table.columns(names, table.second_row + 1)
    (unit, gray), *of_volumes = wholes
    units.require_physical(f"{table.above} {dose.title} {unit}")
    doses, dose_unit = dose.numbers(), units.dose_unit(unit)
    if dose_unit == "percent":
        if not gray:
            raise InputError(f"it does not say which dose is 100%. {cells.UNKNOWN}")
        doses, dose_unit = doses * gray / 100, "gy"
    return [
        Curve(
            name=volume.title,
            doses=doses,
            volumes=volume.numbers(),
            rows=dose.rows,
            dose_unit=dose_unit,
            volume_unit=units.volume_unit(volume_unit),
            volume_cc=cc,
        )
        for volume, (volume_unit, cc) in zip(volumes, of_volumes, strict=True)
    ]


def _find_header(rows: cells.Rows) -> int | None:
    filled = cells.filled(rows)
    for place, below in itertools.pairwise(filled):
        is_units = len(rows[below]) > 1 and _WHOLE.fullmatch(rows[below][0].strip())
        if is_units and titles.is_dose(rows[place][0]):
            return place
    return None
