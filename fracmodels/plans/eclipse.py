"""Varian Eclipse's text export: `key: value` lines, then a block of numbers, for each structure.

Only the keys named here are read, so the patient's name and ID go no further.
"""

import math
import re

import numpy as np

from fracmodels.plans import cells
from fracmodels.plans.curves import Curve, Histogram
from fracmodels.support import files
from fracmodels.support.errors import InputError, shown, within
from solvers.analytic import Array

_STRUCTURE = re.compile(r"^[ \t]*Structure[ \t]*:", re.IGNORECASE | re.MULTILINE)
_COLUMN = re.compile(r"[^\[\]]+\[[^\[\]]*\]")


def read(data: bytes) -> list[Curve] | None:
    text = files.decode(data)
    if not _STRUCTURE.search(text, 0, 100_000):
        return None
    curves: list[Curve] = []
    plans: dict[str, dict[str, str]] = {}
    histogram: Histogram | None = None
    plan: dict[str, str] = {}
    structure: dict[str, str] = {}
    position = 0
    while position < len(text):
        end = text.find("\n", position) + 1 or len(text)
        line, position = text[position:end], end
        key, colon, value = (" ".join(part.split()) for part in line.partition(":"))
        key = key.lower()
        if not colon and structure and len(titles := _COLUMN.findall(line)) > 1:
            # The numbers run up to the next line with a colon.
            following = text.find(":", position)
            end = len(text) if following < 0 else max(position, text.rfind("\n", 0, following))
            with within(f"structure {shown(structure['structure'])}"):
                name = structure.get("plan", plan.get("plan", ""))
                header = plans.get(name, plan if len(plans) < 2 else {})
                columns = _columns(titles, text[position:end])
                curves.append(_curve(header | structure | {"plan": name}, columns, histogram))
            structure, position = {}, end
        elif key == "type" and not structure:
            histogram = "differential" if "differential" in value.lower() else "cumulative"
        elif key == "structure" and colon:
            if structure:  # the one before had no numbers
                curves.append(
                    Curve(structure["structure"], np.empty(0), plan_name=structure.get("plan", ""))
                )
            structure = {key: value}
        elif key in ("plan", "plan sum") and not structure:
            plan = plans[value] = {"plan": value}
        elif colon:
            (structure or plan)["plan" if key == "plan sum" else key] = value
    if structure and curves:
        raise InputError(
            f"it ends before the numbers of {shown(structure['structure'])}. Export it again."
        )
    return curves or None


def _columns(titles: list[str], block: str) -> dict[str, Array]:
    tokens = block.split()
    first = block.lstrip().partition("\n")[0].split()
    if len(tokens) % len(titles) or len(first) not in (0, len(titles)):
        raise InputError(f"its rows do not all have {len(titles)} numbers. Export it again.")
    return {
        title.strip().lower(): cells.to_numbers(tokens[index :: len(titles)])
        for index, title in enumerate(titles)
    }


def _stated(header: dict[str, str], pattern: str) -> tuple[str, float | None]:
    """The first key that matches and holds a number, with that number."""
    for key, value in header.items():
        if re.match(pattern, key) and cells.is_number(value):
            with within(key):
                # Eclipse follows the locale's decimal mark and never groups thousands.
                number = float(cells.to_numbers([value.replace(",", ".")])[0])
            return key, number if 0 < number < math.inf else None
    return "", None


def _curve(header: dict[str, str], columns: dict[str, Array], histogram: Histogram | None) -> Curve:
    volumes = [title for title in columns if "volume" in title]
    doses = [title for title in columns if "dose" in title and title not in volumes]
    if not volumes or not doses:
        raise InputError("it lacks a column titled Dose or Volume. Export it in English.")
    volume = min(volumes, key=lambda title: cells.volume_unit(title) != "cc")
    key, prescription = _stated(header, r"(prescribed|total) dose")
    scale = {"gy": 1, "cgy": 100}.get(cells.dose_unit(key) or "")
    prescription = prescription / scale if prescription and scale else None
    dose = min(doses, key=lambda title: cells.dose_unit(title) not in ("gy", "cgy"))
    axis, unit = columns[dose], cells.dose_unit(dose)
    if unit == "percent":  # of a dose of which the prescription is the stated percentage
        axis = axis * 100 / (_stated(header, "% for dose")[1] or 100)
    per_unit_dose = "/" in volume
    cc = _stated(header, r"volume \[")[1]
    same_unit = cells.dose_unit(volume.rpartition("/")[2]) == unit
    return Curve(
        name=header["structure"],
        doses=axis,
        volumes=columns[volume],
        histogram="differential" if per_unit_dose else histogram,
        dose_unit=unit,
        volume_unit=cells.volume_unit(volume) if same_unit or not per_unit_dose else None,
        per_unit_dose=per_unit_dose,
        volume_cc=cc,
        plan_name=header["plan"],
        prescription_dose=prescription,
    )
