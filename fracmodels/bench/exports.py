"""Model files for solvers outside Pyomo, with their known optima."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fracmodels.bench.instances import Instance, distinct
from fracmodels.bench.models import FORMULATIONS, build_model
from fracmodels.domain.problem import Problem
from fracmodels.domain.subregions import Partition, lp_obstacle
from fracmodels.domain.tolerances import RemainingTolerances
from fracmodels.solving.sums import delivered_sums, remaining_counts
from fracmodels.support import files
from fracmodels.support.errors import InputError, one_of
from solvers.decomposition import relaxed_optima

FILE_FORMATS = ("lp", "mps", "nl")
MAX_FILES = 20_000


def export(
    instances: Problem | Instance | Iterable[Instance],
    out: files.PathLike,
    formulation: str = "endpoints",
    format: str | None = None,
) -> list[Path]:
    """Write models as LP, MPS or NL files, and their certified optima as a .solu file.

    Parameters
    ----------
    instances : Problem, Instance or iterable of Instance
        A problem with a range of fractions becomes one mixed-integer model.
    out : str or path
        A folder or, for one model, a file whose name ends in .lp, .mps or .nl.
    formulation : str, optional
        One of `FORMULATIONS`. `abs` needs the NL format. `decomposition` gives an LP for each N and
        subregion, and the .solu file then has each LP's own optimum.
    format : {"lp", "mps", "nl"}, optional
        By default, the ending of `out`, or else "lp".

    Returns
    -------
    list of Path
        The models, and last the .solu file.

    Examples
    --------
    >>> import fracmodels as fm
    >>> problem = fm.load("head-and-neck").override(fractions=17)
    >>> [path.name for path in fm.bench.export(problem, "case.lp")]
    ['case.lp', 'case.solu']
    """
    if isinstance(instances, Problem):
        instances = Instance("problem", instances)
    items = distinct([instances] if isinstance(instances, Instance) else instances)
    formulation, out = one_of("formulation", formulation, FORMULATIONS), Path(out)
    suffix = out.suffix[1:].lower()
    is_file = suffix in FILE_FORMATS
    kind = one_of("format", format or (suffix if is_file else "lp"), FILE_FORMATS)
    if is_file and kind != suffix:
        raise InputError(f"format = {kind} contradicts the name {out}. Leave format out.")
    if is_file and (len(items) > 1 or formulation == "decomposition"):
        raise InputError(f"{out} can hold only one model. Name a folder.")
    if formulation.startswith("abs") and kind != "nl":
        raise InputError(f"the {kind} format has no abs(). Use nl, or the epigraph formulation.")
    if formulation == "decomposition":
        _check_decomposable(items)

    paths, lines = [], {}
    for item in items:
        for name, model, optimum in _models(item, formulation):
            path = out if is_file else out / f"{name}.{kind}"
            _write(model, path, kind)
            paths.append(path)
            stem = "_".join(path.stem.split())
            lines[stem] = f"=inf= {stem}" if math.isnan(optimum) else f"=opt= {stem} {optimum!r}"
    solutions = out.with_suffix(".solu") if is_file else out / "optima.solu"
    # The models of an earlier export are still in the folder, so their optima are kept.
    old = solutions.read_text("utf-8", "replace").splitlines() if solutions.is_file() else []
    kept = [line for line in old if lines.keys().isdisjoint(line.split()[1:2])]
    files.write_text(solutions, "\n".join([*kept, *lines.values()]) + "\n")
    return [*paths, solutions]


def _check_decomposable(items: list[Instance]) -> None:
    for item in items:
        if obstacle := lp_obstacle(item.problem):
            raise InputError(f"{item.name}: {obstacle}. Choose another formulation.")
    count = sum(len(i.problem.allowed_fractions) * (len(i.problem.organs) + 1) for i in items)
    if count > MAX_FILES:
        raise InputError(f"that is {count:,} LPs, and the limit is {MAX_FILES:,}. Set fractions.")


def _models(item: Instance, formulation: str) -> Iterator[tuple[str, Any, float]]:
    from fracmodels.formulations import subregion_lp

    problem = item.problem
    if formulation != "decomposition":
        yield item.name, build_model(problem, formulation), item.optimum.effect
        return
    partition, allowed = Partition(problem), problem.allowed_fractions
    alpha, beta = problem.tumor.worst_case()
    given_x, given_y = delivered_sums(problem)
    for k in range(len(partition)):
        x = y = np.full(len(allowed), np.nan)
        if not RemainingTolerances(problem).is_already_exceeded():
            x, y = relaxed_optima(partition[k], alpha, beta, remaining_counts(problem, allowed))
        effects = alpha * (given_x + x) + beta * (given_y + y) - problem.proliferation(allowed)
        for count, effect in zip(allowed, effects.tolist(), strict=True):
            yield f"{item.name}-N{count}-k{k}", subregion_lp(problem, count, subregion=k), effect


def _write(model: Any, path: Path, kind: str) -> None:
    from pyomo.opt import ProblemFormat

    # NL has no names, and Pyomo's presolve would change the formulation.
    options = {"linear_presolve": False} if kind == "nl" else {"symbolic_solver_labels": True}
    options["skip_trivial_constraints"] = False  # keep one that earlier dose alone violates
    writer = getattr(ProblemFormat, "cpxlp" if kind == "lp" else kind)
    with files.replacing(path) as scratch:
        model.write(str(scratch), format=writer, io_options=options)
        if kind == "lp":  # SCIP reads the 2 of Pyomo's "x ^ 2" as the next coefficient
            scratch.write_bytes(re.sub(rb" \^ 2(?=\r?\n)", b"^2", scratch.read_bytes()))
