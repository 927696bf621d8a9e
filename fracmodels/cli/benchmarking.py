"""`bench` and `export`."""

import contextlib
import functools
import inspect
import json
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

import fracmodels as fm
from fracmodels.bench import FORMULATIONS, Instance, instances, reports, results
from fracmodels.cli import common
from fracmodels.domain.subregions import lp_obstacle
from fracmodels.support import fields
from fracmodels.support.display import Table, finite, format_number, plural
from fracmodels.support.errors import InputError, quote_value

_FORMULATION_NAMES = ", ".join(FORMULATIONS)
_DEFAULTS = {name: p.default for name, p in inspect.signature(fm.bench.run).parameters.items()}

_repeatable = functools.partial(click.option, multiple=True, metavar="NAME")
_out = functools.partial(click.option, "--out", required=True)


def _setting(key: str, text: str, metavar: str | None = None) -> Callable[..., Any]:
    """An option with the name and the default of an argument of `bench.run`."""
    return click.option(common.flag(key), default=_DEFAULTS[key], metavar=metavar, help=text)


def _instance_arguments(command: common.Command) -> common.Command:
    """PROBLEM and the options that choose instances. The command gets the list of instances."""

    @click.argument("problems", nargs=-1, metavar="[PROBLEM]...")
    @click.option("--suite", metavar="NAME", help="quick or full.")
    @common.seed_option
    @click.option("--seeds", default=1, help="How many seeds, counting up from --seed.")
    @functools.wraps(command)
    def chosen(problems: list[str], suite: str | None, seed: int, seeds: int, **rest: Any) -> Any:
        if not (problems or suite) and command.__name__ != "export":
            suite = "quick"
        items = []
        for each in range(seed, seed + fields.number("seeds", seeds, fields.DOMAINS["repeats"])):
            items += instances.suite(suite, each) if suite else []
            items += [instances.named(problem, each) for problem in problems]
        return command(instances.distinct(items), **rest)

    return chosen


@click.group()
def bench() -> None:
    """Benchmark solvers against certified optima.

    PROBLEM is a file, an example, or a member of a family: FAMILY:FRACTIONS[:ORGANS]. The
    families are paper, equal, single, unequal, tie, parallel, scaled, capped and free.

    \b
    Example:
      fracmodels bench run --solver scip --solver highs --out results.csv
      fracmodels bench report results.csv --out report
    """


@bench.command("list")
@_instance_arguments
@common.json_option
def list_instances(items: list[Instance], as_json: bool) -> None:
    """List instances with their certified optima.

    \b
    Example:
      fracmodels bench list --suite full capped:200:8
    """
    if as_json:
        common.say_json({"instances": list(map(_as_dict, items))})
    else:
        rows = [[item.name, format_number(item.optimum.effect, 9)] for item in items]
        common.say(Table(["Instance", "Optimum"], rows, "lr"))


def _as_dict(item: Instance) -> dict[str, Any]:
    optimum, problem = finite(item.optimum.effect), item.problem.to_dict()
    return {"name": item.name, "family": item.family, "optimum": optimum, "problem": problem}


