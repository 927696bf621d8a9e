"""What all the models have in common: their sets, the two sums and the objective."""

from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr

from fracmodels.domain.limits import positive_part
from fracmodels.domain.problem import Problem, require_problem
from fracmodels.support import fields
from fracmodels.support.errors import InputError

Model: TypeAlias = Any
"""A `pyomo.environ.ConcreteModel`; Pyomo publishes no types."""


def fixed_fractions(problem: Problem, fractions: int | None) -> int:
    allowed, delivered = require_problem(problem).allowed_fractions, len(problem.delivered_doses)
    if fractions is None and len(allowed) > 1:
        raise InputError(
            f"the problem allows {allowed[0]} to {allowed[-1]} fractions, and this model needs one "
            "number. Pass fractions, or use mixed_integer."
        )
    count = int(
        fields.number("fractions", allowed[0] if fractions is None else fractions, fields.COUNT)
    )
    if count <= delivered:
        raise InputError(
            f"fractions = {count} counts the whole course, of which {delivered} are delivered, so "
            f"none remains. Give {delivered + 1} or more."
        )
    return count


def new_model(name: str, problem: Problem, fractions: int) -> Model:
    """The sets, and the two sums through which doses act."""
    model = pyo.ConcreteModel(name)
    model.fractions = pyo.RangeSet(fractions)
    # An organ that this course spares may still be past its limit from earlier ones.
    exposed = [i for i, organ in enumerate(problem.organs) if organ.limit().s1 or organ.prior]
    model.organs = pyo.Set(initialize=exposed)
    model.total_dose = pyo.Var(bounds=(0, None))
    model.sum_of_squares = pyo.Var(bounds=(0, None))
    return model


def parameter(value: float | dict[int, float], within: Any = pyo.NonNegativeReals) -> Any:
    """A datum that a user can change: one number, or one for each key."""
    index = [list(value)] if isinstance(value, dict) else []
    return pyo.Param(*index, initialize=value, within=within, mutable=True)


def add_objective(model: Model, problem: Problem) -> None:
    alpha, beta = problem.tumor.worst_case()
    model.alpha, model.beta = parameter(alpha), parameter(beta)
    model.proliferation = pyo.Expression(expr=_proliferation(model, problem))
    gain = model.alpha * model.total_dose + model.beta * model.sum_of_squares
    model.effect = pyo.Objective(expr=gain - model.proliferation, sense=pyo.maximize)


def _proliferation(model: Model, problem: Problem) -> Any:
    if not problem.tumor.growth_rate:
        return 0.0
    model.growth_rate = parameter(problem.tumor.growth_rate)
    model.lag_days = parameter(problem.tumor.lag_days)
    days = problem.days(len(model.fractions)).tolist()

    def regrowth_days(t: int) -> Any:
        return simplified(positive_part(days[t - 1] - model.lag_days)) if t > 1 else 0

    if model.component("given") is None:
        return model.growth_rate * regrowth_days(len(days))
    # Each fraction pays for the days that it adds, which holds under any calendar.
    return model.growth_rate * sum(
        (regrowth_days(t) - regrowth_days(t - 1)) * model.given[t] for t in range(2, len(days) + 1)
    )


_SUMS = (numeric_expr.SumExpression, numeric_expr.NPV_SumExpression)


def simplified(term: Any) -> Any:
    """One of the domain's formulas, less the terms of the keys that the problem does not use.

    The abs() of parameters becomes a plain function, the only kind that every interface takes.
    """
    if not isinstance(term, (*_SUMS, numeric_expr.Numeric_NPV_Mixin)):
        return term
    parts = tuple(map(simplified, term.args))
    if isinstance(term, _SUMS):
        return sum(parts)
    if isinstance(term, numeric_expr.AbsExpression):
        return numeric_expr.NPV_UnaryFunctionExpression(parts, "abs", abs)
    is_product = isinstance(term, numeric_expr.ProductExpression | numeric_expr.NegationExpression)
    if is_product and any(isinstance(part, int | float) and not part for part in parts):
        return 0
    return term.create_node_with_local_data(parts)
