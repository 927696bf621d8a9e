from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from courses import courses
from helpers import PAPER, problem, seeded

import fracmodels as fm


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_each_format_is_written_whatever_the_organs_are_called(cli, suffix, magic):
    fm.save(problem({"name": "$x^$", "delta": 1}), "case.toml")
    assert cli("solve", "case.toml", "--plot", f"new/why.{suffix}").status == 0
    assert Path(f"new/why.{suffix}").read_bytes().startswith(magic)


def test_the_panels_show_the_solution():
    solution = fm.solve(PAPER)
    effects, plane, loads, doses = fm.plot_solution(solution).axes
    assert max(effects.lines[1].get_ydata()) == pytest.approx(solution.effect)
    assert doses.lines[1].get_xydata()[16] == pytest.approx([17, solution.doses[0]])
    assert plane.lines[-1].get_xydata()[0] == pytest.approx([22.7005179, 30.3125595])
    nominal, robust = (max(line.get_xdata()) for line in loads.lines[1:4:2])
    assert (nominal > 106, robust) == (True, pytest.approx(100))


def test_twenty_organs_labels_do_not_overlap():
    figure = fm.plot_solution(replace(PAPER, organs=PAPER.organs * 5), "why.png")
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[2].get_yticklabels()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 20


def test_bounds_of_every_kind_can_be_drawn():
    fixed = problem(fractions=3, min_dose_per_fraction=2, max_dose_per_fraction=2)
    for case in [fixed, *seeded(6, fractions=2), *courses(14)]:
        assert not fm.solve(case) or len(fm.plot_solution(case).axes) == 4


def test_where_time_matters_the_load_is_drawn_day_by_day():
    solution = fm.solve(fm.load("twice-daily"))
    late, mucosa = fm.plot_solution(solution).axes[1].lines[:2]
    assert tuple(mucosa.get_xdata()) == solution.days
    assert max(mucosa.get_ydata()) == pytest.approx(100)
    assert min(np.diff(mucosa.get_ydata())) < 0 < min(np.diff(late.get_ydata()))


def test_a_goal_is_drawn_on_the_curve_of_smallest_loads(cli):
    found = fm.reach(PAPER, tumor_net_bed=20)
    curve, _, goal = fm.plot_solution(found).axes[0].lines
    assert goal.get_xydata()[0] == pytest.approx([20, 100 * found.load])
    assert np.interp(20, *curve.get_data()) == pytest.approx(100 * found.load)
    assert np.interp(100, *curve.get_data()[::-1]) == pytest.approx(fm.solve(PAPER).tumor_net_bed)
    assert cli("reach", "missed-week", "--tumor-net-bed", 60, "--plot", "goal.png").status == 0
    assert Path("goal.png").exists()


def test_a_sweep_is_lines_or_heat_maps():
    frame = pd.DataFrame(fm.sweep(PAPER, delta=[0.5], fractions="1:30"))
    assert list(fm.plot_sweep(frame).axes[0].lines[0].get_ydata()) == list(frame.effect)
    columns = fm.sweep(PAPER, delta="0,0.5,1", doubling_days="2,8")
    image = fm.plot_sweep(columns, "map.png").axes[0].images[0].get_array()
    assert image.T.ravel().tolist() == columns["effect"].tolist()


def test_a_figure_that_cannot_be_drawn_leaves_no_file(cli, tmp_path):
    axes = "--delta", "0,1", "--theta", "0,0.1", "--lag-days", "0,1"
    assert cli("sweep", "head-and-neck", *axes, "--plot", "a.png", "--out", "a.csv").status == 2
    assert cli("solve", "head-and-neck", "--plot", "a.bmp", "--save", "a.toml").status == 2
    assert not list(tmp_path.iterdir())


def test_loads_that_are_all_at_the_limit_keep_a_sensible_axis():
    left, right = fm.plot_solution(problem({"delta": 0.3}, fractions=25)).axes[2].get_xlim()
    assert left < 99 < 101 < right


def test_a_goal_is_drawn_as_an_effect_if_the_net_bed_is_not_proportional_to_it():
    tumor = {"alpha_beta": None, "beta": 0.035, "alpha_range": [0.2, 0.4]}
    axes = fm.plot_solution(fm.reach(problem(tumor=tumor), effect=9)).axes[0]
    curve, _, goal = axes.lines
    assert "Effect" in axes.get_xlabel() and goal.get_xdata() == pytest.approx([9])
    assert np.interp(9, *curve.get_data()) == pytest.approx(goal.get_ydata()[0])
