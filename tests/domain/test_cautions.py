"""Where the model is on the unsafe side, a note says so and gives the figure."""

import pytest
from helpers import problem

import fracmodels as fm

EQD2 = {"tolerance_dose": None, "tolerance_fractions": None}
LUNG = EQD2 | {"tolerance_eqd2": 20, "sparing": 0.2, "sparing_mean_square": 0.12}
COURSE = {"dose": 8, "fractions": 5}


def notes(*arguments, **keys):
    case = problem(*arguments, equal_doses=True, **keys)
    solution = fm.solve(case)
    assert set(fm.check(case, solution).notes) <= set(solution.notes)
    return " ".join(solution.notes)


def test_an_earlier_course_under_a_mean_limit_without_its_root_mean_square():
    found = notes(LUNG | {"prior": [COURSE]}, fractions=5)
    assert "Give rms_dose" in found and "the load is 126%" in found


@pytest.mark.parametrize(
    "organ",
    [
        LUNG | {"prior": [COURSE | {"rms_dose": 8}]},
        LUNG | {"prior": [COURSE | {"recovery": 1}]},
        {"prior": [COURSE]},
    ],
)
def test_no_note_where_the_earlier_dose_is_known_or_does_not_count(organ):
    assert "rms_dose" not in notes(organ, fractions=5)


@pytest.mark.parametrize("prior", [[], [{"dose": 20, "fractions": 10}]])
def test_a_gap_that_recovers_more_than_this_course_gave(prior):
    organ = EQD2 | {"alpha_beta": 10, "tolerance_eqd2": 51, "bed_loss_per_day": 0.8, "lag_days": 7}
    organ |= {"prior": prior}
    gap = {"breaks": [{"after_fraction": 5, "days": 42}]}
    assert "By day 47, Cord has recovered more" in notes(organ, fractions=20, calendar=gap)
    assert not notes(organ, fractions=20)


def test_incomplete_repair_overnight():
    organ = EQD2 | {"alpha_beta": 2, "tolerance_eqd2": 50, "repair_half_time_hours": 4.4}
    three_a_day = {"fractions": 36, "calendar": {"fractions_per_day": 3}}
    assert "the BED of Cord is 107.2 Gy, and its limit is 100.0" in notes(organ, **three_a_day)
    assert not notes(organ | {"repair_half_time_hours": 1.5}, **three_a_day)
    assert not notes(organ, max_dose_per_fraction=1, **three_a_day)


def test_a_lag_without_proliferation():
    assert "lag_days has no effect" in notes(tumor={"lag_days": 21}, fractions=25)


def test_reach_says_when_earlier_dose_sets_the_load():
    cord = {"name": "Cord", "alpha_beta": 2, "tolerance_eqd2": 50, "sparing": 0.02}
    oesophagus = {"name": "Oesophagus", "alpha_beta": 3, "tolerance_eqd2": 66, "sparing": 0.9}
    organs = [cord | {"prior": [{"dose": 48, "fractions": 24}]}, oesophagus]
    cause, other = fm.reach(problem(organs=organs, equal_doses=True), tumor_net_bed=60).notes
    assert "Earlier dose sets the load: Cord is at 96.0%" in cause
    assert other.startswith("30 x 1.7082 Gy")
    assert "Oesophagus at 63.4%" in other and "Cord at 97.0% in place of 96.7%" in other
