"""Earlier dose, delivered fractions, prescribable doses and time in the organs."""

import math
from dataclasses import replace

import pytest
from courses import courses, largest_load
from helpers import PAPER, problem, worked_cases

import fracmodels as fm

NO_DOSE = {"tolerance_dose": None, "tolerance_fractions": None}
WEEKDAYS = fm.Calendar.parse("weekdays").days(60).tolist()


def rcr(days, **top):
    """The Royal College of Radiologists' case (2019, appendix B), as RTGap quotes it."""
    return problem(
        {"tolerance_dose": 70, "tolerance_fractions": 35},
        {"alpha": 0.3, "lag_days": 28, "bed_loss_per_day": 0.9},
        fractions=len(days),
        calendar={"days": days},
        **top,
    )


@pytest.mark.parametrize(("data", "expected"), worked_cases("course-cases.json"))
def test_reference_cases(data, expected):
    case = fm.Problem.from_dict(data)
    solution = fm.solve(case)
    assert solution.status == expected["status"]
    assert fm.check_certificate(fm.certify(case))
    if solution:
        remaining = solution.doses[len(case.delivered_doses) :]
        assert solution.fractions == expected["fractions"]
        assert solution.effect == pytest.approx(expected["effect"], abs=1e-8)
        mean = sum(remaining) / len(remaining)
        assert mean == pytest.approx(expected["mean_remaining_dose"], abs=1e-6)


def test_every_solution_is_safe_and_so_is_its_text():
    kinds = set()
    for case in courses(300):
        solution = fm.solve(case)
        kinds.add(solution.kind)
        if solution:
            assert largest_load(case, solution.doses) < 1 + 1e-12
            assert fm.check(case, solution) and fm.check(case, str(solution.schedule))
            load = max(organ.load for organ in solution.organs)
            assert load == pytest.approx(largest_load(case, solution.doses))
    assert kinds == {"single", "equal", "unequal", None}


def test_no_larger_equal_dose_is_feasible_at_any_n():
    for case in courses(150, seed=1, equal=True):
        given, (low, high) = case.delivered_doses, case.dose_bounds
        for count, _, total, _ in zip(*fm.optima(case), strict=True):
            n, step = count - len(given), case.dose_step
            if math.isnan(total):
                dose = math.ceil(low / step - 1e-9) * step if step else low
            else:
                dose = (total - sum(given)) / n
                assert largest_load(case, [*given, *[dose] * n]) < 1 + 1e-12
                dose += step or 1e-7
            assert dose > high + 1e-9 or largest_load(case, [*given, *[dose] * n]) > 1


def test_the_papers_lps_take_earlier_and_delivered_dose():
    cases = [c for c in courses(500, equal=False) if c.dose_bounds == (0, math.inf)]
    for case in cases:
        ours, theirs = fm.optima(case).effect, fm.optima(case, "decomposition").effect
        assert theirs == pytest.approx(ours, rel=1e-10, abs=1e-11, nan_ok=True)
        assert fm.solve(case, "decomposition").status == fm.solve(case).status
    assert any(case.delivered for case in cases)


@pytest.mark.parametrize(
    ("case", "key"),
    [
        (problem(equal_doses=True), "equal_doses"),
        (problem(dose_step=0.1), "dose_step"),
        (problem({"repair_half_time_hours": 2}, equal_doses=True), "repair_half_time_hours"),
    ],
)
def test_the_papers_lps_refuse_the_rest_by_name(case, key):
    with pytest.raises(fm.InputError, match=key):
        fm.solve(case, "decomposition")


@pytest.mark.parametrize(("gap", "net_bed"), [(0, 67.8), (7, 61.5)])
def test_a_missed_week_costs_what_the_royal_college_says(gap, net_bed):
    days = WEEKDAYS[:10] + [day + gap for day in WEEKDAYS[10:35]]
    assert fm.check(rcr(days), "35x2").tumor_net_bed == pytest.approx(net_bed)


