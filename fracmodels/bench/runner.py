"""Run every combination of instance, formulation and solver, and keep a row for each run."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from fracmodels.bench import jobs, pools, results
from fracmodels.bench.cluster import on_cluster
from fracmodels.bench.instances import Instance, distinct
from fracmodels.bench.jobs import REFERENCE, Job
from fracmodels.bench.models import FORMULATIONS
from fracmodels.bench.results import Row
from fracmodels.support import fields, files
from fracmodels.support.display import Progress, no_progress
from fracmodels.support.errors import InputError, error_context, one_of, quote_value
from solvers import backends
from solvers.backends.gurobi import PARAMETER_FILE


def run(
    instances: Iterable[Instance],
    out: files.PathLike,
    *,
    solvers: Sequence[str] = (),
    formulations: Sequence[str] = FORMULATIONS,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    plugins: Sequence[str] = (),
    time_limit: float = 5.0,
    gap: float = 1e-6,
    feasibility: float = 1e-7,
    threads: int = 1,
    tolerance: float = 1e-5,
    repeats: int = 3,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> list[Row]:
    """Run solvers on instances, and compare each answer with the certified optimum.

    Parameters
    ----------
    instances : iterable of Instance
        The problems, from `instance`, `suite` or `Instance`.
    out : str or path
        The CSV file for the results. Runs that it already holds are not made again.
    solvers : sequence of str, optional
        Names that Pyomo knows. By default, those of gurobi, highs and scip that are installed.
        The analytic solver always runs too, as the reference.
    formulations : sequence of str, optional
        By default, all of `FORMULATIONS`.
    options : dict, optional
        Each solver's own options, such as ``{"scip": {"limits/nodes": 100}}``.
    plugins : sequence of str, optional
        Modules to import first, which register a solver with Pyomo.
    time_limit : float
        Seconds for each run.
    gap : float
        The relative optimality gap that each solver is given.
    feasibility : float
        The feasibility tolerance that each solver is given.
    threads : int
        Threads for each solver.
    tolerance : float
        The relative error above which an answer is wrong. It must be at least `gap`.
    repeats : int
        How often each run is made.
    workers : int
        How many runs are made at a time. More than one disturbs the timings.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then make the runs.
    progress : callable, optional
        Called with the number of finished runs and the total.

    Returns
    -------
    list of dict
        All rows of the file, each with the CSV's columns as its keys.

    Examples
    --------
    >>> import fracmodels as fm
    >>> items = [fm.bench.instance("equal", 2)]
    >>> rows = fm.bench.run(items, "runs.csv", solvers=["scip"], formulations=["abs"], repeats=1)
    >>> [(row["solver"], row["status"]) for row in rows]
    [('analytic', 'correct'), ('scip', 'correct')]
    """
    given = zip(results.SETTINGS, (time_limit, gap, feasibility, threads, tolerance), strict=True)
    settings = {name: fields.number(name, value) for name, value in given}
    if settings["tolerance"] < settings["gap"]:
        raise InputError(
            f"tolerance = {settings['tolerance']:g} is below gap = {settings['gap']:g}, so an "
            "answer within the gap could be called wrong. Raise tolerance."
        )
    repeats, workers = fields.number("repeats", repeats), fields.number("workers", workers)
    forms = [one_of("formulation", n, FORMULATIONS) for n in _names("formulations", formulations)]
    plugins, solvers = _names("plugins", plugins), _solvers(solvers)
    options = _options(options, solvers)
    if not scheduler:  # the workers of a cluster check this themselves
        jobs.require(plugins, solvers)
    pairs = [(REFERENCE, REFERENCE), *((f, s) for s in solvers for f in dict.fromkeys(forms))]
    one_pass = list(_plan(distinct(instances), pairs, settings, options, plugins))
    # One repeat of everything comes before the next. An interrupted benchmark then covers all
    # instances, and a change in the machine's speed affects all solvers equally.
    planned = [(row | {"repeat": n + 1}, job) for n in range(repeats) for row, job in one_pass]

    with results.appending(out) as (rows, append):
        wanted = {results.key(row) for row, _ in planned}
        rows[:] = [r for r in rows if not (_must_be_repeated(r) and results.key(r) in wanted)]
        with error_context(out):
            _check_comparable(rows, [row for row, _ in one_pass], is_local=not scheduler)
        done = set(map(results.key, rows))
        pending = [(row, job) for row, job in planned if results.key(row) not in done]
        progress(len(planned) - len(pending), len(planned))
        todo = [job for _, job in pending]
        pool = on_cluster(todo, scheduler) if todo and scheduler else pools.locally(todo, workers)
        with contextlib.closing(pool):
            for count, (position, measured) in enumerate(pool, 1):
                row, _ = pending[position]
                append(row | measured)
                progress(len(planned) - len(pending) + count, len(planned))
        return results.read(out)


def _names(key: str, names: Sequence[str]) -> list[str]:
    """The names without duplicates. A single name and a set are accepted too."""
    if isinstance(names, str):
        return [names]
    listed = sorted(names, key=str) if isinstance(names, Set) else fields.sequence(key, names)
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"{key} holds {quote_value(name)}, which is not a name. Give text.")
    return list(dict.fromkeys(map(str, listed)))


def _canonical_name(solver: str) -> str:
    return solver.lower() if solver.lower() in backends.BACKENDS else solver


def _solvers(given: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(map(_canonical_name, _names("solvers", given))))
    names = names or [name for name in ("gurobi", "highs", "scip") if not backends.missing(name)]
    return [name for name in names if name != REFERENCE]


def _options(given: Any, solvers: list[str]) -> dict[str, dict[str, Any]]:
    """Each solver's options as JSON data, since they are sent to workers and stored that way."""
    options: dict[str, dict[str, Any]] = {}
    try:
        for solver, own in ({} if given is None else given).items():
            options.setdefault(_canonical_name(solver), {}).update(json.loads(json.dumps({**own})))
    except (AttributeError, TypeError):
        raise InputError(
            f"options = {quote_value(given)} is not a table of numbers or text for each solver. "
            'Write it as {"scip": {"limits/nodes": 100}}.'
        ) from None
    if unused := [quote_value(name) for name in options if name not in solvers]:
        raise InputError(f"there are options for {unused[0]}, which is not being run. Add it.")
    return options


