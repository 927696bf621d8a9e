"""A report on a benchmark, made only from its CSV file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fracmodels.bench import results, scores
from fracmodels.bench.jobs import REFERENCE
from fracmodels.bench.results import Row
from fracmodels.bench.scores import Scores
from fracmodels.support import files
from fracmodels.support.display import Block, Table, plural, to_markdown
from fracmodels.support.errors import InputError


def report(csv: files.PathLike, out: files.PathLike) -> Path:
    """Write a Markdown report on benchmark results, with two figures.

    Parameters
    ----------
    csv : str or path
        The results, as written by `run`.
    out : str or path
        The folder for report.md, profile.png and size.png. It is made if it is missing.

    Returns
    -------
    Path
        The path of report.md.

    Examples
    --------
    >>> import fracmodels as fm
    >>> rows = fm.bench.run([fm.bench.instance("equal", 2)], "runs.csv", solvers=["analytic"])
    >>> fm.bench.report("runs.csv", "report").name
    'report.md'
    """
    from fracmodels.bench import charts
    from fracmodels.figures.drawing import save

    rows = results.read(csv)
    if not rows:
        raise InputError(f"{csv}: it holds no runs yet. Run `fracmodels bench run` first.")
    entries = scores.scores(rows)
    instances = len({row["instance"] for row in rows})
    blocks: list[Block] = [
        "# Solver benchmark",
        f"{plural(len(rows), 'run')} on {plural(instances, 'instance')}, with up to "
        f"{plural(max(row['repeat'] for row in rows), 'repeat')}, each compared with a certified "
        "optimum.",
        *(f"**{notice}**" for notice in licence_notices(rows)),
        *summary(rows),
        "Each table lists the solvers and formulations that support all of its instances. Success: "
        "the solver said that it had solved the instance. Correct: its point and its bound were "
        "right in every repeat. Times are geometric means of the median over repeats, shifted by "
        f"{1000 * scores.SHIFT:g} ms. A run that is not correct counts as taking the time limit. "
        "The solve time includes passing the model from Pyomo to the solver.",
        "## Performance profile",
        "![Dolan-Moré profile](profile.png)",
        "An unsupported instance counts as unsolved here. The analytic reference is left out.",
        "## Time against size",
        "![Solve time against size](size.png)",
        "## Solve time by family (ms)",
        _by_family(entries, scores.instances_by("family", rows)),
        "A dash means that some instance of the family is not supported.",
        "## Outcomes",
        _status_counts(entries),
        "## Wrong answers and errors",
        _wrong_answers(entries),
        "## Settings",
        _settings(rows),
    ]
    save(charts.performance_profile(entries), Path(out, "profile.png"))
    save(charts.time_against_size(entries, rows[0]["time_limit"]), Path(out, "size.png"))
    parts = [block if isinstance(block, str) else to_markdown(block) for block in blocks]
    files.write_text(Path(out, "report.md"), "\n\n".join(parts) + "\n")
    return Path(out, "report.md")


def licence_notices(rows: Sequence[Row]) -> list[str]:
    notice = "Gurobi's licence forbids publishing benchmark results. Do not publish these."
    return [notice] if any("gurobi" in row["solver"].lower() for row in rows) else []


def summary(rows: Sequence[Row]) -> list[Block]:
    """Rankings. Within one ranking, all lines are measured on the same instances."""
    groups = scores.comparisons(scores.scores(rows))
    with_solvers = [group for group in groups if any(solver != REFERENCE for solver, _ in group)]
    blocks: list[Block] = []
    for group in with_solvers or groups:
        first = next(iter(group.values()))
        families = ", ".join(scores.instances_by("family", first))
        blocks += [f"On the same {plural(len(first), 'instance')} ({families}):", _ranking(group)]
    if (local := _local_optima(rows)).rows:
        blocks += ["Local solves, which claim no proof and count as unsolved above:", local]
    return blocks


def _mean_ms(rows: Sequence[Row], column: str = "solve_seconds") -> str:
    mean = 1000 * scores.mean_time(rows, column)
    return "-" if math.isnan(mean) else f"{mean:.2g}" if mean < 10 else f"{mean:.0f}"


def _table(titles: Sequence[str], lines: list[list[str]], align: str = "r") -> Table:
    """A table whose lines start with the solver and the formulation."""
    return Table(["Solver", "Formulation", *titles], lines, "ll" + align * len(titles))


def _ranking(entries: Scores) -> Table:
    lines = []
    for solver, formulation in sorted(entries, key=lambda entry: scores.mean_time(entries[entry])):
        rows = entries[solver, formulation]
        success = sum(bool(row["claimed_solved"]) for row in rows) / len(rows)
        correct = sum(row["status"] == "correct" for row in rows) / len(rows)
        names = [solver, "(reference)" if solver == REFERENCE else formulation]
        times = [_mean_ms(rows), _mean_ms(rows, "build_seconds")]
        lines.append([*names, str(len(rows)), f"{success:.0%}", f"{correct:.0%}", *times])
    return _table(["Instances", "Success", "Correct", "Solve ms", "Build ms"], lines)


def _local_optima(rows: Sequence[Row]) -> Table:
    """How often a local solve found the global optimum, and how far below it the worst ended."""
    runs: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if row["status"] == "local optimum" and not math.isnan(row["effect"]):
            runs.setdefault((row["solver"], row["formulation"]), []).append(row)
    lines = []
    for entry, local in sorted(runs.items()):
        below = [scores.shortfall(row["effect"], row["optimum"]) for row in local]
        found = sum(distance <= local[0]["tolerance"] for distance in below)
        lines.append([*entry, str(len(local)), str(found), f"{max(below):.3%}", _mean_ms(local)])
    return _table(["Runs", "Global", "Worst gap", "Solve ms"], lines)


def _by_family(entries: Scores, families: dict[str, set[str]]) -> Table:
    lines = [
        [*entry, *(_mean_ms(scores.on_all_of(names, rows)) for names in families.values())]
        for entry, rows in entries.items()
        if scores.supported(rows)
    ]
    return _table(list(families), lines)


def _status_counts(entries: Scores) -> Table:
    counts = {entry: Counter(row["status"] for row in rows) for entry, rows in entries.items()}
    seen = [status for status in results.STATUSES if any(c[status] for c in counts.values())]
    return _table(seen, [[*entry, *(str(c[s] or "") for s in seen)] for entry, c in counts.items()])


def _wrong_answers(entries: Scores) -> Block:
    lines = [
        [*entry, row["instance"], row["status"], row["detail"]]
        for entry, rows in entries.items()
        for row in rows
        if row["status"] in (*results.WRONG, "error")
    ]
    return _table(["Instance", "Status", "Detail"], lines, "l") if lines else "None."


def _settings(rows: Sequence[Row]) -> Table:
    lines = [[name, f"{rows[0][name]:g}"] for name in results.SETTINGS]
    for name in ("solver_version", "software", "hardware"):
        lines.append([name, "; ".join(sorted({row[name] for row in rows} - {""}))])
    options = {f"{row['solver']} {row['options']}" for row in rows if row["options"] != "{}"}
    lines.append(["options", "; ".join(sorted(options)) or "none"])
    return Table(["Setting", "Value"], lines, "ll")
