import datetime
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import problem

import fracmodels as fm

WEEKDAYS = {"treatment_days": ["mon", "tue", "wed", "thu", "fri"]}
THURSDAY = WEEKDAYS | {"start_date": "2025-01-02"}


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        ({}, [0, 1, 4, 5, 6, 7]),
        ({"missed_dates": [datetime.date(2025, 1, 6), "2025-01-07"]}, [0, 1, 6, 7, 8, 11]),
        ({"extra_dates": ["2025-01-04", "2025-01-06"]}, [0, 1, 2, 4, 4, 5]),
        ({"fractions_per_day": 2, "missed_dates": ["2025-01-03"]}, [0, 0, 4, 4, 5, 5]),
        ({"start_date": "2025-01-04", "extra_dates": ["2025-01-04"]}, [0, 2, 3, 4, 5, 6]),
    ],
)
def test_dates_become_days(dates, days):
    case = problem(fractions=6, calendar=THURSDAY | dates)
    assert case.calendar == fm.Calendar(days=days)
    fm.save(case, "case.toml")
    assert "2025" not in Path("case.toml").read_text() + json.dumps(fm.certify(case))


def test_a_missed_day_without_treatment_is_pointed_out():
    with pytest.warns(UserWarning, match="2025-01-04 is no treatment day"):
        problem(fractions=6, calendar=THURSDAY | {"missed_dates": ["2025-01-04"]})


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ({"days": [0, 2, 1, 3]}, "goes back from 2 to 1"),
        ({"days": [1, 2, 3, 4]}, "Subtract 1"),
        ({"days": [0, 1.5, 2, 3]}, "not a whole number"),
        ({"days": [0, 1, 2]}, "days for 3 fractions, not for 4"),
        ({"days": "0123"}, "not a list"),
        ({"days": {0, 1, 2, 3}}, "not a list"),
        ({"days": [0, 1, 2, 3], "fractions_per_day": 1}, "contradict"),
        ({"days": [0, 0, 0, 1], "hours_between_fractions": 12}, "24 hours of a day"),
        ({"fractions_per_day": 5, "hours_between_fractions": 6}, "24 hours of a day"),
        ({"hours_between_fractions": 360}, "above 24 hours"),
        ({"missed_dates": ["2025-01-03"]}, "start_date is missing"),
        (WEEKDAYS | {"start_date": "2025-01-04"}, "has no treatment"),
        (WEEKDAYS | {"start_date": "01/02/2025"}, "year-month-day"),
        (THURSDAY | {"missed_dates": ["2024-01-03"]}, "2024-01-03 lies outside the course"),
        (THURSDAY | {"extra_dates": ["2025-02-01"]}, "2025-02-01 lies outside the course"),
        (THURSDAY | {"extra_dates": ["2025-01-03"], "missed_dates": ["2025-01-03"]}, "both"),
        (
            THURSDAY
            | {"extra_dates": ["2025-01-03"], "breaks": [{"after_fraction": 2, "days": 3}]},
            "2025-01-03 is in a break",
        ),
        ({"days": np.arange(4).astype("timedelta64[D]")}, "not a number"),
    ],
)
def test_a_bad_calendar_is_named_with_its_mend(calendar, message):
    with pytest.raises(fm.InputError, match=message):
        problem(fractions=4, calendar=calendar)


def test_the_usual_hours_have_to_fit_only_if_repair_depends_on_them():
    calendar = {"fractions_per_day": 8}
    assert fm.solve(problem(calendar=calendar))
    with pytest.raises(fm.InputError, match="24 hours of a day"):
        problem({"repair_half_time_hours": 2}, calendar=calendar, equal_doses=True)


def test_listed_days_come_from_any_column_and_survive_a_copy():
    for days in (np.array([0, 0, 3]), pandas.DataFrame({"day": [0, 0, 3]}), iter([0, 0, 3])):
        calendar = replace(fm.Calendar(days=days), hours_between_fractions=8)
        assert calendar.days(3).tolist() == [0, 0, 3]
