import os
from pathlib import Path

import pytest

import fracmodels as fm
from fracmodels.checks.audit.regimes import REGIMES


def optimum(problem):
    return fm.solve(problem).doses


def test_the_decomposition_passes_in_every_regime():
    report = fm.audit(lambda problem: fm.solve(problem, "decomposition").doses)
    assert (report.passed, report.counterexample) == (True, None)
    assert list(report.regimes) == list(REGIMES[:-2])
    assert min(counts["correct"] for counts in report.regimes.values()) >= 30


def seen(**scope):
    problems = []
    assert fm.audit(lambda problem: problems.append(problem) or optimum(problem), count=10, **scope)
    return problems


def test_the_default_is_the_papers_model_with_sparing():
    keys = set()
    for data in map(fm.Problem.to_dict, seen()):
        keys |= {*data, *data["tumor"], *(key for organ in data["organs"] for key in organ)}
    paper = "format fractions max_fractions tumor alpha beta lag_days doubling_days organs name"
    assert keys == {
        *paper.split(),
        "alpha_beta",
        "delta",
        "tolerance_dose",
        "tolerance_fractions",
        "sparing",
    }


def test_the_scope_narrows_and_widens():
    for case in seen(nominal=True, one_organ=True, no_sparing=True, fixed_fractions=True):
        (organ,) = case.organs
        assert (organ.delta, organ.sparing, len(case.allowed_fractions)) == (0, 1, 1)
    wide = seen(dose_bounds=True, calendars=True, ranges=True, mean_limits=True)
    text = str([case.to_dict() for case in wide])
    for key in ("max_dose_per_fraction", "calendar", "min_fractions", "_range", "mean_square"):
        assert key in text
    assert any(fm.solve(case).status == "infeasible" for case in wide)


@pytest.mark.parametrize(
    ("formula", "fault"),
    [
        (lambda problem: [1.001 * dose for dose in optimum(problem)], "infeasible"),
        (lambda problem: [*optimum(problem)[:-1], -1], "infeasible"),
        (lambda problem: [0] * 100, "infeasible"),
        (lambda problem: [0.999 * dose for dose in optimum(problem)], "suboptimal"),
        (lambda problem: [], "suboptimal"),
        (lambda problem: 1 / 0, "crashed"),
        (lambda problem: None, "crashed"),
        (lambda problem: [float("nan")], "crashed"),
    ],
)
def test_faults_are_told_apart(formula, fault):
    report = fm.audit(formula, count=2)
    assert report.outcomes[fault] == sum(report.outcomes.values())
    assert (len(report.counterexample.organs), report.counterexample.fractions) == (1, 1)


def test_a_rare_fault_shrinks_to_its_cause_and_repeats():
    def formula(problem):
        assert len(problem.organs) < 2 or problem.allowed_fractions[-1] < 10
        return optimum(problem)

    found = fm.audit(formula).counterexample
    assert (len(found.organs), found.fractions, found.tumor.doubling_days) == (2, 10, None)
    assert fm.audit(formula).counterexample == found


def test_a_module_in_the_current_folder_may_be_called_solvers(cli):
    Path("solvers.py").write_text("def mine(problem):\n    print('noise')\n    return [0.1]\n")
    run = cli("audit", "solvers:mine", "--json", "--count", 2, "--out", "wrong.toml")
    assert (run.status, run.json["passed"]) == (1, False)
    assert fm.load("wrong.toml") == fm.Problem.from_dict(run.json["counterexample"])
    assert set(os.listdir()) <= {"solvers.py", "wrong.toml", "__pycache__"}


@pytest.mark.parametrize("name", ["rules", "absent:f", "math:absent", "math:pi", "broken:f"])
def test_a_formula_that_cannot_be_found_is_bad_input(cli, name):
    Path("broken.py").write_text("def f(:")
    assert cli("audit", name).status == 2


def test_a_crash_names_its_line_and_the_likely_cause():
    detail = fm.audit(lambda problem: [1 / problem.tumor.alpha_beta], count=1).failures[0].detail
    assert "(test_audit.py, line" in detail and "tumor.worst_case()" in detail
