"""One formula on one problem."""

import math
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from fracmodels.checks.audit.time_limit import Hung, within_seconds
from fracmodels.checks.judging import Claim, Judgement, judge
from fracmodels.domain import evaluation
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.solving.solution import Solution
from fracmodels.support import fields
from fracmodels.support.display import format_number
from fracmodels.support.errors import quote_value

Formula: TypeAlias = Callable[[Problem], Any]
Fault = Literal["infeasible", "suboptimal", "crashed", "hung"]

FAULTS: tuple[Fault, ...] = ("infeasible", "suboptimal", "crashed", "hung")


class Failure(NamedTuple):
    """A problem that the formula gets wrong, and how."""

    fault: Fault
    problem: Problem
    detail: str


def failure_of(
    formula: Formula, optimum: Solution, tolerance: float, time_limit: float | None
) -> Failure | None:
    problem = optimum.problem

    try:
        schedule = within_seconds(time_limit, lambda: _schedule(formula(problem), optimum))
    except Hung:
        detail = f"it gave no answer in {time_limit:g} s. If it is only slow, raise the time limit."
        return Failure("hung", problem, detail)
    except (Exception, SystemExit) as error:
        return Failure("crashed", problem, _crash(error))
    found = judged(schedule, optimum, tolerance)
    if not found.fault:
        return None
    is_infeasible = found.fault == "infeasible point" or found.error > 0
    answer = f"its schedule, {str(schedule)[:200]}," if schedule else "it"
    best = f"The optimum is {optimum.schedule}, with the effect {format_number(optimum.effect)}."
    detail = f"{answer} {found.detail}. {best if optimum.schedule else 'No schedule exists.'}"
    return Failure("infeasible" if is_infeasible else "suboptimal", problem, detail)


def judged(schedule: Schedule | None, optimum: Solution, tolerance: float) -> Judgement:
    problem = optimum.problem
    gain = evaluation.gain(problem, optimum.schedule) if optimum.schedule else math.nan
    return judge(problem, Claim(schedule), optimum.effect, gain, tolerance)


def _crash(error: BaseException) -> str:
    """The error, with the last line of the user's code in its traceback."""
    text = f"{type(error).__name__}: {str(error)[:300]}"
    if own := [(f, line) for f, line in traceback.walk_tb(error.__traceback__) if _is_users(f)]:
        frame, line = own[-1]
        text += f" ({Path(frame.f_code.co_filename).name}, line {line})"
    if "NoneType" in text:
        text += (
            ". A key that the problem leaves out is None. tumor.worst_case(), organ.limit() and "
            "problem.allowed_fractions always have values."
        )
    return text


def _is_users(frame: FrameType) -> bool:
    package, _, _ = str(frame.f_globals.get("__name__")).partition(".")
    return package not in ("fracmodels", *sys.stdlib_module_names)


def _schedule(answer: Any, optimum: Solution) -> Schedule | None:
    """What the formula returned, as a schedule. A negative dose stays, so that `judge` finds it."""
    if isinstance(answer, str):
        return Schedule.parse(answer)
    if answer is None and not optimum.schedule:
        return None
    items = fields.sequence("its answer", getattr(answer, "doses", answer), fields.MAX_FRACTIONS)
    doses = np.array(items, dtype=float)
    if doses.ndim != 1 or not (np.abs(doses) < 1e100).all():
        raise TypeError(f"it returned {quote_value(answer)}, not a list of finite doses")
    return Schedule.of(doses.tolist()) if len(doses) else None
