import math
import sys
from dataclasses import replace

import pytest
from helpers import PAPER, problem, seeded

import fracmodels as fm
from fracmodels.checks import of_methods
from solvers import backends

SMALL = replace(PAPER, min_fractions=15, max_fractions=19)


def statuses(report):
    return {check.method: check.status for check in report.checks}


def test_all_methods_agree_at_every_n():
    report = fm.verify(SMALL)
    assert report.verdict == "agree"
    assert statuses(report) == dict.fromkeys([*fm.METHODS, "certificate"], "agree")
    assert {(check.compared, round(check.effect, 6)) for check in report.checks} == {(5, 8.382288)}


def test_bounds_calendars_and_mean_limits_agree_with_both_global_solvers():
    cases = [case for case in seeded(70, seed=1) if case.allowed_fractions[-1] <= 10][:30]
    for case in [*cases, problem(fractions=26, min_dose_per_fraction=1.8)]:
        found = statuses(fm.verify(case, methods=["certificate", "gurobi", "scip"]))
        assert set(found.values()) == {"agree"}, case


def test_the_lps_say_that_they_know_no_bounds():
    report = fm.verify(fm.load("prostate").override(fractions=5))
    assert report.verdict == "agree"
    assert [c.method for c in report.checks if "no dose bounds" in c.detail] == [
        "decomposition",
        "highs",
    ]
    assert statuses(report)["highs"] == "skipped"


@pytest.mark.parametrize("factor", [0.9999, 1.0001])
def test_a_wrong_analytic_value_is_seen_away_from_the_winner(monkeypatch, factor):
    def wrong(headroom, right=of_methods.analytic_sums):
        sums = right(headroom)
        sums.x[0] *= factor
        return sums

    monkeypatch.setattr(of_methods, "analytic_sums", wrong)
    report = fm.verify(SMALL)
    assert (report.verdict, report.solution.fractions) == ("disagree", 17)
    assert all("N = 15" in c.detail for c in report.checks if c.method != "certificate")
    assert fm.verify(SMALL, methods=["scip"], tolerance=1e-3).verdict == "agree"


@pytest.mark.parametrize(
    ("scale", "shift", "detail"),
    [
        (1.001, 0, "breaks the limit of Left parotid"),
        (0.999, 0, "has the effect"),
        (1, -0.01, "bound"),
        (1, 0.01, "bound"),
    ],
)
def test_a_solvers_wrong_point_or_bound_is_seen(monkeypatch, cli, scale, shift, detail):
    def wrong(*arguments, right=of_methods.global_solve):
        outcome, schedule = right(*arguments)
        doses = [dose * scale for dose in schedule.doses]
        return outcome._replace(bound=outcome.bound + shift), fm.Schedule.parse(doses)

    monkeypatch.setattr(of_methods, "global_solve", wrong)
    run = cli("verify", "head-and-neck", "--fractions", 5, "--method", "scip", "--json")
    assert (run.status, run.json["verdict"]) == (1, "disagree")
    assert detail in run.json["checks"][-1]["detail"]


def test_a_false_claim_of_infeasibility_is_seen(monkeypatch):
    monkeypatch.setattr(
        of_methods, "global_solve", lambda *_: (backends.Outcome("infeasible"), None)
    )
    assert fm.verify(SMALL, methods=["scip"]).verdict == "disagree"


def test_the_global_models_get_no_start_and_no_cut(monkeypatch):
    def spy(model, *_):
        assert all(dose.value is None for dose in model.dose.values())
        names = {item.name for item in model.component_objects(model.order.ctype)}
        assert names == {"define_total_dose", "define_sum_of_squares", "order", "tolerance"}
        return backends.Outcome("error", detail="seen")

    monkeypatch.setattr(backends, "run", spy)
    assert fm.verify(SMALL, methods=["scip"]).checks[-1].detail == "seen"


def test_missing_solvers_are_skipped_with_the_mend(monkeypatch, cli):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    report = fm.verify(SMALL)
    assert (report.verdict, statuses(report)["gurobi"]) == ("agree", "skipped")
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    run = cli("verify", "head-and-neck", "--fractions", 5)
    assert run.status == 3
    assert "pip install pyscipopt" in " ".join(run.out.split())


def test_a_licence_limit_and_a_time_limit_are_no_pass():
    report = fm.verify(PAPER.override(fractions=300), methods=["gurobi"])
    assert (report.verdict, statuses(report)["gurobi"]) == ("inconclusive", "skipped")
    assert "licen" in report.checks[-1].detail
    report = fm.verify(PAPER, methods=["scip"], time_limit=0.1)
    assert (report.verdict, statuses(report)["scip"]) == ("inconclusive", "time limit")
    assert report.checks[-1].effect is None


def test_progress_reaches_its_end():
    seen = []
    fm.verify(SMALL, methods=["scip"], progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert math.isclose(seen[-1], 1)
