"""An audit's problems: so many of each regime that the scope can reach."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from fracmodels.checks.audit.generation import Choices, Picks, Scope, draw
from fracmodels.checks.audit.regimes import REGIMES, is_in
from fracmodels.solving.methods import solve
from fracmodels.solving.solution import Solution

_MAX_IDLE_DRAWS = 1000
"""After so many draws in a row that no regime wants, the rest is taken to lie outside the scope."""

_DRAWS_PER_CASE = 200
"""A regime that is rarer than this stays short of its count."""

_KEPT_SHARE = 0.7
"""The share of its picks that a problem hands on to a relative."""


class Case(NamedTuple):
    picks: Picks
    optimum: Solution
    regimes: list[str]


def cases(scope: Scope, count: int, seed: int) -> Iterator[Case]:
    """Distinct problems, each with those of its regimes that still wanted one."""
    source, seen = random.Random(seed), set()
    members: dict[str, list[Picks]] = {regime: [] for regime in REGIMES}
    idle = 0
    for _ in range(_MAX_IDLE_DRAWS + _DRAWS_PER_CASE * count):
        idle += 1
        if idle > _MAX_IDLE_DRAWS:
            return
        wanting = [regime for regime in REGIMES if len(members[regime]) < count]
        choose = Choices(source, _inherited(source, [members[regime] for regime in wanting]))
        problem = draw(choose, scope)
        if problem in seen:
            continue
        seen.add(problem)
        optimum = solve(problem)
        if regimes := [regime for regime in wanting if is_in(regime, optimum)]:
            idle = 0
            for regime in regimes:
                members[regime].append(choose.made)
            yield Case(choose.made, optimum, regimes)


def _inherited(source: random.Random, families: list[list[Picks]]) -> Picks:
    """Half of the time, most picks of a problem in an unfilled regime: rare ones lie together."""
    families = [family for family in families if family]
    if not families or source.random() < 0.5:
        return {}
    choose = Choices(source)
    parent = choose("member", choose("family", families))
    return {name: pick for name, pick in parent.items() if source.random() < _KEPT_SHARE}
