"""From a DVH file to its structures: the format, the plan, the units and the prescription."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracmodels.plans import delimited, eclipse, workbook
from fracmodels.plans.cells import folded
from fracmodels.plans.curves import Curve, to_structure
from fracmodels.plans.structures import HOTTEST, Structure
from fracmodels.support import fields, files
from fracmodels.support.display import Block, Result, Table, figure
from fracmodels.support.errors import InputError, one_of, shown, within

FORMATS: list[Callable[[bytes], list[Curve] | None]] = [workbook.read, eclipse.read, delimited.read]
"""Tried in turn; each returns None for a file that is not its kind."""

CHOICES = {
    "dose_unit": ("gy", "cgy", "percent"),
    "volume_unit": ("cc", "percent"),
    "histogram": ("cumulative", "differential"),
}

_COLDEST, _COLDEST_TARGET = 0.25, 0.6
"""A dose axis reaches this share of its prescription, and a target's dose the second."""


@dataclass(frozen=True)
class Dvh(Result):
    """The structures of one plan. `dvh["cord"]` finds one in any letter case.

    `prescription_dose` is None if the doses are in percent of it. `empty` names the structures
    that have no volume.
    """

    structures: tuple[Structure, ...]
    prescription_dose: float | None
    empty: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Structure:
        return self.structures[_find("structure", name, [item.name for item in self.structures])]

    def __iter__(self) -> Iterator[Structure]:
        return iter(self.structures)

    def to_dict(self) -> dict[str, Any]:
        return {
            "prescription_dose": self.prescription_dose,
            "structures": [structure.to_dict() for structure in self.structures],
            "empty": list(self.empty),
        }

    def _blocks(self) -> list[Block]:
        rows = [
            [s.name, *(f"{v:.4f}" for v in (s.max, s.mean, s.mean_square)), figure(s.volume_cc, 2)]
            for s in self.structures
        ]
        of = f" of {self.prescription_dose:g} Gy" if self.prescription_dose else ""
        return [
            f"Sparing factors: dose over the prescription{of}",
            Table(["Structure", "Max", "Mean", "Mean square", "Volume (cc)"], rows, "lrrrr"),
            f"Without volume: {', '.join(self.empty)}" if self.empty else "",
        ]


def read_dvh(
    path: files.PathLike,
    prescription_dose: float | None = None,
    *,
    plan_name: str | None = None,
    structures: Sequence[str] | None = None,
    dose_unit: str | None = None,
    volume_unit: str | None = None,
    histogram: str | None = None,
    check_prescription: bool = True,
) -> Dvh:
    """Read an Eclipse export, or a table in CSV, TSV or xlsx. No patient data is kept.

    `prescription_dose` is in Gy, and overrides the file's with a warning. `dose_unit` (Gy, cGy,
    percent), `volume_unit` (cc, percent) and `histogram` (cumulative, differential) supply what the
    file leaves unsaid. `structures` reads only those, so that a fault in another does no harm.
    """
    if prescription_dose is not None:
        prescription_dose = fields.number("prescription_dose", prescription_dose)
    told = {"dose_unit": dose_unit, "volume_unit": volume_unit, "histogram": histogram}
    told = {key: one_of(key, value, CHOICES[key]) for key, value in told.items() if value}
    with within(path):
        curves = [_completed(curve, told) for curve in _one_plan(_curves(path), plan_name)]
        filled = [curve for curve in curves if not curve.is_empty]
        if not filled:
            raise InputError("no structure in it has any volume. Export it again.")
        prescription = prescription_dose or filled[0].prescription_dose
        scales = {id(curve): _scale(curve, prescription) for curve in filled}
        if check_prescription:
            _check_axis([(curve, scales[id(curve)]) for curve in filled], prescription)
        stated = filled[0].prescription_dose
        if stated and prescription and not math.isclose(stated, prescription, rel_tol=1e-3):
            warnings.warn(
                f"a DVH states a prescription of {stated:g} Gy, but the {prescription:g} Gy that "
                "you gave is used.",
                stacklevel=2,
            )
        names = [curve.name for curve in curves]
        wanted = [structures] if isinstance(structures, str) else structures
        found = []
        for name in [curve.name for curve in filled] if wanted is None else wanted:
            curve = curves[_find("structure", name, names)]
            with within(f"structure {shown(curve.name)}"):
                found.append(to_structure(curve, scales.get(id(curve), 0.0)))
    return Dvh(tuple(found), prescription, tuple(c.name for c in curves if c.is_empty))


