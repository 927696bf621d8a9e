"""Cross instances, formulations and solvers, and keep a row for each run."""

import contextlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fracmodels.bench import jobs, pools, results
from fracmodels.bench.instances import Instance, distinct
from fracmodels.bench.jobs import REFERENCE, Job
from fracmodels.bench.results import Row
from fracmodels.bench.variants import FORMULATIONS
from fracmodels.support import fields, files
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, one_of, shown, within
from fracmodels.support.user_code import import_module
from solvers import backends

DEFAULTS = {"time_limit": 5.0, "gap": 1e-6, "feasibility": 1e-7, "threads": 1, "tolerance": 1e-5}
REPEATS = 3


def run(
    instances: Iterable[Instance],
    out: files.PathLike,
    *,
    solvers: Sequence[str] = (),
    formulations: Sequence[str] = FORMULATIONS,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    plugins: Sequence[str] = (),
    time_limit: float = DEFAULTS["time_limit"],
    gap: float = DEFAULTS["gap"],
    feasibility: float = DEFAULTS["feasibility"],
    threads: int = int(DEFAULTS["threads"]),
    tolerance: float = DEFAULTS["tolerance"],
    repeats: int = REPEATS,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> list[Row]:
    """Add to the CSV `out` the runs that it lacks, and return all its rows.

    `solvers` are Pyomo's names, by default those of gurobi, highs and scip that are installed.
    `options` holds each solver's own, and `plugins` are modules that register a solver with Pyomo.
    Every solver gets the same `time_limit` in seconds, relative `gap`, `feasibility` tolerance and
    `threads`. An answer is wrong if it is off by more than the relative `tolerance`.
    """
    settings = {k: fields.number(k, v) for k, v in locals().items() if k in results.SETTINGS}
    if settings["tolerance"] < settings["gap"]:
        raise InputError(
            f"tolerance = {tolerance:g} is below gap = {gap:g}, so a solver that did as it was "
            "told could be judged wrong. Raise tolerance."
        )
    repeats, workers = fields.number("repeats", repeats), fields.number("workers", workers)
    formulations = [one_of("formulation", name, FORMULATIONS) for name in _listed(formulations)]
    options, plugins = options or {}, _listed(plugins)
    solvers = _solvers(_listed(solvers), options, plugins, is_local=not scheduler)
    pairs = [(REFERENCE, REFERENCE), *((f, s) for s in solvers for f in formulations)]
    matched = {key: value for key, value in settings.items() if key != "tolerance"}
    planned: list[tuple[Row, Job]] = []
    for item in distinct(instances):
        problem = item.problem.to_dict()
        shared = {
            "instance": item.name,
            "family": item.family,
            "fractions": item.problem.allowed_fractions[-1],
            "organs": len(item.problem.organs),
            "optimum": item.optimum.effect,
            "digest": item.digest,
            "claimed_solved": 0,
            "format": results.FORMAT,
            **settings,
        }
        for formulation, solver in pairs:
            own = dict(options.get(solver, {}))
            asked = matched | {"options": own}
            job = Job(
                problem, formulation, solver, asked, *item.optimum, settings["tolerance"], plugins
            )
            row = shared | {
                "formulation": formulation,
                "solver": solver,
                "options": json.dumps(own, sort_keys=True),
            }
            planned += [(row | {"repeat": repeat}, job) for repeat in range(1, repeats + 1)]
    # A whole pass at a time: an interrupted run then covers everything, and drift hits all alike.
    planned.sort(key=lambda plan: plan[0]["repeat"])

    with results.appending(out) as (rows, append):
        with within(out):
            _refuse_mixing(rows, [row for row, _ in planned], is_local=not scheduler)
        done = set(map(results.key, rows))
        pending = [(row, job) for row, job in planned if results.key(row) not in done]
        progress(len(planned) - len(pending), len(planned))
        if pending:
            queued = [job for _, job in pending]
            pool = (
                pools.on_cluster(queued, scheduler) if scheduler else pools.locally(queued, workers)
            )
            with contextlib.closing(pool):
                for count, (position, measured) in enumerate(pool, 1):
                    append(pending[position][0] | measured)
                    progress(len(planned) - len(pending) + count, len(planned))
        return results.read(out)


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _solvers(
    names: list[str], options: Mapping[str, Any], plugins: list[str], is_local: bool
) -> list[str]:
    for plugin in plugins if is_local else ():
        import_module(plugin)
    names = _listed([name.lower() if name.lower() in backends.BACKENDS else name for name in names])
    names = names or [name for name in ("gurobi", "highs", "scip") if not backends.missing(name)]
    names = [name for name in names if name != REFERENCE]
    for name in names if is_local else ():
        if reason := backends.missing(name):
            raise InputError(f"solver = {shown(name)}: {reason}")
    if stray := [name for name in options if name not in names]:
        raise InputError(
            f"there are options for {shown(stray[0])}, which is not among the solvers. Add it."
        )
    return names


def _refuse_mixing(rows: Sequence[Row], planned: Sequence[Row], is_local: bool) -> None:
    """Rows in one file have to be comparable. More instances, solvers or repeats may be added."""
    digests = {row["instance"]: row["digest"] for row in planned}
    by_solver = {row["solver"]: row for row in planned}
    for old in rows:
        expected = {name: planned[0][name] for name in results.SETTINGS}
        if old["solver"] in by_solver:
            expected["options"] = by_solver[old["solver"]]["options"]
            if is_local and old["solver_version"]:
                here = jobs.environment(old["solver"])
                expected |= {name: here[name] for name in ("solver_version", "hardware")}
        for name, value in expected.items():
            if old[name] != value:
                raise InputError(
                    f"it was run with {name} = {shown(old[name])}, not {shown(value)}. "
                    "Use the same settings, or name another file."
                )
        if digests.get(old["instance"], old["digest"]) != old["digest"]:
            raise InputError(
                f"its {old['instance']} is a different problem. Rename one, or name another file."
            )
