"""Claims with planted faults, against an optimum that is known by hand."""

import math

import pytest
from helpers import problem

import fracmodels as fm
from fracmodels.checks.judging import Claim, judge

# The limit is x + y/2 ≤ 16 and the effect x + y/4, so the optimum is 12, at 4 x 2 Gy.
ORGAN = {"alpha_beta": 2, "tolerance_dose": 8, "tolerance_fractions": 4}
TUMOR = {"alpha": 1, "alpha_beta": 4}
PLAIN = problem(ORGAN, TUMOR, fractions=4)
BEST = fm.Schedule.of([2] * 4)


def fault(claim, optimum=12, gain=12, tolerance=1e-6, case=PLAIN):
    return judge(case, claim, optimum, gain, tolerance).fault


def test_the_optimum_passes_with_its_figures():
    assert judge(PLAIN, Claim(BEST, 12), 12, 12, 1e-6) == (None, "", 12, 0, 0)
    found = judge(PLAIN, Claim(fm.Schedule.of([1] * 4), complete=False), 12, 14, 1e-6)
    assert found == (None, "", 5, -0.5, 0)


def test_doses_may_break_a_limit_by_the_tolerance_and_no_more():
    over = Claim(fm.Schedule.of([3] * 4))  # a BED of 30, and an effect of 21
    assert fault(over, 21, 21, tolerance=0.875) is None
    found = judge(PLAIN, over, 21, 21, 0.87)
    assert (found.fault, found.violation) == ("infeasible point", 0.875)
    assert found.detail == "breaks the limit of Cord by 0.88 (relative)"


@pytest.mark.parametrize("doses", [[2] * 3, [2, 2, 2, math.nan], [math.nan, 2, 2, 2]])
def test_what_is_no_schedule_is_an_infeasible_point(doses):
    assert fault(Claim(fm.Schedule.of(doses), complete=False)) == "infeasible point"


def test_only_a_complete_search_has_to_reach_the_optimum():
    assert fault(Claim(BEST), 13, 16, tolerance=1 / 16) is None
    assert fault(Claim(BEST), 13, 16, tolerance=0.06) == "wrong optimum"
    assert fault(Claim(BEST, complete=False), 13, 16) is None


def test_no_search_may_beat_the_optimum():
    assert fault(Claim(BEST, complete=False), 11, 16, tolerance=1 / 16) is None
    assert fault(Claim(BEST, complete=False), 11, 16, tolerance=0.06) == "wrong optimum"


@pytest.mark.parametrize(("optimum", "gain", "error"), [(-4, 2, 4), (4, 16, 0.5), (0, 0, 12)])
def test_an_error_is_a_share_of_the_gain_or_of_a_larger_loss(optimum, gain, error):
    assert judge(PLAIN, Claim(BEST), optimum, gain, 1e-6).error == error


@pytest.mark.parametrize(
    ("bound", "complete", "expected"),
    [
        (11, False, None),
        (10.9, False, "invalid bound"),
        (13, True, None),
        (13.1, True, "invalid bound"),
        (13.1, False, None),
        (math.inf, True, None),
        (-math.inf, True, "invalid bound"),
    ],
)
def test_a_bound_is_never_below_the_optimum_and_ends_at_it(bound, complete, expected):
    assert fault(Claim(BEST, bound, complete), gain=16, tolerance=1 / 16) == expected


def test_no_doses_claim_infeasibility_only_after_a_complete_search():
    assert fault(Claim(None)) == "wrong optimum"
    assert fault(Claim(None, complete=False)) is None
    assert fault(Claim(None, 11, complete=False)) == "invalid bound"
    assert fault(Claim(None), math.nan, math.nan) is None


@pytest.mark.parametrize("delivered", [{}, {"delivered": "1x2"}])
@pytest.mark.parametrize(("least", "expected"), [(2, "wrong optimum"), (2.000000001, None)])
def test_doses_disprove_infeasibility_only_if_the_smallest_ones_fit_exactly(
    delivered, least, expected
):
    case = problem(ORGAN, TUMOR, fractions=4, min_dose_per_fraction=least, **delivered)
    assert fault(Claim(BEST), math.nan, math.nan, case=case) == expected


def test_a_step_gained_by_a_tiny_violation_is_subtracted_from_the_effect_and_the_bound():
    # 4 x 2 Gy are very slightly too much here, so the optimum is 8.25, at 4 x 1.5 Gy.
    case = problem(ORGAN | {"tolerance_dose": 8 - 1e-9}, TUMOR, fractions=4, dose_step=0.5)
    found = judge(case, Claim(BEST, 12), 8, 16, 0.02)
    assert (found.fault, found.effect, found.error) == (None, 8.25, 1 / 64)
    assert fault(Claim(BEST, 13), 8.25, 8.25, case=case) == "invalid bound"
    assert fault(Claim(BEST), 8.25, 8.25, case=case) == "wrong optimum"
    assert judge(case, Claim(BEST, 12), 11, 16, 1 / 16).effect == 12  # within the tolerance anyway
    exactly_met = problem(ORGAN, TUMOR, fractions=4, dose_step=0.5)
    assert fault(Claim(BEST, 12), 8.25, 8.25, case=exactly_met) == "wrong optimum"