@pytest.mark.parametrize(("more", "dose"), [(5, 3.22), (7, 2.57), (11, 1.87)])
def test_the_royal_colleges_doses_that_keep_the_late_limit(more, dose):
    case = rcr(WEEKDAYS[:25] + WEEKDAYS[35 : 35 + more], delivered="25x2", equal_doses=True)
    assert round(fm.solve(case).doses[-1], 2) == dose


@pytest.mark.parametrize(
    ("given", "rest", "dose", "late_bed"),
    [(30, [47, 48, 49, 50, 51], 2.62, 124.5), (25, WEEKDAYS[35:45], 2.85, 138.9)],
)
def test_the_royal_colleges_doses_that_restore_the_tumors_bed(given, rest, dose, late_bed):
    case = rcr(WEEKDAYS[:given] + rest, delivered=f"{given}x2", equal_doses=True)
    found = fm.reach(case, tumor_net_bed=67.8)
    (late,) = found.organs
    assert round(found.doses[-1], 2) == dose
    # The published BED is that of the rounded dose.
    assert fm.check(case, f"{given}x2+{len(rest)}x{dose}").organs[0].bed == pytest.approx(
        late_bed, abs=0.05
    )
    assert found.load == pytest.approx(late.bed / (70 * (1 + 2 / 3)))
    assert not found and "It takes Cord past its limit" in found.notes[0]


@pytest.mark.parametrize("top", [{"equal_doses": True}, {"dose_step": 0.1}], ids=str)
@pytest.mark.parametrize(("gap", "net_bed"), [(0, 67.8), (7, 61.5), (21, 48.9)])
def test_round_doses_that_meet_a_goal_exactly_achieve_it(top, gap, net_bed):
    found = fm.reach(rcr([*WEEKDAYS[:34], 46 + gap], **top), tumor_net_bed=net_bed)
    assert found and (found.doses, found.load) == ((2,) * 35, 1)


def test_twice_daily_ends_within_fowlers_42_to_49_days_only_if_the_mucosa_limits():
    case = fm.load("twice-daily")
    late_alone = fm.solve(replace(case, organs=case.organs[:1]))
    assert (late_alone.days[-1], fm.solve(case).days[-1]) == (25, 46)
    assert fm.check(case, late_alone).violations == ("it breaks the limit of Mucosa",)


def test_hytecs_cord_limits():
    cord = {"alpha_beta": 2, "tolerance_dose": 12.4, "tolerance_fractions": 1}
    totals = fm.optima(problem(cord, max_fractions=5, equal_doses=True)).total_dose
    assert totals.round(1).tolist() == [12.4, 17.0, 20.3, 23.0, 25.3]


def test_the_reference_schedule_of_a_repopulating_organ_meets_its_own_limit_exactly():
    mucosa = {"alpha": 0.35, "doubling_days": 2.5, "lag_days": 7, "tolerance_days": 46}
    limit = {"alpha_beta": 10, "delta": 0.3, "tolerance_dose": 70, "tolerance_fractions": 35}
    case = problem(mucosa | limit, fractions=35, calendar="weekdays", dose_step=0.1)
    assert fm.solve(case).doses == (2,) * 35
    assert fm.check_certificate(fm.certify(case))


@pytest.mark.parametrize(("tolerance", "dose"), [(45, 1.8), (math.nextafter(45, 0), 1.7)])
def test_a_step_is_judged_exactly(tolerance, dose):
    case = problem({"tolerance_dose": tolerance, "delta": 0.5}, fractions=25, dose_step=0.1)
    assert fm.solve(case).doses == (dose,) * 25
    assert fm.check_certificate(fm.certify(case))


def test_the_least_unrepaired_damage_still_breaks_a_limit_that_is_met_exactly():
    calendar = {"fractions_per_day": 2}
    case = problem({"repair_half_time_hours": 0.03}, fractions=25, dose_step=0.1, calendar=calendar)
    assert fm.certify(case)["doses"] == [1.7] * 25


