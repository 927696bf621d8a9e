"""What each method claims at each number of fractions, and how accurate it is."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fracmodels.checks.judging import Claim
from fracmodels.domain.problem import Problem
from fracmodels.domain.tolerances import RemainingTolerances
from fracmodels.solving.choice import doses_with_sums, whole_course
from fracmodels.solving.global_route import GLOBAL_CHECKS, GLOBAL_FORMS, global_solve
from fracmodels.solving.methods import optima, sums
from fracmodels.solving.sums import UnfinishedSolve
from fracmodels.support.arrays import Array
from fracmodels.support.display import Progress
from solvers.analytic import TIE_RTOL
from solvers.backends import Settings, SolverResult

GLOBAL = (*GLOBAL_FORMS, *GLOBAL_CHECKS)

SAFETY_FACTOR = 10
"""A method disagrees only if the difference is over this many times its accuracy."""


def accuracy(method: str) -> float:
    """The relative accuracy of a closed form, or the one that a solver is asked for."""
    if method in GLOBAL:
        return Settings.gap
    return Settings.feasibility if method == "highs" else TIE_RTOL


def error_amplification(problem: Problem, method: str, gains: Array) -> Array:
    """By how much earlier courses magnify a solver's error in the gain at each N.

    A solver's accuracy is relative to the whole limit, but the gain comes only from the part of
    the limit that earlier courses have left.
    """
    if method not in (*GLOBAL, "highs") or not any(organ.prior for organ in problem.organs):
        return np.ones(len(gains))
    organs = [replace(organ, prior=()) for organ in problem.organs]
    whole = optima(replace(problem, organs=organs, dose_step=None)).effect
    whole += problem.proliferation(problem.allowed_fractions)
    ratios: Array = np.divide(whole, gains, out=np.ones(len(gains)), where=gains > 0)
    return ratios


def claims_of(problem: Problem, method: str, seconds: float, progress: Progress) -> Iterator[Claim]:
    """The method's answer for each allowed N in turn."""
    claims = _global_claims if method in GLOBAL else _claims_from_sums
    return claims(problem, method, seconds, progress)


def _global_claims(
    problem: Problem, method: str, seconds: float, progress: Progress
) -> Iterator[Claim]:
    allowed, deadline = problem.allowed_fractions, time.monotonic() + seconds
    for done, count in enumerate(allowed, 1):
        left = deadline - time.monotonic()
        outcome, schedule = global_solve(problem, method, count, left)
        if outcome.status == "optimal" and outcome.bound == math.inf and method != "pyros":
            outcome = SolverResult("error", detail="It gave no bound.")
        complete = outcome.status in ("optimal", "infeasible")
        yield Claim(schedule, outcome.bound, complete)  # even an unfinished solve can show a fault
        if not complete:
            raise UnfinishedSolve(method, count, outcome)
        progress(done, len(allowed))


def _claims_from_sums(
    problem: Problem, method: str, seconds: float, progress: Progress
) -> Iterator[Claim]:
    deadline = time.monotonic() + seconds
    x, y, tolerance = sums(RemainingTolerances(problem), method, seconds, progress)
    for index, count in enumerate(problem.allowed_fractions):
        if time.monotonic() > deadline + 1:
            raise UnfinishedSolve(method, count, SolverResult("time limit"))
        if index < len(x):
            n = count - len(problem.delivered_doses)
            remaining = doses_with_sums(problem, x.item(index), y.item(index), n, tolerance)
            yield Claim(whole_course(problem, remaining))
        else:
            yield Claim(None)
