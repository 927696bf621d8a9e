"""Run someone's formula on problems from every regime, and find the smallest that it gets wrong."""

import contextlib
import functools
import math
import random
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from fracmodels.checks.audit.generation import Choices, Scope, draw
from fracmodels.checks.audit.regimes import REGIMES, regimes
from fracmodels.checks.judging import Claim, judge
from fracmodels.domain import evaluation
from fracmodels.domain.problem import Problem
from fracmodels.domain.problem_files import to_toml
from fracmodels.domain.schedule import Schedule
from fracmodels.solving.methods import solve
from fracmodels.solving.solution import Solution
from fracmodels.support import fields
from fracmodels.support.display import Block, Progress, Result, Table, figure, no_progress, plural
from fracmodels.support.errors import InputError, shown

Formula: TypeAlias = Callable[[Problem], Any]
Picks = Mapping[str, int]
Fault = Literal["infeasible", "suboptimal", "crashed"]

FAULTS: tuple[Fault, ...] = ("infeasible", "suboptimal", "crashed")
COUNT = 30
TOLERANCE = 1e-7
_TINY_PROBLEMS = 200
"""After a failure, so many problems with one organ and up to three fractions are tried too."""

_DRAWS_PER_PROBLEM = 100
"""A regime that so many draws do not reach is taken to lie outside the scope."""


class Failure(NamedTuple):
    """A problem that the formula gets wrong, and how."""

    fault: Fault
    problem: Problem
    detail: str


@dataclass(frozen=True)
class Audit(Result):
    """`outcomes` counts the problems that were correct, infeasible, suboptimal or crashed.

    `regimes` does the same for each regime; a problem can be in several. `failures` has the
    smallest problem for each kind of fault, the smallest of all first.
    """

    outcomes: Mapping[str, int]
    regimes: Mapping[str, Mapping[str, int]]
    failures: tuple[Failure, ...]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    @property
    def counterexample(self) -> Problem | None:
        return self.failures[0].problem if self.failures else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "outcomes": self.outcomes,
            "regimes": self.regimes,
            "counterexample": self.counterexample and self.counterexample.to_dict(),
            "failures": [f._asdict() | {"problem": f.problem.to_dict()} for f in self.failures],
        }

    def _blocks(self) -> list[Block]:
        rows = [
            [name, *map(str, counts.values())]
            for name, counts in {**self.regimes, "all problems": self.outcomes}.items()
        ]
        table = Table(["Regime", *map(str.capitalize, self.outcomes)], rows, "lrrrr")
        total = sum(self.outcomes.values())
        if not self.failures:
            return [
                table,
                f"Passed: optimal on all {plural(total, 'problem')}. That is evidence, not proof.",
            ]
        fault, problem, detail = self.failures[0]
        return [
            table,
            f"Failed on {total - self.outcomes['correct']} of {plural(total, 'problem')}. "
            f"The smallest counterexample is below.\n{fault.capitalize()}: {detail}",
            to_toml(problem).rstrip(),
        ]


def audit(
    formula: Formula,
    *,
    nominal: bool = False,
    one_organ: bool = False,
    no_sparing: bool = False,
    fixed_fractions: bool = False,
    dose_bounds: bool = False,
    calendars: bool = False,
    ranges: bool = False,
    mean_limits: bool = False,
    count: int = COUNT,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    progress: Progress = no_progress,
) -> Audit:
    """Test a function from a `Problem` to its doses on `count` seeded problems of each regime.

    The problems are the paper's, with sparing factors. The first four switches narrow that to what
    the formula claims, and the next four widen it. For an infeasible problem it returns no doses.
    """
    scope = Scope(**{key: bool(on) for key, on in locals().items() if hasattr(Scope, key)})
    if not callable(formula):
        raise InputError(f"{shown(formula)} is not a function. Give one that takes a Problem.")
    count, seed = fields.number("count", count), fields.number("seed", seed)
    tolerance = fields.number("tolerance", tolerance)
    cases = list(_cases(scope, count, seed))
    totals: Counter[str] = Counter()
    by_regime: dict[str, Counter[str]] = {regime: Counter() for regime in REGIMES}
    failed: list[tuple[Failure, Picks]] = []
    for done, (choices, solution, names) in enumerate(cases, 1):
        failure = _failure(formula, solution, tolerance)
        for tally in (totals, *(by_regime[name] for name in names)):
            tally[failure.fault if failure else "correct"] += 1
        if failure:
            failed.append((failure, choices))
        progress(done, len(cases))

    def counted(tally: Counter[str]) -> dict[str, int]:
        return {outcome: tally[outcome] for outcome in ("correct", *FAULTS)}

    return Audit(
        counted(totals),
        {regime: counted(tally) for regime, tally in by_regime.items() if tally},
        _smallest(formula, failed, scope, seed, tolerance) if failed else (),
    )


def _cases(
    scope: Scope, count: int, seed: int
) -> Iterator[tuple[dict[str, int], Solution, set[str]]]:
    """Distinct problems, each kept for a regime that still wants some."""
    source, seen = random.Random(seed), set()
    found: Counter[str] = Counter()
    for _ in range(_DRAWS_PER_PROBLEM * max(count, COUNT)):
        choose = Choices(source)
        solution = solve(draw(choose, scope))
        names = regimes(solution)
        if solution.problem not in seen and any(found[name] < count for name in names):
            seen.add(solution.problem)
            found.update(names)
            yield choose.made, solution, names


