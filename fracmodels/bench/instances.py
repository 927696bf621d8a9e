"""Seeded families of problems that scale in fractions and in organs."""

import hashlib
import json
import math
import random
import re
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fracmodels.bench.draws import draw, pick
from fracmodels.certificate import certify
from fracmodels.checks.audit.regimes import is_parallel
from fracmodels.domain import evaluation
from fracmodels.domain.limits import limit_lines
from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.problem_files import example_path, load
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.tumor import Tumor
from fracmodels.solving.methods import solve
from fracmodels.support import fields, files
from fracmodels.support.errors import InputError, one_of, quote_value
from solvers.analytic import equal_total


class Optimum(NamedTuple):
    """The certified effect, and the same before proliferation; NaN for an infeasible problem."""

    effect: float
    gain: float


@dataclass(frozen=True)
class Instance:
    """A named problem. The name is reduced to what is safe in a file name and a .solu line."""

    name: str
    problem: Problem
    family: str = "file"

    def __post_init__(self) -> None:
        require_problem(self.problem)
        for key in ("name", "family"):
            safe = re.sub(r"[^\w.-]+", "_", str(getattr(self, key))).strip("_.-")
            object.__setattr__(self, key, safe or key)

    @cached_property
    def optimum(self) -> Optimum:
        doses = certify(self.problem)["doses"]
        if not doses:
            return Optimum(math.nan, math.nan)
        best = Schedule.of(doses)
        return Optimum(evaluation.effect(self.problem, best), evaluation.gain(self.problem, best))

    @property
    def digest(self) -> str:
        text = json.dumps(self.problem.to_dict(), sort_keys=True)
        return "p" + hashlib.sha256(text.encode()).hexdigest()[:12]  # never reads as a number


