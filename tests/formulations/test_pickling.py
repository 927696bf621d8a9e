"""Every model can be sent to another process."""

import pickle
from functools import partial

import pyomo.environ as pyo
import pytest
from helpers import PAPER, problem

from fracmodels import formulations
from fracmodels.formulations import paper
from fracmodels.formulations.forms import FORMS
from solvers import backends

PLAIN = PAPER.override(fractions=3)
ORGAN = {"delta": 0.3, "prior": [{"dose": 6, "fractions": 3}], "repair_half_time_hours": 3}
ORGAN |= {"bed_loss_per_day": 0.5, "tolerance_days": 4}
RULES = {"delivered": "1x2", "dose_step": 0.5, "min_dose_per_fraction": 1}
COURSE = problem(ORGAN, {"doubling_days": 4}, fractions=4, calendar={"days": [0, 0, 3, 3]}, **RULES)

FOR_EVERY_KEY = {
    "nominal": partial(formulations.nominal, ordered=True),
    "uncertain": formulations.uncertain,
    "subregion_qcqp": partial(formulations.subregion_qcqp, subregion=1),
    **{f"robust {form}": partial(formulations.robust, form=form) for form in FORMS},
    **{f"mixed {form}": partial(formulations.mixed_integer, form=form) for form in FORMS},
}
BUILDERS = FOR_EVERY_KEY | {
    "nominal_lp": formulations.nominal_lp,
    "subregion_lp": partial(formulations.subregion_lp, subregion=1),
    "paper.nominal": paper.nominal,
    "paper.robust": paper.robust,
    "paper.subregion_lp": partial(paper.subregion_lp, subregion=1),
}


def optimum(model):
    assert backends.run(model, "gurobi", backends.Settings()).status == "optimal"
    return pyo.value(model.effect)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_pickled_model_has_the_same_optimum(name):
    for case in [PLAIN, COURSE] if name in FOR_EVERY_KEY else [PLAIN]:
        model = BUILDERS[name](case)
        assert optimum(pickle.loads(pickle.dumps(model))) == pytest.approx(optimum(model))


def test_a_pickled_model_still_removes_its_bounds_with_its_limits():
    model = pickle.loads(pickle.dumps(formulations.robust(PLAIN)))
    assert model.dose[1].has_ub()
    model.tolerance[0].deactivate()
    assert not model.dose[1].has_ub()
