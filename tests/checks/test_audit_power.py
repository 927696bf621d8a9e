"""What the audit can tell apart, on one seed. benchmarks/audit.py measures it on twenty."""

import dataclasses
import runpy

import pytest
from helpers import ROOT, seeded

import fracmodels as fm
from fracmodels.checks.audit.generation import Scope
from fracmodels.checks.audit.ignored_keys import WITHOUT_KEY
from fracmodels.checks.audit.regimes import REGIMES
from fracmodels.checks.audit.runner import COUNT, TOLERANCE
from fracmodels.checks.audit.sampling import cases
from fracmodels.checks.audit.trial import failure_of
from fracmodels.domain import calendars, dates
from fracmodels.domain.organs import Prior

RULES = runpy.run_path(str(ROOT / "benchmarks" / "wrong_rules.py"))
COURSES = ("prior", "delivered", "dose_steps", "listed_days", "repopulation", "incomplete_repair")
WIDER = ("dose_bounds", "calendars", "ranges", "mean_limits", *COURSES, "clinical_units")


def scope_of(*switches):
    return Scope(**dict.fromkeys(switches, True))


@pytest.mark.parametrize("rule", RULES["WRONG_RULES"], ids=lambda rule: rule.name)
def test_a_wrong_rule_is_caught_in_its_narrowest_scope(rule):
    for case in cases(rule.scope, COUNT, seed=0):
        if failure := failure_of(rule.formula, case.optimum, TOLERANCE, None):
            assert failure.fault in ("infeasible", "suboptimal"), failure
            return
    pytest.fail("it passes")


def test_the_formula_that_the_zoo_spoils_is_right():
    """It shares no step with `solve`, so this also holds the audit's own optima to the manual."""
    for problem in seeded(150, scope_of("equal_doses", *WIDER)):
        assert not failure_of(RULES["RIGHT"], fm.solve(problem), TOLERANCE, None)


def test_so_is_its_rule_for_the_best_n():
    for problem in seeded(150, scope_of("nominal", "one_organ", "no_sparing")):
        assert not failure_of(RULES["RIGHT_FOR_ONE_ORGAN"], fm.solve(problem), TOLERANCE, None)


def test_every_regime_is_reached_and_every_key_decides():
    missing = set(REGIMES)
    for switches in (WIDER[:4], ("equal_doses", "one_organ", *COURSES, "clinical_units")):
        for case in cases(scope_of(*switches), 1, seed=0):
            missing -= set(case.regimes)
            if not missing:
                return
    pytest.fail(f"no problem is in {missing}")


def test_no_key_of_a_problem_lacks_a_regime():
    records = (fm.Problem, fm.Tumor, fm.Organ, Prior)
    keys = {field.name for record in records for field in dataclasses.fields(record)}
    keys |= set(calendars.KEYS) - set(dates.KEYS)  # loading turns dates into days
    parts = {"tumor", "organs", "calendar", "name"}
    always_used = {"alpha", "beta", "alpha_beta", "dose", "fractions", "max_fractions"}
    always_used |= {"tolerance_dose", "tolerance_fractions"}
    assert keys - parts - always_used == {key.rpartition(".")[2] for key in WITHOUT_KEY}
