"""The sentences that go with a solution: why there is none, or what to bear in mind."""

from collections.abc import Iterator

from fracmodels.domain import evaluation
from fracmodels.domain.cautions import cautions
from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.domain.tolerances import RemainingTolerances
from fracmodels.solving.analytic_route import analytic_choice
from fracmodels.support.display import format_number, plural


def why_infeasible(tolerances: RemainingTolerances) -> Iterator[str]:
    problem = tolerances.problem
    if tolerances.is_already_exceeded():
        for organ in evaluation.organ_doses(problem, problem.delivered_schedule):
            if not organ.feasible:
                yield (
                    f"{organ.name} is over its limit already: the dose that it has had exceeds it "
                    f"by {organ.excess:.4g} Gy of BED, at an alpha/beta of "
                    f"{organ.worst_alpha_beta:.4g} Gy."
                )
        return
    (least, _), given = problem.exact_dose_bounds, len(problem.delivered_doses)
    fewest = problem.allowed_fractions[0]
    for tolerance in tolerances.per_organ:
        if (most := tolerance.most_fractions(least, fewest)) < fewest:
            yield (
                f"{tolerance.organ.name} rules out "
                f"{'a further ' if given else ''}{fewest - given} x {float(least):g} Gy, the "
                f"least allowed: it tolerates {plural(most - given, 'such fraction')}. Lower "
                "min_dose_per_fraction or the count."
            )


def on_schedule(problem: Problem, schedule: Schedule, effect: float) -> Iterator[str]:
    yield from cautions(problem, schedule)
    allowed, count = problem.allowed_fractions, schedule.fractions
    if len(allowed) > 1 and count == allowed[-1]:
        yield f"N is at the end of its range: more than max_fractions = {count} may do better."
    elif len(allowed) > 1 and count == allowed[0] > len(problem.delivered_doses) + 1:
        yield f"N is at the end of its range: fewer than min_fractions = {count} may do better."
    if effect <= 0:
        cause = "proliferation outweighs the treatment" if schedule.total_dose else "no dose fits"
        yield f"The effect is not above zero: {cause}."


def on_equal_doses(problem: Problem, optimum: Schedule, effect: float) -> Iterator[str]:
    """What a schedule that can be prescribed gives up, if the optimum's doses differ."""
    given = len(problem.delivered_doses)
    if len(optimum.after(given).groups) == 1:
        return
    equal = analytic_choice(RemainingTolerances(problem.override(equal_doses=True)))
    assert equal.schedule  # the least doses are equal
    lost = max(effect - equal.effect, 0)
    share = f" ({100 * lost / effect:.2f}%)" if effect > 0 else ""
    yield (
        f"The best schedule of equal doses, {equal.schedule.after(given)}, has the effect "
        f"{format_number(equal.effect)}: it gives up {format_number(lost)}{share}. equal_doses "
        "asks for it."
    )
