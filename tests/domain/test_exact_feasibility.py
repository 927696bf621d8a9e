"""Limits that are met exactly, and broken by the least that a number can."""

import math
from fractions import Fraction

import pytest
from helpers import is_exactly_feasible, problem

import fracmodels as fm
from fracmodels.domain.evaluation import meets_exactly, violation
from fracmodels.domain.tolerances import RemainingTolerances

# The limit is x + y/2 ≤ 16, which 4 x 2 Gy meet exactly.
ORGAN = {"name": "Cord", "alpha_beta": 2, "tolerance_dose": 8, "tolerance_fractions": 4}
FAR = ORGAN | {"name": "Far", "sparing": 0.01}
SPARED = ORGAN | {"name": "Spared", "sparing": 0}
REGAINS = {"bed_loss_per_day": 1, "tolerance_days": 0}
REPAIRS = {"repair_half_time_hours": 6}
TWICE = {"calendar": {"fractions_per_day": 2}, "equal_doses": True}
OVER_2 = math.nextafter(2, 3)
HAIR = Fraction(1, 10**40)


def course(organ=(), **top):
    return problem(**{"organs": [FAR, ORGAN | dict(organ)], "max_fractions": 9} | top)


def earlier(fractions):
    return {"prior": [{"dose": 2 * fractions, "fractions": fractions}]}


def doses(*values):
    return fm.Schedule.of(values)


class TestMeetsExactly:
    def test_the_last_digit_of_a_dose_decides(self):
        assert meets_exactly(course(), doses(2, 2, 2, 2))
        assert not meets_exactly(course(), doses(2, 2, 2, OVER_2))
        assert meets_exactly(problem(), doses(*[1.8] * 25))

    def test_each_end_of_the_range_counts(self):
        assert not meets_exactly(course({"delta": 1}), doses(*[1] * 9))
        assert not meets_exactly(course({"delta": 1}), doses(4.5))

    def test_earlier_courses_and_time_count(self):
        assert meets_exactly(course(earlier(1)), doses(2, 2, 2))
        assert not meets_exactly(course(earlier(1)), doses(2, 2, OVER_2))
        assert not meets_exactly(course(REPAIRS, **TWICE), doses(*[1.9] * 4))
        paused = course(REGAINS, equal_doses=True, calendar={"days": [0, *range(90, 98)]})
        assert not meets_exactly(paused, doses(5, 5))


class TestViolation:
    @pytest.mark.parametrize(
        ("top", "schedule", "share", "what"),
        [
            ({}, [3] * 4, 14 / 16, "the limit of Cord"),
            ({"min_dose_per_fraction": 2}, [3, 1.5], 1 / 4, "the least dose"),
            ({}, [-4, 1], 1, "the least dose"),
            ({}, [-0.1, 0.5], 1 / 5, "the least dose"),
            ({"max_dose_per_fraction": 2}, [1, 2.5], 1 / 4, "the most dose"),
            ({"delivered": "1x2+1x1"}, [2, 1.5, 1], 1 / 4, "the delivered"),
            ({"delivered": "1x0"}, [0.5, 1], 1 / 2, "the delivered"),
            ({"equal_doses": True}, [2, 1.5], 1 / 4, "equal doses"),
            ({"equal_doses": True}, [0.002, 0.001], 0.001, "equal doses"),
            ({"dose_step": 0.3}, [2, 2], 0.1 / 2, "the dose step"),
            ({"dose_step": 0.5}, [0.1, 0.1], 1 / 5, "the dose step"),
            ({"dose_step": 0.001}, [0.002, 0.0023], 0.3 / 2.3, "the dose step"),
            ({}, [0] * 10, math.inf, "number of fractions"),
        ],
    )
    def test_each_violation_is_a_share_of_what_it_breaks(self, top, schedule, share, what):
        found, name = violation(course(**top), doses(*schedule))
        assert found == pytest.approx(share) and what in name

    def test_rules_on_the_remaining_doses_leave_the_delivered_ones_alone(self):
        bounds = {"min_dose_per_fraction": 1, "max_dose_per_fraction": 2, "dose_step": 1}
        assert violation(course(delivered="1x2.5+1x0.3", **bounds), doses(2.5, 0.3, 1, 1))[0] == 0

    def test_doses_of_zero_break_only_a_least_dose(self):
        assert violation(course(dose_step=1), doses(0, 0))[0] == 0
        assert violation(course(min_dose_per_fraction=1), doses(0, 0))[0] == 1


