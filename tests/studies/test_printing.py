"""No schedule that a sweep prints may fail `check`, and each row is what `solve` gives."""

import math
import random
from dataclasses import replace

import pandas as pd
import pytest
from courses import courses
from helpers import problem

import fracmodels as fm
from fracmodels.domain import course
from fracmodels.support.fields import exact


def with_organ(case, position=0, **keys):
    organs = list(case.organs)
    organs[position] = replace(organs[position], **keys)
    return replace(case, organs=organs)


def tolerance_key(organ):
    keys = ("tolerance_dose", "tolerance_eqd2", "tolerance_bed")
    return next(key for key in keys if getattr(organ, key))


def around(value):
    return [math.nextafter(value, 0), value, math.nextafter(value, math.inf)]


def assert_is_solved(row, case):
    solution = fm.solve(case)
    assert row.kind == (solution.kind or "infeasible")
    assert (row.effect, row.total_dose, row.nominal_effect, row.price_percent) == pytest.approx(
        (solution.effect, solution.total_dose, solution.nominal_effect, solution.price_percent),
        rel=1e-9,
        abs=1e-9,
        nan_ok=True,
    )
    if not solution:
        assert row.schedule == ""
        return
    checked = fm.check(case, row.schedule)
    assert (checked.violations, row.fractions) == ((), solution.fractions)
    assert checked.schedule.doses == pytest.approx(solution.doses, rel=1.1e-5, abs=1e-12)


def test_every_key_together_with_tolerances_an_ulp_from_round():
    source = random.Random(0)
    for case in courses(80, seed=3):
        position = source.randrange(len(case.organs))
        organ = case.organs[position]
        key, delta = tolerance_key(organ), source.choice([None, 0, 0.5])
        axes = {"tolerance_dose": around(float(getattr(organ, key))), "delta": delta}
        for row in pd.DataFrame(fm.sweep(case, organ=organ.name, **axes)).itertuples():
            varied = with_organ(case, position, **{key: row.tolerance_dose})
            assert_is_solved(row, varied.override(delta=delta))


def test_the_tumors_axes_with_every_key():
    for case in courses(40, seed=4):
        ends = sorted({case.allowed_fractions[0], case.allowed_fractions[-1]})
        axes = {"theta": [0.1], "lag_days": [2], "doubling_days": [3], "fractions": ends}
        for row in pd.DataFrame(fm.sweep(case, **axes)).itertuples():
            assert_is_solved(row, case.override(**{key: getattr(row, key) for key in axes}))


@pytest.mark.parametrize(
    ("keys", "below", "at"),
    [
        ({}, "25x1.79999", "25x1.8"),
        ({"max_dose_per_fraction": 1.8}, "24x1.8+1x1.79999", "25x1.8"),
        ({"equal_doses": True, "max_dose_per_fraction": 1.8}, "25x1.79999", "25x1.8"),
        ({"min_dose_per_fraction": 1.8}, "", "25x1.8"),
        ({"dose_step": 0.05}, "25x1.75", "25x1.8"),
        ({"delivered": "10x1.8"}, "10x1.8+15x1.79999", "25x1.8"),
    ],
)
def test_a_round_dose_is_printed_only_where_it_is_safe(keys, below, at):
    case = problem(fractions=25, **keys)
    first, *others = fm.sweep(case, tolerance_dose=around(45.0))["schedule"]
    assert others == [at, at]
    assert first in (below, "25x1.79999") and bool(first) == bool(below)
    assert not first or fm.check(with_organ(case, tolerance_dose=around(45.0)[0]), first)


def test_delivered_doses_steps_and_bounds_print_in_full():
    def printed(**keys):
        case = problem(**keys)
        found = fm.sweep(case, lag_days=0)
        assert fm.check(case, found["schedule"][0])
        return found["schedule"][0], found["kind"][0]

    assert printed(fractions=4, delivered="2x2.123456789+1x0", max_dose_per_fraction=3) == (
        "2x2.123456789+1x0+1x3",
        "single",
    )
    assert printed(fractions=2, dose_step=1.000001) == ("2x8.000008", "equal")  # 2 x 9 is the limit
    least, most = around(2.0)[2], around(2.0)[0]
    assert printed(fractions=5, max_dose_per_fraction=most) == ("5x1.99999", "equal")
    uneven, kind = printed(tumor={"alpha_beta": 1}, fractions=5, min_dose_per_fraction=least)
    assert (uneven.split("+")[1], kind) == (f"4x{least}", "unequal")


def test_the_nominal_effect_follows_a_swept_sparing_with_its_mean_square():
    organ = {"tolerance_dose": None, "tolerance_fractions": None, "tolerance_eqd2": 20}
    organ |= {"sparing": 0.25, "sparing_range": [0.2, 0.3], "sparing_mean_square": 0.15}
    case = problem(organ, {"alpha": 0.3}, fractions=5)
    rows = pd.DataFrame(fm.sweep(case, sparing=[0.2, 0.3])).itertuples()
    for row, square in zip(rows, [0.096, 0.216], strict=True):
        assert_is_solved(row, with_organ(case, sparing=row.sparing, sparing_mean_square=square))
    assert row.schedule.startswith("5x7.762")


def test_exact_arithmetic_runs_once_for_rows_that_share_an_organ(monkeypatch):
    calls, points = [], course.points

    def counted(problem, organ, schedule, real):
        if schedule and real is exact:
            calls.append(organ.name)
        return points(problem, organ, schedule, real)

    monkeypatch.setattr(course, "points", counted)
    case = problem(fractions=25)
    case = replace(case, organs=[*case.organs, replace(case.organs[0], name="Far", sparing=0.5)])
    found = fm.sweep(case, organ="Far", sparing="0.1:0.5:0.01", lag_days="0:5", delta="0:1:0.1")
    assert (set(found["schedule"]), calls) == ({"25x1.8"}, ["Cord"])


def test_a_limit_in_bed_is_met_exactly_at_one_alpha_beta_only():
    case = problem({"tolerance_dose": None, "tolerance_fractions": None, "tolerance_bed": 100})
    found = fm.sweep(case, fractions=30, organ_alpha_beta=around(3.0))
    assert list(found["schedule"]) == ["30x1.99999", "30x2", "30x2"]


@pytest.mark.parametrize("keys", [{}, {"equal_doses": True}, {"tumor": {"alpha_beta": 1}}])
def test_a_sliver_left_by_the_delivered_doses_is_not_lost_in_their_sum(keys):
    case = problem(delivered="25x1.8", fractions=28, **keys)
    tolerances = [*around(45.0), *(45 + 10.0**-power for power in range(1, 14))]
    for row in pd.DataFrame(fm.sweep(case, tolerance_dose=tolerances)).itertuples():
        assert_is_solved(row, with_organ(case, tolerance_dose=row.tolerance_dose))
