import math
import random
import re

import numpy as np
import pandas as pd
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
        ("2x30", [30, 30]),
        ("1x0", [0]),
        ("2 30", [2, 30]),
        ("2, 2, 3 Gy", [2, 2, 3]),
        ("2 2 3 Gy", [2, 2, 3]),
        ("2 Gy 3 Gy", [2, 3]),
        ("180 cGy, 2 Gy", [1.8, 2]),
        ("2x1.8\r\n3", [1.8, 1.8, 3]),
        ("4 x 8 Gy + 1 x 5.3882 Gy", [8] * 4 + [5.3882]),
        ("17x1.33532", [1.33532] * 17),
        ("8 x 5 fx", [8] * 5),
        ("8.0 x 5", [8] * 5),
        ("8. x 5", [8] * 5),
        ("2 x 30 fractions", [2] * 30),
        ("3 x 20#", [3] * 20),
        ("25x1.8+7.0x4", [1.8] * 25 + [7] * 4),
        ("5fx x 8", [8] * 5),
        ("5f×8Gy", [8] * 5),
        ("5 fractions of 8 Gy", [8] * 5),
        ("30 x 2 Gy fractions", [2] * 30),
        ("25.0x1.8", [1.8] * 25),
        ("60 Gy in 30.0 fractions", [2] * 30),
        ("7000\xa0cGy/35", [2] * 35),
    ],
)
@pytest.mark.filterwarnings("error")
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
        "30 fx",
        "2.0 x 0",
        "30x2 60Gy",
        {2: 30},
        {2, 3},
        frozenset({2, 3}),
        {2: 30}.keys(),
        b"22",
        np.array(2.0),
        pd.DataFrame({0: [2], 1: [2]}),
    ],
)
def test_a_bad_schedule_is_refused(bad):
    with pytest.raises(fm.InputError):
        fm.check(PAPER, bad)


@pytest.mark.parametrize(
    ("text", "one", "other"),
    [
        ("8.0 x 5.0", "8 x 5 Gy", "5 x 8 Gy"),
        ("8.0 x 5 Gy", "8 x 5 Gy", "5 x 8 Gy"),
        ("8 Gy x 5 Gy", "8 x 5 Gy", "5 x 8 Gy"),
        ("8 fx x 5 fx", "8 x 5 Gy", "5 x 8 Gy"),
        ("8 x 5.0 fx", "8 x 5 Gy", "5 x 8 Gy"),
        ("60/2.0", "2 x 30 Gy", "30 x 2 Gy"),
        ("5fx/40Gy", "5 x 40 Gy", "5 x 8 Gy"),
        ("60Gy 30", "30 x 2 Gy", "60 Gy and 30 Gy"),
        ("60 Gy, 30 fractions", "30 x 2 Gy", "30 x 60 Gy"),
        ("30 2Gy", "30 x 2 Gy", "30 Gy and 2 Gy"),
        ("7 000 cGy/35", "7000", "7 and 000"),
        ("7\u202f200/36", "7200", "7 and 200"),
        ("7.000 cGy/35", "7000 cGy", "7.000 cGy"),
        ("50, 60, 70 cGy", "60 Gy", "60 cGy"),
    ],
)
def test_text_with_two_readings_is_refused_with_both(text, one, other):
    with pytest.raises(fm.InputError) as refusal:
        fm.Schedule.parse(text)
    readings = str(refusal.value).partition(" may ")[2]
    assert one in readings and other in readings


@pytest.mark.parametrize(
    ("text", "doses", "hint"), [("2,5", (2, 5), "2.5"), ("2Gy/8fx", (0.25,) * 8, "8 x 2 Gy")]
)
def test_a_documented_form_that_may_be_a_slip_gets_a_warning(text, doses, hint):
    with pytest.warns(UserWarning, match=f"write {re.escape(hint)}"):
        assert fm.Schedule.parse(text).doses == doses


def test_the_command_shows_the_warning_and_fails_the_unsafe_schedule(cli):
    assert "Warning: schedule" in cli("check", "prostate", "--schedule", "2,5").err
    assert cli("check", "prostate", "--schedule", "9 x 5 fx").status == 1


@pytest.mark.parametrize(
    "column", [pd.DataFrame([2.0, 3.0]), pd.Series([2, 3], index=[7, 8]), np.array([[2], [3]])]
)
def test_a_column_is_read_by_its_values(column):
    assert fm.Schedule.parse(column).doses == (2, 3)


@pytest.mark.filterwarnings("ignore:schedule")
def test_any_text_gives_a_schedule_or_an_input_error():
    source = random.Random(0)
    numbers = ["0", "2", "30", "000", "1.8", "2.0", ".5", "7.", "1e99", "1e-99", "9" * 30, "٣", "²"]
    marks = ["", "", "", "", " Gy", "cGy", " fx", "#", " Gy fractions", "e", "%", "İ", ")"]
    joints = ["x", " x ", "×", "/", " in ", " of ", "+", " ", ", ", ",", ";", "\n", "-", "", "\0"]
    read = 0
    for _ in range(10_000):
        pieces = [source.choice(menu) for menu in (numbers, marks, joints) * source.randint(1, 4)]
        try:
            schedule = fm.Schedule.parse("".join(pieces[:-1]))
        except fm.InputError:
            continue
        read += 1
        assert fm.Schedule.parse(schedule.doses).doses == schedule.doses
    assert read > 500


@pytest.mark.parametrize("piece", ["1", " ", "1 ", "1x", "1,", "+", "1.", "\n "])
def test_a_megabyte_of_text_is_refused(piece):
    with pytest.raises(fm.InputError):
        fm.Schedule.parse("1" + piece * 500_000 + "?")


def test_unchecked_doses_are_still_a_tables_values_and_not_its_labels():
    assert fm.Schedule.of(pd.DataFrame([2.0, 2.0, 3.0])).groups == ((2, 2), (1, 3))
    for other in ({2.0: 5}, {2.0, 3.0}, "23"):
        with pytest.raises(fm.InputError, match="not a list"):
            fm.Schedule.of(other)
