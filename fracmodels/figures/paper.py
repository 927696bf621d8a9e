"""The four panels of the paper's Figure 2."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fracmodels.domain.problem import Problem
from fracmodels.figures import drawing
from fracmodels.solving.methods import optima, solve


def figure_2(case: Problem) -> Figure:
    figure = drawing.new_figure(10.5, 7.5)
    panels = figure.subplots(2, 2)
    *effects, prices = panels.flat
    shades = ScalarMappable(Normalize(0, 1.1), "viridis")  # 1.1 leaves out the palest yellow
    for delta in np.arange(11) / 10:
        colour = shades.to_rgba(delta)
        for axes, letter, doubling in zip(effects, "abc", (2, 10, 100), strict=True):
            problem = case.override(delta=delta, lag_days=7, doubling_days=doubling)
            best = solve(problem)
            axes.plot(*optima(problem)[:2], color=colour, lw=1)
            axes.plot(best.fractions, best.effect, "*", c=colour, mec="k", mew=0.4, ms=9, zorder=3)
            title = f"({letter}) Lag 7 days, doubling time {doubling} days"
            drawing.label_axes(axes, title, drawing.FRACTIONS_LABEL, drawing.EFFECT_LABEL)
        if delta:
            problem = case.override(delta=delta, lag_days=7, doubling_days=2)
            robust, nominal = optima(problem), optima(problem.nominal())
            price = 100 * (nominal.effect - robust.effect) / nominal.effect.max()
            prices.plot(robust.fractions, price, color=colour, lw=1)
    title = "(d) Lag 7 days, doubling time 2 days"
    label = "Price of robustness (% of nominal optimum)"
    drawing.label_axes(prices, title, drawing.FRACTIONS_LABEL, label)
    bar = figure.colorbar(shades, ax=panels, shrink=0.6, label="Uncertainty δ (stars mark optima)")
    bar.ax.set_ylim(0, 1)
    return figure
