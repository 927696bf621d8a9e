"""A plan's cumulative histograms, to compare with the planning system's."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure

from fracmodels.figures import drawing
from fracmodels.plans.dvh import Dvh
from fracmodels.plans.structures import Structure
from fracmodels.support import files
from fracmodels.support.errors import InputError, quote_value

_COLOURS = (*drawing.COLOURS, "black")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3)))
_MAX_CURVES = 120
_LEGEND_ROWS = 21
_POINTS = 2000


def plot_dvh(dvh: Dvh, path: files.PathLike | None = None) -> Figure:
    """Draw a plan's cumulative dose-volume histograms.

    A band spans each structure's uncertainty plans, if it has any.

    Parameters
    ----------
    dvh : Dvh
        From `read_dvh`, with at most 120 structures.
    path : str or path, optional
        A .png, .svg or .pdf file to write.

    Returns
    -------
    matplotlib.figure.Figure
        Volume in percent against dose in Gy, or in percent if the prescription is unknown.

    Examples
    --------
    >>> import fracmodels as fm
    >>> cord = fm.Structure.from_voxels([15, 30, 45], 60, name="Cord")
    >>> figure = fm.plot_dvh(fm.Dvh((cord,), 60), "dvh.svg")
    """
    if not isinstance(dvh, Dvh):
        raise InputError(f"{quote_value(dvh)} is not a Dvh. Pass what read_dvh returned.")
    structures = list(dict.fromkeys(dvh.structures))
    if not 0 < len(structures) <= _MAX_CURVES:
        raise InputError(
            f"a plot shows 1 to {_MAX_CURVES} structures, not {len(structures)}. Name some."
        )
    legend_columns = math.ceil(len(structures) / _LEGEND_ROWS)
    figure = drawing.new_figure(7 + 2.2 * legend_columns, 5)
    axes = figure.subplots()
    whole = dvh.prescription_dose or 100
    hottest = max(
        each.at_volume(volume_percent=1e-9) for s in structures for each in _with_scenarios(s)
    )
    levels = np.linspace(0, 1.04 * max(hottest, 1), _POINTS)

    lines = []
    for place, structure in enumerate(structures):
        cycle, colour = divmod(place, len(_COLOURS))
        nominal, *others = (
            100 * each.share_reaching(levels) for each in _with_scenarios(structure)
        )
        drawn = slice(np.count_nonzero(nominal) + 1)  # so that the line ends at the maximum
        dashes = _DASHES[cycle % len(_DASHES)]
        lines += axes.plot(whole * levels[drawn], nominal[drawn], color=_COLOURS[colour], ls=dashes)
        if others:
            low, high = np.min([nominal, *others], axis=0), np.max([nominal, *others], axis=0)
            axes.fill_between(whole * levels, low, high, color=_COLOURS[colour], alpha=0.2, lw=0)
    axes.axvline(whole, color=drawing.GREY, lw=1, zorder=1)
    axes.set(xlim=(0, whole * levels[-1]), ylim=(0, 102))
    axes.grid(color="0.92")
    axes.set_axisbelow(True)

    title = "Cumulative dose-volume histogram; the grey line is the prescription"
    if any(structure.scenarios for structure in structures):
        title += "\nBands span the uncertainty plans"
    dose_label = "Dose (Gy)" if dvh.prescription_dose else "Dose (% of the prescription)"
    drawing.label_axes(axes, title, dose_label, "Volume (%)")
    # Labels are set afterwards: matplotlib hides one that starts with an underscore.
    legend = figure.legend(
        lines, ["name"] * len(lines), loc="outside right upper", ncols=legend_columns, frameon=False
    )
    for text, structure in zip(legend.get_texts(), structures, strict=True):
        text.set(text=_label(structure), parse_math=False)
    return drawing.save(figure, path)


def _with_scenarios(structure: Structure) -> tuple[Structure, ...]:
    return structure, *structure.scenarios


def _label(structure: Structure) -> str:
    beyond = f" ({100 * structure.outside:.3g}% beyond the grid)" if structure.outside else ""
    return drawing.shorten(structure.name) + beyond
