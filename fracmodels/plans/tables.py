"""The layouts of a DVH in rows and columns, whatever kind of file they came from.

- One dose column, and a volume column for each structure.
- A dose and a volume column for each structure.
- A `structure` column: a row for each voxel or, with a volume column, for each bin.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracmodels.plans import cells
from fracmodels.plans.curves import Curve, Histogram
from fracmodels.support.errors import InputError, shown, within
from solvers.analytic import Array

TOP_ROWS = 200
"""The header is looked for in so many rows."""

_WORD = re.compile(r"(?<![a-z])(doses?|volumes?|vol|values?)(?![a-z\d])")
_LABEL = re.compile(r"(structure|organ|roi|oar|contour|name)([ _]?(name|id))?")
_PLAN = re.compile(r"plan([ _]?(name|id))?")
_COUNTER = re.compile(r"|#|bin|id|index|no\.?|row|unnamed: \d+")
_UNIT = rf"(?:c?gy|%|percent|pct|{cells.CC})"
_PER_DOSE = re.compile(r"dv(olume)? ?/ ?dd(ose)?|/ ?c?gy", re.IGNORECASE)
_TOTAL = re.compile(rf"(?:^|[\s_(\[])(\d+(?:[.,]\d+)?) ?{cells.CC}(?![a-z])[)\]]?", re.IGNORECASE)
# What a title says of its column and not of its structure, tried at its end until none is left.
_DESCRIPTION = re.compile(
    rf"([(\[][^()\[\]]*(?<![a-z]){_UNIT}(?![a-z])[^()\[\]]*[)\]]"
    rf"|(?<![^\s_])(in )?(?<!\d ){_UNIT}|(?<![^\s_])\d+([.,]\d+)? ?{cells.CC}"
    r"|(?<![^\s_])[(\[]?(doses?|volumes?|vol|values?|dvharray|absolute|relative|total|cumulative"
    r"|differential|dv/dd)[)\]]?)[\s_:]*$",
    re.IGNORECASE,
)


class _Column(NamedTuple):
    title: str
    name: str
    values: Array


def _is_dose(title: str) -> bool:
    words = _WORD.findall(title.lower())
    return (
        words[-1].startswith("dose")
        if words
        else bool(re.fullmatch(r"\s*(d\s*)?[(\[]?c?gy[)\]]?\s*", title.lower()))
    )


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The first row with a title for dose that has numbers, and no other such title, under it."""
    filled = [index for index, row in enumerate(rows) if any(map(str.strip, row))]
    for place, index in enumerate(filled):
        below = [rows[i] for i in filled[place + 1 : place + 5]]
        below = below[1:] if below and _is_units(below[0]) else below[:3]
        if not below or sum(bool(cell.strip()) for cell in rows[index]) < 2:
            continue
        for column in (column for column, title in enumerate(rows[index]) if _is_dose(title)):
            odd = [row for row in below if not cells.is_number("".join(row[column : column + 1]))]
            # One bad cell is left for the reader to name.
            if not odd or (len(odd) == 1 < len(below) and not any(map(_is_dose, odd[0]))):
                return index
    return None


def _is_units(row: Sequence[str]) -> bool:
    return all(re.fullmatch(rf"([(\[]?({_UNIT}|-)[)\]]?)?", cell.strip().lower()) for cell in row)


def read(rows: list[list[str]]) -> list[Curve]:
    start = find_header(rows[:TOP_ROWS]) or 0
    titles = [" ".join(title.split()) for title in rows[start]]
    body = [row for row in rows[start + 1 :] if row and (row[0].strip() or "".join(row).strip())]
    if _is_units(body[0]):
        units = itertools.chain((u.strip(" ()[]-") for u in body.pop(0)), itertools.repeat(""))
        titles = [f"{t} [{unit}]" if unit else t for t, unit in zip(titles, units, strict=False)]
    width = len(titles)
    if set(map(len, body)) != {width}:
        if any("".join(row[width:]).strip() for row in body):
            raise InputError(
                "a row has more cells than the header. With decimal commas, separate by semicolons."
            )
        body = [(row + [""] * width)[:width] for row in body]
    flat = list(itertools.chain.from_iterable(body))
    columns = [(title, flat[index::width]) for index, title in enumerate(titles)]
    for title, column in columns[1:]:
        if not title and "".join(column).strip():
            raise InputError("a column has no title. Give it one, or remove it.")
    above = " ".join(itertools.chain(*rows[:start]))
    if any(_LABEL.fullmatch(title.lower()) for title in titles):
        return _long(columns, above)
    return _wide([column for column in columns if not _COUNTER.fullmatch(column[0].lower())], above)


def _column(title: str, texts: Sequence[str]) -> _Column:
    name = title
    while (shorter := _DESCRIPTION.sub("", name).rstrip(" _:")) != name:
        name = shorter
    if texts[0].rstrip().endswith("%"):  # a spreadsheet saves its percent format in each cell
        texts = [text.rstrip().removesuffix("%") for text in texts]
        title = f"{title} [%]"
    with within(f"column {shown(title)}"):
        return _Column(title, name, cells.to_numbers(texts))


