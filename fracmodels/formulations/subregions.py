"""The limits within one of the paper's subregions, for its QCQP and its LP alike."""

from collections.abc import Mapping
from typing import Any

from fracmodels.domain.subregions import Partition
from fracmodels.formulations.organs import BedConstraints, Exposure, Index, constraints
from fracmodels.formulations.parts import Model


def worst_rhos(
    partition: Partition, subregion: int, bed_constraints: BedConstraints
) -> dict[Index, Any]:
    """The organs whose breakpoints Σd² has passed are at their largest ρ, the rest at their least.

    The indices are those of the limits at the end of the course.
    """
    partition[subregion]  # refuses one that does not exist
    return {
        (organ,): bed_constraints[organ].limit.rho_max
        if rank < subregion
        else bed_constraints[organ].limit.rho_min
        for rank, organ in enumerate(partition.positions)
    }


def add_limits(
    model: Model, exposures: Mapping[Index, Exposure], rhos: Mapping[Index, Any]
) -> None:
    """A limit whose worst ρ the subregion does not settle is stated at both ends."""
    rows: dict[Index, Any] = {}
    for at, exposure in exposures.items():
        rows |= (
            {at: exposure.within_tolerance(rhos[at])} if at in rhos else exposure.at_both_ends(at)
        )
    model.tolerance = constraints(rows)


def breakpoint_of(bed_constraints: BedConstraints, organ: int) -> Any:
    """The Σd² of the whole course at which the organ's deviation is zero."""
    limit = bed_constraints[organ].limit
    return (limit.dose * limit.reference_dose - bed_constraints[organ].prior_squares) / limit.s2