def _plan(
    instances: list[Instance],
    pairs: list[tuple[str, str]],
    settings: Mapping[str, Any],
    options: Mapping[str, Mapping[str, Any]],
    plugins: list[str],
) -> Iterator[tuple[Row, Job]]:
    """For each instance, formulation and solver: the known columns, and the job for the rest."""
    for_solvers = dict(settings)
    tolerance = for_solvers.pop("tolerance")
    for item in instances:
        problem, (optimum, gain) = item.problem.to_dict(), item.optimum
        shared = {
            "instance": item.name,
            "family": item.family,
            "fractions": item.problem.allowed_fractions[-1],
            "organs": len(item.problem.organs),
            "optimum": optimum,
            "digest": item.digest,
            "claimed_solved": 0,
            "format": results.FORMAT,
            **settings,
        }
        for formulation, solver in pairs:
            own = for_solvers | {"options": options.get(solver, {})}
            job = Job(problem, formulation, solver, own, optimum, gain, tolerance, plugins)
            recorded = jobs.recorded_options(job)
            yield shared | {"formulation": formulation, "solver": solver, "options": recorded}, job


def _must_be_repeated(row: Row) -> bool:
    """Whether a stored row only says that a solver was missing, or the run was interrupted."""
    causes = ("finds no solver", "is not installed", "cannot be imported", "KeyboardInterrupt")
    has_other_cause = any(words in row["detail"] for words in causes)
    return row["status"] == "error" and (has_other_cause or not row["solver_version"])


def _check_comparable(rows: Sequence[Row], planned: Sequence[Row], is_local: bool) -> None:
    """Rows in one file have to be comparable. More instances, solvers or repeats may be added."""
    digests = {row["instance"]: row["digest"] for row in planned}
    options = {row["solver"]: row["options"] for row in planned}
    for old in rows:
        expected = {name: planned[0][name] for name in results.SETTINGS}
        if new := options.get(old["solver"]):
            # The workers of a cluster have their own folders, and so their own option files.
            if is_local or _without_file_options(new) != _without_file_options(old["options"]):
                expected["options"] = new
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
    try:
        return {k: v for k, v in json.loads(recorded).items() if k != PARAMETER_FILE}
    except (AttributeError, ValueError):
        return recorded
