"""From a solved model back to a schedule."""

from fracmodels.domain.schedule import Schedule
from fracmodels.formulations.parts import Model
from fracmodels.support.errors import InputError
from solvers.analytic import UNBOUNDED
from solvers.doses import recover

_LP_ACCURACY = 1e-7


def raw_doses(model: Model) -> list[float]:
    """The solver's doses for the fractions that are given, untouched."""
    given = model.component("given")
    return [model.dose[t].value for t in model.fractions if given is None or given[t].value > 0.5]


def read_schedule(model: Model) -> Schedule:
    """The schedule in any solved model of this package. An LP's is the paper's (q, p, …, p).

    These are the solver's numbers, good to its tolerance; `fracmodels.check` judges them exactly.
    """
    x, y, count = model.total_dose.value, model.sum_of_squares.value, len(model.fractions)
    if x is None or y is None:
        raise InputError("the model holds no solution. Solve it, and load the solution, first.")
    if model.component("dose") is not None:
        return Schedule.of(max(dose, 0.0) for dose in raw_doses(model))
    if not x * x / count * (1 - _LP_ACCURACY) <= y <= x * x * (1 + _LP_ACCURACY):
        raise InputError(
            f"no {count} doses have the sum {x:g} and the sum of squares {y:g}. The LP stands for "
            "the doses only on the organs' limits: add your constraint to a QCQP instead."
        )
    return Schedule(tuple(recover(x, y, count, UNBOUNDED, _LP_ACCURACY)))
