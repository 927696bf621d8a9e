"""From the failures that were met to the smallest of each kind."""

import contextlib
import functools
import random
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from fracmodels.checks.audit.generation import Choices, Picks, Scope, draw
from fracmodels.checks.audit.trial import Failure, Fault
from fracmodels.domain.problem import Problem

_TINY_PROBLEMS = 200
"""After a failure, so many problems with one organ and up to three fractions are tried too."""

_HYPOTHESIS_HOME = threading.Lock()
"""Hypothesis has one folder for the whole process."""


class Found(NamedTuple):
    failure: Failure
    picks: Picks


def size(problem: Problem, picks: Picks) -> tuple[int, int, int]:
    return len(problem.organs), problem.allowed_fractions[-1], sum(picks.values())


def smallest(
    met: list[Found], failure_on: Callable[[Problem], Failure | None], scope: Scope, seed: int
) -> tuple[Failure, ...]:
    """The smallest failure of each kind that can be found, the smallest of all first."""
    best: dict[Fault, Found] = {}
    failure_on = functools.cache(failure_on)

    def size_of(found: Found) -> tuple[int, int, int]:
        return size(found.failure.problem, found.picks)

    def note(found: Found) -> None:
        fault = found.failure.fault
        best[fault] = min(best.get(fault, found), found, key=size_of)

    def fault_of(picks: Picks) -> Fault | None:
        if "hung" in best:  # each further try could cost the whole time limit
            return None
        if failure := failure_on(draw(Choices(picks), scope)):
            note(Found(failure, picks))
        return failure.fault if failure else None

    for found in met:
        note(found)
    # Shrinking changes a pick at a time, and misses a tiny problem that differs in several.
    source = random.Random(seed)
    for index in range(_TINY_PROBLEMS):
        choose = Choices(source, {"race": 0, "fractions": index % 3})
        draw(choose, replace(scope, one_organ=True))
        fault_of(choose.made)
    for fault, found in list(best.items()):
        if "hung" not in best:
            _shrink(found.picks, fault_of, fault, seed)
    return tuple(found.failure for found in sorted(best.values(), key=size_of))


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
    with _HYPOTHESIS_HOME, tempfile.TemporaryDirectory() as scratch:
        home: Any = configuration.storage_directory(intent_to_write=False)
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
