"""What a sweep or a cohort reports of each problem in a batch."""

from dataclasses import replace
from typing import NamedTuple

from fracmodels.domain import limits
from fracmodels.domain.problem import Problem
from fracmodels.solving.batch import solve_variations
from fracmodels.solving.solution import price_percent
from fracmodels.solving.variations import Variations
from fracmodels.studies.grouping import alike
from fracmodels.studies.printing import schedule_texts
from fracmodels.studies.runs import Runs
from fracmodels.support.arrays import Array

UNCERTAINTIES = ("delta", "theta")


class Outcomes(NamedTuple):
    """As in a `Solution`. An infeasible problem has 0 fractions, no schedule and NaN."""

    fractions: Array
    schedule: Array
    kind: Array
    total_dose: Array
    effect: Array
    nominal_effect: Array
    price_percent: Array


def part_size(problem: Problem) -> int:
    """So many problems at a time keep the memory flat."""
    is_timed = any(map(limits.depends_on_time, problem.organs))
    height = max(len(problem.organs), problem.allowed_fractions[-1] if is_timed else 1)
    return min(1 << 15, (1 << 21) // height)


def outcomes(variations: Variations) -> tuple[Outcomes, Runs]:
    """Solve at most `part_size` problems. The runs are their remaining doses, unrounded."""
    robust = solve_variations(variations)
    nominal = _nominal_effects(variations)
    runs = Runs.of(variations, robust)
    found = Outcomes(
        fractions=robust.fractions,
        schedule=schedule_texts(variations, runs),
        kind=runs.kinds(),
        total_dose=robust.total_dose,
        effect=robust.effect,
        nominal_effect=nominal,
        price_percent=price_percent(nominal, robust.effect),
    )
    return found, runs


def _nominal_effects(variations: Variations) -> Array:
    """Problems that differ only in their uncertainty are solved once."""
    tumor, organs = (
        {key: values for key, values in varied.items() if key not in UNCERTAINTIES}
        for varied in (variations.tumor, variations.organs)
    )
    certain = replace(variations, problem=variations.problem.nominal(), tumor=tumor, organs=organs)
    different, _, places = alike(certain)
    return solve_variations(different).effect.take(places)
