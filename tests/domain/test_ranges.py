"""A range never makes an answer bolder, and an earlier course counts with its unevenness."""

import copy
import itertools
import random

import pytest
from courses import course_table
from helpers import ROOT

import fracmodels as fm
from fracmodels.certificate import checker

STORED = ROOT / "tests" / "stored" / "format1-courses"
LATE = {"name": "Late", "alpha_beta": 3, "tolerance_eqd2": 70}
LUNG = {"name": "Lung", "alpha_beta": 3, "tolerance_eqd2": 20}
LUNG |= {"sparing": 0.2, "sparing_mean_square": 0.12}


def case(organ, fractions, **tumor):
    tumor = {"alpha": 0.35} | ({} if "beta" in tumor else {"alpha_beta": 10}) | tumor
    return fm.Problem.from_dict(
        {"fractions": fractions, "equal_doses": True, "tumor": tumor, "organs": [organ]}
    )


def test_the_tumors_alpha_beta_holds_across_alpha_range():
    problem = case(LATE, 35, alpha_range=[0.2, 0.5])
    checked = fm.check(problem, "35x2")
    assert (checked.tumor_net_bed, checked.effect) == pytest.approx((84, 16.8))
    assert fm.reach(problem, tumor_net_bed=84).doses == pytest.approx([2] * 35)
    assert fm.solve_batch(problem, alpha=[0.2, 0.5]).effect == pytest.approx([16.8, 16.8])


@pytest.mark.parametrize(("doubling_days", "least"), [(None, 70 + 4.9 / 0.5), (1, -23.335)])
def test_with_beta_the_net_bed_is_the_least_over_alpha_range(doubling_days, least):
    problem = case(LATE, 35, beta=0.035, alpha_range=[0.2, 0.5], doubling_days=doubling_days)
    assert fm.check(problem, "35x2").tumor_net_bed == pytest.approx(least, abs=1e-3)
    with pytest.raises(fm.InputError, match="Give the goal as an effect"):
        fm.reach(problem, tumor_net_bed=60)
    assert "for an effect of 2," in str(fm.reach(problem, effect=2))


def test_sparing_range_scales_a_mean_square_without_a_range():
    problem = case(LUNG | {"sparing_range": [0.15, 0.25]}, 5)
    assert fm.solve(problem).doses[0] == pytest.approx(8.5198, abs=1e-4)
    swept = fm.solve_batch(case(LUNG, 5), sparing=[[0.25]])
    assert swept.total_dose == pytest.approx([fm.solve(problem).total_dose])
    own = case(LUNG | {"sparing_range": [0.15, 0.25], "sparing_mean_square_range": [0.1, 0.13]}, 5)
    assert own.organs[0].limit().s2 == 0.13


def test_a_mean_square_that_a_range_would_make_absurd_is_refused():
    with pytest.raises(fm.InputError, match="sparing_range, applied to the mean square"):
        case(LUNG | {"sparing_range": [0.2, 9]}, 5)


def test_an_earlier_course_counts_with_its_root_mean_square():
    problem = case(LUNG | {"prior": [{"dose": 8, "fractions": 5, "rms_dose": 13.8564}]}, 5)
    assert fm.solve(problem).doses[0] == pytest.approx(5.8016, abs=1e-4)
    assert fm.verify(problem).verdict == "agree"


@pytest.mark.parametrize(
    ("name", "reading", "key"),
    [
        ("alpha-range", "keeps the tumor's beta at its nominal", "alpha_beta_range"),
        ("mean-range", "keeps the sparing_mean_square of Lung", "sparing_mean_square_range"),
    ],
)
def test_an_old_certificate_names_its_reading_and_a_new_one_needs_none(name, reading, key):
    old = fm.check_certificate(STORED / f"{name}.certificate.json")
    assert old.valid and reading in old.reason and "gives another answer" in old.reason
    problem = fm.load(STORED / f"{name}.toml")
    new = fm.certify(problem)
    assert key in str(new["problem"]) and fm.check_certificate(new).reason.endswith("(relative)")
    assert fm.Problem.from_dict(new["problem"]) == problem
    assert hash(fm.Problem.from_dict(new["problem"])) == hash(problem)


def test_a_scaled_mean_square_with_endless_decimals_is_certified_as_it_is_saved():
    problem = case(LUNG | {"sparing": 0.3, "sparing_range": [0.1, 0.4]}, 5)
    (read,) = checker.Problem(checker.exact(fm.certify(problem)["problem"])).organs
    limit = problem.organs[0].exact_limit()
    assert read.rows["rho_max"][1] * read.reference["rho_max"] == limit.rho_max * limit.s2
    assert 0 <= limit.s2 * 75 - 16 < 1e-14