@bench.command()
@_instance_arguments
@_out(metavar="FILE", help="The CSV to write, or to resume.")
@_repeatable("--solver", "solvers", help="Any that Pyomo knows. By default: gurobi, highs, scip.")
@_repeatable("--formulation", "formulations", help=f"By default: {_FORMULATION_NAMES}.")
@_repeatable("--option", "options", metavar="SOLVER:KEY=VALUE", help="An option for one solver.")
@_repeatable("--plugin", "plugins", metavar="MODULE", help="A module that adds a Pyomo solver.")
@_setting("time_limit", "Seconds for each run.", metavar="S")
@_setting("gap", "The relative gap that each solver is given.")
@_setting("feasibility", "The feasibility tolerance that each solver is given.")
@_setting("threads", "Threads for each solver.")
@_setting("tolerance", "The relative error above which an answer is wrong.")
@_setting("repeats", "How often each run is made.")
@_setting("workers", "Runs at a time. More than one disturbs the timings.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
@common.json_option
def run(items: list[Instance], out: str, as_json: bool, **settings: Any) -> None:
    """Run solvers on instances; the same command resumes.

    With no PROBLEM and no suite, it runs the quick suite. --solver, --formulation, --option and
    --plugin may each be given several times.

    \b
    Example:
      fracmodels bench run capped:20 --solver scip --out results.csv
    """
    settings["formulations"] = settings["formulations"] or FORMULATIONS
    settings["options"] = _solver_options(settings["options"])
    with common.progress_bar("Benchmarking") as bar:
        rows = fm.bench.run(items, out, progress=bar, **settings)
    _summarise(rows, as_json, out)


def _solver_options(texts: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    texts_seen: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        solver, _, key = name.partition(":")
        if not (solver and key and equals):
            raise InputError(
                f"--option {quote_value(text)} is not SOLVER:KEY=VALUE, as scip:limits/nodes=10."
            )
        if texts_seen.setdefault(name, value) != value:
            raise InputError(f"--option {quote_value(name)} is given two values. Keep one.")
        options.setdefault(solver, {})[key] = value
        with contextlib.suppress(ValueError):
            options[solver][key] = json.loads(value)  # a number, true or false
    return options


def _summarise(rows: list[results.Row], as_json: bool, path: object) -> None:
    counts = Counter(row["status"] for row in rows)
    if as_json:
        common.say_json({"count": len(rows), "outcomes": {s: counts[s] for s in results.STATUSES}})
        return
    tally = ", ".join(f"{counts[status]} {status}" for status in results.STATUSES if counts[status])
    usable_solvers = {row["solver"] for row in rows if row["status"] != "unsupported"}
    errors = dict.fromkeys(
        f"{row['solver']}, {row['status']}: {row['detail']}"
        for row in rows
        if row["status"] in ("error", "licence limit") or row["solver"] not in usable_solvers
    )
    total, first_errors = f"{plural(len(rows), 'run')}: {tally}.", "\n".join(list(errors)[:3])
    common.say(*reports.summary(rows), total, first_errors, *reports.licence_notices(rows))
    common.wrote(path)


@bench.command()
@click.argument("csv")
@_out(metavar="DIR", help="Where report.md and its figures go.")
@common.json_option
def report(csv: str, out: str, as_json: bool) -> None:
    """Turn a results CSV into Markdown and figures.

    \b
    Example:
      fracmodels bench report results.csv --out report
    """
    path = fm.bench.report(csv, out)
    _summarise(results.read(csv), as_json, path)


@click.command()
@_instance_arguments
@_out(metavar="PATH", help="A folder or, for one model, a .lp, .mps or .nl file.")
@click.option("--formulation", default="endpoints", metavar="NAME", help=f"{_FORMULATION_NAMES}.")
@click.option("--format", metavar="FORMAT", help="lp (the default), mps or nl.")
@common.override_options
@common.json_option
def export(
    items: list[Instance], out: str, formulation: str, format: str, as_json: bool, **overrides: Any
) -> None:
    """Write models as LP, MPS or NL, with their optima.

    A range of fractions becomes one mixed-integer model. The optima go in a .solu file.

    \b
    Examples:
      fracmodels export head-and-neck --fractions 17 --out case.lp
      fracmodels export --suite quick --format mps --out models
    """
    items = [replace(item, problem=item.problem.override(**overrides)) for item in items]
    may_skip = formulation == "decomposition" and click.get_current_context().params["suite"]
    skipped = [item.name for item in items if may_skip and lp_obstacle(item.problem)]
    kept = [item for item in items if item.name not in skipped]
    *models, optima = map(str, fm.bench.export(kept, out, formulation, format))
    if as_json:
        common.say_json({"models": models, "optima": optima, "skipped": skipped})
        return
    if skipped:
        common.say(f"Left out, since the LPs do not support dose bounds: {', '.join(skipped)}")
    common.wrote(f"{len(models):,} models in {out}" if models[1:] else models[0], optima)
