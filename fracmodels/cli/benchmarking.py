"""`bench` and `export`."""

import contextlib
import json
from collections import Counter
from dataclasses import replace
from typing import Any

import click

import fracmodels as fm
from fracmodels.bench import FORMULATIONS, Instance, instances, reports, results, runner
from fracmodels.cli import common
from fracmodels.domain.subregions import lp_obstacle
from fracmodels.support import fields
from fracmodels.support.display import Table, finite, format_number, plural
from fracmodels.support.errors import InputError, quote_value


def _instance_arguments(command: common.Command) -> common.Command:
    suite = click.option("--suite", metavar="NAME", help="quick or full.")
    seeds = click.option("--seeds", default=1, help="How many seeds, counting up from --seed.")
    return click.argument("problems", nargs=-1, metavar="[PROBLEM]...")(
        suite(common.seed_option(seeds(command)))
    )


def _instances(
    problems: tuple[str, ...], suite: str | None, first_seed: int, seeds: int
) -> list[Instance]:
    count = fields.number("seeds", seeds, fields.DOMAINS["repeats"])
    items = []
    for seed in range(first_seed, first_seed + count):
        items += instances.suite(suite, seed) if suite else []
        items += [instances.named(problem, seed) for problem in problems]
    return instances.distinct(items)


@click.group()
def bench() -> None:
    """Benchmark solvers against certified optima.

    Beside a file or an example, PROBLEM can be a family's member, FAMILY:FRACTIONS[:ORGANS]. The
    families are paper, equal, single, unequal, tie, parallel, scaled, capped and free.

    \b
    Example:
      fracmodels bench run --solver scip --solver highs --out results.csv
      fracmodels bench report results.csv --out report
    """


@bench.command("list")
@_instance_arguments
@common.json_option
def list_instances(
    problems: tuple[str, ...], suite: str | None, seed: int, seeds: int, as_json: bool
) -> None:
    """List instances with their certified optima.

    \b
    Example:
      fracmodels bench list --suite full capped:200:8
    """
    items = _instances(problems, suite or (None if problems else "quick"), seed, seeds)
    if as_json:
        common.say_json(
            {
                "instances": [
                    {
                        "name": i.name,
                        "family": i.family,
                        "optimum": finite(i.optimum.effect),
                        "problem": i.problem.to_dict(),
                    }
                    for i in items
                ]
            }
        )
    else:
        rows = [[item.name, format_number(item.optimum.effect, 9)] for item in items]
        common.say(Table(["Instance", "Optimum"], rows, "lr"))


@bench.command()
@_instance_arguments
@click.option("--out", required=True, metavar="FILE", help="The CSV to write, or to resume.")
@click.option(
    "--solver",
    "solvers",
    multiple=True,
    metavar="NAME",
    help="gurobi, highs, scip (the default three), maingo, or any that Pyomo knows. Repeatable.",
)
@click.option(
    "--formulation",
    "formulations",
    multiple=True,
    metavar="NAME",
    help=f"By default all of: {', '.join(FORMULATIONS)}. Repeatable.",
)
@click.option(
    "--option",
    "options",
    multiple=True,
    metavar="SOLVER:KEY=VALUE",
    help="An option for one solver. Repeatable.",
)
@click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="MODULE",
    help="Import this first, to register a solver with Pyomo.",
)
@click.option(
    "--time-limit", default=runner.DEFAULTS["time_limit"], metavar="S", help="Seconds for each run."
)
@click.option(
    "--gap", default=runner.DEFAULTS["gap"], help="The relative gap asked of each solver."
)
@click.option(
    "--feasibility",
    default=runner.DEFAULTS["feasibility"],
    help="The feasibility tolerance asked of each solver.",
)
@click.option("--threads", default=runner.DEFAULTS["threads"], help="Threads for each solver.")
@click.option(
    "--tolerance",
    default=runner.DEFAULTS["tolerance"],
    help="The relative error beyond which an answer is wrong.",
)
@click.option("--repeats", default=runner.REPEATS, help="How often each run is made.")
@click.option("--workers", default=1, help="Runs at a time; more than one disturbs the timings.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
@common.json_option
def run(
    problems: tuple[str, ...],
    suite: str | None,
    seed: int,
    seeds: int,
    out: str,
    formulations: tuple[str, ...],
    options: tuple[str, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    """Run solvers on instances; the same command resumes.

    With no PROBLEM and no suite, it runs the quick suite.

    \b
    Example:
      fracmodels bench run capped:20 --solver scip --out results.csv
    """
    items = _instances(problems, suite or (None if problems else "quick"), seed, seeds)
    with common.progress_bar("Benchmarking") as bar:
        rows = fm.bench.run(
            items,
            out,
            formulations=formulations or FORMULATIONS,
            options=_solver_options(options),
            progress=bar,
            **settings,
        )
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
    answering = {row["solver"] for row in rows if row["status"] != "unsupported"}
    errors = dict.fromkeys(
        f"{row['solver']}, {row['status']}: {row['detail']}"
        for row in rows
        if row["status"] in ("error", "licence limit") or row["solver"] not in answering
    )
    common.say(
        *reports.summary(rows),
        f"{plural(len(rows), 'run')}: {tally}.",
        "\n".join(list(errors)[:3]),
        reports.GUROBI_NOTICE if reports.has_gurobi(rows) else "",
    )
    common.wrote(path)


@bench.command()
@click.argument("csv")
@click.option("--out", required=True, metavar="DIR", help="Where report.md and its figures go.")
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
@click.option(
    "--out",
    required=True,
    metavar="PATH",
    help="A folder or, for one model, a .lp, .mps or .nl file.",
)
@click.option(
    "--formulation", default="endpoints", metavar="NAME", help=f"One of: {', '.join(FORMULATIONS)}."
)
@click.option("--format", metavar="FORMAT", help="lp (the default), mps or nl.")
@common.override_options
@common.json_option
def export(
    problems: tuple[str, ...],
    suite: str | None,
    seed: int,
    seeds: int,
    out: str,
    formulation: str,
    format: str | None,
    as_json: bool,
    **overrides: Any,
) -> None:
    """Write models as LP, MPS or NL, with their optima.

    A range of fractions becomes one mixed-integer model. The optima go in a .solu file.

    \b
    Examples:
      fracmodels export head-and-neck --fractions 17 --out case.lp
      fracmodels export --suite quick --format mps --out models
    """
    items = [
        replace(i, problem=i.problem.override(**overrides))
        for i in _instances(problems, suite, seed, seeds)
    ]
    skipped = [
        i.name for i in items if suite and formulation == "decomposition" and lp_obstacle(i.problem)
    ]
    *models, optima = fm.bench.export(
        [i for i in items if i.name not in skipped], out, formulation, format
    )
    if as_json:
        common.say_json(
            {"models": list(map(str, models)), "optima": str(optima), "skipped": skipped}
        )
        return
    if skipped:
        common.say(f"Left out, since the LPs know no dose bounds: {', '.join(skipped)}")
    common.wrote(
        models[0] if len(models) == 1 else f"{plural(len(models), 'model')} in {out}", optima
    )
