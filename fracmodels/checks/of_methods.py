"""Hold the analytic optimum against every other method, at every number of fractions."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fracmodels import certificate
from fracmodels.checks.judging import Claim, judge
from fracmodels.domain import evaluation
from fracmodels.domain.headroom import Headroom
from fracmodels.domain.problem import Problem, require_problem
from fracmodels.solving.analytic_route import analytic_sums
from fracmodels.solving.choice import choose, doses_with_sums, whole_course
from fracmodels.solving.global_route import GLOBAL_FORMS, global_solve
from fracmodels.solving.lp_route import obstacle
from fracmodels.solving.methods import METHODS, TIME_LIMIT, sums
from fracmodels.solving.solution import Solution
from fracmodels.solving.sums import Optima, Unfinished, to_optima
from fracmodels.support import fields
from fracmodels.support.display import Block, Progress, Result, Table, figure, finite, no_progress
from fracmodels.support.errors import InputError, SolverError, one_of

TOLERANCE = 1e-6
CHECKS = ("analytic", "certificate", *METHODS[1:])

Status = Literal["agree", "disagree", "skipped", "time limit", "error"]
_UNFINISHED: dict[str, Status] = {
    "missing": "skipped",
    "licence limit": "skipped",
    "unsupported": "skipped",
    "time limit": "time limit",
}


@dataclass(frozen=True)
class Check:
    """One method against the analytic one. Only `agree` is a pass, and it covers every N.

    `compared` counts the values of N that it got through. `effect` is the best over all of them,
    and `difference` the largest relative one.
    """

    method: str
    status: Status
    effect: float | None = None
    compared: int = 0
    difference: float | None = None
    detail: str = ""


@dataclass(frozen=True)
class Verification(Result):
    """The analytic solution, and what each check made of it."""

    solution: Solution
    checks: tuple[Check, ...]
    tolerance: float

    @property
    def verdict(self) -> Literal["agree", "disagree", "inconclusive"]:
        """`agree` needs a global solver that finished at every N, and no check that disagrees."""
        if any(check.status == "disagree" for check in self.checks):
            return "disagree"
        passed = {check.method for check in self.checks if check.status == "agree"}
        return "agree" if "analytic" in passed and passed & set(GLOBAL_FORMS) else "inconclusive"

    def __bool__(self) -> bool:
        return self.verdict == "agree"

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "tolerance": self.tolerance,
            "checks": [dict(vars(check)) for check in self.checks],
            "solution": self.solution.to_dict(),
        }

    def _blocks(self) -> list[Block]:
        total = len(self.solution.problem.allowed_fractions)
        rows = [
            [
                check.method,
                check.status,
                figure(check.effect),
                f"{check.compared} of {total}",
                "-" if check.difference is None else f"{check.difference:.0e}",
            ]
            for check in self.checks
        ]
        header = ["Method", "Status", "Effect", "Values of N", "Largest difference"]
        verdict = f"Verdict: {self.verdict} (relative tolerance {self.tolerance:g})"
        if self.verdict == "inconclusive":
            verdict += ". No global solver finished at every N."
        return [
            self.solution._headline(),
            Table(header, rows, "llrrr"),
            "\n".join(f"{check.method}: {check.detail}" for check in self.checks if check.detail),
            verdict,
        ]


def verify(
    problem: Problem,
    *,
    methods: Sequence[str] = CHECKS,
    tolerance: float = TOLERANCE,
    time_limit: float = TIME_LIMIT,
    progress: Progress = no_progress,
) -> Verification:
    """Compare the methods at every allowed N, within a relative tolerance.

    Each method's doses are evaluated afresh, and a global solver's proven bound has to meet the
    analytic value too. The solvers share `time_limit` seconds.
    """
    require_problem(problem)
    tolerance = fields.number("tolerance", tolerance)
    deadline = time.monotonic() + fields.number("time_limit", time_limit)
    asked = {
        one_of("method", m, CHECKS) for m in ([methods] if isinstance(methods, str) else methods)
    }
    names = [name for name in CHECKS if name in asked or name == "analytic"]
    headroom = Headroom(problem)
    found = analytic_sums(headroom)
    solution = Solution(problem, "analytic", *choose(headroom, found))
    reference = to_optima(problem, found)
    count = len(problem.allowed_fractions)
    checks = []
    for index, name in enumerate(names):

        def report(done: int, total: int, before: int = index * count) -> None:
            progress(before + done * count // total, len(names) * count)

        if name == "certificate":
            checks.append(_certified(problem, solution))
        else:
            # Each solver has an equal share of what is left, so that one cannot starve the next.
            share = (deadline - time.monotonic()) / (len(names) - index)
            claims = _claims(problem, name, max(share, 1e-3), report)
            checks.append(_compared(solution, name, claims, reference, tolerance))
        report(1, 1)
    return Verification(solution, tuple(checks), tolerance)


def _claims(problem: Problem, method: str, seconds: float, progress: Progress) -> Iterator[Claim]:
    """The method's answer for each allowed N in turn."""
    from solvers.backends import Outcome

    allowed, deadline = problem.allowed_fractions, time.monotonic() + seconds
    if method in GLOBAL_FORMS:
        for index, count in enumerate(allowed):
            outcome, schedule = global_solve(problem, method, count, deadline - time.monotonic())
            if outcome.status == "optimal" and outcome.bound == math.inf:
                outcome = Outcome("error", detail="It gave no bound.")
            complete = outcome.status in ("optimal", "infeasible")
            yield Claim(schedule, outcome.bound, complete)  # an unfinished solve can still refute
            if not complete:
                raise Unfinished(method, count, outcome)
            progress(index + 1, len(allowed))
        return
    x, y, accuracy = sums(Headroom(problem), method, seconds, progress)
    for index, count in enumerate(allowed):
        if time.monotonic() > deadline + 1:
            raise Unfinished(method, count, Outcome("time limit"))
        if index < len(x):
            n = count - len(problem.delivered_doses)
            remaining = doses_with_sums(problem, x.item(index), y.item(index), n, accuracy)
            yield Claim(whole_course(problem, remaining))
        else:
            yield Claim(None)


