"""The nonconvex models over the doses: the paper's (FRAC), (RFRAC) and (kSub)."""

import pyomo.environ as pyo

from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.subregions import Partition
from fracmodels.formulations import subregions
from fracmodels.formulations.bounds import add_implied_bounds
from fracmodels.formulations.doses import new_dose_model
from fracmodels.formulations.forms import FORMS, mean_rho
from fracmodels.formulations.organs import add_organs, constraints, exposures
from fracmodels.formulations.parts import Model, add_objective, fixed_fractions
from fracmodels.support.errors import one_of


def nominal(problem: Problem, fractions: int | None = None, *, ordered: bool = False) -> Model:
    """(FRAC) for one number of fractions, with every uncertain value at its nominal one."""
    count = fixed_fractions(problem, fractions)
    problem = problem.nominal()
    model = new_dose_model("nominal", problem, count, ordered)
    exposed = exposures(model, problem, add_organs(model, problem))
    model.tolerance = constraints(
        {at: exposure.within_tolerance(mean_rho(exposure)) for at, exposure in exposed.items()}
    )
    add_objective(model, problem)
    add_implied_bounds(model, exposed, lambda at: mean_rho(exposed[at]))
    return model


def robust(
    problem: Problem, fractions: int | None = None, *, form: str = "abs", ordered: bool = False
) -> Model:
    """(RFRAC(N)): every limit holds for every α/β in range.

    `form` is `abs`, as the paper writes it, or for solvers without abs(), `epigraph` or
    `endpoints`. `ordered` puts the remaining doses in falling order, which spares a solver the
    permutations.
    """
    count = fixed_fractions(problem, fractions)
    return add_robust_limits(new_dose_model("robust", problem, count, ordered), problem, form)


def mixed_integer(problem: Problem, *, form: str = "endpoints", ordered: bool = True) -> Model:
    """(RFRAC) whole: the binary `given[t]` says whether there is a fraction t."""
    most = require_problem(problem).allowed_fractions[-1]
    model = new_dose_model("mixed_integer", problem, most, ordered, at_most=True)
    return add_robust_limits(model, problem, form)


def add_robust_limits(model: Model, problem: Problem, form: str, *, bounded: bool = True) -> Model:
    """A model of the doses, with the limits and the objective added."""
    exposed = exposures(model, problem, add_organs(model, problem))
    FORMS[one_of("form", form, FORMS)](model, exposed)
    add_objective(model, problem)
    if bounded:
        add_implied_bounds(model, exposed, lambda at: exposed[at].constraint.limit.rho_max)
    return model


def subregion_qcqp(
    problem: Problem, fractions: int | None = None, *, subregion: int, ordered: bool = False
) -> Model:
    """(kSub(N)): the robust problem with Σd² between two neighbouring breakpoints."""
    count = fixed_fractions(problem, fractions)
    partition = Partition(problem)
    model = new_dose_model("subregion_qcqp", problem, count, ordered)
    bed_constraints = add_organs(model, problem)
    exposed = exposures(model, problem, bed_constraints)
    subregions.add_limits(
        model, exposed, subregions.worst_rhos(partition, subregion, bed_constraints)
    )
    # After earlier courses a breakpoint can be negative, and Pyomo refuses crossed bounds.
    floor = None if any(organ.prior for organ in problem.organs) else 0
    edges = [
        floor,
        *(subregions.breakpoint_of(bed_constraints, i) for i in partition.positions),
        None,
    ]
    model.window = pyo.Constraint(
        expr=(edges[subregion], model.sum_of_squares, edges[subregion + 1])
    )
    add_objective(model, problem)
    # Within the window, each limit holds for the whole range of ρ.
    add_implied_bounds(model, exposed, lambda at: exposed[at].constraint.limit.rho_max)
    return model
