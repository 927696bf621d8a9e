"""An audit's problems: a given number for each regime that occurs in the scope."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from fracmodels.checks.audit.generation import Choices, Picks, Scope, draw
from fracmodels.checks.audit.regimes import REGIMES, is_in
from fracmodels.solving.methods import solve
from fracmodels.solving.solution import Solution

_MAX_IDLE_DRAWS = 1000
"""Stop after this many draws in a row that fit no unfilled regime: those are outside the scope."""

_DRAWS_PER_CASE = 200
"""A regime that is rarer than one in this many draws gets fewer problems than were asked for."""

_KEPT_SHARE = 0.7
"""The share of a problem's picks that is kept when a similar problem is drawn."""


class Case(NamedTuple):
    picks: Picks
    optimum: Solution
    regimes: list[str]


def cases(scope: Scope, count: int, seed: int) -> Iterator[Case]:
    """Distinct problems, each with those of its regimes that were not yet filled."""
    source, seen = random.Random(seed), set()
    members: dict[str, list[Picks]] = {regime: [] for regime in REGIMES}
    idle = 0
    for _ in range(_MAX_IDLE_DRAWS + _DRAWS_PER_CASE * count):
        idle += 1
        if idle > _MAX_IDLE_DRAWS:
            return
        unfilled = [regime for regime in REGIMES if len(members[regime]) < count]
        choose = Choices(source, _inherited(source, [members[regime] for regime in unfilled]))
        problem = draw(choose, scope)
        if problem in seen:
            continue
        seen.add(problem)
        optimum = solve(problem)
        if regimes := [regime for regime in unfilled if is_in(regime, optimum)]:
            idle = 0
            for regime in regimes:
                members[regime].append(choose.made)
            yield Case(choose.made, optimum, regimes)


def _inherited(source: random.Random, families: list[list[Picks]]) -> Picks:
    """Half of the time, most of the picks of a problem in an unfilled regime.

    A problem that is similar to one in a rare regime is likely to be in that regime too.
    """
    families = [family for family in families if family]
    if not families or source.random() < 0.5:
        return {}
    choose = Choices(source)
    parent = choose("member", choose("family", families))
    return {name: pick for name, pick in parent.items() if source.random() < _KEPT_SHARE}
