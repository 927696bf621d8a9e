"""What all the models have in common."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import pyomo.environ as pyo

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.support import fields
from fracmodels.support.errors import InputError
from solvers.decomposition import Subregion

Model: TypeAlias = Any
"""A `pyomo.environ.ConcreteModel`; Pyomo publishes no types."""


def fixed_fractions(problem: Problem, fractions: int | None) -> int:
    allowed = require_problem(problem).allowed_fractions
    if fractions is None and len(allowed) > 1:
        raise InputError(
            f"the problem allows {allowed[0]} to {allowed[-1]} fractions, and this model needs one "
            "number. Pass fractions, or use mixed_integer."
        )
    return int(
        fields.number("fractions", allowed[0] if fractions is None else fractions, fields.COUNT)
    )


def new_model(name: str, problem: Problem, fractions: int) -> Model:
    """The sets, and the two sums through which doses act."""
    limits = {i: limit for i, organ in enumerate(problem.organs) if (limit := organ.limit()).s1}
    model = pyo.ConcreteModel(name)
    model.fractions = pyo.RangeSet(fractions)
    model.organs = pyo.Set(initialize=list(limits))
    # Some solvers need finite bounds. Any one organ's limit implies these, so that they cut
    # nothing off when a user deactivates the others.
    lines = [limit.lines()[1] for limit in limits.values()]
    model.total_dose = pyo.Var(bounds=(0, max(1 / p for p, _ in lines)))
    model.sum_of_squares = pyo.Var(bounds=(0, max(1 / q for _, q in lines)))
    return model


def add_objective(model: Model, problem: Problem, proliferation: Any) -> None:
    alpha, beta = problem.tumor.worst_case()
    model.proliferation = pyo.Expression(expr=proliferation)
    model.effect = pyo.Objective(
        expr=alpha * model.total_dose + beta * model.sum_of_squares - model.proliferation,
        sense=pyo.maximize,
    )


def add_subregion_limits(model: Model, positions: Iterable[int], region: Subregion) -> None:
    """Each organ's limit at the ρ that is its worst throughout the subregion."""
    rows = {
        organ: a * model.total_dose + b * model.sum_of_squares <= c
        for organ, a, b, c in zip(positions, *(v.tolist() for v in region[:3]), strict=True)
    }
    model.tolerance = pyo.Constraint(model.organs, rule=lambda _, organ: rows[organ])
