"""The paper's literal models against the general ones, with which they share no formula."""

import dataclasses
import importlib
import inspect
import pickle
import random
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import PAPER, ROOT, problem

import fracmodels as fm
from fracmodels import formulations
from fracmodels.domain import limits, tumor
from fracmodels.formulations import paper
from solvers import backends


def random_problem(source):
    """With every key that the paper's models allow, in numbers that are not round."""
    uniform = source.uniform

    def organ(number):
        ratio = uniform(1, 10)
        keys = {"alpha_beta": ratio, "tolerance_dose": uniform(15, 40)}
        keys["tolerance_fractions"] = source.choice([1, 3, 10, 35])
        keys["sparing"] = source.choice([1, uniform(0.4, 1.1), *([0] if number else [])])
        ranges = [{"delta": uniform(0, 1)}, {"delta": 1}, {"alpha_beta_range": [ratio / 2, 12]}]
        return keys | source.choice([{}, *ranges])

    alpha, ratio = uniform(0.1, 0.5), uniform(1, 10)
    keys = {"alpha": alpha} | source.choice([{"alpha_beta": ratio}, {"beta": alpha / ratio}])
    keys |= source.choice([{}, {"doubling_days": uniform(2, 20), "lag_days": uniform(0, 3)}])
    alphas, betas = {"alpha_range": [alpha / 2, 1]}, {"beta_range": [alpha / ratio / 3, 1]}
    keys |= source.choice([{}, {"theta": 0.3}, alphas, betas, alphas | betas])
    organs = [organ(number) for number in range(source.randint(1, 4))]
    return fm.Problem.from_dict(
        {"fractions": source.randint(1, 4), "tumor": keys, "organs": organs}
    )


PROBLEMS = [random_problem(random.Random(seed)) for seed in range(24)]


def optimum(model, solver="gurobi"):
    assert backends.run(model, solver, backends.Settings(30)).status == "optimal"
    return pytest.approx(pyo.value(model.effect), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", ["nominal", "robust"])
def test_the_two_sets_of_qcqps_have_the_same_optima(name):
    for number, case in enumerate(PROBLEMS):
        literal, general = getattr(paper, name)(case), getattr(formulations, name)(case)
        solver = "gurobi" if number % 6 else "scip"
        assert optimum(literal, solver) == optimum(general, solver).expected, case
        judged_by = case.nominal() if name == "nominal" else case
        assert fm.check(judged_by, formulations.read_schedule(literal)).effect == optimum(general)


def test_the_two_sets_of_lps_have_the_same_optima():
    for case in PROBLEMS:
        for k in range(1 + sum(organ.sparing > 0 for organ in case.organs)):
            literal = paper.subregion_lp(case, subregion=k)
            general = formulations.subregion_lp(case, subregion=k)
            assert optimum(literal, "highs") == optimum(general, "highs").expected, (case, k)
            doses = pytest.approx(formulations.read_schedule(general).doses, abs=1e-6)
            assert formulations.read_schedule(literal).doses == doses


def unsquared_sparing(organ, real, right=limits.limit_of):
    limit = right(organ, real)
    return limit._replace(s2=limit.s1)


FAULTS = [
    (limits, "limit_of", unsquared_sparing),
    (limits.Limit, "tolerated_bed", lambda limit, rho: limit.dose * (1 + 2 * rho)),
    (limits.Limit, "bed", lambda limit, x, y, rho: limit.s1 * x + 0.99 * rho * limit.s2 * y),
    (tumor.Tumor, "worst_case", lambda tumor: (tumor.alpha, tumor.alpha / 10)),
]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault[1])
def test_a_fault_in_the_shared_formulas_is_caught(monkeypatch, fault):
    case = problem({"sparing": 0.7, "delta": 0.5}, {"theta": 0.2}, fractions=3)
    right = fm.solve(case).effect
    monkeypatch.setattr(*fault)
    assert optimum(formulations.robust(case)) != right
    assert optimum(paper.robust(case)) == right


def test_a_changed_parameter_gives_the_changed_problems_optimum():
    model = paper.robust(problem({"delta": 0.5}, fractions=3))
    model.sparing[0], model.tolerance_fractions[0], model.rho_min[0] = 0.5, 1, 0.1
    changed = {"sparing": 0.5, "tolerance_fractions": 1, "alpha_beta_range": [2, 10]}
    assert optimum(model) == fm.solve(problem(changed, fractions=3)).effect


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (problem(min_fractions=2), "the problem sets min_fractions"),
        (problem(calendar="weekdays"), "the problem sets calendar"),
        (problem(delivered="1x2", dose_step=0.1), "sets delivered, equal_doses, dose_step"),
        (problem(tumor={"bed_loss_per_day": 1}), "the tumor sets bed_loss_per_day"),
        (problem(tumor={"alpha_beta_range": [5, 10]}), "the tumor sets alpha_beta_range"),
        (problem({"sparing_range": [0.5, 1]}), 'organ "Cord" sets sparing_range'),
        (problem({"prior": [{"dose": 4, "fractions": 2}]}), 'organ "Cord" sets prior'),
        ("head-and-neck", "not a Problem"),
    ],
)
def test_keys_that_the_paper_lacks_are_refused(case, message):
    for build in (
        paper.nominal,
        paper.robust,
        lambda *given: paper.subregion_lp(*given, subregion=0),
    ):
        with pytest.raises(fm.InputError, match=message):
            build(case, 3)


def test_a_saved_problem_with_a_known_alpha_beta_is_accepted():
    saved = fm.Problem.from_dict(problem(tumor={"alpha_range": [0.2, 0.4]}).to_dict())
    assert paper.robust(saved, 3).beta.value == pytest.approx(0.02)


def test_a_key_that_does_not_exist_yet_is_refused():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class FutureTumor(fm.Tumor):
        hypoxic_share: float = 0

    future = dataclasses.replace(PAPER, tumor=FutureTumor(alpha=0.3, beta=0.03, hypoxic_share=0.1))
    with pytest.raises(fm.InputError, match="sets hypoxic_share"):
        paper.robust(future, 3)


def test_misuse_gets_a_message():
    with pytest.raises(fm.InputError, match="Pass fractions"):
        paper.robust(PAPER)
    with pytest.raises(fm.InputError, match="fractions = 0"):
        paper.nominal(PAPER, 0)
    with pytest.raises(fm.InputError, match="Give 0 to 4"):
        paper.subregion_lp(PAPER, 3, subregion=5)


def test_an_edited_copy_works_outside_the_package(monkeypatch):
    capped = """    @model.Constraint(model.fractions)
    def cap(model, t):
        return model.dose[t] <= 3

    return _picklable(model)
"""
    text = Path(paper.__file__).read_text("utf-8")
    assert "from fracmodels" not in text
    Path("variant.py").write_text(
        text.replace("    return _picklable(model)\n", capped, 2), "utf-8"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    model = pickle.loads(pickle.dumps(importlib.import_module("variant").robust(PAPER, 5)))
    del sys.modules["variant"]
    expected = fm.solve(dataclasses.replace(PAPER.override(fractions=5), max_dose_per_fraction=3))
    assert optimum(model) == expected.effect < fm.solve(PAPER.override(fractions=5)).effect


def test_the_manual_shows_the_robust_model_as_it_is_written():
    page = (ROOT / "docs" / "formulations.md").read_text("utf-8")
    shown = page.split("```python\n")[1].split("```")[0]
    source = inspect.getsource(paper.robust)
    statements = [line for line in shown.splitlines() if "def " not in line]
    assert len(statements) > 10 and all(line in source for line in statements)
