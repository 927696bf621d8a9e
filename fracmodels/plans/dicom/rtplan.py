"""An RTPLAN's fraction scheme (PS3.3 C.8.8.13): its fractions, their dose, and their beams."""

from typing import NamedTuple

from fracmodels.plans.dicom.records import Record

_BEAMS, _SETUPS = "ReferencedBeamSequence", "ReferencedBrachyApplicationSetupSequence"

_MAX_FRACTION, _MAX_TUMOR_BED = 20.5, 250
"""In Gy, the BED at α/β = 10 Gy. Beam doses that give more cannot be those of one fraction."""


class Part(NamedTuple):
    """A beam or a brachytherapy setup of a fraction group; without a number, the whole group."""

    group: float | None
    number: float | None = None


class Scheme(NamedTuple):
    """The fraction groups that deliver dose, with their total `fractions` and `dose` in Gy.

    The dose is the sum of the beams' or setups' doses over all fractions. It may be that of a
    calculation point, so it is no prescription. A total that the plan does not state is 0.
    """

    groups: tuple[Record, ...] = ()
    dose_references: tuple[Record, ...] = ()
    fractions: int = 0
    dose: float = 0.0
    is_brachytherapy: bool = False


def read_scheme(plan: Record) -> Scheme:
    groups = _groups(plan)
    counts = [max(int(group.number("NumberOfFractionsPlanned") or 0), 0) for group in groups]
    doses = [_total_dose(group, count) for group, count in zip(groups, counts, strict=True)]
    return Scheme(
        groups,
        dose_references=tuple(plan.items("DoseReferenceSequence")),
        fractions=sum(counts) if all(counts) else 0,
        dose=sum(doses) if all(doses) else 0.0,
        is_brachytherapy=any(group.items(_SETUPS) for group in groups),
    )


def _groups(plan: Record) -> tuple[Record, ...]:
    groups = plan.items("FractionGroupSequence")
    return tuple(group for group in groups if group.number("NumberOfFractionsPlanned") != 0)


def _total_dose(group: Record, fractions: int) -> float:
    doses = [beam.number("BeamDose") for beam in group.items(_BEAMS)]
    doses += [setup.number("BrachyApplicationSetupDose") for setup in group.items(_SETUPS)]
    dose = max(sum(filter(None, doses)), 0)
    bed = fractions * dose * (1 + dose / 10)
    is_plausible = fractions == 1 or (dose <= _MAX_FRACTION and bed <= _MAX_TUMOR_BED)
    return fractions * dose if is_plausible else 0.0


def specification_points(group: Record) -> set[tuple[float, ...]]:
    """The points in the patient at which a group's beams or setups state their doses."""
    points = [beam.numbers("BeamDoseSpecificationPoint") for beam in group.items(_BEAMS)]
    keyword = "BrachyApplicationSetupDoseSpecificationPoint"
    points += [setup.numbers(keyword) for setup in group.items(_SETUPS)]
    return {tuple(point) for point in points if len(point) == 3}


def parts_of(group: Record, number: float | None) -> set[Part]:
    """The beams and setups that a fraction group, or a dose's reference to one, lists."""
    beams = [beam for beam in group.items(_BEAMS) if beam.number("BeamMeterset") != 0]
    numbers = [beam.number("ReferencedBeamNumber") for beam in beams]
    numbers += [s.number("ReferencedBrachyApplicationSetupNumber") for s in group.items(_SETUPS)]
    return {Part(number, each) for each in numbers}


def planned_parts(plan: Record) -> set[Part]:
    """The parts that deliver dose. Beams for setup and imaging do not."""
    imaging = [
        beam.number("BeamNumber")
        for beam in plan.items("BeamSequence") + plan.items("IonBeamSequence")
        if beam.code("TreatmentDeliveryType") in ("SETUP", "OPEN_PORTFILM", "TRMT_PORTFILM")
    ]
    parts: set[Part] = set()
    for group in _groups(plan):
        number = group.number("FractionGroupNumber")
        listed = parts_of(group, number) or {Part(number)}
        parts |= listed - {Part(number, beam) for beam in imaging}
    return parts
