"""`fluence`."""

import math
import sys
from typing import Any

import click

import fracmodels as fm
from fracmodels.cli import common
from fracmodels.fluence import GAP


@click.command()
@click.argument("problem")
@click.option("--gap", default=GAP, help="Relative to the effect before proliferation.")
@click.option("--time-limit", type=float, metavar="S", help="Then give the best plan so far.")
@common.plot_option("Draw the bounds and the doses: .png, .svg or .pdf.")
@click.option("--save", metavar="FILE", help="Write the ordinary problem for the fluence found.")
@click.option("--out", metavar="FILE.npz", help="Write the fluence and the multipliers.")
@common.json_option
@common.override_options
def fluence(
    problem: str,
    gap: float,
    time_limit: float | None,
    plot: str | None,
    save: str | None,
    out: str | None,
    as_json: bool,
    **overrides: Any,
) -> None:
    """Choose the fluence and the number of fractions together.

    PROBLEM has a [fluence] table, which names a dose-influence matrix. The result has an upper
    bound over every number of equal fractions and every fluence. It is not a deliverable plan.

    \b
    Example:
      fracmodels fluence fluence-phantom --plot plan.png --save plan.toml
    """
    from fracmodels.fluence.solution import check_npz_path

    if out is not None:
        check_npz_path(out)
    loaded = fm.load_fluence(problem).override(**overrides)
    common.keep_apart(loaded.inputs, plot, save, out)
    result = _optimize_with_progress(loaded, gap, time_limit)

    if result.problem is None:
        common.show(result, as_json)
        if plot or save or out:
            click.echo("There is no plan, so no file was written.", err=True)
        sys.exit(common.FAILED)
    if out is not None:
        result.save(out)
    if save is not None:
        fm.save(result.problem, save)
    if plot is not None:
        fm.plot_fluence(result, plot)
    common.show(result, as_json, [out, save, plot])


def _optimize_with_progress(
    problem: "fm.FluenceProblem", gap: float, time_limit: float | None
) -> "fm.FluenceSolution":
    """The bar fills as the gap falls, on a logarithmic scale."""
    title = "No bound yet"
    with common.progress_bar(lambda: title) as bar:

        def report(current: float) -> None:
            nonlocal title
            if math.isfinite(current):
                title = f"Gap {current:.1e}"
                share = math.log(max(current, gap) / 10) / math.log(gap / 10)
                bar(round(100 * max(share, 0)), 100)

        return fm.optimize_fluence(problem, gap=gap, time_limit=time_limit, progress=report)
