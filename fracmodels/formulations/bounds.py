"""Finite bounds for the solvers that need them, which never cut anything off.

The bounds follow from the limits. They are expressions in the parameters, so they move with those,
and they go as soon as a constraint that they follow from is deactivated, rewritten or deleted.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint, ScalarConstraint

from fracmodels.formulations.organs import Exposure, Index
from fracmodels.formulations.parts import Model, simplified

_LIMITS_SUMMED = 3
_NEAR_ZERO = 1e-100
"""Changes no divisor but zero, whose bound it makes as good as infinite."""

_DEFINING_CONSTRAINTS = (
    "tolerance",
    "define_total_dose",
    "define_sum_of_squares",
    "define_steps",
    "define_deviation",
    "epigraph",
    "window",
)


def add_implied_bounds(
    model: Model, exposures: Mapping[Index, Exposure], rho: Callable[[Index], Any]
) -> None:
    """`rho` gives a value at which `tolerance` holds each exposure to its limit."""
    model._implied = []
    for part, name, value in list(_implied(model, exposures, rho)):
        before = getattr(part, name)
        _set(part, name, value)
        model._implied.append((part, name, getattr(part, name), before))
    model.__class__ = _WatchedModel
    for name in _DEFINING_CONSTRAINTS:
        if (constraint := model.component(name)) is None:
            continue
        constraint.__class__ = _WatchedRows if constraint.is_indexed() else _WatchedScalar
        for row in constraint.values() if constraint.is_indexed() else ():
            row.__class__ = _WatchedRow


def _drop_bounds(model: Model) -> None:
    """A bound that the user has set since stays."""
    while getattr(model, "_implied", None):
        part, name, implied, before = model._implied.pop()
        if getattr(part, name) is implied:
            _set(part, name, before)


def _set(part: Any, name: str, value: Any) -> None:
    if name == "expr":
        part.set_value(value)
    else:
        setattr(part, name, value)


def _implied(
    model: Model, exposures: Mapping[Index, Exposure], rho: Callable[[Index], Any]
) -> Iterator[tuple[Any, str, Any]]:
    """Each as a part of the model, the attribute to set, and its value."""

    def most_bed(at: Index) -> Any:
        constraint, _, _, day = exposures[at]
        return simplified(constraint.tolerated_bed(rho(at)) + constraint.repopulated_bed(day))

    def most(weight: Callable[[Index], Any], *summed: Index) -> Any:
        return sum(map(most_bed, summed)) / (sum(map(weight, summed)) + _NEAR_ZERO)

    def sparing(at: Index) -> Any:
        return exposures[at].constraint.limit.s1

    # Any limits will do, and a solver works a bound out anew for each variable, so take few. The
    # sum of several stays finite when a user spares one of the organs.
    last = {at[0]: at for at in exposures}.values()
    tightest, *others = sorted(last, key=lambda at: pyo.value(most(sparing, at)))[:_LIMITS_SUMMED]
    most_dose, most_at_once = most(sparing, tightest, *others), most(sparing, tightest)
    yield model.total_dose, "upper", most_dose
    most_squares = most(lambda at: rho(at) * exposures[at].constraint.limit.s2, tightest, *others)
    yield model.sum_of_squares, "upper", most_squares

    for dose in model.dose.values():
        if not dose.fixed and dose.upper is None:
            yield dose, "upper", dose.lower + most_at_once  # Pyomo's writers refuse crossed bounds
    if model.component("steps") is not None:
        yield model.steps, "upper", most_dose / model.dose_step + 1
    if model.component("given") is not None and model.component("max_dose_per_fraction") is None:
        for t, row in model.dose_only_if_given.items():
            yield row, "expr", model.dose[t] <= most_dose * model.given[t]
    if model.component("deviation") is None:
        return
    for at, exposure in exposures.items():
        limit = exposure.constraint.limit
        reference, squares = limit.dose * limit.reference_dose, most_bed(at) / rho(at)
        yield model.deviation[at], "lower", -reference
        yield model.deviation[at], "upper", squares - reference
        if model.component("magnitude") is not None:
            yield model.magnitude[at], "upper", squares + reference


# Pyomo has no hook for a change to a constraint, so these four stand in for its own classes.


def _dropping_bounds(change: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(change)
    def method(constraint: Any, *arguments: Any, **keywords: Any) -> Any:
        _drop_bounds(constraint.parent_block())
        return change(constraint, *arguments, **keywords)

    return method


class _WatchedRow(ConstraintData):
    __slots__ = ()
    deactivate = _dropping_bounds(ConstraintData.deactivate)
    set_value = _dropping_bounds(ConstraintData.set_value)


class _WatchedRows(IndexedConstraint):
    __delitem__ = _dropping_bounds(IndexedConstraint.__delitem__)
    clear = _dropping_bounds(IndexedConstraint.clear)


class _WatchedScalar(ScalarConstraint):
    deactivate = _dropping_bounds(ScalarConstraint.deactivate)
    set_value = _dropping_bounds(ScalarConstraint.set_value)
    clear = _dropping_bounds(ScalarConstraint.clear)


class _WatchedModel(pyo.ConcreteModel):
    def del_component(self, name_or_object: Any) -> None:
        if isinstance(self.component(name_or_object), _WatchedRows | _WatchedScalar):
            _drop_bounds(self)
        super().del_component(name_or_object)
