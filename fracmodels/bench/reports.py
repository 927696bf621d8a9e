"""A report on a benchmark, from its CSV alone."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fracmodels.bench import results
from fracmodels.bench.jobs import REFERENCE
from fracmodels.bench.results import WRONG, Row
from fracmodels.bench.scores import (
    SHIFT,
    Entries,
    comparisons,
    on_all_of,
    scores,
    shifted_mean,
    shortfall,
    supported,
)
from fracmodels.support import files
from fracmodels.support.display import Block, Table, plural, to_markdown
from fracmodels.support.errors import InputError

GUROBI_NOTICE = "Gurobi's licence forbids publishing benchmark results. Keep these to yourself."


def _milliseconds(seconds: Sequence[float]) -> str:
    mean = 1000 * shifted_mean(seconds)
    return "-" if math.isnan(mean) else f"{mean:.2g}" if mean < 10 else f"{mean:.0f}"


def summary(rows: Sequence[Row]) -> list[Block]:
    """Rankings, each of which compares its lines on the very same instances."""
    groups = comparisons(scores(rows))
    with_solvers = [group for group in groups if any(solver != REFERENCE for solver, _ in group)]
    blocks: list[Block] = []
    for group in with_solvers or groups:
        taken = next(iter(group.values()))
        families = ", ".join(sorted({score.family for score in taken}))
        blocks += [f"On the same {plural(len(taken), 'instance')} ({families}):", _ranking(group)]
    if local := _local_optima(rows):
        blocks += ["Local solves, which claim no proof and count as unsolved above:", local]
    return blocks


def _ranking(entries: Entries) -> Table:
    def mean(entry: tuple[str, str]) -> float:
        return shifted_mean([score.seconds for score in entries[entry]])

    ranked = {entry: entries[entry] for entry in sorted(entries, key=mean)}
    lines = [
        [
            solver,
            "(reference)" if solver == REFERENCE else formulation,
            str(len(taken)),
            f"{sum(score.claimed_solved for score in taken) / len(taken):.0%}",
            f"{sum(score.status == 'correct' for score in taken) / len(taken):.0%}",
            _milliseconds([score.seconds for score in taken]),
            _milliseconds([score.build_seconds for score in taken]),
        ]
        for (solver, formulation), taken in ranked.items()
    ]
    header = ["Solver", "Formulation", "Instances", "Success", "Correct", "Solve ms", "Build ms"]
    return Table(header, lines, "llrrrrr")


def _local_optima(rows: Sequence[Row]) -> Table | None:
    """How often a local solve met the global optimum, and how far below it the worst one ended."""
    runs: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if row["status"] == "local optimum" and not math.isnan(row["effect"]):
            runs.setdefault((row["solver"], row["formulation"]), []).append(row)
    lines = []
    for entry, local in sorted(runs.items()):
        below = [shortfall(row["effect"], row["optimum"]) for row in local]
        met = sum(share <= local[0]["tolerance"] for share in below)
        seconds = _milliseconds([row["solve_seconds"] for row in local])
        lines.append([*entry, str(len(local)), str(met), f"{max(below):.3%}", seconds])
    header = ["Solver", "Formulation", "Runs", "Global", "Most below", "Solve ms"]
    return Table(header, lines, "llrrrr") if lines else None


def _outcomes(entries: Entries) -> Table:
    counts = {entry: Counter(score.status for score in items) for entry, items in entries.items()}
    seen = [status for status in results.STATUSES if any(c[status] for c in counts.values())]
    lines = [[*entry, *(str(c[status] or "") for status in seen)] for entry, c in counts.items()]
    return Table(["Solver", "Formulation", *seen], lines, "ll" + "r" * len(seen))


def _by_family(entries: Entries) -> Table:
    members: dict[str, set[str]] = {}
    for items in entries.values():
        for score in items:
            members.setdefault(score.family, set()).add(score.instance)
    families = sorted(members)
    lines = []
    for entry, items in entries.items():
        if supported(items):
            chosen = [on_all_of(members[family], items) for family in families]
            lines.append([*entry, *(_milliseconds([s.seconds for s in c]) for c in chosen)])
    return Table(["Solver", "Formulation", *families], lines, "ll" + "r" * len(families))


def _setup(rows: Sequence[Row]) -> Table:
    lines = [[name, f"{rows[0][name]:g}"] for name in results.SETTINGS]
    for name in ("solver_version", "software", "hardware"):
        lines.append([name, "; ".join(sorted({row[name] for row in rows} - {""}))])
    options = sorted(
        {f"{row['solver']} {row['options']}" for row in rows if row["options"] != "{}"}
    )
    return Table(["Setting", "Value"], [*lines, ["options", "; ".join(options) or "none"]], "ll")


def report(csv: files.PathLike, out: files.PathLike) -> Path:
    """Write report.md and its figures into the folder `out`, and return the report's path."""
    from fracmodels.bench import charts
    from fracmodels.figures.drawing import save

    rows = results.read(csv)
    if not rows:
        raise InputError(f"{csv}: it holds no runs yet. Run `fracmodels bench run` first.")
    entries = scores(rows)
    faults = [
        [*entry, score.instance, score.status, score.detail]
        for entry, items in entries.items()
        for score in items
        if score.status in (*WRONG, "error")
    ]
    instances = len({row["instance"] for row in rows})
    parts = [
        "# Solver benchmark",
        f"{plural(len(rows), 'run')} on {plural(instances, 'instance')}, with up to "
        f"{plural(max(row['repeat'] for row in rows), 'repeat')}, each judged against a certified "
        "optimum.",
        f"**{GUROBI_NOTICE}**" if has_gurobi(rows) else "",
        *(block if isinstance(block, str) else to_markdown(block) for block in summary(rows)),
        "A table has the lines that could take all of its instances. Success: the solver said "
        "that it had solved the instance. Correct: in every repeat, its point and its bound were "
        f"right. Times are geometric means, shifted by {1000 * SHIFT:g} ms, of the median over "
        "repeats. Anything but a correct answer is charged the time limit. Solving includes "
        "Pyomo's handing the model to the solver.",
        "## Performance profile",
        "![Dolan-Moré profile](profile.png)",
        "An unsupported instance counts as unsolved here. The analytic reference is left out.",
        "## Time against size",
        "![Solve time against size](size.png)",
        "## Solve time by family (ms)",
        to_markdown(_by_family(entries)),
        "Here too, a wrong answer or none is charged the time limit. A dash: it could not take "
        "every instance of the family.",
        "## Outcomes",
        to_markdown(_outcomes(entries)),
        "## Wrong answers and errors",
        to_markdown(
            Table(["Solver", "Formulation", "Instance", "Status", "Detail"], faults, "lllll")
        )
        if faults
        else "None.",
        "## Settings",
        to_markdown(_setup(rows)),
    ]
    save(charts.performance_profile(entries), Path(out, "profile.png"))
    save(charts.time_against_size(entries, rows[0]["time_limit"]), Path(out, "size.png"))
    files.write_text(Path(out, "report.md"), "\n\n".join(filter(None, parts)) + "\n")
    return Path(out, "report.md")


def has_gurobi(rows: Sequence[Row]) -> bool:
    return any("gurobi" in row["solver"].lower() for row in rows)
