import math

import pytest
from helpers import PAPER, problem

import fracmodels as fm


@pytest.mark.parametrize(
    ("schedule", "ratio", "key", "published", "decimals"),
    [
        *(("66Gy/33", ratio, "bed", bed, 1) for ratio, bed in [(1.5, 154), (3, 110), (10, 79.2)]),
        # The SHARE trial, then CHHiP.
        *(("65Gy/26", r, "eqd2", eqd2, 2) for r, eqd2 in [(1.5, 74.29), (3, 71.5), (10, 67.71)]),
        ("60Gy/20", 1.4, "eqd2", 77.6, 1),
        ("57Gy/19", 1.4, "eqd2", 73.8, 1),
    ],
)
def test_published_bed_and_eqd2(schedule, ratio, key, published, decimals):
    result = fm.check(problem({"alpha_beta": ratio}, {"alpha_beta": ratio}), schedule)
    assert round(getattr(result, f"tumor_{key}"), decimals) == published
    assert round(getattr(result.organs[0], key), decimals) == published


def test_a_limit_is_judged_exactly():
    assert fm.check(problem({"delta": 0.5}), "25x1.8").feasible
    assert not fm.check(problem({"delta": 0.5}), "24x1.8+1.8000000000000003").feasible
    assert fm.check(PAPER, "26Gy/35").organs[2].excess == 0


@pytest.mark.parametrize(
    ("schedule", "safe"),
    [("10x1", (0, math.inf)), ("30x2", None), ("10x3", (0.6, math.inf)), ("50x1", (0, 6.2))],
)
def test_the_safe_range_of_alpha_beta(schedule, safe):
    # By hand, from x − 45 + (y − 81)/(α/β) ≤ 0.
    assert fm.check(problem(), schedule).organs[0].safe_alpha_beta == pytest.approx(safe)


def test_the_nominal_optimum_breaks_the_robust_limit():
    result = fm.check(PAPER, fm.solve(PAPER.nominal()).doses)
    parotid = result.organs[2]
    assert (result.feasible, result.gap) == (False, pytest.approx(8.382288 - 8.778141, abs=1e-6))
    assert parotid.excess == pytest.approx(0.1 * (39.902864 - 26**2 / 35))
    assert parotid.safe_alpha_beta[0] == pytest.approx(5)


def test_bounds_and_counts_are_limits_too():
    case = problem(max_fractions=3, min_dose_per_fraction=1, max_dose_per_fraction=2)
    assert len(fm.check(case, [0.5, 3, 1, 1]).violations) == 3


def test_the_echo_says_which_number_is_the_count(cli):
    run = cli("check", "head-and-neck", "--schedule", "2x30")
    assert (run.status, run.out.splitlines()[0]) == (1, "Schedule: 2 fractions of 30 Gy")
    assert cli("check", "head-and-neck", "--schedule", "20x1", "--json").json["feasible"]
