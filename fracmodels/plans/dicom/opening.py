"""From a folder or a file to a plan whose structures can be measured."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from fracmodels.plans.dicom import rtplan
from fracmodels.plans.dicom.choosing import choose
from fracmodels.plans.dicom.contours import Roi, read_rois
from fracmodels.plans.dicom.embedded import EmbeddedDvhs
from fracmodels.plans.dicom.finding import find
from fracmodels.plans.dicom.grid import Grid
from fracmodels.plans.dicom.histograms import DoseUnit, Histogram
from fracmodels.plans.dicom.matching import Match, frame_of, matches
from fracmodels.plans.dicom.rtdose import read_grid
from fracmodels.plans.dicom.sampling import measure
from fracmodels.plans.dicom.slabs import slabs_of
from fracmodels.support.errors import InputError
from fracmodels.support.files import PathLike

_ION_PLAN = "1.2.840.10008.5.1.4.1.1.481.8"
_HIGHEST_GY = 1e6  # brachytherapy's grids reach thousands, in a source


@dataclass(frozen=True, eq=False)
class DicomPlan:
    """A dose with its structures. `names` have a volume, and those in `empty` have none.

    `prescription_dose` is in Gy, and `highest_dose` in `dose_unit`. The names of `files` often
    hold a UID or the patient's ID, so they are not for output.
    """

    names: tuple[str, ...]
    empty: tuple[str, ...]
    prescription_dose: float | None
    highest_dose: float
    dose_unit: DoseUnit
    files: tuple[Path, ...] = field(repr=False)
    _measures: tuple[Callable[[], Histogram], ...] = field(repr=False)

    def histogram(self, index: int) -> Histogram:
        """That of `names[index]`, computed now."""
        return self._measures[index]()


def open_plan(path: PathLike, plan_name: str | None = None) -> DicomPlan:
    """The plan in a folder, or that of a file. Where several fit, `plan_name` says which."""
    match = choose(matches(find(Path(path))), plan_name)
    if match.error or match.structure_set is None:
        raise InputError(match.error)
    dose = match.doses[0]
    rois = read_rois(match.structure_set.record)
    prescription = rtplan.prescription(match.plan.record) if match.plan else None
    if dose.record.code("DoseSummationType") == "MULTI_PLAN":
        prescription = None
    if dose.has_grid:
        filled = [roi for roi in rois if roi.has_volume]
        frame = frame_of(dose)
        if filled and not any(_is_in(frame, roi) for roi in filled):
            raise _other_frame()
        grid = read_grid(match.doses)
        highest, unit = grid.highest, grid.unit
        measures = [partial(_histogram, roi, filled, grid, frame) for roi in filled]
    else:
        dvhs = EmbeddedDvhs(dose.record, rois, prescription)
        filled, highest, unit = dvhs.rois, dvhs.highest, dvhs.unit
        measures = [partial(dvhs.histogram, roi) for roi in filled]
    if not filled:
        raise InputError("no structure in the RTSTRUCT has any volume. Export it again.")
    if not 1 / _HIGHEST_GY <= highest <= _HIGHEST_GY:
        raise InputError(f"the highest dose is {highest:.3g} Gy, which is no plan's. Check it.")
    for caution in _cautions(match, unit):
        warnings.warn(caution, stacklevel=2)
    return DicomPlan(
        names=tuple(roi.name for roi in filled),
        empty=tuple(roi.name for roi in rois if roi not in filled),
        prescription_dose=prescription,
        highest_dose=highest,
        dose_unit=unit,
        files=tuple(file.path for file in match.files),
        _measures=tuple(measures),
    )


def _is_in(frame: str, roi: Roi) -> bool:
    """Where a UID was blanked, the references that matched the files have to do."""
    return not frame or not roi.frame or frame == roi.frame


def _other_frame() -> InputError:
    return InputError(
        "the dose and the contours are not in one frame of reference. Export the structures "
        "on the planning CT."
    )


def _histogram(roi: Roi, rois: list[Roi], grid: Grid, frame: str) -> Histogram:
    if not _is_in(frame, roi):
        raise _other_frame()
    return measure(slabs_of(roi, [other for other in rois if _is_in(frame, other)], grid), grid)


def _cautions(match: Match, unit: DoseUnit) -> list[str]:
    cautions = list(match.cautions)
    dose = match.doses[0].record
    plans = dose.items("ReferencedRTPlanSequence")
    of_ions = any(plan.code("ReferencedSOPClassUID") == _ION_PLAN for plan in plans)
    if dose.code("DoseType") == "EFFECTIVE" and not of_ions:  # for ions it is weighted by RBE
        cautions.append(
            "the dose is marked EFFECTIVE. If it is EQD2 or BED, the results are wrong."
        )
    if unit == "percent":
        cautions.append("the dose is relative, and its reference is taken to be the prescription.")
    return cautions
