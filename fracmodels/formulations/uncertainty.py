"""The problem before any robust counterpart: its uncertain parameters, and their set."""

import pyomo.environ as pyo

from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import Problem
from fracmodels.formulations.doses import new_dose_model
from fracmodels.formulations.organs import add_organs, constraints, exposures
from fracmodels.formulations.parts import Model, add_objective, fixed_fractions, parameter


def uncertain(problem: Problem, fractions: int | None = None, *, ordered: bool = False) -> Model:
    """The limits over `rho`, `sparing` and `sparing_square`, which start at their nominal values.

    The model's `first_stage_variables`, `uncertain_params` and `uncertainty_set`, a box, are the
    arguments of those names for PyROS. The tumor is at its worst case.
    """
    from pyomo.contrib.pyros import BoxSet

    count = fixed_fractions(problem, fractions)
    model = new_dose_model("uncertain", problem, count, ordered)
    exposed = exposures(model, problem, add_organs(model, problem))
    nominal = {i: problem.organs[i].nominal().limit() for i in model.organs}
    model.rho = parameter({i: limit.rho_max for i, limit in nominal.items()})
    model.tolerance = constraints(
        {at: exposure.within_tolerance(model.rho[at[0]]) for at, exposure in exposed.items()}
    )
    add_objective(model, problem)

    box = []
    for i, limit in nominal.items():
        least_s1, least_s2 = _least_sparing(problem.organs[i])
        box += [
            (model.rho[i], model.rho_min[i].value, model.rho_max[i].value),
            (model.sparing[i], least_s1, model.sparing[i].value),
            (model.sparing_square[i], least_s2, model.sparing_square[i].value),
        ]
        model.sparing[i], model.sparing_square[i] = limit.s1, limit.s2
    del model.rho_min, model.rho_max  # the set holds the ranges: a change to these would do nothing
    model.first_stage_variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    model.uncertain_params = [datum for datum, _, _ in box]
    model.uncertainty_set = BoxSet([(low, high) for _, low, high in box])
    return model


def _least_sparing(organ: Organ) -> tuple[float, float]:
    mean = min(organ.sparing_range or [organ.sparing])
    if organ.sparing_mean_square is None:
        return mean, mean * mean
    return mean, min(organ.sparing_mean_square_range or [organ.sparing_mean_square])
