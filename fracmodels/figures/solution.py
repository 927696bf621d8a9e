"""Why the answer is the answer, in three panels."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fracmodels.domain.problem import Problem
from fracmodels.figures import drawing
from fracmodels.figures.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from fracmodels.solving.methods import optima, solve
from fracmodels.solving.solution import Solution
from fracmodels.support import files
from fracmodels.support.errors import InputError
from solvers.analytic import Array

MOST_ROWS = 30
_BINDING = (VERMILION, GREEN, PURPLE)


def plot_solution(solution: Solution | Problem, path: files.PathLike | None = None) -> Figure:
    """Effect against N, the plane of the two dose sums, and each organ's load across its range."""
    robust = solution if isinstance(solution, Solution) else solve(solution)
    if not robust.schedule:
        raise InputError("the problem is infeasible, so there is no schedule to plot.")
    nominal = solve(robust.problem.nominal())
    height = 1.0 + 0.3 * max(4, min(len(robust.organs), MOST_ROWS))
    figure = drawing.new_figure(11, 4.3 + height)
    rows = figure.add_gridspec(2, 1, height_ratios=[4.3, height])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    left, right = top.subplots(1, 2)
    _effects(left, nominal, robust)
    _plane(right, nominal, robust)
    _loads(bottom.subplots(), nominal, robust)
    return drawing.save(figure, path)


def _effects(axes: Axes, nominal: Solution, robust: Solution) -> None:
    for name, solution, colour, line, marker, size in (
        ("Nominal", nominal, ORANGE, "--", "s", 8),
        ("Robust", robust, BLUE, "-", "*", 14),
    ):
        curve = optima(solution.problem)
        label = f"{name}: N = {solution.fractions}, effect {solution.effect:.5g}"
        best = [solution.fractions - curve.fractions[0]]
        axes.plot(
            *curve[:2], line, color=colour, marker=marker, ms=size, markevery=best, label=label
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False, fontsize=9)
    drawing.dress(axes, "The best effect for each N", drawing.FRACTIONS_LABEL, drawing.EFFECT_LABEL)


def _reach(problem: Problem, n: int, x: Array) -> tuple[Array, Array]:
    """The least and the greatest Σd² of n doses within their bounds, for each sum x."""
    low, high = problem.dose_bounds
    high = min(high, x.max())
    capped = np.minimum((x - n * low) // (high - low), n - 1) if high > low else 0
    others = n - 1 - capped
    return x * x / n, capped * high**2 + (x - capped * high - others * low) ** 2 + others * low**2


def _plane(axes: Axes, nominal: Solution, robust: Solution) -> None:
    problem, n, x, y = robust.problem, robust.fractions, robust.total_dose, robust.sum_of_squares
    right, top = 1.6 * max(x, nominal.total_dose), 2.6 * max(y, nominal.sum_of_squares)
    low, high = problem.dose_bounds
    xs = np.linspace(n * low, min(n * high, right), 1500)
    least, most = _reach(problem, n, xs)
    reachable = axes.fill_between(xs, least, most, fc="#EEEEEE", ec="#CCCCCC")
    entries: list[tuple[object, str]] = [(reachable, f"Reachable with N = {n}")]

    binding = [i for i, organ in enumerate(robust.organs) if organ.binding][: len(_BINDING)]
    ys, ceiling = np.array([0, top]), most
    handles: dict[int | None, Line2D] = {}
    for index, organ in enumerate(problem.organs):
        colour = _BINDING[binding.index(index)] if index in binding else GREY
        for p, q in organ.limit().lines() if organ.limit().s1 else ():
            ceiling = np.minimum(ceiling, (1 - p * xs) / q if q else np.where(p * xs <= 1, top, 0))
            if (1 - q * top) / p < right and (index in binding or len(axes.lines) < 200):
                width = 1.8 if index in binding else 0.7
                (line,) = axes.plot((1 - q * ys) / p, ys, color=colour, lw=width, zorder=1 + width)
                handles[index if index in binding else None] = line
    feasible = axes.fill_between(xs, least, ceiling, where=ceiling >= least, fc=SKY, alpha=0.45)
    entries.append((feasible, "and within every limit"))
    entries += [
        (handles[i], drawing.short(problem.organs[i].name)) for i in binding if i in handles
    ]
    if None in handles:
        entries.append((handles[None], "Other organs"))

    alpha, beta = problem.tumor.worst_case()
    entries += [
        (
            axes.plot(x + beta / alpha * (y - ys), ys, ":", color="black", zorder=3)[0],
            "Same effect",
        ),
        (
            axes.plot(nominal.total_dose, nominal.sum_of_squares, "s", color=ORANGE, zorder=4)[0],
            "Nominal optimum",
        ),
        (axes.plot(x, y, "*", ms=14, color=BLUE, zorder=5)[0], "Robust optimum"),
    ]
    axes.set(xlim=(0, right), ylim=(0, top))
    legend = axes.legend(
        *zip(*entries, strict=True),
        frameon=False,
        fontsize=8.5,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    drawing.dress(
        axes,
        "Each limit at both ends of its α/β range",
        "Total dose x = Σd (Gy)",
        "Sum of squares y = Σd² (Gy²)",
    )


def _loads(axes: Axes, nominal: Solution, robust: Solution) -> None:
    organs = robust.problem.organs
    limits = [organ.limit() for organ in organs]

    def loads(solution: Solution) -> Array:
        """At the lowest α/β and at the highest; the load is monotone between them."""
        x, y = solution.total_dose, solution.sum_of_squares
        return np.array(
            [[100 * lim.load(x, y, rho) for rho in (lim.rho_max, lim.rho_min)] for lim in limits]
        )

    shown = np.sort(np.argsort(-loads(robust).max(axis=1), kind="stable")[:MOST_ROWS])
    rows = np.arange(len(shown))
    for name, solution, colour, shift in (
        ("Nominal", nominal, ORANGE, -0.18),
        ("Robust", robust, BLUE, 0.18),
    ):
        at_low, at_high = loads(solution)[shown].T
        axes.hlines(rows + shift, at_low, at_high, color=colour, lw=2.5, label=f"{name} schedule")
        axes.plot(at_high, rows + shift, "o", ms=5.5, color=colour, mfc="white")
        axes.plot(at_low, rows + shift, "o", ms=5.5, color=colour)
    axes.plot([], [], "o", ms=5.5, color="black", label="at the lowest α/β")
    axes.plot([], [], "o", ms=5.5, color="black", mfc="white", label="at the highest α/β")
    axes.axvline(100, color="black", lw=1, zorder=0, label="Limit")

    def label(index: int) -> str:
        limit = limits[index]
        low, high = (1 / rho if rho else math.inf for rho in (limit.rho_max, limit.rho_min))
        span = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}".replace("inf", "∞")
        return f"{drawing.short(organs[index].name)}  (α/β {span} Gy)"

    axes.set_yticks(rows, [label(index) for index in shown], fontsize=9, parse_math=False)
    left, right = axes.get_xlim()
    axes.set_xlim(min(left, 95), max(right, 102))  # loads all at 100 would magnify rounding error
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.grid(axis="y", color="#EEEEEE")
    axes.set_axisbelow(True)
    axes.legend(frameon=False, fontsize=8.5, loc="upper left", bbox_to_anchor=(1, 1))
    part = f" (the {MOST_ROWS} most loaded of {len(organs)})" if len(organs) > MOST_ROWS else ""
    drawing.dress(
        axes, f"Each organ's load across its α/β range{part}", "BED (% of the tolerated BED)", ""
    )