def _of_kind(kind: str, source: random.Random, fractions: int, organs: int) -> Problem:
    """Problems are drawn until the optimum's doses are of this kind, and no others do as well."""
    for _ in range(max(20, 20_000 // organs)):
        problem = draw(source, fractions, organs)
        best = solve(problem)
        if best.kind == kind and not is_parallel(best):
            return problem
    raise InputError(
        f"no problem of {fractions} fractions and {organs} organs with {kind} doses was found. "
        "Try another size or seed."
    )


def _paper_case(source: random.Random, organs: int) -> Problem:
    """A point of the paper's grid. Further organs are its four again, with other tolerances."""
    case = load(example_path("head-and-neck")).override(
        delta=pick(source, range(1, 11)) / 10,
        lag_days=pick(source, (7, 14, 21, 28, 35)),
        doubling_days=pick(source, (2, 8, 10, 20, 40, 50, 80, 100)),
    )
    four = list(case.organs)
    more = [
        replace(four[i % 4], name=f"Organ {i + 1}", tolerance_dose=pick(source, range(26, 60)))
        for i in range(4, organs)
    ]
    return replace(case, organs=(four + more)[:organs])


def _paper(source: random.Random, fractions: int, organs: int) -> Problem:
    return _paper_case(source, organs).override(fractions=fractions)


def _free(source: random.Random, fractions: int, organs: int) -> Problem:
    return replace(_paper_case(source, organs), max_fractions=fractions)


def _parallel(offset: float, source: random.Random, fractions: int, organs: int) -> Problem:
    """The tumor's β/α at that of the limit that stops equal doses, or just above it."""
    problem = _of_kind("equal", source, fractions, organs)
    best = solve(problem)
    p, q = max(
        limit_lines(problem.organs),
        key=lambda line: (
            round(line[0] * best.total_dose + line[1] * best.sum_of_squares, 9),
            line[1],
        ),
    )
    beta = problem.tumor.alpha * q / p * (1 + offset)
    return replace(problem, tumor=replace(problem.tumor, beta=beta))


def _scaled(source: random.Random, fractions: int, organs: int) -> Problem:
    """The same optimum in a unit of dose 1,000 times smaller, so that Σd² is near a billion."""
    problem = _of_kind("unequal", source, fractions, organs)
    alpha, beta = problem.tumor.worst_case()
    return replace(
        problem,
        tumor=replace(problem.tumor, alpha=alpha / 1e3, beta=beta / 1e6),
        organs=[replace(organ, sparing=organ.sparing / 1e3) for organ in problem.organs],
    )


def _capped(source: random.Random, fractions: int, organs: int) -> Problem:
    """Uneven doses pay, and about a third of them reach the cap: any third will do."""
    drawn = draw(source, fractions, organs)
    loose: list[Organ] = [replace(organ, alpha_beta=organ.alpha_beta + 2) for organ in drawn.organs]
    problem = replace(drawn, tumor=Tumor(alpha=0.15, alpha_beta=1), organs=loose)
    p, q = np.array(limit_lines(loose)).T
    share = fractions // 3 + 0.5
    cap = equal_total(p, q, share) / share
    return replace(
        problem, max_dose_per_fraction=min(float(f"{cap:.4g}"), fields.MAX_DOSE_PER_FRACTION)
    )


_GENERATORS: dict[str, Callable[[random.Random, int, int], Problem]] = {
    "paper": _paper,
    "equal": lambda *size: _of_kind("equal", *size),
    "single": lambda *size: _of_kind("single", *size),
    "unequal": lambda *size: _of_kind("unequal", *size),
    "tie": lambda *size: _parallel(0, *size),
    "parallel": lambda *size: _parallel(1e-4, *size),
    "scaled": _scaled,
    "capped": _capped,
    "free": _free,
}
FAMILIES = tuple(_GENERATORS)

_SUITES = {
    "quick": [(family, 5, 4) for family in FAMILIES],
    "full": [
        *((family, fractions, 4) for family in FAMILIES for fractions in (5, 20, 80)),
        *((family, 20, 40) for family in ("equal", "unequal", "capped")),
    ],
}
SUITES = tuple(_SUITES)


def instance(family: str, fractions: int, organs: int = 4, seed: int = 0) -> Instance:
    """One member of a family. The same arguments always give the same problem."""
    family, seed = one_of("family", family, FAMILIES), fields.number("seed", seed)
    fractions = fields.number(
        "fractions", fractions, fields.Domain(2, fields.MAX_FRACTIONS, whole=True)
    )
    organs = fields.number("organs", organs, fields.Domain(1, fields.MAX_ORGANS, whole=True))
    name = f"{family}-n{fractions}-m{organs}-s{seed}"
    return Instance(name, _GENERATORS[family](random.Random(name), fractions, organs), family)


def suite(name: str, seed: int = 0) -> list[Instance]:
    """The instances of `quick` or `full`."""
    return [instance(*size, seed) for size in _SUITES[one_of("suite", name, SUITES)]]


def named(source: files.PathLike, seed: int = 0) -> Instance:
    """From `family:fractions`, `family:fractions:organs`, a problem file or an example's name."""
    if match := re.fullmatch(r"([A-Za-z]{2,}):(\d{1,9})(?::(\d{1,9}))?", str(source)):
        return instance(match[1], int(match[2]), int(match[3] or 4), seed)
    if str(source) in (*SUITES, *FAMILIES) and not Path(source).is_file():
        raise InputError(
            f"{source} is no file. Write --suite {source}."
            if source in SUITES
            else f"{source} is a family. Add a number of fractions, as in {source}:20."
        )
    return Instance(Path(source).stem, load(source))


def distinct(instances: Iterable[Instance]) -> list[Instance]:
    """Each instance once. Results and files go by name, so one name cannot mean two problems."""
    by_name: dict[str, Instance] = {}
    if isinstance(instances, Set):
        instances = sorted(instances, key=lambda item: getattr(item, "name", ""))
    for item in fields.sequence("instances", instances):
        if not isinstance(item, Instance):
            raise InputError(
                f"{quote_value(item)} is no Instance. Use instance(), or Instance(name, problem)."
            )
        if by_name.setdefault(item.name.lower(), item).problem != item.problem:
            raise InputError(
                f"two different problems are named {quote_value(item.name)}. Rename one."
            )
    if not by_name:
        raise InputError("there is no instance. Name a suite, a family's member or a problem file.")
    return list(by_name.values())
