"""Which of a plan's RTDOSE files hold its whole dose, alone or added up."""

import re
from dataclasses import dataclass

from fracmodels.plans.dicom import rtplan
from fracmodels.plans.dicom.finding import File
from fracmodels.plans.dicom.rtplan import Part

_WHOLE = ("PLAN", "MULTI_PLAN", "PLAN_OVERVIEW")
_PARTIAL = ("FRACTION", "BEAM", "BRACHY")  # FRACTION is a fraction group, over all its sessions
_SESSIONS = ("FRACTION_SESSION", "BEAM_SESSION", "BRACHY_SESSION")
_CONVERTED = re.compile(r"EQD[ _]?2|(?<![A-Z])BED(?![A-Z])")


@dataclass(frozen=True)
class Dose:
    """Files to add up. A `error` says why they will not do, and a `caution` what is unconfirmed."""

    files: tuple[File, ...]
    error: str = ""
    caution: str = ""


def whole_doses(files: list[File], plan: File | None) -> list[Dose]:
    """The best that these files of one plan offer: its grid, a sum of grids, or its DVH."""
    refused = [Dose((file,), error) for file in files if (error := _error(file))]
    usable = [file for file in files if not _error(file)]
    candidates: list[Dose] = []
    for has_grid in (True, False):
        alike = [file for file in usable if file.has_grid == has_grid]
        whole = [Dose((file,)) for file in alike if _summation(file) in _WHOLE]
        partial = [file for file in alike if _summation(file) in _PARTIAL]
        candidates += whole or _sums(partial, plan)
        if sound := [dose for dose in candidates if not dose.error]:
            return sound
    return candidates or refused


def _summation(file: File) -> str:
    if stated := file.record.code("DoseSummationType"):
        return stated
    return "BEAM" if any(part.number is not None for part in _listed(file)) else "FRACTION"


def _error(file: File) -> str:
    record, summation = file.record, _summation(file)
    remarks = f"{record.code('DoseComment')} {record.code('SeriesDescription')}"
    if not file.has_grid and not record.has("DVHSequence"):
        return "the RTDOSE holds neither a dose grid nor a DVH. Export it again, with the grid."
    if summation in _SESSIONS:
        return f"the RTDOSE holds one session's dose ({summation}). Export the whole plan's."
    if summation not in _WHOLE + _PARTIAL:
        return "the RTDOSE is not of a plan, a fraction group or a beam. Export the plan's dose."
    if record.code("DoseType") not in ("PHYSICAL", "EFFECTIVE", ""):
        return "the RTDOSE's DoseType is neither PHYSICAL nor EFFECTIVE. Export the plan's dose."
    if record.code("DoseType") != "PHYSICAL" and _CONVERTED.search(remarks):
        return "the RTDOSE holds EQD2 or BED. Export the physical dose."
    return ""


def _listed(file: File) -> set[Part]:
    parts: set[Part] = set()
    for plan in file.record.items("ReferencedRTPlanSequence"):
        for group in plan.items("ReferencedFractionGroupSequence"):
            number = group.number("ReferencedFractionGroupNumber")
            parts |= rtplan.parts_of(group, number) or {Part(number)}
    return parts


def _covered(file: File, planned: set[Part]) -> set[Part]:
    """The parts of the plan whose dose a file holds."""
    groups = {part.group for part in planned}
    only_group = next(iter(groups)) if len(groups) == 1 else None
    parts = {
        Part(only_group if group is None else group, number)
        for group, number in _listed(file) or {Part(None)}
    }
    if _summation(file) != "FRACTION":
        return parts
    return {Part(part.group) for part in parts}


def _sums(files: list[File], plan: File | None) -> list[Dose]:
    planned = rtplan.planned_parts(plan.record) if plan else set()
    covered = {file: _covered(file, planned) for file in files}
    groups = [file for file in files if _summation(file) == "FRACTION"]
    whole_groups = {part.group for file in groups for part in covered[file]}
    beams = [
        file
        for file in files
        if file not in groups and not {part.group for part in covered[file]} <= whole_groups
    ]
    if not beams and len(whole_groups) <= 1:  # rival doses of one group, if several
        return [_sum({file: covered[file]}, planned) for file in groups]
    return [_sum({file: covered[file] for file in groups + beams}, planned)]


def _sum(covered: dict[File, set[Part]], planned: set[Part]) -> Dose:
    files = tuple(covered)
    held = [part for parts in covered.values() for part in parts]
    beams = [file for file in files if _summation(file) != "FRACTION"]
    whole_groups = {part.group for file in files if file not in beams for part in covered[file]}
    missing = [part for part in planned if part not in held and part.group not in whole_groups]
    hint = "Export the whole plan's dose."
    if len(set(held)) < len(held):
        return Dose(files, f"two RTDOSE files may hold the dose of the same beam. {hint}")
    if missing:
        names = ", ".join(sorted(map(_name, missing)))
        return Dose(files, f"there is no plan dose, and none for {names}. {hint}")
    if len(files) > 1 and not all(file.has_grid for file in files):
        return Dose(files, f"the DVHs of a plan's parts cannot be added up. {hint}")
    if beams and not planned:
        if len(held) == 1:
            return Dose(files, f"the RTDOSE holds one beam's dose, and no RTPLAN is there. {hint}")
        caution = f"{len(held)} beams' doses are added up. With no RTPLAN, some may be missing."
        return Dose(files, caution=caution)
    if not planned and 1 not in whole_groups and None not in whole_groups:
        return Dose(files, caution="there is no dose of fraction group 1, and no RTPLAN to ask.")
    return Dose(files)


def _name(part: Part) -> str:
    group = f"fraction group {part.group or 1:g}"
    return group if part.number is None else f"beam {part.number:g} of {group}"