def _failure(formula: Formula, optimum: Solution, tolerance: float) -> Failure | None:
    problem = optimum.problem
    try:
        schedule = _schedule(formula(problem), optimum)
    except (Exception, SystemExit) as error:
        return Failure("crashed", problem, _crash(error))
    gain = evaluation.gain(problem, optimum.schedule) if optimum.schedule else math.nan
    found = judge(problem, Claim(schedule), optimum.effect, gain, tolerance)
    if not found.fault:
        return None
    fault: Fault = (
        "infeasible" if found.fault == "infeasible point" or found.error > 0 else "suboptimal"
    )
    answer = f"its schedule, {str(schedule)[:200]}," if schedule else "it"
    best = f"The optimum is {optimum.schedule}, with the effect {figure(optimum.effect)}."
    return Failure(
        fault,
        problem,
        f"{answer} {found.detail}. {best if optimum.schedule else 'No schedule exists.'}",
    )


def _crash(error: BaseException) -> str:
    """The error, with the last line outside this package that led to it."""
    text = f"{type(error).__name__}: {str(error)[:300]}"
    frames = traceback.extract_tb(error.__traceback__)
    if own := [f for f in frames if not Path(f.filename).is_relative_to(Path(__file__).parents[2])]:
        text += f" ({Path(own[-1].filename).name}, line {own[-1].lineno})"
    if "NoneType" in text:
        text += (
            ". A key that the problem leaves out is None. tumor.worst_case(), organ.limit() and "
            "problem.allowed_fractions always have values."
        )
    return text


def _schedule(answer: Any, optimum: Solution) -> Schedule | None:
    """What the formula returned, with any negative dose left in for the judge to see."""
    if isinstance(answer, str):
        return Schedule.parse(answer)
    if answer is None and not optimum.schedule:
        return None
    answer = getattr(answer, "doses", answer)
    doses = np.array(list(answer) if isinstance(answer, Iterator) else answer, dtype=float)
    if doses.ndim != 1 or not (np.abs(doses) < 1e100).all():
        raise TypeError(f"it returned {shown(answer)}, not a list of finite doses")
    return Schedule.of(doses.tolist()) if len(doses) else None


def _smallest(
    formula: Formula,
    failed: list[tuple[Failure, Picks]],
    scope: Scope,
    seed: int,
    tolerance: float,
) -> tuple[Failure, ...]:
    """The smallest failure of each kind that can be found; `failed` grows with each one met."""
    failure_on = functools.cache(lambda problem: _failure(formula, solve(problem), tolerance))

    def fault_of(picks: Picks) -> Fault | None:
        if failure := failure_on(draw(Choices(picks), scope)):
            failed.append((failure, picks))
        return failure.fault if failure else None

    def smallest() -> dict[Fault, tuple[Failure, Picks]]:
        found: dict[Fault, tuple[Failure, Picks]] = {}
        for item in sorted(failed, key=lambda item: _size(*item)):
            found.setdefault(item[0].fault, item)
        return found

    # Shrinking changes a pick at a time, and misses a tiny problem that differs in several.
    source = random.Random(seed)
    for _ in range(_TINY_PROBLEMS):
        choose = Choices(source)
        draw(choose, replace(scope, one_organ=True))
        fault_of(choose.made | {"fractions": choose.made["fractions"] % 3})
    for fault, (_, picks) in smallest().items():
        _shrink(picks, fault_of, fault, seed)
    return tuple(failure for failure, _ in smallest().values())


def _size(failure: Failure, picks: Picks) -> tuple[int, int, int]:
    problem = failure.problem
    return len(problem.organs), problem.allowed_fractions[-1], sum(picks.values())


def _shrink(
    start: Picks, fault_of: Callable[[Picks], Fault | None], fault: Fault, seed: int
) -> None:
    """Let Hypothesis move each pick toward the top of its menu while the fault remains."""
    from hypothesis import Phase, Verbosity, configuration, errors, find, settings
    from hypothesis import strategies as st

    # Nearly every draw is above the recorded pick, so the search begins at the known failure.
    picks = st.fixed_dictionaries(
        {
            name: st.integers(0, 99).map(lambda drawn, pick=pick: min(drawn, pick))  # type: ignore[misc]
            for name, pick in start.items()
            if pick
        }
    )
    rules = settings(
        max_examples=300,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.shrink],
        verbosity=Verbosity.quiet,
    )
    home: Any = configuration.storage_directory(intent_to_write=False)
    with tempfile.TemporaryDirectory() as scratch:
        configuration.set_hypothesis_home_dir(scratch)  # or it leaves a cache in the user's folder
        try:
            # A formula that is not repeatable keeps the failure already seen.
            with contextlib.suppress(errors.HypothesisException):
                find(
                    picks,
                    lambda made: fault_of(made) == fault,
                    settings=rules,
                    random=random.Random(seed),
                )
        finally:
            configuration.set_hypothesis_home_dir(getattr(home, "path", home))
