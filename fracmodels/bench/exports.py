"""Model files for solvers outside Pyomo, with their known optima."""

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
    """Write models, then a .solu file of their optima, and return the paths.

    `out` is a folder or, for one model, a file that ends in .lp, .mps or .nl. `decomposition` has
    an LP for each N and subregion, whose .solu value is that LP's own optimum.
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

    paths, lines = [], []
    for item in items:
        for name, model, optimum in _models(item, formulation):
            path = out if is_file else out / f"{name}.{kind}"
            _write(model, path, kind)
            paths.append(path)
            stem = "_".join(path.stem.split())
            lines.append(
                f"=inf= {stem}\n" if math.isnan(optimum) else f"=opt= {stem} {optimum!r}\n"
            )
    solutions = out.with_suffix(".solu") if is_file else out / "optima.solu"
    files.write_text(solutions, "".join([*_other_lines(solutions, lines), *lines]))
    return [*paths, solutions]


def _check_decomposable(items: list[Instance]) -> None:
    for item in items:
        if obstacle := lp_obstacle(item.problem):
            raise InputError(f"{item.name}: {obstacle}. Choose another formulation.")
    count = sum(len(i.problem.allowed_fractions) * (len(i.problem.organs) + 1) for i in items)
    if count > MAX_FILES:
        raise InputError(
            f"that is {count:,} LPs, and at most {MAX_FILES:,} are written. Fix fractions."
        )


def _other_lines(path: Path, new: list[str]) -> list[str]:
    """An earlier export's optima stay, as its models do."""
    names = {line.split()[1] for line in new}
    old = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    return [f"{line}\n" for line in old if not names.intersection(line.split()[1:2])]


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

    # NL keeps names in files of their own, and its presolve would rewrite the formulation.
    options = {"linear_presolve": False} if kind == "nl" else {"symbolic_solver_labels": True}
    options["skip_trivial_constraints"] = False  # a limit that the past alone breaks is one
    writer = getattr(ProblemFormat, "cpxlp" if kind == "lp" else kind)
    with files.replacing(path) as scratch:
        model.write(str(scratch), format=writer, io_options=options)
        if kind == "lp":  # SCIP reads the 2 of Pyomo's "x ^ 2" as the next coefficient
            scratch.write_bytes(re.sub(rb" \^ 2(?=\r?\n)", b"^2", scratch.read_bytes()))
