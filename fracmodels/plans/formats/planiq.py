"""PlanIQ: a row of names, each over a pair of columns titled dose and volume."""

import itertools

from fracmodels.plans.curves import Curve
from fracmodels.plans.formats import cells, titles


def read(text: str) -> list[Curve] | None:
    table = cells.find_table(text, _find_header)
    if table is None:
        return None
    names = cells.trimmed(table.header())[::2]
    columns = table.columns(cells.trimmed(table.header(table.second_row)), table.second_row + 1)
    return [
        titles.to_curve(
            name,
            titles.to_series(dose, of_dose=True),
            titles.to_series(volume, of_dose=False),
            table.above,
        )
        for name, dose, volume in zip(names, columns[::2], columns[1::2], strict=True)
    ]


def _find_header(rows: cells.Rows) -> int | None:
    for place, below in itertools.pairwise(cells.filled(rows)):
        names, header = cells.trimmed(rows[place]), cells.trimmed(rows[below])
        # Above a single pair, a name looks like a title line, which may name the patient.
        if (
            len(header) == len(names) + 1 >= 4
            and len(header) % 2 == 0
            and all(names[::2])
            and not any(names[1::2])
            and all(map(titles.is_dose, header[::2]))
            and all(map(titles.is_volume, header[1::2]))
        ):
            return place
    return None