def _compared(
    solution: Solution, method: str, claims: Iterator[Claim], reference: Optima, tolerance: float
) -> Check:
    problem = solution.problem
    if reason := obstacle(problem, method):
        return Check(method, "skipped", detail=reason)
    gains = reference.effect + problem.proliferation(problem.allowed_fractions)
    effects, errors, faults = [], [], []
    status: Status = "agree"
    detail = ""
    try:
        for claim, count, optimum, gain in zip(claims, *reference[:2], gains, strict=True):
            found = judge(problem, claim, float(optimum), float(gain), tolerance)
            if found.fault:
                faults.append(f"at N = {count} it {found.detail}")
            if claim.complete:
                effects.append(found.effect if not math.isnan(optimum) else math.nan)
                errors.append(abs(found.error))
    except Unfinished as stop:
        status, detail = _UNFINISHED.get(stop.outcome.status, "error"), stop.detail
    except (InputError, SolverError) as error:
        status, detail = "error", str(error)
    best = _largest(effects) if status == "agree" else None
    if status == "agree" and not faults and not _is_solution(solution, best, tolerance):
        faults.append(f"its best effect is {best}, but the solution's is {solution.effect}")
    if faults:
        more = f" (and at {len(faults) - 1} more values of N)" if len(faults) > 1 else ""
        status, detail = "disagree", f"{faults[0]}{more}."
    return Check(method, status, best, len(effects), _largest(errors), detail)


def _is_solution(solution: Solution, effect: float | None, tolerance: float) -> bool:
    """Whether the solution's doses are feasible and have this effect, as it says they have."""
    problem, schedule = solution.problem, solution.schedule
    if schedule is None or effect is None:
        return schedule is None and effect is None
    afresh = evaluation.effect(problem, schedule)
    margin = tolerance * max(evaluation.gain(problem, schedule), abs(afresh))
    close = abs(afresh - effect) <= margin and abs(afresh - solution.effect) <= margin
    return close and evaluation.violation(problem, schedule)[0] <= tolerance


def _certified(problem: Problem, solution: Solution) -> Check:
    result = certificate.check_certificate(certificate.draft(solution))
    effect = evaluation.effect(problem, solution.schedule) if solution.schedule else None
    if not result.valid:
        return Check("certificate", "disagree", effect, detail=f"{result.reason}.")
    return Check("certificate", "agree", effect, len(problem.allowed_fractions))


def _largest(values: Sequence[float]) -> float | None:
    return finite(np.fmax.reduce([math.nan, *values]))
