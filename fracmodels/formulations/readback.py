"""From a solved model back to a schedule."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from fracmodels.domain.schedule import Schedule
from fracmodels.formulations.parts import Model
from fracmodels.support.errors import InputError
from solvers.analytic import UNBOUNDED
from solvers.doses import recover
from solvers.equal import largest_dose

_LP_RTOL = 1e-7


def raw_doses(model: Model) -> list[float]:
    """The solver's doses for the fractions that are given, untouched."""
    given = model.component("given")
    return [model.dose[t].value for t in model.fractions if given is None or given[t].value > 0.5]


def read_schedule(model: Model) -> Schedule:
    """The whole course in any solved model of this package. An LP's ends in (q, p, …, p).

    These are the solver's numbers, good to its tolerance; `fracmodels.check` judges them exactly.
    """
    if model.total_dose.value is None or model.sum_of_squares.value is None:
        raise InputError("the model holds no solution. Solve it, and load the solution, first.")
    if model.component("dose") is not None:
        return Schedule.of(max(dose, 0.0) for dose in raw_doses(model))
    delivered = model.component("delivered")
    past = Schedule.of([] if delivered is None else map(pyo.value, delivered.values()))
    _check_cone(model, past)
    return Schedule.of(past.doses + _remaining_doses(model, past).doses)


def _remaining_doses(model: Model, past: Schedule) -> Schedule:
    whole_y, count = model.sum_of_squares.value, len(model.fractions) - past.fractions
    x, y = max(model.total_dose.value - past.total_dose, 0.0), whole_y - past.sum_of_squares
    even, uneven, noise = x * x / count, x * x, _LP_RTOL * whole_y
    if not even - noise <= y <= uneven + noise:
        raise InputError(
            f"no {count} doses have the sum {x:g} and the sum of squares {y:g}. The LP stands for "
            "the doses only on the organs' limits: add your constraint to a QCQP instead."
        )
    return Schedule(tuple(recover(x, min(max(y, even), uneven), count, UNBOUNDED, _LP_RTOL)))


def _check_cone(model: Model, past: Schedule) -> None:
    """The cone's two slopes were worked out from the limits, and do not follow a change in them."""
    counts = np.array([1, len(model.fractions) - past.fractions])
    largest = np.full(2, np.inf)
    limits = model.component("tolerance")
    for row in limits.values() if limits is not None else ():
        if not row.active or not row.has_ub():
            continue
        terms = generate_standard_repn(row.body - row.upper)
        weight = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
        a, b = weight.get(id(model.total_dose), 0), weight.get(id(model.sum_of_squares), 0)
        right_side = max(-terms.constant - a * past.total_dose - b * past.sum_of_squares, 0)
        if a > 0:
            largest = np.minimum(largest, largest_dose(a * counts, b * counts, right_side))
    slopes = (model.largest_single_dose, model.largest_equal_dose)
    for slope, dose in zip(slopes, largest.tolist(), strict=True):
        if not math.isclose(slope.value, dose, rel_tol=_LP_RTOL, abs_tol=1e-9):
            raise InputError(
                f"the limits have changed, and {slope.name} = {slope.value:.9g} has not followed "
                f"them to {dose:.9g}. Build the LP from the changed problem, or use a QCQP."
            )
