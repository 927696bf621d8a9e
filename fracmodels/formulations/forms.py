"""Three ways to say that a limit holds for every ρ in its range."""

from typing import Any, TypeAlias

import pyomo.environ as pyo

from fracmodels.formulations.organs import Exposure, Index, constraints, index_set
from fracmodels.formulations.parts import Model

Exposures: TypeAlias = dict[Index, Exposure]


def mean_rho(exposure: Exposure) -> Any:
    low, high = exposure.constraint.ends
    return (high + low) / 2


def _robust_tolerance(exposure: Exposure, size_of_deviation: Any) -> Any:
    """BED at the mean ρ + half ρ's range · |deviation| ≤ tolerated BED at the mean ρ."""
    low, high = exposure.constraint.ends
    return exposure.within_tolerance(mean_rho(exposure), (high - low) / 2 * size_of_deviation)


def _add_deviation(model: Model, exposures: Exposures) -> None:
    """It is a variable because Pyomo's interface to Gurobi fails on abs() of an expression."""
    model.deviation = pyo.Var(index_set(exposures))
    model.define_deviation = constraints(
        {at: model.deviation[at] == exposure.deviation() for at, exposure in exposures.items()}
    )


def _add_abs(model: Model, exposures: Exposures) -> None:
    _add_deviation(model, exposures)
    model.tolerance = constraints(
        {at: _robust_tolerance(exposures[at], abs(model.deviation[at])) for at in exposures}
    )


def _add_epigraph(model: Model, exposures: Exposures) -> None:
    """magnitude ≥ |deviation|; a larger one only tightens the limit."""
    _add_deviation(model, exposures)
    model.magnitude = pyo.Var(index_set(exposures), bounds=(0, None))
    model.epigraph = constraints(
        {
            (*at, name): model.magnitude[at] >= sign * model.deviation[at]
            for at in exposures
            for name, sign in (("plus", 1), ("minus", -1))
        }
    )
    model.tolerance = constraints(
        {at: _robust_tolerance(exposures[at], model.magnitude[at]) for at in exposures}
    )


def _add_endpoints(model: Model, exposures: Exposures) -> None:
    rows: dict[Index, Any] = {}
    for at, exposure in exposures.items():
        rows |= exposure.at_both_ends(at)
    model.tolerance = constraints(rows)


FORMS = {"abs": _add_abs, "epigraph": _add_epigraph, "endpoints": _add_endpoints}
