"""What an RTPLAN says: the prescription, and the beams that make up the dose."""

import math
from typing import NamedTuple

from fracmodels.plans.dicom.records import Record


class Part(NamedTuple):
    """A beam or a brachytherapy setup of a fraction group; without a number, the whole group."""

    group: float | None
    number: float | None = None


def prescription(plan: Record) -> float | None:
    """The targets' prescribed dose in Gy, if they have one and the same."""
    doses = [
        dose
        for reference in plan.items("DoseReferenceSequence")
        if reference.code("DoseReferenceType") == "TARGET"
        and (dose := reference.number("TargetPrescriptionDose"))
    ]
    if doses and min(doses) > 0 and math.isclose(min(doses), max(doses), rel_tol=1e-4):
        return max(doses)
    return None


def parts_of(group: Record, number: float | None) -> set[Part]:
    """The beams and setups that a fraction group, or a dose's reference to one, lists."""
    beams = {
        Part(number, beam.number("ReferencedBeamNumber"))
        for beam in group.items("ReferencedBeamSequence")
        if beam.number("BeamMeterset") != 0
    }
    setups = {
        Part(number, setup.number("ReferencedBrachyApplicationSetupNumber"))
        for setup in group.items("ReferencedBrachyApplicationSetupSequence")
    }
    return beams | setups


def planned_parts(plan: Record) -> set[Part]:
    """All that delivers dose. Beams for setup and imaging do not."""
    imaging = [
        beam.number("BeamNumber")
        for beam in plan.items("BeamSequence") + plan.items("IonBeamSequence")
        if beam.code("TreatmentDeliveryType") in ("SETUP", "OPEN_PORTFILM", "TRMT_PORTFILM")
    ]
    parts: set[Part] = set()
    for group in plan.items("FractionGroupSequence"):
        number = group.number("FractionGroupNumber")
        if group.number("NumberOfFractionsPlanned") != 0:
            listed = parts_of(group, number) or {Part(number)}
            parts |= listed - {Part(number, beam) for beam in imaging}
    return parts
