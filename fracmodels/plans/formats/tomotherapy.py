"""TomoTherapy: each structure has an empty column under its name, then a dose and a volume."""

import itertools
import re

from fracmodels.plans.curves import Curve
from fracmodels.plans.formats import cells, titles
from fracmodels.support import numerals
from fracmodels.support.errors import InputError


def read(text: str) -> list[Curve] | None:
    table = cells.find_table(text, _find_header)
    if table is None:
        return None
    columns = table.columns(cells.trimmed(table.header()))
    curves = []
    for label, dose, volume in zip(columns[::3], columns[1::3], columns[2::3], strict=True):
        if not label.is_blank:
            raise InputError(f"a column under a structure's name is not empty. {cells.UNKNOWN}")
        name = re.sub(r"(?i) ?\(standard\)$", "", label.title)
        doses = titles.to_series(dose, of_dose=True)
        volumes = titles.to_series(volume, of_dose=False)
        curves.append(titles.to_curve(name, doses, volumes, table.above))
    return curves


def _find_header(rows: cells.Rows) -> int | None:
    for place, below in itertools.pairwise(cells.filled(rows)):
        header = cells.trimmed(rows[place])
        if (
            len(header) % 3 == 0
            and all(header[::3])
            and all(map(titles.is_dose, header[1::3]))
            and all(map(titles.is_volume, header[2::3]))
            and not "".join(rows[below][::3]).strip()
            and any(map(numerals.is_number, rows[below]))
        ):
            return place
    return None
