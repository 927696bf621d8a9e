"""The nonconvex models over the doses: the paper's (FRAC), (RFRAC) and (kSub)."""

import math
from typing import Any

import pyomo.environ as pyo

from fracmodels.domain.limits import Limit
from fracmodels.domain.problem import Problem, require_problem
from fracmodels.domain.subregions import Partition
from fracmodels.formulations.parts import (
    Model,
    add_objective,
    add_subregion_limits,
    fixed_fractions,
    new_model,
)
from fracmodels.support.errors import one_of


def nominal(problem: Problem, fractions: int | None = None, *, ordered: bool = False) -> Model:
    """(FRAC) for one number of fractions, with every uncertain value at its nominal one."""
    count = fixed_fractions(problem, fractions)
    problem = problem.nominal()
    model = _dose_model("nominal", problem, count, ordered)
    limits = [organ.limit() for organ in problem.organs]

    @model.Constraint(model.organs)
    def tolerance(model: Model, organ: int) -> Any:
        """The organ's BED stays within what it is known to tolerate."""
        return _within_tolerance(model, limits[organ], limits[organ].rho_max)

    add_objective(model, problem, problem.proliferation(count))
    return model


def robust(
    problem: Problem, fractions: int | None = None, *, form: str = "abs", ordered: bool = False
) -> Model:
    """(RFRAC(N)): every limit holds for every α/β in range.

    `form` is `abs`, as the paper writes it, or for solvers without abs(), `epigraph` or
    `endpoints`. `ordered` adds d₁ ≥ d₂ ≥ …, which spares a solver the permutations.
    """
    count = fixed_fractions(problem, fractions)
    model = _dose_model("robust", problem, count, ordered)
    FORMS[one_of("form", form, FORMS)](model, [organ.limit() for organ in problem.organs])
    add_objective(model, problem, problem.proliferation(count))
    return model


def mixed_integer(problem: Problem, *, form: str = "endpoints", ordered: bool = True) -> Model:
    """(RFRAC) whole: the binary `given[t]` says whether there is a fraction t."""
    allowed = require_problem(problem).allowed_fractions
    limits = [organ.limit() for organ in problem.organs]
    model = _dose_model("mixed_integer", problem, allowed[-1], ordered)
    model.dose.setlb(0)
    model.given = pyo.Var(model.fractions, domain=pyo.Binary)
    low, high = problem.dose_bounds
    big_m = min(high, *(1 / p for limit in limits for p, _ in limit.lines() if p))

    @model.Constraint(model.fractions)
    def no_gaps(model: Model, t: int) -> Any:
        """The fractions given are the first N, and N is at least the least allowed."""
        return model.given[t] >= 1 if t <= allowed[0] else model.given[t] <= model.given[t - 1]

    @model.Constraint(model.fractions)
    def dose_only_if_given(model: Model, t: int) -> Any:
        return model.dose[t] <= big_m * model.given[t]

    @model.Constraint(model.fractions)
    def least_dose_if_given(model: Model, t: int) -> Any:
        return model.dose[t] >= low * model.given[t] if low else pyo.Constraint.Skip

    FORMS[one_of("form", form, FORMS)](model, limits)
    # Each fraction pays for the days that it adds, which holds under any calendar.
    tau = [0.0, *problem.proliferation(range(1, allowed[-1] + 1)).tolist()]
    add_objective(
        model, problem, sum((tau[t] - tau[t - 1]) * model.given[t] for t in model.fractions)
    )
    return model


def subregion_qcqp(
    problem: Problem, fractions: int | None = None, *, subregion: int, ordered: bool = False
) -> Model:
    """(kSub(N)): the robust problem with Σd² between two neighbouring breakpoints."""
    count = fixed_fractions(problem, fractions)
    partition = Partition(problem)
    region = partition[subregion]
    model = _dose_model("subregion_qcqp", problem, count, ordered)
    add_subregion_limits(model, partition.positions, region)
    high = region.high if region.high < math.inf else None
    model.window = pyo.Constraint(expr=(region.low, model.sum_of_squares, high))
    add_objective(model, problem, problem.proliferation(count))
    return model


