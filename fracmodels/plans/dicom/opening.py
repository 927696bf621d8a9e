"""From a folder or a file to a plan whose structures can be measured."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from fracmodels.plans.dicom import fractions
from fracmodels.plans.dicom.choosing import choose
from fracmodels.plans.dicom.contours import Roi, read_rois
from fracmodels.plans.dicom.embedded import EmbeddedDvhs
from fracmodels.plans.dicom.finding import find
from fracmodels.plans.dicom.fractions import Included
from fracmodels.plans.dicom.grid import Grid
from fracmodels.plans.dicom.histograms import DoseUnit, Histogram
from fracmodels.plans.dicom.matching import frame_of, matches
from fracmodels.plans.dicom.prescription import Prescription, read_prescription
from fracmodels.plans.dicom.records import Record
from fracmodels.plans.dicom.rtdose import read_grid
from fracmodels.plans.dicom.rtplan import Scheme, read_scheme
from fracmodels.plans.dicom.sampling import measure
from fracmodels.plans.dicom.slabs import slabs_of
from fracmodels.plans.dicom.summing import Match
from fracmodels.plans.formats import units
from fracmodels.support.errors import InputError, quote_value
from fracmodels.support.files import PathLike

_ION_PLAN = "1.2.840.10008.5.1.4.1.1.481.8"
_HIGHEST_GY = 1e6  # a brachytherapy grid reaches thousands of Gy, inside a source
_OTHER_FRAME = (
    "the dose and the contours are not in one frame of reference. Export the structures on the "
    "planning CT."
)


@dataclass(frozen=True, eq=False)
class DicomPlan:
    """A dose with its structures. `names` have a volume, and those in `empty` have none.

    `prescription_dose` is in Gy, and `highest_dose` in `dose_unit`. All doses are those of the
    whole course: `included` says how they were scaled to that.
    """

    names: tuple[str, ...]
    empty: tuple[str, ...]
    prescription_dose: float | None
    prescription_source: str
    highest_dose: float
    dose_unit: DoseUnit
    has_grid: bool
    included: Included
    scheme: Scheme = field(repr=False)
    _measure: Callable[[int], Histogram] = field(repr=False)

    def histogram(self, index: int) -> Histogram:
        """Compute the histogram of `names[index]`."""
        return self._measure(index)


def open_plan(path: PathLike, plan_name: str | None = None) -> DicomPlan:
    """The plan in a folder, or that of a file. Where several fit, `plan_name` says which."""
    match = choose(matches(find(Path(path))), plan_name)
    if match.error or match.structure_set is None:
        raise InputError(match.error)
    dose, frame = match.doses[0], frame_of(match.doses[0])
    rois = read_rois(match.structure_set.record)
    plan = None if _is_plan_sum(dose.record) or not match.plan else match.plan.record
    scheme = read_scheme(plan) if plan else Scheme()
    included = fractions.in_overview(dose.record, scheme)
    if dose.has_grid:
        filled = [roi for roi in rois if roi.has_volume]
        if filled and not any(_is_in(frame, roi) for roi in filled):
            raise InputError(_OTHER_FRAME)
        grid = read_grid(match.doses)
        is_absolute = grid.unit == "gy"
        peak = grid.highest if is_absolute and not scheme.is_brachytherapy else None
        prescription = _prescription(dose.record, plan, scheme, peak)
        if plan and is_absolute and not included:
            included = fractions.in_grid(grid, plan, scheme, prescription.dose)
        included = included if included and is_absolute else Included()
        grid = replace(grid, scale=grid.scale * included.factor)
        highest, unit = grid.highest, grid.unit

        def measure_one(index: int) -> Histogram:
            return _histogram(filled[index], filled, grid, frame)
    else:
        prescription = _prescription(dose.record, plan, scheme, None)
        dvhs = EmbeddedDvhs(
            dose.record, rois, prescription.dose, included.factor if included else 1
        )
        included = included if included and dvhs.unit == "gy" else Included()
        filled, highest, unit, measure_one = dvhs.rois, dvhs.highest, dvhs.unit, dvhs.histogram
    if not filled:
        raise InputError("no structure in the RTSTRUCT has any volume. Export it again.")
    if not 1 / _HIGHEST_GY <= highest <= _HIGHEST_GY:
        raise InputError(f"the highest dose is {highest:.3g} Gy, which is implausible. Check it.")
    if prescription.dose and (whole := included.for_course(prescription.dose)) != prescription.dose:
        prescription = Prescription(whole, f"{prescription.source}, times {included.factor:.4g}")
    for caution in filter(None, [*_cautions(match, unit), included.caution]):
        warnings.warn(caution, stacklevel=2)
    return DicomPlan(
        names=tuple(roi.name for roi in filled),
        empty=tuple(roi.name for roi in rois if roi not in filled),
        prescription_dose=prescription.dose,
        prescription_source=prescription.source,
        highest_dose=highest,
        dose_unit=unit,
        has_grid=dose.has_grid,
        included=included,
        scheme=scheme,
        _measure=measure_one,
    )


def _is_plan_sum(dose: Record) -> bool:
    overviews = dose.items("PlanOverviewSequence")
    return dose.code("DoseSummationType") == "MULTI_PLAN" or len(overviews) > 1


def _prescription(
    dose: Record, plan: Record | None, scheme: Scheme, peak: float | None
) -> Prescription:
    if plan:
        return read_prescription(plan, scheme, peak)
    reason = "The dose is a sum of plans." if _is_plan_sum(dose) else "Its RTPLAN is not there."
    return Prescription(None, reason)


def _is_in(frame: str, roi: Roi) -> bool:
    """If an anonymiser has removed a UID, the references that matched the files must suffice."""
    return not frame or not roi.frame or frame == roi.frame


def _histogram(roi: Roi, rois: list[Roi], grid: Grid, frame: str) -> Histogram:
    if not _is_in(frame, roi):
        raise InputError(_OTHER_FRAME)
    slabs = slabs_of(roi, [other for other in rois if _is_in(frame, other)], grid)
    histogram = measure(slabs, grid)
    if overlaps := sum(slab.outline.union_signs is not None for slab in slabs):
        warnings.warn(
            f"structure {quote_value(roi.name)}: its contours overlap in part on {overlaps} of "
            f"{len(slabs)} planes, and are united. Compare its volume with your planning system.",
            stacklevel=2,
        )
    return histogram


def _cautions(match: Match, unit: DoseUnit) -> list[str]:
    cautions = list(match.cautions)
    dose = match.doses[0].record
    plans = dose.items("ReferencedRTPlanSequence")
    of_ions = any(plan.code("ReferencedSOPClassUID") == _ION_PLAN for plan in plans)
    used = [dose] if match.doses[0].has_grid else [dose, *dose.items("DVHSequence")]
    # The effective dose of ions is weighted by RBE, and scales like a physical dose.
    if any(each.code("DoseType") == "EFFECTIVE" for each in used) and not of_ions:
        cautions.append("the dose is marked EFFECTIVE. If it is EQD2 or BED, results are wrong.")
    if match.plan and units.is_biological(match.plan.record.latin_1("RTPlanLabel")):
        cautions.append("the plan's label says EQD2 or BED. If its dose is, results are wrong.")
    if unit == "percent":
        cautions.append("the dose is relative, and its reference is taken to be the prescription.")
    return cautions
