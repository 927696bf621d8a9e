import re
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import PAPER, problem, seeded

import fracmodels as fm
from fracmodels import formulations
from solvers import backends


def solved(model, solver="scip"):
    assert backends.run(model, solver, backends.Settings(30)).status == "optimal"
    return formulations.read_schedule(model)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(
    ("form", "solver"), [("abs", "gurobi"), ("epigraph", "scip"), ("endpoints", "scip")]
)
def test_every_robust_form_has_the_analytic_optimum(form, solver, ordered):
    for case in [PAPER.override(fractions=36), *seeded(10, fractions=3)]:
        model = formulations.robust(case, form=form, ordered=ordered)
        assert (model.component("order") is not None) == ordered
        if fm.solve(case).status == "infeasible":
            assert backends.run(model, solver, backends.Settings()).status == "infeasible"
            continue
        schedule = solved(model, solver)
        assert fm.check(case, schedule).effect == pytest.approx(fm.solve(case).effect, rel=1e-6)


def test_the_abs_is_literal():
    model = formulations.robust(PAPER, 3)
    assert "abs(deviation[0])" in str(model.tolerance[0].expr)
    assert backends.run(model, "scip", backends.Settings()).status == "optimal"


def test_the_nominal_qcqp_and_its_lp_agree():
    optimum = fm.solve(PAPER.nominal())
    assert solved(formulations.nominal(PAPER, 12)).doses == pytest.approx(optimum.doses, rel=1e-3)
    assert solved(formulations.nominal_lp(PAPER, 12), "highs").doses == pytest.approx(optimum.doses)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_the_mixed_integer_model_chooses_n(solver):
    tumor = {"doubling_days": 1, "lag_days": 3}
    for extra in (
        {},
        {"min_fractions": 7},
        {"min_dose_per_fraction": 5, "max_dose_per_fraction": 6},
    ):
        case = problem({"delta": 0.3}, tumor, max_fractions=9, calendar="weekdays", **extra)
        model = formulations.mixed_integer(case)
        assert solved(model, solver).fractions == fm.solve(case).fractions
        assert pyo.value(model.effect) == pytest.approx(fm.solve(case).effect, rel=1e-6)


def test_a_deactivated_limit_leaves_no_trace():
    tight = fm.Organ(name="Tight", alpha_beta=3, tolerance_eqd2=1)
    model = formulations.nominal(replace(PAPER, organs=[tight, *PAPER.organs]), 5)
    model.tolerance[0].deactivate()
    solved(model)
    expected = fm.solve(PAPER.nominal().override(fractions=5)).effect
    assert pyo.value(model.effect) == pytest.approx(expected)


def test_an_lp_point_that_no_schedule_reaches_is_not_read_back():
    model = formulations.nominal_lp(PAPER, 1)
    model.small = pyo.Constraint(expr=model.total_dose <= 2)
    with pytest.raises(fm.InputError, match="no 1 doses have the sum"):
        solved(model, "highs")


def test_misuse_gets_a_message():
    with pytest.raises(fm.InputError, match="Pass fractions"):
        formulations.robust(PAPER)
    with pytest.raises(fm.InputError, match="Give 0 to 4"):
        formulations.subregion_lp(PAPER, 3, subregion=5)
    with pytest.raises(fm.InputError, match="no solution"):
        formulations.read_schedule(formulations.robust(PAPER, 3))
    with pytest.raises(fm.InputError, match="dose bounds"):
        formulations.nominal_lp(fm.load("prostate"), 3)


def test_a_long_log_neither_blocks_scip_nor_is_printed(capfd):
    model = formulations.robust(fm.bench.instance("capped", 20).problem, form="endpoints")
    chatty = {"display/verblevel": 5, "display/freq": 1}
    assert backends.run(model, "scip", backends.Settings(1, options=chatty)).status == "time limit"
    assert capfd.readouterr() == ("", "")


def test_the_models_import_only_pyomos_public_modules():
    sources = Path(formulations.__file__).parent.glob("*.py")
    text = "".join(path.read_text("utf-8") for path in sources)
    imported = set(re.findall(r"(?:from|import) (pyomo[\w.]*)", text))
    assert imported == {"pyomo.environ", "pyomo.core", "pyomo.repn", "pyomo.contrib.pyros"}