def _curves(path: files.PathLike) -> list[Curve]:
    data = files.read_bytes(path)
    curves = next((found for read in FORMATS if (found := read(data)) is not None), None)
    if not curves:
        raise InputError(
            "holds no DVH that can be read. Give an Eclipse text export, or a table with a header "
            'that has a column such as "Dose (Gy)".'
        )
    return [replace(c, name="".join(filter(str.isprintable, c.name))) for c in curves]


def _find(key: str, name: object, names: Sequence[str]) -> int:
    places = [place for place, known in enumerate(names) if known == name] or [
        place for place, known in enumerate(names) if folded(known) == folded(name)
    ]
    if not places:
        raise InputError(f"{key} = {shown(name)} is not there. Choose from: {', '.join(names)}.")
    if len(places) > 1:
        raise InputError(f"{key} = {shown(name)} is there {len(places)} times. Keep one.")
    return places[0]


def _one_plan(curves: list[Curve], plan_name: str | None) -> list[Curve]:
    plans = list(dict.fromkeys(curve.plan_name for curve in curves))
    if plan_name is None:
        if len(plans) > 1:
            raise InputError(f"holds several plans. Set plan_name to one of: {', '.join(plans)}.")
        return curves
    if plans == [""]:
        raise InputError(f"names no plans. Leave plan_name = {shown(plan_name)} out.")
    chosen = plans[_find("plan_name", plan_name, plans)]
    return [curve for curve in curves if curve.plan_name == chosen]


def _completed(curve: Curve, told: dict[str, Any]) -> Curve:
    for key, value in told.items():
        if getattr(curve, key) not in (None, value):
            raise InputError(
                f'{key} = "{value}" contradicts the file, which says {getattr(curve, key)}. '
                "Leave it out."
            )
    return replace(curve, **told)


def _scale(curve: Curve, prescription: float | None) -> float:
    """What turns the curve's doses into sparing factors."""
    if curve.dose_unit is None:
        raise InputError(
            "does not state the unit of its doses. Set dose_unit to Gy, cGy or percent."
        )
    if curve.dose_unit == "percent":
        stated = curve.prescription_dose
        return (stated / prescription if stated and prescription else 1) / 100
    if prescription is None:
        raise InputError("does not state the prescription. Set prescription_dose, in Gy.")
    return 1 / (prescription * (100 if curve.dose_unit == "cgy" else 1))


def _check_axis(curves: list[tuple[Curve, float]], prescription: float | None) -> None:
    """Refuse doses that cannot belong to the prescription, such as one fraction's."""

    def hottest(curve: Curve) -> float:
        doses = curve.doses if curve.volumes is None else curve.doses[curve.volumes > 0]
        return float(np.fmax.reduce(doses, initial=0))

    peak = max(hottest(curve) * scale for curve, scale in curves)
    reach = max(float(np.fmax.reduce(curve.doses, initial=0)) * scale for curve, scale in curves)
    has_target = any(re.match(r"[pcgi]tv", curve.name, re.IGNORECASE) for curve, _ in curves)
    if peak > HOTTEST or reach < _COLDEST or (has_target and peak < _COLDEST_TARGET):
        of = f" of {prescription:g} Gy" if prescription else ""
        raise InputError(
            f"its highest dose is {round(100 * peak, 1):g}% of the prescription{of}, and cannot "
            "belong to it. One may be for a fraction and the other for the course, or in another "
            "unit. Correct prescription_dose or, if it is right, turn check_prescription off."
        )
