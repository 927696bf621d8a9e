"""The figures of a benchmark report. A solver has a colour, and a formulation a line and marker."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from fracmodels.bench.jobs import REFERENCE
from fracmodels.bench.results import Row
from fracmodels.bench.scores import Scores, instances_by, mean_time, on_all_of, profiles, supported
from fracmodels.figures import drawing

_MARKERS = {"abs": "^", "epigraph": "s", "endpoints": "o", "decomposition": "D"}


def _style(entries: Scores, solver: str, formulation: str) -> dict[str, Any]:
    solvers = dict.fromkeys(name for name, _ in entries if name != REFERENCE)
    colours = dict(zip(solvers, itertools.cycle(drawing.COLOURS), strict=False))
    form, _, ordered = formulation.partition("-")
    return {
        "color": colours.get(solver, "black"),
        "marker": _MARKERS.get(form, "x"),
        "linestyle": "--" if ordered else "-",
        "mfc": "white" if ordered else None,
        "ms": 4.5,
        "lw": 1.2,
        "label": "analytic (reference)" if solver == REFERENCE else f"{solver} {formulation}",
    }


def _legend_inches(entries: Scores) -> float:
    return 0.5 + 0.2 * sum(bool(supported(rows)) for rows in entries.values())


def _legend(figure: Figure) -> None:
    by_label = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if lines := [by_label[label] for label in sorted(by_label)]:
        drawing.legend(figure, handles=lines, loc="outside right upper", handlelength=3.5)


def performance_profile(entries: Scores) -> Figure:
    compared = {entry: rows for entry, rows in entries.items() if entry[0] != REFERENCE}
    total = len({row["instance"] for rows in compared.values() for row in rows})
    ratios = profiles(compared)
    end = 1.5 * max([2, *itertools.chain(*ratios.values())])
    figure = drawing.new_figure(9.5, max(5, _legend_inches(compared)))
    axes = figure.subplots()
    for entry, values in ratios.items():
        if supported(compared[entry]):
            percent = [100 * count / total for count in range(len(values) + 1)]
            corners = [1, *values, end], [*percent, percent[-1]]
            axes.step(*corners, where="post", markevery=0.12, **_style(entries, *entry))
    axes.set(xscale="log", xlim=(1, end), ylim=(-2, 102))
    x_label = "Time, as a multiple of the best time on the instance"
    y_label = "Instances solved correctly within that time (%)"
    drawing.label_axes(axes, "Performance profile", x_label, y_label)
    _legend(figure)
    return figure


def _panels(instances: list[Row]) -> Iterator[tuple[str, str, dict[int, set[str]]]]:
    """Each panel's title, the size that varies in it, and its instances by that size."""
    for size, other in (("fractions", "organs"), ("organs", "fractions")):
        for family in instances_by("family", instances):
            members = [row for row in instances if row["family"] == family]
            groups = instances_by(other, members)
            commonest = max(groups, key=lambda value: len(groups[value]))
            by_size = instances_by(size, (row for row in members if row[other] == commonest))
            if size == "fractions" or len(by_size) > 1:
                yield f"{family}, {commonest} {other}", size, by_size


def time_against_size(entries: Scores, time_limit: float) -> Figure:
    """For each family, a panel against N, and one against the number of organs if that varies."""
    panels = list(_panels(list(itertools.chain(*entries.values()))))
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = drawing.new_figure(3 * columns + 3, max(2.5 * rows + 1.2, _legend_inches(entries)))
    for place, (title, size, by_size) in enumerate(panels):
        first = figure.axes[0] if place else None
        axes = figure.add_subplot(rows, columns, place + 1, sharey=first)
        sizes = list(by_size)
        for entry, own in entries.items():
            means = [mean_time(on_all_of(names, own)) for names in by_size.values()]
            if not all(map(math.isnan, means)):
                axes.plot(sizes, means, **_style(entries, *entry))
        axes.axhline(time_limit, c=drawing.GREY, lw=1, ls=":", label="time limit or wrong answer")
        axes.set(xscale="log", yscale="log")
        axes.set_xticks(sizes[:: math.ceil(len(sizes) / 6)])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        y_label = "" if place % columns else "Solve time (s)"
        drawing.label_axes(axes, title, f"Number of {size}", y_label)
    _legend(figure)
    return figure
