"""What to bear in mind about a schedule: where the model is stretched, or the input suspect."""

import itertools
from collections.abc import Iterator

import numpy as np

from fracmodels.domain import course, limits
from fracmodels.domain.calendars import Calendar, hours_apart
from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.support.display import plural

DISPUTED_DOSE = 10
"""Above about this many Gy in a fraction, the linear-quadratic model is disputed."""


def cautions(problem: Problem, schedule: Schedule) -> Iterator[str]:
    if max(schedule.doses) > DISPUTED_DOSE:
        yield (
            f"A dose exceeds {DISPUTED_DOSE} Gy, where the linear-quadratic model is disputed. "
            "max_dose_per_fraction caps it."
        )
    if zeros := schedule.doses.count(0):
        yield (
            f"The count includes {plural(zeros, 'fraction')} of 0 Gy: a dose of zero takes its day "
            "in the calendar like any other. min_dose_per_fraction rules such doses out."
        )
    days = problem.days(schedule.fractions)
    at_once = [o.name for o in problem.organs if o.sparing and o.repair_half_time_hours is None]
    if at_once and (days[1:] == days[:-1]).any():
        names = ", ".join(at_once) if len(at_once) <= 5 else plural(len(at_once), "organ")
        yield (
            f"Several fractions fall on one day, and repair between them is taken as complete in "
            f"{names}. repair_half_time_hours changes that."
        )
    if any(organ.repair_half_time_hours for organ in problem.organs):
        hours, busiest = hours_apart(Calendar.parse(problem.calendar)), np.bincount(days).max()
        if (night := 24 - (busiest - 1) * hours) < hours:
            yield (
                f"Only {night:g} hours are left of a day after its fractions, fewer than between "
                "them, but repair overnight is taken as complete. Check hours_between_fractions."
            )
    for organ in filter(limits.repopulates, problem.organs):
        if (day := _first_day_in_credit(problem, organ, schedule)) is not None:
            yield (
                f"By day {day}, {organ.name} has made good more BED than it has had. The model "
                "lets it spend that credit, so it takes more than a tissue never irradiated would."
            )
    tumor = problem.tumor
    if tumor.beta and tumor.beta > 10 * tumor.alpha:
        yield "The tumor's alpha/beta is below 0.1 Gy. Is its beta meant as alpha_beta?"


def _first_day_in_credit(problem: Problem, organ: Organ, schedule: Schedule) -> int | None:
    """The first on which an irradiated organ meets a fraction with a BED below zero."""
    constraint = limits.constraint_of(organ, float)
    for before, now in itertools.pairwise(course.each_fraction(problem, organ, schedule, float)):
        if (
            constraint.limit.s1
            and constraint.bed(before.x, before.y, now.day, constraint.limit.rho_min) < 0
        ):
            return int(now.day)
    return None
