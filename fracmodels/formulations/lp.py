"""The paper's two-variable linear programs: (2VARLP) and (2VARLPkSub)."""

import pyomo.environ as pyo

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.subregions import LP_HINT, Partition, lp_obstacle
from fracmodels.domain.tolerances import RemainingTolerances
from fracmodels.formulations import subregions
from fracmodels.formulations.forms import mean_rho
from fracmodels.formulations.organs import add_organs, constraints, exposures
from fracmodels.formulations.parts import (
    Model,
    add_objective,
    fixed_fractions,
    new_model,
    parameter,
)
from fracmodels.support.errors import InputError


def nominal_lp(problem: Problem, fractions: int | None = None) -> Model:
    """(2VARLP): the nominal problem for one number of fractions."""
    problem = require_problem(problem).nominal()
    model = _new_lp("nominal_lp", problem, fractions)
    exposed = exposures(model, problem, add_organs(model, problem))
    model.tolerance = constraints(
        {at: exposure.within_tolerance(mean_rho(exposure)) for at, exposure in exposed.items()}
    )
    _add_cone(model, problem, Partition(problem), 0)
    add_objective(model, problem)
    return model


def subregion_lp(problem: Problem, fractions: int | None = None, *, subregion: int) -> Model:
    """(2VARLPkSub(N)): one subregion's limits, without its window on Σd², as in the paper.

    Its optimum may lie outside the window, and then breaks a limit at the other end of a range.
    `fracmodels.subregion_optima` takes the further step to the subproblem's optimum.
    """
    model = _new_lp("subregion_lp", problem, fractions)
    partition, bed_constraints = Partition(problem), add_organs(model, problem)
    rhos = subregions.worst_rhos(partition, subregion, bed_constraints)
    if RemainingTolerances(
        problem
    ).is_already_exceeded():  # perhaps only at the ends that this subregion leaves out
        rhos = {}
    subregions.add_limits(model, exposures(model, problem, bed_constraints), rhos)
    _add_cone(model, problem, partition, subregion)
    add_objective(model, problem)
    return model


def combine_lps(lps: list[Model]) -> Model:
    """One model that has these as its blocks. They share no variable, so each is at its optimum."""
    if len(lps) == 1:
        return lps[0]
    model = pyo.ConcreteModel("side_by_side")
    for number, lp in enumerate(lps):
        model.add_component(f"lp{number}", lp)
        lp.effect.deactivate()
    model.effect = pyo.Objective(expr=sum(lp.effect.expr for lp in lps), sense=pyo.maximize)
    return model


def _new_lp(name: str, problem: Problem, fractions: int | None) -> Model:
    count = fixed_fractions(problem, fractions)
    if obstacle := lp_obstacle(problem):
        raise InputError(f"{obstacle}. {LP_HINT}")
    return new_model(name, problem, count)


def _add_cone(model: Model, problem: Problem, partition: Partition, subregion: int) -> None:
    """On the limits, the remaining doses' sums lie between those of one dose and of equal ones."""
    x, y, delivered = model.total_dose, model.sum_of_squares, problem.delivered_doses
    if delivered:
        model.delivered = parameter(dict(enumerate(delivered, 1)))
        x.setlb(sum(model.delivered.values()))
        y.setlb(sum(dose**2 for dose in model.delivered.values()))
        x, y = x - x.lower, y - y.lower
    single = equal = 0.0
    if not RemainingTolerances(problem).is_already_exceeded():
        region, remaining = partition[subregion], len(model.fractions) - len(delivered)
        single, equal = region.equal_dose(1).item(), region.equal_dose(remaining).item()
    model.largest_single_dose, model.largest_equal_dose = parameter(single), parameter(equal)
    model.single_dose = pyo.Constraint(expr=y <= model.largest_single_dose * x)
    model.equal_doses = pyo.Constraint(expr=model.largest_equal_dose * x <= y)
