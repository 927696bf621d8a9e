from dataclasses import replace

import numpy as np
import pytest
from helpers import PAPER, problem, seeded

import fracmodels as fm
from fracmodels.checks.audit.generation import Scope


def assert_same(batch, cases):
    solutions = [fm.solve(case) for case in cases]
    assert batch.fractions.ravel().tolist() == [item.fractions for item in solutions]
    for key in ("effect", "total_dose", "sum_of_squares"):
        expected = [getattr(item, key) for item in solutions]
        np.testing.assert_allclose(getattr(batch, key).ravel(), expected, rtol=1e-10, atol=1e-11)


def test_a_batch_of_one_is_a_solve():
    for case in [*seeded(300), *seeded(300, Scope())]:
        assert_same(fm.solve_batch(case), [case])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"min_fractions": 20, "max_fractions": 40},
        {"calendar": "weekdays"},
        {"min_fractions": 15, "min_dose_per_fraction": 2, "max_dose_per_fraction": 6},
    ],
    ids=str,
)
def test_every_array_acts_as_if_written_into_the_problem(settings):
    rng, count = np.random.default_rng(0), 400
    tumor = {
        "alpha": rng.choice([0.3, 0.6], count),
        "beta": rng.choice([0, 0.03, 0.06, 0.1, 0.3], count),
        "theta": rng.choice([0, 0.3], count),
        "lag_days": rng.choice([0, 7, 20.5, 34, 200], count),
        "doubling_days": rng.choice([1, 10, 1000], count),
    }
    delta = rng.choice([0, 0.2, 0.5, 1], count)
    ratios, doses = rng.choice([1, 3, 5, 10], (count, 4)), rng.choice([30, 40, 50], (count, 4))
    sparing = rng.choice([0, 0.5, 0.9, 1], (count, 4))
    sparing[:, 0] = 0.7
    base = replace(PAPER, **settings)
    cases = [
        replace(
            base,
            tumor=fm.Tumor(**{key: values[i] for key, values in tumor.items()}),
            organs=[
                replace(
                    organ,
                    delta=delta[i],
                    alpha_beta=ratios[i, j],
                    tolerance_dose=doses[i, j],
                    sparing=sparing[i, j],
                )
                for j, organ in enumerate(base.organs)
            ],
        )
        for i in range(count)
    ]
    organs = {"organ_alpha_beta": ratios, "tolerance_dose": doses, "sparing": sparing}
    assert_same(fm.solve_batch(base, delta=delta, **tumor, **organs), cases)


def test_a_polygon_of_many_sides():
    angles = np.linspace(0.1, 1.5, 60)
    organs = [
        fm.Organ(name="Side", alpha_beta=1 / rho, tolerance_eqd2=bed / (1 + 2 * rho))
        for rho, bed in zip(np.tan(angles) / 10, 30 / np.cos(angles), strict=True)
    ]
    case, betas = replace(PAPER, organs=organs), np.geomspace(0.001, 1, 200)
    cases = [replace(case, tumor=replace(case.tumor, beta=beta)) for beta in betas]
    assert_same(fm.solve_batch(case, beta=betas), cases)


def test_arrays_broadcast_across_blocks():
    delta, doubling = np.linspace(0, 1, 150), np.linspace(2, 100, 120)
    batch = fm.solve_batch(PAPER, delta=delta[:, None], doubling_days=doubling)
    assert batch.effect.shape == (150, 120)
    for i, j in [(0, 0), (68, 32), (149, 119)]:
        solution = fm.solve(PAPER.override(delta=delta[i], doubling_days=doubling[j]))
        assert batch.effect[i, j] == pytest.approx(solution.effect, rel=1e-12)
    assert fm.solve_batch(PAPER, delta=[]).effect.shape == (0,)


def test_fractions_fixes_n():
    case = fm.load("prostate")
    assert_same(
        fm.solve_batch(case, fractions=[1, 4, 99]), [case.override(fractions=n) for n in (1, 4, 99)]
    )


def test_sparing_scales_a_mean_square_and_a_dose_sets_an_eqd2():
    def case(sparing, dose):
        limit = {"tolerance_dose": None, "tolerance_fractions": None, "tolerance_eqd2": dose}
        return problem(limit | {"sparing": sparing, "sparing_mean_square": 2 * sparing**2})

    batch = fm.solve_batch(case(0.5, 30), sparing=[[0.25], [1]], tolerance_dose=40)
    assert_same(batch, [case(0.25, 40), case(1, 40)])


def test_feasibility_is_exact():
    doses = [[45], [np.nextafter(45, 0)], [np.nextafter(45, 99)]]
    batch = fm.solve_batch(problem(fractions=25, min_dose_per_fraction=1.8), tolerance_dose=doses)
    assert batch.feasible.tolist() == [True, False, True]
    assert np.isnan(batch.effect[1])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"delta": [0.1, np.nan]}, r"delta\[1\] = nan"),
        ({"doubling_days": [[1, -2]]}, r"doubling_days\[0, 1\] = -2 is negative"),
        ({"tolerance_dose": [45, 4500]}, "cGy"),
        ({"delta": ["a"]}, "plain numbers"),
        ({"delta": [[0], [0, 1]]}, "different lengths"),
        ({"delta": [0, 1], "theta": [0, 0, 0]}, "do not broadcast"),
        ({"sparing": [1, 1, 1]}, "last axis is for the 2 organs"),
        ({"organ_alpha_beta": [9, 5]}, "outside alpha_beta_range"),
        ({"fractions": [2.5]}, "whole number"),
    ],
)
def test_arrays_get_the_checks_of_files(arrays, message):
    with pytest.raises(fm.InputError, match=message):
        fm.solve_batch(fm.load("prostate"), **arrays)


def test_each_problem_needs_an_organ_that_limits():
    with pytest.raises(fm.InputError, match="no organ limits the dose in problem 1"):
        fm.solve_batch(PAPER, sparing=[[1, 0, 0, 0], [0, 0, 0, 0]])
