"""The paper's two-variable linear programs: (2VARLP) and (2VARLPkSub)."""

import pyomo.environ as pyo

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.subregions import LP_MEND, Partition, lp_obstacle
from fracmodels.formulations.parts import (
    Model,
    add_objective,
    add_subregion_limits,
    fixed_fractions,
    new_model,
)
from fracmodels.support.errors import InputError


def nominal_lp(problem: Problem, fractions: int | None = None) -> Model:
    """(2VARLP): the nominal problem for one number of fractions."""
    model = subregion_lp(require_problem(problem).nominal(), fractions, subregion=0)
    model.name = "nominal_lp"
    return model


def subregion_lp(problem: Problem, fractions: int | None = None, *, subregion: int) -> Model:
    """(2VARLPkSub(N)): one subregion's limits, without its window on Σd², as in the paper.

    Its optimum may lie outside the window, and then breaks a limit at the other end of a range.
    `fracmodels.subregion_optima` takes the further step to the subproblem's optimum.
    """
    count = fixed_fractions(problem, fractions)
    if obstacle := lp_obstacle(problem):
        raise InputError(f"{obstacle}. {LP_MEND}")
    partition = Partition(problem)
    region = partition[subregion]
    model = new_model("subregion_lp", problem, count)
    x, y = model.total_dose, model.sum_of_squares
    x.setub(None)  # a relaxation may reach beyond what the robust limits imply
    y.setub(None)
    add_subregion_limits(model, partition.positions, region)
    model.single_dose = pyo.Constraint(expr=y <= float(region.equal_dose(1)[0]) * x)
    model.equal_doses = pyo.Constraint(expr=float(region.equal_dose(count)[0]) * x <= y)
    add_objective(model, problem, problem.proliferation(count))
    return model
