import math

import pytest
from helpers import PAPER

import fracmodels as fm


@pytest.mark.parametrize(
    ("text", "doses"),
    [
        ("2x1.8+1x2", [1.8, 1.8, 2]),
        ("2 × 1.8 Gy + 1 X 2", [1.8, 1.8, 2]),
        ("2x1.8 1x2", [1.8, 1.8, 2]),
        ("1.8x2", [1.8, 1.8]),
        ("3Gy x 2", [3, 3]),
        ("3x2", [2, 2, 2]),
        ("2x180cGy", [1.8, 1.8]),
        ("6Gy/3", [2, 2, 2]),
        ("6 Gy in 2 fractions + 1", [3, 3, 1]),
        ("1.5,2,3", [1.5, 2, 3]),
        ("[1.5, 2, 1e-05]", [1.5, 2, 1e-5]),
        ("1.5 2; 3", [1.5, 2, 3]),
    ],
)
def test_schedules_are_read_as_people_write_them(text, doses):
    assert list(fm.Schedule.parse(text).doses) == doses


@pytest.mark.parametrize(
    "bad",
    [
        "",
        "x",
        "25x",
        "25x-1",
        "1.5x1.5",
        "0x2",
        "25x1,8",
        "1,8 2,0",
        "60Gy/2Gy",
        "1.2.3",
        "nan",
        "99999999x2",
        "25x180",
        [],
        [math.nan],
        [-1],
        ["2"],
        [[2]],
        2.0,
        None,
    ],
)
def test_a_bad_schedule_is_refused(bad):
    with pytest.raises(fm.InputError):
        fm.check(PAPER, bad)
