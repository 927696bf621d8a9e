"""A variable for each dose of the course, and the rules that the doses keep among themselves."""

from typing import Any

import pyomo.environ as pyo

from fracmodels.domain.problem import Problem
from fracmodels.formulations.parts import Model, new_model, parameter


def new_dose_model(
    name: str, problem: Problem, fractions: int, ordered: bool, *, at_most: bool = False
) -> Model:
    """With `at_most`, the course may end before so many fractions."""
    model = new_model(name, problem, fractions)
    model.dose = pyo.Var(model.fractions, bounds=(0, None))
    for t, dose in enumerate(problem.delivered_doses, 1):
        model.dose[t].fix(dose)
    doses = list(model.dose.values())
    model.define_total_dose = pyo.Constraint(expr=model.total_dose == sum(doses))
    squares = sum(dose**2 for dose in doses)
    model.define_sum_of_squares = pyo.Constraint(expr=model.sum_of_squares == squares)

    remaining = range(len(problem.delivered_doses) + 1, fractions + 1)
    if ordered:
        model.order = pyo.Constraint(
            remaining[:-1], rule=lambda model, t: model.dose[t] >= model.dose[t + 1]
        )
    if problem.max_dose_per_fraction:
        model.max_dose_per_fraction = parameter(problem.max_dose_per_fraction)
        for t in remaining:
            model.dose[t].setub(model.max_dose_per_fraction)
    if problem.min_dose_per_fraction:
        model.min_dose_per_fraction = parameter(problem.min_dose_per_fraction)
        for t in remaining:
            model.dose[t].setlb(0 if at_most else model.min_dose_per_fraction)
    if at_most:
        _add_choice_of_fractions(model, problem, remaining)
    if problem.equal_doses:
        _add_equal_doses(model, problem, remaining, at_most)
    return model


def _add_choice_of_fractions(model: Model, problem: Problem, remaining: range) -> None:
    model.given = pyo.Var(model.fractions, domain=pyo.Binary)
    fewest = problem.allowed_fractions.start

    @model.Constraint(model.fractions)
    def no_gaps(model: Model, t: int) -> Any:
        """The fractions given are the first N, and N is at least the least allowed."""
        return model.given[t] >= 1 if t <= fewest else model.given[t] <= model.given[t - 1]

    @model.Constraint(remaining)
    def dose_only_if_given(model: Model, t: int) -> Any:
        """With no cap the dose is its own big M, until the limits supply a constant."""
        big_m = model.max_dose_per_fraction if problem.max_dose_per_fraction else model.dose[t]
        return model.dose[t] <= big_m * model.given[t]

    @model.Constraint(remaining)
    def least_dose_if_given(model: Model, t: int) -> Any:
        if not problem.min_dose_per_fraction:
            return pyo.Constraint.Skip
        return model.dose[t] >= model.min_dose_per_fraction * model.given[t]


def _add_equal_doses(model: Model, problem: Problem, remaining: range, at_most: bool) -> None:
    first = model.dose[remaining.start]

    @model.Constraint(remaining[1:])
    def equal_doses(model: Model, t: int) -> Any:
        return model.dose[t] == (first * model.given[t] if at_most else first)

    if problem.dose_step:
        model.dose_step = parameter(problem.dose_step, pyo.PositiveReals)
        model.steps = pyo.Var(domain=pyo.NonNegativeIntegers)
        model.define_steps = pyo.Constraint(expr=first == model.dose_step * model.steps)
