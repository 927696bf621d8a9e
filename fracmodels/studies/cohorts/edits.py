"""A row's values written into the problem, each in place of any key that says the same thing."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any, TypeVar

from fracmodels.domain.calendars import Calendar
from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import Problem
from fracmodels.domain.tumor import RANGES, Tumor
from fracmodels.studies.cohorts.titles import Key, Part
from fracmodels.support import records
from fracmodels.support.errors import InputError, error_context, quote_value
from fracmodels.support.fields import exact

Tissue = TypeVar("Tissue", Tumor, Organ)

_REFERENCE = ("tolerance_dose", "tolerance_fractions", "tolerance_days")
_REPLACES: dict[tuple[Part, str], tuple[str, ...]] = {
    ("tumor", "beta"): ("alpha_beta",),
    ("tumor", "alpha_beta"): ("beta",),
    ("tumor", "doubling_days"): ("bed_loss_per_day",),
    ("tumor", "bed_loss_per_day"): ("doubling_days",),
    ("tumor", "theta"): RANGES,
    ("organ", "delta"): ("alpha_beta_range",),
    ("organ", "tolerance_dose"): ("tolerance_eqd2", "tolerance_bed"),
    ("organ", "tolerance_eqd2"): (*_REFERENCE, "tolerance_bed"),
    ("organ", "tolerance_bed"): (*_REFERENCE, "tolerance_eqd2"),
    ("organ", "doubling_days"): ("bed_loss_per_day",),
    ("organ", "bed_loss_per_day"): ("doubling_days", "alpha"),
    ("problem", "fractions"): ("min_fractions", "max_fractions"),
    ("problem", "min_fractions"): ("fractions",),
    ("problem", "max_fractions"): ("fractions",),
}


def edited(problem: Problem, row: Mapping[Key, float]) -> Problem:
    """Checked as any other problem is."""

    def values(part: Part, organ: int | None = None) -> dict[str, float]:
        return {key.name: row[key] for key in row if (key.part, key.organ) == (part, organ)}

    organs = list(problem.organs)
    for position in sorted({key.organ for key in row if key.organ is not None}):
        organ = _with_prior(organs[position], values("prior", position))
        organs[position] = edited_tissue(organ, values("organ", position))
    return replace(
        problem,
        tumor=edited_tissue(problem.tumor, values("tumor")),
        organs=organs,
        calendar=replace(Calendar.parse(problem.calendar), **values("calendar")),  # type: ignore[arg-type]
        **_changes("problem", values("problem")),
    )


def edited_tissue(tissue: Tissue, values: Mapping[str, float]) -> Tissue:
    if isinstance(tissue, Tumor):
        return replace(tissue, **_changes("tumor", values))
    changes = _changes("organ", values)
    if scales_mean_square(tissue, values):
        (changes["sparing_mean_square"],) = mean_squares(tissue, [values["sparing"]])
    return replace(tissue, **changes)


def _changes(part: Part, values: Mapping[str, float]) -> dict[str, Any]:
    """Two of the row's own values that say the same thing both stay, for the record to refuse."""
    replaced = (other for name in values for other in _REPLACES.get((part, name), ()))
    return dict.fromkeys(replaced) | dict(values)


def scales_mean_square(organ: Organ, names: Collection[str]) -> bool:
    has_its_own = organ.sparing_mean_square is not None and "sparing_mean_square" not in names
    return "sparing" in names and has_its_own


def mean_squares(organ: Organ, factors: Iterable[float]) -> list[float]:
    """As in a batch, the dose keeps its shape. An organ that had none is taken to get it evenly."""
    square = exact(organ.sparing_mean_square or 0)
    above, below = (square / exact(organ.sparing) ** 2 if square else 1).as_integer_ratio()
    # Exactly, so that 0.6² is 0.36. Whole numbers do that several times as fast as Fractions.
    ratios = (Decimal(repr(factor)).as_integer_ratio() for factor in factors)
    return [above * top**2 / (below * bottom**2) for top, bottom in ratios]


def _with_prior(organ: Organ, values: dict[str, float]) -> Organ:
    if not values:
        return organ
    if len(organ.prior) > 1:
        with error_context(f"organ {quote_value(organ.name)}"):
            raise InputError(
                "it has several prior courses, and a column can only set a single one."
            )
    course = records.file_form(organ.prior[0]) if organ.prior else {}
    return replace(organ, prior=[course | values])


def neutral_value(problem: Problem, key: Key, columns: Collection[Key]) -> float | None:
    """The value, if there is one, that does the same in this key's cell as leaving it empty."""
    if key.part not in ("tumor", "organ"):
        return None
    tissue = problem.tumor if key.organ is None else problem.organs[key.organ]
    beside = [other.name for other in columns if (other.part, other.organ) == (key.part, key.organ)]
    would_replace = any(
        getattr(tissue, other) is not None or other in beside
        for other in _REPLACES.get((key.part, key.name), ())
    )
    may_be_replaced = any(key.name in _REPLACES.get((key.part, other), ()) for other in beside)
    may_be_scaled = key.name == "sparing_mean_square" and "sparing" in beside
    value: float | None = getattr(tissue, key.name)
    return None if would_replace or may_be_replaced or may_be_scaled else value
