"""What a tumor goal costs the organs."""

import numpy as np
from matplotlib.axes import Axes

from fracmodels.figures import drawing
from fracmodels.figures.drawing import BLUE, VERMILION
from fracmodels.solving.goal import Reach, best_at


def draw_goal(axes: Axes, found: Reach) -> None:
    problem = found.problem
    alpha, _ = problem.tumor.worst_case()
    loads = np.linspace(0.7 * min(found.load, 1), 1.15 * max(found.load, 1), 150)
    loads = np.unique([*loads, found.load, 1])
    net_beds = np.array([best_at(problem, load).effect / alpha for load in loads.tolist()])
    axes.plot(
        net_beds, 100 * loads, color=BLUE, drawstyle="steps-post" if problem.dose_step else None
    )
    axes.axhline(100, color="black", lw=1, zorder=0, label="Limit")
    label = f"Goal: {found.goal:.4g} Gy, at {100 * found.load:.1f}%"
    colour = BLUE if found else VERMILION
    axes.plot(found.goal, 100 * found.load, "*", ms=14, color=colour, label=label)
    axes.legend(frameon=False, fontsize=9)
    drawing.label_axes(
        axes, "The least load for each goal", "The tumor's net BED (Gy)", "Largest organ load (%)"
    )
