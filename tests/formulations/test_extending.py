"""A user who changes a parameter or a limit gets the true optimum, through plain Pyomo."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from helpers import PAPER, problem

import fracmodels as fm
from fracmodels import formulations
from fracmodels.formulations.forms import FORMS
from solvers import backends

FIVE = PAPER.override(fractions=5)
HALVED = replace(FIVE, organs=[replace(organ, sparing=0.5) for organ in FIVE.organs])
BUILDERS = {
    "nominal": formulations.nominal,
    "endpoints": lambda case: formulations.robust(case, form="endpoints"),
    "epigraph": lambda case: formulations.robust(case, form="epigraph"),
    "abs": formulations.robust,
    "mixed_integer": formulations.mixed_integer,
}


def effect(model):
    if any(
        "abs(deviation" in str(row.expr) for row in model.component_data_objects(pyo.Constraint)
    ):
        assert backends.run(model, "scip", backends.Settings()).status == "optimal"
    else:
        options = {"limits/gap": 1e-8, "numerics/feastol": 1e-9, "display/verblevel": 0}
        pyo.SolverFactory("scip_direct").solve(model, options=options)
    return pytest.approx(pyo.value(model.effect), rel=1e-6)


def course(organ=(), tumor=(), **top):
    keys = {"sparing": 0.9, "tolerance_dose": 20, "tolerance_fractions": 5, "delta": 0.3}
    keys |= {"bed_loss_per_day": 0.5, "lag_days": 1, "tolerance_days": 4}
    keys |= {"repair_half_time_hours": 3, "prior": [{"dose": 6, "fractions": 3}]}
    top = {"fractions": 5, "delivered": "1x2", "dose_step": 0.01} | top
    tumor = {"doubling_days": 4, "lag_days": 2} | dict(tumor)
    return problem(keys | dict(organ), tumor, calendar={"days": [0, 0, 3, 3, 9]}, **top)


CHANGES = {
    "tolerance": course({"tolerance_dose": 400, "tolerance_fractions": 10}),
    "sparing": course({"sparing": 0.05}),
    "alpha_beta": course({"alpha_beta": 40, "delta": 0.6}),
    "tumor": course(tumor={"alpha": 0.2, "alpha_beta": 3, "doubling_days": 2, "lag_days": 20}),
    "prior": course({"prior": [{"dose": 1, "fractions": 1}]}),
    "repopulation": course({"bed_loss_per_day": 20, "lag_days": 0, "tolerance_days": 0}),
    "repair": course({"repair_half_time_hours": 20}),
    "step": course(dose_step=0.7),
}


def copy_parameters(source, model):
    for param in source.component_objects(pyo.Param):
        model.component(param.name).store_values(param.extract_values())


@pytest.mark.parametrize("name", BUILDERS)
def test_changed_parameters_give_the_changed_problems_optimum(name):
    model = BUILDERS[name](course())
    for key, changed in CHANGES.items():
        copy_parameters(BUILDERS[name](changed), model)
        expected = fm.solve(changed.nominal() if name == "nominal" else changed)
        assert effect(model) == expected.effect != fm.solve(course()).effect, key


@pytest.mark.parametrize("name", BUILDERS)
def test_sparing_can_fall_to_zero_and_dose_bounds_can_move(name):
    def case(**keys):
        return replace(FIVE.nominal(), **keys)

    model = BUILDERS[name](case(min_dose_per_fraction=1, max_dose_per_fraction=2))
    model.max_dose_per_fraction = 3
    assert effect(model) == fm.solve(case(max_dose_per_fraction=3)).effect
    model = BUILDERS[name](case())
    model.sparing[2] = model.sparing_square[2] = 0
    assert (
        effect(model)
        == fm.solve(case(organs=[o for o in case().organs if "Left" not in o.name])).effect
    )


def halved_limit(model, organ, end):
    limit = HALVED.organs[organ].limit()
    rho = getattr(limit, end)
    return sum(limit.bed(d, d**2, rho) for d in model.dose.values()) <= limit.tolerated_bed(rho)


def each_row(action):
    return lambda model: [action(model.tolerance, index) for index in list(model.tolerance)]


REMOVALS = {
    "deactivate": lambda model: model.tolerance.deactivate(),
    "deactivate rows": each_row(lambda rows, index: rows[index].deactivate()),
    "delete": lambda model: delattr(model, "tolerance"),
    "del_component": lambda model: model.del_component(model.tolerance),
    "delete rows": each_row(lambda rows, index: rows.__delitem__(index)),
    "clear": lambda model: model.tolerance.clear(),
    "rewrite rows": each_row(lambda rows, i: rows.__setitem__(i, rows.model().dose[1] >= 0)),
}


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("removal", REMOVALS)
def test_no_bound_of_the_old_limits_stays_after_they_are_replaced(name, removal):
    tight = replace(FIVE, organs=[replace(organ, sparing=9) for organ in FIVE.organs])
    model = BUILDERS[name](tight)
    REMOVALS[removal](model)
    model.own = pyo.Constraint(model.organs, ["rho_min", "rho_max"], rule=halved_limit)
    assert effect(model) == fm.solve(HALVED).effect


def test_a_clone_removes_its_own_bounds_and_keeps_the_users():
    model = formulations.robust(FIVE)
    model.dose[2].setub(7)
    twin = model.clone()
    twin.define_total_dose.deactivate()
    assert (twin.dose[1].ub, twin.dose[2].ub, twin.total_dose.ub) == (None, 7, None)
    assert model.dose[1].has_ub() and model.total_dose.has_ub()


@pytest.mark.parametrize("form", FORMS)
def test_a_model_as_built_has_finite_bounds(form):
    for model in (
        formulations.robust(course(), form=form),
        formulations.mixed_integer(PAPER, form=form),
    ):
        free = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
        assert all(abs(bound) < 1e5 for v in free for bound in v.bounds)


def test_an_lp_follows_the_tumor_and_is_refused_after_a_limit_changes():
    case = PAPER.nominal().override(fractions=12)
    model = formulations.nominal_lp(case)
    model.beta = 0.35
    backends.run(model, "highs", backends.Settings())
    changed = fm.solve(replace(case, tumor=replace(case.tumor, beta=0.35, alpha_beta=None)))
    assert formulations.read_schedule(model).doses == pytest.approx(changed.doses)
    model.tolerance_dose[2] = 27
    backends.run(model, "highs", backends.Settings())
    with pytest.raises(fm.InputError, match=r"largest_single_dose should be .* still"):
        formulations.read_schedule(model)


def test_an_lps_dual_is_not_the_shadow_price():
    case = PAPER.nominal().override(fractions=12)
    model = formulations.nominal_lp(case)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(model)
    assert round(abs(model.dual[model.tolerance[2]]), 3) == 0.303
    assert round(fm.solve(case).organs[2].shadow_price, 3) == 0.276


def test_the_uncertain_model_starts_nominal_inside_its_ranges():
    keys = {"alpha_beta_range": [2, 5], "sparing": 0.5, "sparing_range": [0.25, 0.75]}
    case = problem(keys, fractions=3)
    model = formulations.uncertain(case)
    box = zip(model.uncertain_params, model.uncertainty_set.bounds.tolist(), strict=True)
    assert {param.name: [low, param.value, high] for param, (low, high) in box} == {
        "rho[0]": [1 / 5, 1 / 3, 1 / 2],
        "sparing[0]": [0.25, 0.5, 0.75],
        "sparing_square[0]": [0.25**2, 0.5**2, 0.75**2],
    }
    assert effect(model) == fm.solve(case.nominal()).effect


def test_the_uncertain_mean_square_is_scaled_with_the_mean():
    keys = {"sparing": 0.2, "sparing_range": [0.1, 0.25], "sparing_mean_square": 0.16}
    model = formulations.uncertain(problem(keys, fractions=3))
    *_, (low, high) = model.uncertainty_set.bounds
    assert (low, model.sparing_square[0].value, high) == pytest.approx((0.04, 0.16, 0.25))


@pytest.mark.parametrize("name", [name for name in BUILDERS if name != "nominal"])
def test_the_parameters_are_those_of_the_worst_case(name):
    organ = {"sparing": 0.2, "sparing_range": [0.1, 0.25], "sparing_mean_square": 0.16}
    organ["prior"] = [{"dose": 8, "fractions": 5, "rms_dose": 10, "recovery": 0.5}]
    case = problem(organ, {"alpha_range": [0.2, 0.5]}, fractions=3)
    model = BUILDERS[name](case)
    values = (model.beta, model.sparing_square[0], model.prior_dose[0], model.prior_squares[0])
    assert [value.value for value in values] == pytest.approx([0.02, 0.25, 4, 10])
    assert effect(model) == fm.solve(case).effect


def test_the_choice_of_fractions_holds_without_its_big_m():
    case = replace(HALVED.override(doubling_days=0.5, lag_days=1), fractions=None, max_fractions=6)
    model = formulations.mixed_integer(replace(case, organs=PAPER.organs))
    model.tolerance.deactivate()
    model.own = pyo.Constraint(model.organs, ["rho_min", "rho_max"], rule=halved_limit)
    assert effect(model) == fm.solve(case).effect
    assert formulations.read_schedule(model).fractions == fm.solve(case).fractions < 6
