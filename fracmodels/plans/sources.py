"""One plan in an export or in DICOM-RT, behind one face."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from fracmodels.plans import dicom, formats
from fracmodels.plans.binning import to_structure
from fracmodels.plans.curves import Curve
from fracmodels.plans.formats import units
from fracmodels.plans.names import find, folded, printable
from fracmodels.plans.structures import Structure, of_bins
from fracmodels.support import files
from fracmodels.support.errors import InputError, quote_value

_FOLDER_DEPTH = 3


class Extent(NamedTuple):
    """The highest sparing factor that has some volume, and the one at which the dose axis ends."""

    peak: float
    reach: float


class Source(Protocol):
    """`names` have a volume, and those in `empty` have none. Prescriptions are in Gy."""

    names: tuple[str, ...]
    empty: tuple[str, ...]
    prescription_dose: float | None

    def extent(self, prescription: float | None) -> Extent: ...

    def structure(self, index: int, prescription: float | None) -> Structure: ...


def open_source(
    path: files.PathLike, plan_name: str | None, options: Mapping[str, str], encoding: str | None
) -> Source:
    """`options` holds what the user says of the units and the kind of histogram."""
    if dicom.recognises(path):
        return _Dicom(dicom.open_plan(path, plan_name), options)
    return _Export(_one_plan(formats.read(files.read_bytes(path), encoding), plan_name), options)


def paths_behind(path: files.PathLike) -> list[Path]:
    """The files that no output may replace: this one, and all DICOM files that go with it."""
    path = Path(path)
    if not dicom.recognises(path):
        return [path]
    folder, depth = (path, _FOLDER_DEPTH) if path.is_dir() else (path.parent, 0)
    around = (other for level in range(depth + 1) for other in folder.glob("*/" * level + "*"))
    return [path, *(other for other in around if other.is_file() and dicom.recognises(other))]


class _Dicom:
    def __init__(self, plan: dicom.DicomPlan, options: Mapping[str, str]) -> None:
        _check_option("dose_unit", plan.dose_unit, options)
        self._plan = plan
        self.names = tuple(map(printable, plan.names))
        self.empty = tuple(map(printable, plan.empty))
        self.prescription_dose = plan.prescription_dose

    def _scale(self, prescription: float | None) -> float:
        return _scale(self._plan.dose_unit, _scales(self.prescription_dose, prescription))

    def extent(self, prescription: float | None) -> Extent:
        highest = self._plan.highest_dose * self._scale(prescription)
        return Extent(highest, highest)

    def structure(self, index: int, prescription: float | None) -> Structure:
        scale, histogram = self._scale(prescription), self._plan.histogram(index)
        edges = np.minimum(histogram.edges, histogram.maximum) * scale
        levels = (edges[1:] + edges[:-1]) / 2
        return replace(
            of_bins(self.names[index], edges, levels, histogram.volumes, histogram.volume_cc),
            max=float(histogram.maximum * scale),
            mean=float(histogram.mean * scale),
            mean_square=float(histogram.mean_square * scale**2),
            outside=float(histogram.outside),
        )


class _Export:
    def __init__(self, curves: Sequence[Curve], options: Mapping[str, str]) -> None:
        self._curves = [_with_options(curve, options) for curve in curves if not curve.is_empty]
        if not self._curves:
            raise InputError("no structure in it has any volume. Export it again.")
        self.names = tuple(curve.name for curve in self._curves)
        self.empty = tuple(curve.name for curve in curves if curve.is_empty)
        self.prescription_dose, *others = {curve.prescription_dose for curve in self._curves}
        if others:
            raise InputError("one plan in it has several prescriptions. Export one plan at a time.")
        # A differential curve that only falls passes for a cumulative one. Its fellows may not.
        self._bell_shaped = next(
            (c.name for c in self._curves if not c.histogram and _is_bell_shaped(c)), None
        )

    def extent(self, prescription: float | None) -> Extent:
        scales = _scales(self.prescription_dose, prescription)
        scaled = [(curve, _scale(curve.dose_unit, scales)) for curve in self._curves]
        return Extent(
            max(curve.highest * scale for curve, scale in scaled),
            max(float(np.fmax.reduce(curve.doses, initial=0)) * scale for curve, scale in scaled),
        )

    def structure(self, index: int, prescription: float | None) -> Structure:
        curve, scales = self._curves[index], _scales(self.prescription_dose, prescription)
        for scenario in curve.scenarios:
            _scale(scenario.dose_unit, scales)
        structure = to_structure(curve, scales)
        if (
            self._bell_shaped is not None
            and curve.histogram is None
            and curve.volume_unit != "percent"
        ):
            raise InputError(
                f"the file does not say that it is cumulative, and {quote_value(self._bell_shaped)} is "
                "not. "
                'Say which it is: set histogram = "differential" or "cumulative".'
            )
        return structure


def _is_bell_shaped(curve: Curve) -> bool:
    if curve.volumes is None:
        return False
    volumes = curve.volumes[np.argsort(curve.doses)]
    volumes = volumes[~np.isnan(volumes)]
    return bool(len(volumes) and max(volumes[0], volumes[-1]) < volumes.max() / 10)


def _one_plan(curves: list[Curve], plan_name: str | None) -> list[Curve]:
    aliases = {curve.plan_name: curve.plan_aliases for curve in curves}
    plans = list(aliases)
    if plan_name is not None:
        if plans == [""]:
            raise InputError(f"names no plans. Leave plan_name = {quote_value(plan_name)} out.")
        wanted = folded(plan_name)
        meant = [plan for plan in plans if wanted in map(folded, aliases[plan])]
        if wanted in map(folded, plans) or not meant:
            meant = [plans[find("plan_name", plan_name, plans)]]
        plans = meant
    chosen, *others = plans
    if others:
        raise InputError(f"holds several plans. Set plan_name to one of: {', '.join(plans)}.")
    curves = [curve for curve in curves if curve.plan_name == chosen]
    for curve in curves:
        if curve.error:
            raise InputError(curve.error)
    if units.names_eqd2(chosen):
        raise InputError(f"plan {quote_value(chosen)}: {units.NOT_PHYSICAL}")
    if units.is_biological(chosen):  # in a plan's name, a bed is often the tumor's
        warnings.warn(
            f"a plan is named {quote_value(chosen)}. If its doses are BED, the results are wrong.",
            stacklevel=2,
        )
    return curves


def _check_option(key: str, stated: str | None, options: Mapping[str, str]) -> None:
    if key in options and stated not in (None, options[key]):
        raise InputError(
            f'{key} = "{options[key]}" contradicts the file, which says {stated}. Leave it out.'
        )


def _with_options(curve: Curve, options: Mapping[str, Any]) -> Curve:
    for key in options:
        _check_option(key, getattr(curve, key), options)
    return replace(
        curve, scenarios=tuple(_with_options(s, options) for s in curve.scenarios), **options
    )


def _scales(stated: float | None, prescription: float | None) -> dict[str | None, float]:
    """What turns a dose into a sparing factor, for each unit in which that is known."""
    if prescription is None:
        return {"percent": 1 / 100}
    percent = (stated / prescription if stated else 1) / 100
    return {"gy": 1 / prescription, "cgy": 1 / (100 * prescription), "percent": percent}


def _scale(unit: str | None, scales: Mapping[str | None, float]) -> float:
    if unit is None:
        raise InputError(
            "does not state the unit of its doses. Set dose_unit to Gy, cGy or percent."
        )
    if unit not in scales:
        raise InputError(
            "does not state the prescription, or states several. Set prescription_dose, in Gy."
        )
    return scales[unit]