def test_a_past_that_breaks_a_limit_names_the_organ_the_ratio_and_the_excess():
    cord = {
        "alpha_beta_range": [1, 4],
        "tolerance_eqd2": 50,
        "prior": [{"dose": 24, "fractions": 4}],
    }
    (note,) = fm.solve(problem(NO_DOSE | cord)).notes
    # By hand: 24·(1 + 6) − 50·(1 + 2).
    assert note.startswith("Cord") and "by 18 Gy of BED, at an alpha/beta of 1 Gy" in note


@pytest.mark.parametrize("top", [{}, {"equal_doses": True}, {"dose_step": 0.1}], ids=str)
@pytest.mark.parametrize("delta", [0, 1])
def test_a_limit_that_is_used_up_leaves_doses_of_zero(top, delta):
    case = problem({"prior": [{"dose": 45, "fractions": 25}], "delta": delta}, **top)
    assert fm.solve(case).doses == (0,)
    assert fm.check_certificate(fm.certify(case))
    assert fm.solve_batch(case, delta=[0, 0.5]).total_dose.tolist() == [0, 0]
    assert not fm.solve(replace(case, min_dose_per_fraction=1e-6))


def test_a_physicists_units_say_the_same_as_the_others():
    organ = {"alpha_beta": 2, "delta": 0.5} | NO_DOSE
    ours = problem(
        organ | {"tolerance_bed": 100}, {"bed_loss_per_day": 0.5, "alpha_beta_range": [8, 14]}
    )
    tumor = {"alpha_beta": None, "beta": 0.025, "doubling_days": math.log(2) / 0.175}
    theirs = problem(organ | {"tolerance_eqd2": 50}, tumor)
    assert fm.optima(ours).effect == pytest.approx(fm.optima(theirs).effect)


def test_solve_says_what_equal_doses_give_up():
    case = fm.load("prostate")
    equal = fm.solve(case.override(equal_doses=True))
    (note,) = fm.solve(case).notes
    assert str(equal.schedule) in note and f"{fm.solve(case).effect - equal.effect:.6f}" in note


@pytest.mark.parametrize(
    ("case", "note"),
    [
        (problem(), "more than max_fractions = 30"),
        (replace(PAPER, min_fractions=20), "fewer than min_fractions = 20"),
        (problem(fractions=4, calendar={"fractions_per_day": 2}), "taken as complete in Cord"),
        (
            problem(
                {"repair_half_time_hours": 4},
                equal_doses=True,
                calendar={"fractions_per_day": 2, "hours_between_fractions": 20},
            ),
            "Repair overnight is taken as complete",
        ),
        (
            problem(
                {"bed_loss_per_day": 0.8, "tolerance_days": 32},
                fractions=2,
                delivered="1x2",
                equal_doses=True,
                calendar={"days": [0, 42]},
            ),
            "By day 42, Cord has recovered more BED by repopulation",
        ),
        (problem(tumor={"alpha_beta": 1}, fractions=4), "3 fractions of 0 Gy"),
    ],
)
def test_notes(case, note):
    assert any(note in text for text in fm.solve(case).notes)
    assert not fm.solve(PAPER).notes


def test_the_flags_make_a_file_with_time_in_it_valid(cli):
    case = problem({"repair_half_time_hours": 4}, equal_doses=True, fractions=20)
    fm.save(case, "case.toml")
    with open("case.toml") as file:
        text = file.read().replace("equal_doses = true", "")
    with open("case.toml", "w") as file:
        file.write(text)
    assert "needs equal doses" in cli("solve", "case.toml").err
    assert cli("solve", "case.toml", "--equal-doses", "--json").json["kind"] == "equal"
    assert cli("solve", "case.toml", "--dose-step", 0.25, "--json").json["doses"] == [2] * 20
