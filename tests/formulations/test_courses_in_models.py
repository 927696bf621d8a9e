"""The models support every key of a real course, and use none of the closed forms of `solve`."""

import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from courses import courses, largest_load
from helpers import problem, worked_cases

import fracmodels as fm
from fracmodels import formulations
from fracmodels.domain.subregions import lp_obstacle
from fracmodels.formulations.forms import FORMS
from solvers import backends

COURSES = courses(24, seed=3, most=6)
WITH_EARLIER_DOSE = [
    case
    for case in courses(90, seed=4, equal=False, most=6)
    if not lp_obstacle(case) and (case.delivered or any(organ.prior for organ in case.organs))
]


def best(models, solver="scip"):
    """The largest effect among the models, and its schedule; NaN if all are infeasible."""
    found = []
    for model in models:
        status = backends.run(model, solver, backends.Settings(30)).status
        assert status in ("optimal", "infeasible")
        if status == "optimal":
            found.append((pyo.value(model.effect), formulations.read_schedule(model).doses))
    return max(found, default=(math.nan, ()))


def assert_optimal(case, models, solver="scip"):
    effect, doses = best(models, solver)
    assert effect == pytest.approx(fm.solve(case).effect, rel=1e-6, abs=1e-7, nan_ok=True), case
    if doses:
        assert doses[: len(case.delivered_doses)] == case.delivered_doses
        assert largest_load(case, doses) <= 1 + 1e-6


def longest(case):
    return case.override(fractions=case.allowed_fractions[-1])


def subregions(case, build):
    return [build(case, subregion=k) for k in range(1 + sum(o.sparing > 0 for o in case.organs))]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_takes_all_keys_together(form):
    for number, case in enumerate(COURSES):
        solver = "scip" if number % 4 else "gurobi"
        fixed = longest(case)
        assert_optimal(fixed, [formulations.robust(fixed, form=form, ordered=True)], solver)
        if number % 2 == 0:
            assert_optimal(case, [formulations.mixed_integer(case, form=form)], solver)


def test_the_nominal_and_the_subregions_qcqps_take_them_too():
    for case in map(longest, COURSES[:12]):
        assert_optimal(case.nominal(), [formulations.nominal(case)])
        assert_optimal(case, subregions(case, formulations.subregion_qcqp))


def test_the_lps_take_earlier_and_delivered_dose():
    assert len(WITH_EARLIER_DOSE) > 15
    for case in WITH_EARLIER_DOSE:
        fixed = longest(case).nominal()
        assert_optimal(fixed, [formulations.nominal_lp(fixed)], "highs")
        expected = fm.subregion_optima(case).effect
        assert fm.subregion_optima(case, "highs").effect == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("method", ["scip", "gurobi"])
@pytest.mark.parametrize(("data", "expected"), worked_cases("course-cases.json"))
def test_reference_courses(data, expected, method):
    case = fm.Problem.from_dict(data).override(fractions=expected.get("fractions", 3))
    report = fm.verify(case, methods=[method])
    assert report.verdict == "agree"
    optimum = pytest.approx(expected["effect"], rel=1e-7) if "effect" in expected else None
    assert report.checks[-1].effect == optimum


def already_exceeded_cases():
    earlier = {"delta": 0.9, "prior": [{"dose": 47.5, "fractions": 100}]}  # only at the least ρ
    plain = problem(fractions=4)
    spared = replace(problem(earlier, fractions=4).organs[0], sparing=0)
    peak = {"bed_loss_per_day": 5, "tolerance_days": 0}
    days = {"days": [0, 40, 41]}
    return {
        "earlier courses": problem(earlier, fractions=4),
        "a spared organ": replace(plain, organs=[*plain.organs, spared]),
        "delivered doses": problem(fractions=4, delivered="1x14"),
        "a peak, since recovered": problem(
            peak, fractions=3, delivered="1x14", calendar=days, equal_doses=True
        ),
    }


@pytest.mark.parametrize("name", already_exceeded_cases())
def test_earlier_dose_that_breaks_a_limit_is_infeasible_in_every_model(name):
    case = already_exceeded_cases()[name]
    models = [formulations.robust(case, form=form) for form in FORMS]
    models += [formulations.mixed_integer(case), *subregions(case, formulations.subregion_qcqp)]
    for solver in ("scip", "gurobi"):
        assert math.isnan(best(models, solver)[0])
    if not case.equal_doses:
        assert math.isnan(best(subregions(case, formulations.subregion_lp), "highs")[0])


@pytest.mark.parametrize(
    ("organ", "top", "key"),
    [
        ({}, {"equal_doses": True}, "equal_doses"),
        ({}, {"dose_step": 0.1}, "dose_step"),
        ({"repair_half_time_hours": 2}, {"equal_doses": True}, "repair_half_time_hours"),
        ({"bed_loss_per_day": 1, "tolerance_days": 9}, {"equal_doses": True}, "bed_loss_per_day"),
    ],
)
def test_the_lps_refuse_the_other_keys_by_name(organ, top, key):
    with pytest.raises(fm.InputError, match=key):
        formulations.nominal_lp(problem(organ, fractions=3, **top))


def test_a_fraction_has_to_remain():
    with pytest.raises(fm.InputError, match="Give 3 or more"):
        formulations.robust(problem(delivered="2x2"), 2)


def test_a_limit_shows_only_the_terms_that_its_organ_has():
    def text(organ, index=0):
        case = problem(organ, fractions=2, equal_doses=True, calendar={"days": [0, 0]})
        return str(formulations.nominal(case).tolerance[index].expr)

    assert "prior" not in text({}) and "0*" not in text({})
    irradiated = text({"prior": [{"dose": 4, "fractions": 2}]})
    assert "prior_squares[0]" in irradiated and "bed_loss" not in irradiated
    repopulating = text({"bed_loss_per_day": 1, "tolerance_days": 9}, (0, 2))
    assert "bed_loss_per_day[0]" in repopulating and "*0" not in repopulating
    assert "2*unrepaired_share[0]*dose[1]*dose[2]" in text({"repair_half_time_hours": 2}, (0, 2))
