import math

import pytest
from courses import courses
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


def test_the_output_says_which_number_is_the_count(cli):
    run = cli("check", "head-and-neck", "--schedule", "2x30")
    assert (run.status, run.out.splitlines()[0]) == (1, "Schedule: 2 fractions of 30 Gy")
    assert cli("check", "head-and-neck", "--schedule", "20x1", "--json").json["feasible"]


def test_repeated_schedules_are_compared_and_one_infeasible_fails_the_command(cli):
    both = "check", "synthetic-plan", "--schedule", "35x2", "--schedule", "20x2.75"
    run = cli(*both, "--json")
    assert (run.status, run.json["feasible"]) == (1, False)
    assert [item["feasible"] for item in run.json["schedules"]] == [False, True]
    assert run.json["schedules"][0] == cli(*both[:4], "--json").json
    assert "#1 is infeasible" in cli(*both).out and "#2 is infeasible" not in cli(*both).out


def test_the_net_bed_is_after_regrowth():
    result = fm.check(PAPER, "20x1")
    assert result.tumor_bed == pytest.approx(22)
    assert result.tumor_net_bed == pytest.approx(22 - 12 * math.log(2) / 10 / 0.35)


@pytest.mark.parametrize(
    ("top", "schedule", "violation"),
    [
        ({"delivered": "2x2"}, "5x1", "does not start with the delivered 2 x 2 Gy"),
        ({"delivered": "20Gy/6"}, "7x1", "the delivered 6 x 3.3333333333333335 Gy"),
        ({"delivered": "2x2"}, "2x2", "it has 2 fractions, not 3 to 30"),
        ({"delivered": "1x3", "equal_doses": True}, "3+1+2", "remaining doses are not equal"),
        ({"dose_step": 0.1}, "3x1.85", "not a multiple of dose_step = 0.1"),
        ({"delivered": "1x3.01", "dose_step": 0.1, "max_dose_per_fraction": 2}, "3.01+2x0.3", ""),
    ],
)
def test_the_rules_of_a_course_hold_for_its_remaining_doses(top, schedule, violation):
    violations = fm.check(problem(**top), schedule).violations
    assert [violation in text for text in violations] == ([True] if violation else [])


def test_a_limit_holds_after_every_fraction_not_only_the_last():
    mucosa = {"alpha_beta": 10, "bed_loss_per_day": 1, "tolerance_days": 0}
    case = problem(mucosa, fractions=3, equal_doses=True, calendar={"days": [0, 1, 90]})
    (organ,) = fm.check(case, "3x15").organs
    assert (organ.feasible, organ.worst_bed) == (False, pytest.approx(2 * 15 * 2.5 - 1))


def test_incomplete_repair_counts_each_pair_of_a_day():
    case = problem(
        {"repair_half_time_hours": 6},
        equal_doses=True,
        calendar={"days": [0] * 3 + [1] * 3},
        fractions=4,
    )
    pairs = 2 * (1 * 2 / 2 + 2 * 3 / 2 + 1 * 3 / 4)
    assert fm.check(case, [1, 2, 3, 4]).organs[0].bed == pytest.approx(10 + (30 + pairs) / 3)


def test_notes_go_with_a_checked_schedule_too():
    high, zero = fm.check(PAPER, "1x12+1x0").notes
    assert "disputed" in high and "1 fraction of 0 Gy" in zero


def test_the_cautions_are_those_of_solve():
    about_the_optimum = ("N is at the end", "The best schedule of equal doses")
    cautions = 0
    for case in courses(60, seed=5):
        if solution := fm.solve(case):
            expected = [note for note in solution.notes if not note.startswith(about_the_optimum)]
            assert list(fm.check(case, solution).notes) == expected, case
            cautions += len(expected)
    assert cautions > 10


def test_the_net_bed_is_the_least_over_the_tumors_range():
    def net_bed(**tumor):
        case = problem(tumor={"alpha": 0.3, "alpha_range": [0.2, 0.4], **tumor}, fractions=35)
        return fm.check(case, "35x2").tumor_net_bed

    assert net_bed(alpha_beta=10) == pytest.approx(84)
    assert net_bed(alpha_beta=None, beta=0.03) == pytest.approx(70 + 140 * 0.03 / 0.4)