RANGES = [
    ("tumor", "theta", {}),
    ("tumor", "alpha", {}),
    ("tumor", "alpha", {"alpha_beta": None, "beta": 0.04}),
    ("tumor", "alpha", {"alpha_beta": 5, "beta_range": [0.02, 0.07]}),
    ("tumor", "alpha_beta", {"alpha_range": [0.1, 0.4]}),
    ("tumor", "beta", {"alpha_beta": None, "beta": 0.04, "alpha_range": [0.1, 0.4]}),
    ("organ", "delta", {}),
    ("organ", "alpha_beta", {}),
    ("organ", "sparing", {"sparing": 0.5}),
    ("organ", "sparing", {"sparing": 0.5, "sparing_mean_square": 0.4}),
    ("organ", "sparing_mean_square", {"sparing": 0.5, "sparing_mean_square": 0.6}),
]


def certain_tables(part, keys, count):
    """Seeded feasible courses, in which one tissue has these keys and no other uncertainty."""
    source = random.Random(1)
    while count:
        table = course_table(source)
        tissue = table["tumor"] if part == "tumor" else table["organs"][0]
        for key in list(tissue):
            if key.endswith(("_range", "theta", "delta", "mean_square")):
                del tissue[key]
        tissue.update(keys)
        try:
            is_feasible = bool(fm.solve(fm.Problem.from_dict(table)))
        except fm.InputError:
            continue
        if is_feasible:
            count -= 1
            yield table


def with_range(table, part, key, width):
    table = copy.deepcopy(table)
    tissue = table["tumor"] if part == "tumor" else table["organs"][0]
    if key in ("theta", "delta"):
        tissue[key] = width
    elif width:
        tissue[f"{key}_range"] = [tissue[key] * (1 - width), tissue[key] * (1 + width)]
    return fm.Problem.from_dict(table)


def never_rises(values):
    return all(b <= a + 1e-9 * abs(a) for a, b in itertools.pairwise(values))


@pytest.mark.parametrize(("part", "key", "keys"), RANGES)
def test_a_wider_range_is_never_bolder(part, key, keys):
    for table in certain_tables(part, keys, 12):
        problems = [with_range(table, part, key, width) for width in (0, 0.2, 0.5)]
        solutions = [fm.solve(problem) for problem in problems]
        assert never_rises([solution.effect for solution in solutions if solution])
        checked = [fm.check(problem, solutions[0]) for problem in problems]
        assert never_rises([one.effect for one in checked])
        assert never_rises([one.tumor_net_bed for one in checked])


@pytest.mark.parametrize(("part", "key", "keys"), RANGES)
def test_a_wider_range_never_lowers_the_dose_that_a_goal_needs(part, key, keys):
    tissue = {"alpha": 0.3, "alpha_beta": 10, "doubling_days": 9} if part == "tumor" else LATE
    table = case(LATE, 8, doubling_days=9).to_dict()
    table |= {"tumor": tissue | keys} if part == "tumor" else {"organs": [tissue | keys]}
    problems = [with_range(table, part, key, width) for width in (0.5, 0.2, 0)]
    has_beta = "beta" in keys or "beta_range" in keys
    for goal in [{"effect": 6}] if has_beta else [{"effect": 6}, {"tumor_net_bed": 25}]:
        assert never_rises([fm.reach(problem, **goal).total_dose for problem in problems])


@pytest.mark.parametrize(("part", "key", "keys"), RANGES)
def test_the_robust_schedule_keeps_its_promise_inside_the_range(part, key, keys):
    for table in certain_tables(part, keys, 12):
        if "tolerance_bed" in table["organs"][0]:  # its meaning depends on the nominal α/β
            continue
        solution = fm.solve(with_range(table, part, key, 0.5))
        for factor in (0.51, 0.8, 1.3, 1.49) if solution else ():
            true = copy.deepcopy(table)
            tissue = true["tumor"] if part == "tumor" else true["organs"][0]
            if key == "delta":
                tissue["alpha_beta"] /= factor
            else:
                tissue["alpha" if key == "theta" else key] *= factor
            if key == "sparing" and "sparing_mean_square" in tissue:
                tissue["sparing_mean_square"] *= factor**2
            if part == "tumor" and key in ("alpha", "theta"):
                tissue.pop("beta_range", None)
                if "beta_range" in keys:
                    tissue |= {"alpha_beta": None, "beta": 0.05}
                if "bed_loss_per_day" in tissue:  # the K factor goes with the nominal α
                    tissue["bed_loss_per_day"] /= factor
            checked = fm.check(fm.Problem.from_dict(true), solution)
            assert checked.feasible
            assert never_rises([checked.effect, solution.effect])
            assert never_rises([checked.tumor_net_bed, solution.tumor_net_bed])


def test_a_saved_problem_takes_new_keys_as_the_original_does():
    problem = case(LUNG | {"sparing_range": [0.15, 0.25]}, 5, alpha_range=[0.2, 0.5])
    saved = fm.Problem.from_dict(problem.to_dict())
    table = {"Lung.sparing_mean_square": [0.18, None], "alpha_beta": [None, 3]}
    assert list(fm.cohort(saved, table)["effect"]) == list(fm.cohort(problem, table)["effect"])
    assert fm.solve_batch(saved, beta=0.1).effect == fm.solve_batch(problem, beta=0.1).effect
