"""The figures of a benchmark report. A solver has a colour, and a formulation a line and marker."""

import itertools
import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from fracmodels.bench.jobs import REFERENCE
from fracmodels.bench.scores import Entries, Score, on_all_of, profiles, shifted_mean, supported
from fracmodels.figures import drawing

_MARKERS = {"abs": "^", "epigraph": "s", "endpoints": "o", "decomposition": "D"}


def _styles(entries: Entries) -> dict[tuple[str, str], dict[str, Any]]:
    solvers = dict.fromkeys(solver for solver, _ in entries if solver != REFERENCE)
    colours = dict(zip(solvers, itertools.cycle(drawing.COLOURS), strict=False))
    styles = {}
    for solver, formulation in entries:
        form, _, ordered = formulation.partition("-")
        styles[solver, formulation] = {
            "color": colours.get(solver, "black"),
            "marker": _MARKERS.get(form, "x"),
            "linestyle": "--" if ordered else "-",
            "mfc": "white" if ordered else None,
            "ms": 4.5,
            "lw": 1.2,
            "label": "analytic (reference)" if solver == REFERENCE else f"{solver} {formulation}",
        }
    return styles


def _legend_inches(entries: Entries) -> float:
    return 0.5 + 0.2 * sum(bool(supported(items)) for items in entries.values())


def _legend(figure: Figure) -> None:
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    named = sorted(label for label in lines if not label.startswith("_"))
    if named:
        legend = figure.legend(
            [lines[n] for n in named],
            named,
            loc="outside right upper",
            frameon=False,
            fontsize=9,
            handlelength=3.5,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def performance_profile(entries: Entries) -> Figure:
    compared = {entry: items for entry, items in entries.items() if entry[0] != REFERENCE}
    total = len({score.instance for items in compared.values() for score in items})
    ratios, styles = profiles(compared), _styles(entries)
    end = 1.5 * max([2, *itertools.chain(*ratios.values())])
    figure = drawing.new_figure(9.5, max(5, _legend_inches(compared)))
    axes = figure.subplots()
    for entry, values in ratios.items():
        if supported(compared[entry]):
            shares = [100 * count / total for count in range(len(values) + 1)]
            axes.step(
                [1, *values, end],
                [*shares, shares[-1]],
                where="post",
                markevery=0.12,
                **styles[entry],
            )
    axes.set(xscale="log", xlim=(1, end), ylim=(-2, 102))
    drawing.label_axes(
        axes,
        "Performance profile",
        "Time over the fastest correct run's (ratio)",
        "Instances solved correctly within it (%)",
    )
    _legend(figure)
    return figure


def time_against_size(entries: Entries, time_limit: float) -> Figure:
    """A panel for each family against N at its commonest organ count, and one against organs."""
    instances = {score.instance: score for items in entries.values() for score in items}.values()
    panels: list[tuple[str, str, set[str]]] = []
    for family in sorted({score.family for score in instances}):
        members = [score for score in instances if score.family == family]
        for size, other in (("fractions", "organs"), ("organs", "fractions")):
            groups: dict[int, list[Score]] = {}
            for score in members:
                groups.setdefault(getattr(score, other), []).append(score)
            fixed, group = max(sorted(groups.items()), key=lambda item: len(item[1]))
            if size == "fractions" or len({score.organs for score in group}) > 1:
                panels.append((f"{family}, {fixed} {other}", size, {s.instance for s in group}))
    panels.sort(key=lambda panel: panel[1])
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    height = max(2.5 * rows + 1.2, _legend_inches(entries))
    figure, styles = drawing.new_figure(3 * columns + 3, height), _styles(entries)
    for place, (title, size, names) in enumerate(panels, 1):
        axes = figure.add_subplot(
            rows, columns, place, sharey=figure.axes[0] if figure.axes else None
        )
        by_size: dict[int, set[str]] = {}
        for score in instances:
            if score.instance in names:
                by_size.setdefault(getattr(score, size), set()).add(score.instance)
        sizes = sorted(by_size)
        for entry, items in entries.items():
            means = [shifted_mean([s.seconds for s in on_all_of(by_size[n], items)]) for n in sizes]
            if not all(map(math.isnan, means)):
                axes.plot(sizes, means, **styles[entry])
        axes.axhline(
            time_limit, color=drawing.GREY, lw=1, ls=":", label="time limit, or a wrong answer"
        )
        axes.set(xscale="log", yscale="log")
        axes.set_xticks(sizes[:: math.ceil(len(sizes) / 6)])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        drawing.label_axes(
            axes, title, f"Number of {size}", "Solve time (s)" if (place - 1) % columns == 0 else ""
        )
    _legend(figure)
    return figure
