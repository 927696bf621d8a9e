"""`example`, `solve` and `reach`."""

import contextlib
import sys
from pathlib import Path

import click

import fracmodels as fm
from fracmodels.cli import common
from fracmodels.domain.problem_files import example_path, examples
from fracmodels.support import files
from fracmodels.support.display import Table, no_progress
from fracmodels.support.errors import InputError


@click.command()
@click.argument("name", required=False)
@click.option("--out", metavar="DIR", help="Write the example, and any DVH that it uses, here.")
def example(name: str | None, out: str | None) -> None:
    """Print a commented problem file, or list the examples.

    \b
    Examples:
      fracmodels example head-and-neck > case.toml
      fracmodels example synthetic-plan --out plan
    """
    if name is None:
        if out:
            raise InputError(f"--out needs a NAME. Choose from: {', '.join(examples())}.")
        rows = [
            [key, path.read_text("utf-8").partition("\n")[0].strip("# ")]
            for key, path in examples().items()
        ]
        common.say(Table(["Example", "About"], rows, "ll"))
        return
    path = example_path(name)
    parts = sorted(path.parent.glob(f"{path.stem}.*"))
    if out is None:
        click.echo(path.read_text("utf-8"), nl=False)
        if len(parts) > 1:
            click.echo("This example also needs its DVH: write both with --out DIR.", err=True)
        return
    copies = {Path(out, part.name): part.read_text("utf-8") for part in parts}
    for target, text in copies.items():
        if target.is_file() and target.read_text("utf-8", "replace") != text:
            raise InputError(f"{target} exists and differs from the example. Name another folder.")
    for target, text in copies.items():
        files.write_text(target, text)
    common.wrote(*copies)


@click.command()
@common.method_option
@common.plot_option("Plot why this is optimal: .png, .svg or .pdf.")
@click.option("--certificate", metavar="FILE", help="Write an exact proof, as JSON.")
@click.option("--save", metavar="FILE", help="Write the problem, self-contained: .toml or .json.")
@common.time_limit_option
@common.json_option
@common.problem_argument
def solve(
    problem: fm.Problem,
    method: str,
    plot: str | None,
    certificate: str | None,
    save: str | None,
    time_limit: float,
    as_json: bool,
) -> None:
    """Find the optimal schedule.

    A certificate is always for the analytic solution: no other method is accurate enough.

    \b
    Example:
      fracmodels solve head-and-neck --delta 0.3 --plot why.png
    """
    is_instant = method in ("analytic", "decomposition")
    with contextlib.nullcontext(no_progress) if is_instant else common.progress_bar(method) as bar:
        solution = fm.solve(problem, method, time_limit=time_limit, progress=bar)
    plotted = _write_plot(solution, plot)
    if certificate is not None:
        fm.certify(problem, certificate)
    if save is not None:
        fm.save(problem, save)
    common.show(solution, as_json, [plotted, certificate, save])
    sys.exit(0 if solution.schedule else common.FAILED)


@click.command()
@click.option("--tumor-net-bed", type=float, metavar="GY", help="The goal: BED after regrowth.")
@click.option("--effect", type=float, help="Or the goal as an effect.")
@common.plot_option("Draw the goal against the least load.")
@common.json_option
@common.problem_argument
def reach(
    problem: fm.Problem,
    tumor_net_bed: float | None,
    effect: float | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Find the schedule that achieves a tumor goal with the least load on the organs.

    An organ's load is its BED over its tolerated BED, and the largest load is minimised. The exit
    status is 1 if an organ exceeds its limit, or if no schedule achieves the goal.

    \b
    Example:
      fracmodels reach head-and-neck --tumor-net-bed 22 --plot goal.png
    """
    if (tumor_net_bed is None) == (effect is None):
        raise InputError("give the goal with one of --tumor-net-bed and --effect.")
    result = fm.reach(problem, tumor_net_bed=tumor_net_bed, effect=effect)
    common.show(result, as_json, [_write_plot(result, plot)])
    sys.exit(0 if result else common.FAILED)


def _write_plot(solution: fm.Solution, path: str | None) -> str | None:
    """The path, if a plot was written."""
    if path is not None and solution.schedule:
        fm.plot_solution(solution, path)
        return path
    if path is not None:
        click.echo("There is no schedule to plot.", err=True)
    return None
