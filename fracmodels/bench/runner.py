"""Cross instances, formulations and solvers, and keep a row for each run."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from fracmodels.bench import cluster, jobs, pools, results
from fracmodels.bench.instances import Instance, distinct
from fracmodels.bench.jobs import REFERENCE, Job
from fracmodels.bench.models import FORMULATIONS
from fracmodels.bench.results import Row
from fracmodels.support import fields, files
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, error_context, one_of, quote_value
from fracmodels.support.user_code import import_module
from solvers import backends
from solvers.backends.gurobi import PARAMETER_FILE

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
    settings = _settings(
        time_limit=time_limit,
        gap=gap,
        feasibility=feasibility,
        threads=threads,
        tolerance=tolerance,
    )
    repeats, workers = fields.number("repeats", repeats), fields.number("workers", workers)
    forms = [one_of("formulation", n, FORMULATIONS) for n in _names("formulations", formulations)]
    plugins, solvers = _names("plugins", plugins), _solvers(solvers)
    options = _options(options, solvers)
    if not scheduler:  # a cluster's workers answer for themselves
        _require(plugins, solvers)
    pairs = [(REFERENCE, REFERENCE), *((f, s) for s in solvers for f in dict.fromkeys(forms))]
    one_pass = list(_plan(distinct(instances), pairs, settings, options, plugins))
    # A whole pass at a time: an interrupted run then covers everything, and drift hits all alike.
    planned = [(row | {"repeat": n + 1}, job) for n in range(repeats) for row, job in one_pass]

    with results.appending(out) as (rows, append):
        wanted = {results.key(row) for row, _ in planned}
        rows[:] = [
            row for row in rows if not (_must_be_repeated(row) and results.key(row) in wanted)
        ]
        with error_context(out):
            _check_comparable(rows, [row for row, _ in one_pass], is_local=not scheduler)
        done = set(map(results.key, rows))
        pending = [(row, job) for row, job in planned if results.key(row) not in done]
        progress(len(planned) - len(pending), len(planned))
        if pending:
            queued = [job for _, job in pending]
            if scheduler:
                pool = cluster.on_cluster(queued, scheduler)
            else:
                pool = pools.locally(queued, workers)
            with contextlib.closing(pool):
                for count, (position, measured) in enumerate(pool, 1):
                    row, _ = pending[position]
                    append(row | measured)
                    progress(len(planned) - len(pending) + count, len(planned))
        return results.read(out)


def _settings(**given: float) -> dict[str, Any]:
    settings = {name: fields.number(name, value) for name, value in given.items()}
    if settings["tolerance"] < settings["gap"]:
        raise InputError(
            f"tolerance = {settings['tolerance']:g} is below gap = {settings['gap']:g}, so a "
            "solver that did as it was told could be judged wrong. Raise tolerance."
        )
    return settings


def _names(key: str, names: Sequence[str]) -> list[str]:
    """Each name once. One name may stand alone, and their order decides nothing."""
    if isinstance(names, str):
        return [names]
    listed = sorted(names, key=str) if isinstance(names, Set) else fields.sequence(key, names)
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"{key} holds {quote_value(name)}, which is no name. Give it as text.")
    return list(dict.fromkeys(map(str, listed)))


def _spelled(solver: str) -> str:
    return solver.lower() if solver.lower() in backends.BACKENDS else solver


def _solvers(given: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(map(_spelled, _names("solvers", given))))
    names = names or [name for name in ("gurobi", "highs", "scip") if not backends.missing(name)]
    return [name for name in names if name != REFERENCE]


def _options(given: Any, solvers: list[str]) -> dict[str, dict[str, Any]]:
    """Each solver's options as plain data, which is how they travel and are stored."""
    options: dict[str, dict[str, Any]] = {}
    try:
        for solver, own in ({} if given is None else given).items():
            options.setdefault(_spelled(solver), {}).update(json.loads(json.dumps({**own})))
    except (AttributeError, TypeError):
        raise InputError(
            f"options = {quote_value(given)} is not a table of numbers or text for each solver. "
            'Write it as {"scip": {"limits/nodes": 100}}.'
        ) from None
    if stray := [name for name in options if name not in solvers]:
        raise InputError(
            f"there are options for {quote_value(stray[0])}, which is not among the solvers. Add "
            "it."
        )
    return options


def _require(plugins: list[str], solvers: list[str]) -> None:
    for plugin in plugins:
        import_module(plugin)
    for solver in solvers:
        jobs.require(solver)


def _plan(
    instances: list[Instance],
    pairs: list[tuple[str, str]],
    settings: Mapping[str, Any],
    options: Mapping[str, Mapping[str, Any]],
    plugins: list[str],
) -> Iterator[tuple[Row, Job]]:
    """For each instance, formulation and solver: its row so far, and the job that fills it in."""
    matched = {name: value for name, value in settings.items() if name != "tolerance"}
    for item in instances:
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
            own = options.get(solver, {})
            job = Job(
                problem,
                formulation,
                solver,
                matched | {"options": own},
                item.optimum.effect,
                item.optimum.gain,
                settings["tolerance"],
                plugins,
            )
            recorded = jobs.recorded_options(solver, own)
            yield shared | {"formulation": formulation, "solver": solver, "options": recorded}, job


def _must_be_repeated(row: Row) -> bool:
    """Whether a stored row only says that a solver was missing, or the run was interrupted."""
    causes = ("finds no solver", "is not installed", "cannot be imported", "KeyboardInterrupt")
    return row["status"] == "error" and (
        not row["solver_version"] or any(words in row["detail"] for words in causes)
    )


def _check_comparable(rows: Sequence[Row], planned: Sequence[Row], is_local: bool) -> None:
    """Rows in one file have to be comparable. More instances, solvers or repeats may be added."""
    digests = {row["instance"]: row["digest"] for row in planned}
    by_solver = {row["solver"]: row for row in planned}
    for old in rows:
        expected = {name: planned[0][name] for name in results.SETTINGS}
        if old["solver"] in by_solver:
            options = by_solver[old["solver"]]["options"]
            # A cluster's workers have folders of their own.
            if is_local or _without_file_options(options) != _without_file_options(old["options"]):
                expected["options"] = options
            if is_local and old["solver_version"]:
                here = jobs.environment(old["solver"])
                expected |= {name: here[name] for name in ("solver_version", "hardware")}
        for name, value in expected.items():
            if old[name] != value:
                raise InputError(
                    f"it was run with {name} = {quote_value(old[name])}, not {quote_value(value)}. "
                    "Use the same settings, or name another file."
                )
        if digests.get(old["instance"], old["digest"]) != old["digest"]:
            raise InputError(
                f"its {old['instance']} is a different problem. Rename one, or name another file."
            )


def _without_file_options(recorded: str) -> Any:
    """Recorded options, without those that came from a file."""
    try:
        return {k: v for k, v in json.loads(recorded).items() if k != PARAMETER_FILE}
    except (AttributeError, ValueError):
        return recorded