class TestHeadroom:
    @pytest.mark.parametrize(
        ("organ", "top", "dose", "most"),
        [
            ({}, {}, 2, 4),
            ({}, {"delivered": "1x4"}, 2, 2),
            (earlier(1), {"delivered": "1x2"}, 2, 3),
            ({"delta": 1}, {}, 1, 8),
            ({"delta": 1}, {}, 3, 2),
            (REGAINS, {"equal_doses": True}, 2, 5),  # 5 · 4 Gy, less 4 days
            (REGAINS, {"equal_doses": True, "delivered": "2x2"}, 2, 5),
            (REGAINS | {"delta": 1, "lag_days": 9}, {"equal_doses": True}, 3, 2),
            (REPAIRS | {"tolerance_dose": 10, "tolerance_fractions": 5}, TWICE, 2, 4),
            (
                REPAIRS | {"tolerance_dose": 7, "tolerance_fractions": 7},
                TWICE | {"delivered": "1x1"},
                3,
                2,
            ),
        ],
    )
    def test_the_longest_course_ends_where_a_limit_is_met(self, organ, top, dose, most):
        tolerances = RemainingTolerances(course(organ, **top))
        assert tolerances.most_fractions(Fraction(dose), 9) == most
        assert tolerances.most_fractions(dose + HAIR, 9) == most - 1
        assert tolerances.most_fractions(Fraction(1, 100), 7) == 7

    def test_doses_of_zero_fit_until_the_past_breaks_a_limit(self):
        assert (
            RemainingTolerances(course(earlier(3), delivered="1x2")).most_fractions(Fraction(), 9)
            == 9
        )
        assert (
            RemainingTolerances(course(earlier(3), delivered="1x2.1")).most_fractions(Fraction(), 9)
            == 1
        )
        at_one_end = course({"delta": 1}, delivered="1x4.5")
        assert RemainingTolerances(at_one_end).most_fractions(Fraction(), 9) == 1

    def test_a_spared_organ_limits_no_dose(self):
        for top in ({}, {"equal_doses": True}):
            tolerances = RemainingTolerances(course(organs=[SPARED | earlier(4), ORGAN], **top))
            assert tolerances.feasible_fractions() == range(1, 10)
            assert tolerances.admits(doses(2, 2, 2, 2))
            assert tolerances.lines() == [(1 / 16, 1 / 32)] * 2

    @pytest.mark.parametrize(
        ("organ", "top", "expected"),
        [
            ({}, {}, range(1, 10)),
            ({}, {"min_dose_per_fraction": 2}, range(1, 5)),
            ({}, {"min_dose_per_fraction": 1.1, "dose_step": 1}, range(1, 5)),
            ({}, {"min_dose_per_fraction": 2, "min_fractions": 7}, range(7, 7)),
            ({}, {"min_dose_per_fraction": 0.1}, range(1, 10)),
            (earlier(4), {}, range(1, 10)),
            (earlier(5), {}, range(1, 1)),
        ],
    )
    def test_the_least_dose_decides_which_courses_are_feasible(self, organ, top, expected):
        found = RemainingTolerances(course(organ, **top)).feasible_fractions()
        assert (found.start, found.stop) == (expected.start, expected.stop)

    @pytest.mark.parametrize(
        ("organ", "top"),
        [
            (earlier(5) | {"sparing": 0}, {}),
            (earlier(3) | {"delta": 1}, {"delivered": "2x1.1"}),
            (
                REGAINS,
                {"delivered": "1x4.8+1x0", "dose_step": 1, "calendar": {"days": [0, *[90] * 8]}},
            ),
        ],
    )
    def test_a_past_over_the_limit_is_infeasible_unless_a_load_is_allowed(self, organ, top):
        case = course(organ, **top)
        assert (
            RemainingTolerances(case).is_already_exceeded()
            and not RemainingTolerances(case).feasible_fractions()
        )
        allowed = RemainingTolerances(case, Fraction(11, 10))
        assert not allowed.is_already_exceeded() and allowed.feasible_fractions()
        assert allowed.admits(doses(0))

    def test_the_lines_are_what_is_left(self):
        assert RemainingTolerances(problem(ORGAN)).lines() == [(1 / 16, 1 / 32)] * 2
        assert RemainingTolerances(problem(ORGAN), Fraction(1, 32)).lines() == [(2, 1)] * 2
        assert RemainingTolerances(problem(ORGAN, delivered="2x2")).lines() == [(1 / 8, 1 / 16)] * 2
        assert RemainingTolerances(course(earlier(4))).lines() is None

    @pytest.mark.parametrize("top", [{}, {"equal_doses": True}])
    @pytest.mark.parametrize(("past", "left"), [({}, 4), ({"delivered": "1x2"}, 3)])
    def test_remaining_doses_are_admitted_to_the_last_digit(self, top, past, left):
        tolerances = RemainingTolerances(course(**top, **past))
        assert tolerances.admits(doses(*[2] * left))
        assert not tolerances.admits(doses(*[OVER_2] * left))

    def test_equal_doses_are_admitted_with_time_in_mind(self):
        assert not RemainingTolerances(course(REPAIRS, delivered="1x1.9", **TWICE)).admits(
            doses(*[1.9] * 3)
        )

    def test_either_end_of_the_range_can_refuse_the_doses(self):
        tolerances = RemainingTolerances(course({"delta": 1}))
        assert tolerances.admits(doses(1, 2))
        assert not tolerances.admits(doses(*[1] * 9))
        assert not tolerances.admits(doses(4.5))

    @pytest.mark.parametrize("delta", [0, 0.3, 0.999, 0.9993, 0.99993, 0.99999, 1])
    def test_floating_point_never_admits_what_is_just_over(self, delta):
        # At so small an α/β the squares count even at rho_min, where 1 − δ has lost digits.
        case = problem({"alpha_beta": 0.001, "delta": delta, "tolerance_fractions": 7})
        lines, tolerances = case.organs[0].exact_limit().lines(), RemainingTolerances(case)
        for count in range(1, 30, 3):
            root = min(2 / (p + math.sqrt(p * p + 4 * q / count)) for p, q in lines) / count
            for dose in (root * (1 + k * 2e-16) for k in range(-1, 3)):
                expected = is_exactly_feasible(case, [dose] * count)
                assert tolerances.admits(doses(*[dose] * count)) == expected
