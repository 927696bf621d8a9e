"""One conformance suite for every method, and then tests of the analytic one alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import EVERYTHING, PAPER, is_exactly_feasible, problem, seeded, worked_cases

import fracmodels as fm
from fracmodels.checks.audit.generation import Scope
from solvers import backends

LP_METHODS, CLOSED_FORMS = ("decomposition", "highs"), ("analytic", "decomposition")
CROSSING = fm.Problem(
    tumor=fm.Tumor(alpha=0.3, alpha_beta=5),
    organs=[
        fm.Organ(name="Late", alpha_beta=2, tolerance_dose=30, tolerance_fractions=5),
        fm.Organ(name="Early", alpha_beta=10, tolerance_dose=36, tolerance_fractions=20),
    ],
    fractions=10,
)
SMALL = replace(PAPER, max_fractions=6)
CORD = SMALL.organs[0]
EDGES = {
    "delta 0": SMALL.override(delta=0),
    "delta 1": SMALL.override(delta=1),
    "N = 1": SMALL.override(fractions=1),
    "duplicate organs": replace(SMALL, organs=[CORD, CORD, CORD]),
    "equal breakpoints": replace(SMALL, organs=[CORD, replace(CORD, alpha_beta=9)]),
    "a spared organ": replace(SMALL, organs=[replace(CORD, sparing=0), *SMALL.organs[1:]]),
    "the tumor's ratio is the organ's": problem({"alpha_beta": 10}, max_fractions=4),
    "no quadratic effect": problem({"delta": 1}, {"alpha_beta": None, "beta": 0}, max_fractions=4),
    "a tumor with a very small alpha": problem(
        tumor={"alpha": 0.001, "doubling_days": 1}, fractions=9
    ),
}


def accuracy(method):
    return 1e-11 if method in CLOSED_FORMS else 1e-6


def assert_conforms(case, method):
    if method in LP_METHODS and case.dose_bounds != (0, math.inf):
        with pytest.raises(fm.InputError, match="dose bounds"):
            fm.solve(case, method)
        return None
    solution, reference = fm.solve(case, method), fm.solve(case)
    assert (solution.status, solution.fractions) == (reference.status, reference.fractions)
    if solution.status == "optimal":
        assert is_exactly_feasible(case, solution.doses)
        assert solution.effect == pytest.approx(fm.check(case, solution.doses).effect, abs=1e-12)
        gain = reference.effect + case.proliferation(reference.fractions)
        assert solution.effect == pytest.approx(reference.effect, abs=accuracy(method) * gain)
    return solution


@pytest.mark.parametrize("method", fm.METHODS)
class TestEveryMethod:
    @pytest.mark.parametrize("name", EDGES)
    def test_edge_cases(self, method, name):
        assert assert_conforms(EDGES[name], method).method == method

    def test_seeded_problems(self, method):
        for scope in (Scope(ranges=True, calendars=True, mean_limits=True), EVERYTHING):
            cases = [case for case in seeded(400, scope) if case.allowed_fractions[-1] <= 5]
            for case in cases if method in CLOSED_FORMS else cases[:25]:
                assert_conforms(case, method)

    def test_crossing_limits_give_the_papers_unequal_doses(self, method):
        solution = fm.solve(CROSSING, method)
        # By hand: x + y/2 = 120 and x + y/10 = 42.48.
        assert (solution.total_dose, solution.sum_of_squares) == pytest.approx((23.1, 193.8))
        assert (solution.kind, len(set(solution.doses[1:]))) == ("unequal", 1)
        assert all(organ.binding for organ in solution.organs)

    def test_a_tie_goes_to_the_fewest_fractions(self, method):
        case = PAPER.override(delta=0.6, lag_days=35)
        solution = fm.solve(replace(case, min_fractions=33, max_fractions=38), method)
        assert (solution.fractions, solution.tied_fractions, solution.kind) == (35, (36,), "equal")

    @pytest.mark.parametrize(("data", "expected"), worked_cases())
    def test_reference_cases(self, method, data, expected):
        case = fm.Problem.from_dict(data)
        if method not in CLOSED_FORMS and "max_fractions" in data:
            best = expected["fractions"]
            case = replace(case, min_fractions=max(1, best - 2), max_fractions=best + 2)
        if solution := assert_conforms(case, method):
            assert solution.status == expected["status"]
            for key in expected.keys() - {"status"}:
                # The sums are less sharply defined than the effect, which is flat along the edge.
                margin = 1e-7 if method in CLOSED_FORMS else 1e-5
                assert getattr(solution, key) == pytest.approx(expected[key], rel=margin)


def test_the_papers_case():
    solution = fm.solve(PAPER)
    assert (solution.fractions, round(solution.effect, 6)) == (17, 8.382288)
    assert round(solution.price_percent, 2) == 4.51
    (parotid,) = (organ for organ in solution.organs if organ.binding)
    assert (parotid.name, parotid.worst_alpha_beta) == ("Left parotid", pytest.approx(10 / 3))
    assert parotid.worst_bed == pytest.approx(26 + 0.3 * 26**2 / 35)


def test_no_schedule_on_a_fine_grid_beats_the_analytic_one():
    for case in seeded(150, fractions=3):
        solution = fm.solve(case)
        lines = np.array([line for organ in case.organs for line in organ.limit().lines()])
        low, high = case.dose_bounds
        axis = np.linspace(low, max(low, min(high, 1 / lines[:, 0].max())), 30)
        doses = np.array(np.meshgrid(axis, axis, axis)).reshape(3, -1)
        sums = np.array([doses.sum(0), (doses**2).sum(0)])
        feasible = sums[:, (lines @ sums <= 1).all(0)]
        assert bool(feasible.size) == (solution.status == "optimal")
        if feasible.size:
            best = (case.tumor.worst_case() @ feasible).max() - case.proliferation(3)
            assert best <= solution.effect + 1e-9


def test_printed_doses_are_still_feasible():
    for case in seeded(100):
        if (solution := fm.solve(case)).schedule:
            printed = str(solution).split("Schedule: ")[1].split("(")[0]
            assert is_exactly_feasible(case, fm.Schedule.parse(printed).doses)


def test_a_tie_within_one_n_goes_to_the_most_even_doses():
    for method in CLOSED_FORMS:
        assert fm.solve(problem({"alpha_beta": 10}, fractions=4), method).kind == "equal"


def test_round_doses_stay_round():
    assert fm.solve(problem({"delta": 0.5}, fractions=25)).doses == (1.8,) * 25


def test_the_minimum_dose_is_judged_exactly_and_the_organ_is_named():
    assert fm.solve(problem(fractions=25, min_dose_per_fraction=1.8)).status == "optimal"
    solution = fm.solve(problem(fractions=25, min_dose_per_fraction=1.8000000000000003))
    assert (solution.status, solution.doses) == ("infeasible", ())
    assert "Cord rules out" in solution.notes[0]
    assert "tolerates 24 such fractions" in solution.notes[0]


@pytest.mark.parametrize(("factor", "fractions"), [(0.999, 1), (1.001, 30)])
def test_one_fraction_is_best_if_sparing_is_below_the_ratio_of_the_alpha_betas(factor, fractions):
    solution = fm.solve(problem({"sparing": 3 / 10 * factor}))
    assert solution.fractions == fractions
    assert any("disputed" in note for note in solution.notes) == (fractions == 1)


def test_fowlers_values_give_a_course_within_his_22_to_32_days():
    late = {"tolerance_dose": None, "tolerance_fractions": None, "tolerance_eqd2": 70}
    case = problem(late, {"lag_days": 21, "doubling_days": 3}, calendar="weekdays")
    assert (fm.solve(case).fractions, fm.solve(case).days[-1]) == (20, 25)


def test_the_largest_problem_is_solved():
    case = replace(PAPER, organs=PAPER.organs * 2500, max_fractions=10_000)
    assert fm.solve(case).doses == fm.solve(PAPER).doses
    with pytest.raises(fm.InputError, match="Use analytic"):
        fm.solve(case, "decomposition")


def test_an_unfinished_solve_raises():
    with pytest.raises(fm.SolverError, match="time limit"):
        fm.solve(PAPER, "scip", time_limit=0.01)
    with pytest.raises(fm.SolverError, match="Use scip"):
        fm.solve(PAPER.override(fractions=300), "gurobi")


@pytest.mark.parametrize("method", LP_METHODS)
def test_each_subregions_optimum_is_that_of_a_global_solve(method):
    empty = 0
    for case in [replace(PAPER, max_fractions=3), *seeded(12, Scope(), fractions=4)]:
        found = fm.subregion_optima(case, method)
        for (row, k), effect in np.ndenumerate(found.effect):
            model = fm.formulations.subregion_qcqp(
                case, found.fractions[row], subregion=k, ordered=True
            )
            outcome = backends.run(model, "scip", backends.Settings(20))
            assert outcome.status == ("infeasible" if np.isnan(effect) else "optimal")
            assert np.isnan(effect) or model.effect() == pytest.approx(effect, rel=1e-6)
            empty += np.isnan(effect)
    assert empty


def test_a_window_is_not_just_appended_to_the_lp():
    effect = fm.subregion_optima(PAPER).effect
    assert (effect[7, 0], effect[0, 0]) == pytest.approx((5.0266, 2.2142), abs=5e-5)


def test_highs_keeps_the_subregions_of_many_organs_apart():
    case = replace(fm.bench.instance("paper", 3, 19).problem, fractions=None, max_fractions=3)
    expected = fm.subregion_optima(case).effect
    assert expected.shape == (3, 20)
    assert fm.subregion_optima(case, "highs").effect == pytest.approx(expected, nan_ok=True)