def _dose_model(name: str, problem: Problem, fractions: int, ordered: bool) -> Model:
    model = new_model(name, problem, fractions)
    low, high = problem.dose_bounds
    model.dose = pyo.Var(model.fractions, bounds=(low, max(low, min(high, model.total_dose.ub))))
    doses = list(model.dose.values())
    model.define_total_dose = pyo.Constraint(expr=model.total_dose == sum(doses))
    squares = sum(dose**2 for dose in doses)
    model.define_sum_of_squares = pyo.Constraint(expr=model.sum_of_squares == squares)
    if ordered:
        model.order = pyo.Constraint(
            range(1, fractions), rule=lambda model, t: model.dose[t] >= model.dose[t + 1]
        )
    return model


def _within_tolerance(model: Model, limit: Limit[float], rho: float, margin: Any = 0) -> Any:
    bed = limit.bed(model.total_dose, model.sum_of_squares, rho)
    return bed + margin <= limit.tolerated_bed(rho)


def _add_deviation(model: Model, limits: list[Limit[float]]) -> None:
    """Σd² − D²/N_m in the organ's own dose: its sign tells which end of ρ's range is worst.

    It is a variable because Pyomo's interface to Gurobi fails on abs() of a linear expression.
    """

    def deviation(organ: int, y: Any) -> Any:
        return limits[organ].s2 * y - limits[organ].dose * limits[organ].reference_dose

    most = model.sum_of_squares.ub
    model.deviation = pyo.Var(
        model.organs, bounds=lambda _, organ: (deviation(organ, 0), deviation(organ, most))
    )
    model.define_deviation = pyo.Constraint(
        model.organs,
        rule=lambda model, organ: model.deviation[organ] == deviation(organ, model.sum_of_squares),
    )


def _robust_tolerance(model: Model, limit: Limit[float], size_of_deviation: Any) -> Any:
    """BED at the mean ρ + half ρ's range · |deviation| ≤ tolerated BED at the mean ρ."""
    mean, half_range = (limit.rho_max + limit.rho_min) / 2, (limit.rho_max - limit.rho_min) / 2
    return _within_tolerance(model, limit, mean, half_range * size_of_deviation)


def _add_abs(model: Model, limits: list[Limit[float]]) -> None:
    _add_deviation(model, limits)

    @model.Constraint(model.organs)
    def tolerance(model: Model, organ: int) -> Any:
        return _robust_tolerance(model, limits[organ], abs(model.deviation[organ]))


def _add_epigraph(model: Model, limits: list[Limit[float]]) -> None:
    _add_deviation(model, limits)
    model.magnitude = pyo.Var(
        model.organs, bounds=lambda model, organ: (0, max(map(abs, model.deviation[organ].bounds)))
    )

    @model.Constraint(model.organs, ["plus", "minus"])
    def epigraph(model: Model, organ: int, sign: str) -> Any:
        """magnitude ≥ |deviation|; a larger one only tightens the limit."""
        return model.magnitude[organ] >= (1 if sign == "plus" else -1) * model.deviation[organ]

    @model.Constraint(model.organs)
    def tolerance(model: Model, organ: int) -> Any:
        return _robust_tolerance(model, limits[organ], model.magnitude[organ])


def _add_endpoints(model: Model, limits: list[Limit[float]]) -> None:
    @model.Constraint(model.organs, ["rho_min", "rho_max"])
    def tolerance(model: Model, organ: int, end: str) -> Any:
        """The limit is linear in ρ, so it holds throughout the range if it holds at both ends."""
        return _within_tolerance(model, limits[organ], getattr(limits[organ], end))


FORMS = {"abs": _add_abs, "epigraph": _add_epigraph, "endpoints": _add_endpoints}