def _curve(name: str, dose: _Column, volume: _Column, above: str, plan: str = "") -> Curve:
    described = volume.title.removeprefix(volume.name)
    total = _TOTAL.search(described)
    per_unit_dose = bool(_PER_DOSE.search(described))
    histogram: Histogram | None = None
    if per_unit_dose or "differential" in f"{above} {volume.title} {dose.title}".lower():
        histogram = "differential"
    return Curve(
        name=name,
        doses=dose.values,
        volumes=volume.values,
        histogram=histogram,
        dose_unit=cells.dose_unit(dose.title.removeprefix(dose.name)),
        volume_unit=cells.volume_unit(_TOTAL.sub("", described)),
        per_unit_dose=per_unit_dose,
        volume_cc=float(total[1].replace(",", ".")) if total else None,
        plan_name=plan,
    )


def _absolute_first(column: _Column) -> bool:
    return cells.dose_unit(column.title) not in ("gy", "cgy")


def _wide(texts: Sequence[tuple[str, list[str]]], above: str) -> list[Curve]:
    if any(_PLAN.fullmatch(title.lower()) for title, _ in texts):
        raise InputError("a plan column needs a structure column. Keep one plan in the table.")
    columns = [_column(*text) for text in texts if not _is_remarks(*text)]
    # A structure can have "dose" in its name, but its volume does not run in distinct steps to it.
    axes = {
        index: column
        for index, column in enumerate(columns)
        if _is_dose(column.title) and (not column.name or _is_axis(column.values))
    }
    if not axes:
        raise InputError("no column of doses rises row by row. Sort the rows, and title it Dose.")
    named = {axis.name.lower(): axis for axis in axes.values() if axis.name}
    paired = any(c.name.lower() in named for i, c in enumerate(columns) if i not in axes)
    alternatives = len({cells.dose_unit(axis.title) for axis in axes.values()}) == len(axes)
    curves = []
    for index, column in enumerate(columns):
        if index in axes:
            continue
        if column.name.lower() in named:
            axis = named[column.name.lower()]
        elif alternatives and not (paired and column.name):
            axis = min(axes.values(), key=_absolute_first)
        elif 0 in axes and (not named or not column.name):
            axis = axes[max(place for place in axes if place < index)]
        else:
            raise InputError(
                f"column {shown(column.title)} has no dose column of its own. "
                "Title each pair with its structure's name."
            )
        curves.append(_curve(column.name or axis.name or "Structure", axis, column, above))
    return curves


def _is_remarks(title: str, texts: Sequence[str]) -> bool:
    """A column of words, under a title that names no unit."""
    if cells.volume_unit(title) or _is_dose(title) or any(text[:1].isdigit() for text in texts):
        return False
    return any(text.strip().lower() not in cells.BLANKS for text in texts)


def _is_axis(values: Array) -> bool:
    values = values[~np.isnan(values)]
    if len(values) < 2 or values[0] == 100:
        return False
    return bool((np.diff(values) >= 0).all() or len(np.unique(values)) == len(values))


def _long(texts: Sequence[tuple[str, list[str]]], above: str) -> list[Curve]:
    labels = [column for title, column in texts if _LABEL.fullmatch(title.lower())]
    if len(labels) > 1:  # such as a patient's name beside the structure's
        labels = [c for t, c in texts if _LABEL.fullmatch(t.lower()) and t.lower() != "name"]
    doses = [_column(*text) for text in texts if _is_dose(text[0])]
    if len(labels) != 1 or len({cells.dose_unit(dose.title) for dose in doses}) < len(doses):
        raise InputError("it has several columns of structures, or of doses. Keep one of each.")
    dose = min(doses, key=_absolute_first)
    volumes = [
        _column(title, column)
        for title, column in texts
        if not _is_dose(title) and (_WORD.search(title.lower()) or cells.volume_unit(title))
    ]
    volume = min(volumes, key=lambda v: cells.volume_unit(v.title) != "cc", default=None)
    plans = next((column for title, column in texts if _PLAN.fullmatch(title.lower())), None)
    names, name_of_row = _groups(labels[0])
    plan_names, plan_of_row = _groups(plans or [""])
    if "" in names:
        raise InputError("a row names no structure. Fill in every row's, or remove the row.")
    keys = plan_of_row * len(names) + name_of_row
    order = np.argsort(keys, kind="stable")
    curves = []
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        plan, name = divmod(int(keys[rows[0]]), len(names))
        axis = dose._replace(values=dose.values[rows])
        if volume is None or "voxel" in volume.title.lower():
            curve = Curve(
                name=names[name],
                doses=axis.values,
                volumes=None if volume is None else volume.values[rows],
                histogram="voxels",
                dose_unit=cells.dose_unit(dose.title),
                volume_unit=None if volume is None else cells.volume_unit(volume.title),
                plan_name=plan_names[plan],
            )
        else:
            part = volume._replace(values=volume.values[rows])
            curve = _curve(names[name], axis, part, above, plan_names[plan])
        curves.append(curve)
    return curves


def _groups(labels: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct labels, whatever their case and spacing, and each row's place among them."""
    first: dict[str, tuple[int, str]] = {}
    place = {}
    for label in dict.fromkeys(labels):
        tidy = " ".join(label.split())
        place[label] = first.setdefault(cells.folded(tidy), (len(first), tidy))[0]
    return [name for _, name in first.values()], np.fromiter(map(place.__getitem__, labels), int)
