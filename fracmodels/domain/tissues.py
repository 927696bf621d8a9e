"""The tumor and the organs at risk. Their fields are the keys of a problem file."""

import math
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from fracmodels.support import fields
from fracmodels.support.errors import InputError, shown, within
from solvers.analytic import Real

Range = tuple[float, float]
Number = TypeVar("Number", bound=Any)  # float, or Fraction for exact arithmetic

_HARMLESS = str.maketrans("", "", "\xa0\u200c\u200d")
"""A no-break space, and the joiners that some scripts need."""


def check_numbers(record: Any) -> None:
    """Check a frozen record's numeric fields, and store them as plain Python numbers."""
    values = vars(record)
    for key, value in values.items():
        if key in fields.DOMAINS and not (
            value is None and record.__dataclass_fields__[key].default is None
        ):
            values[key] = fields.number(key, value)


def file_form(record: Any) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, field in record.__dataclass_fields__.items()
        if (value := getattr(record, key)) != field.default or field.default is MISSING
    }


def _check_range(record: Any, key: str, nominal: float) -> None:
    values = vars(record)
    if values[f"{key}_range"] is not None:
        values[f"{key}_range"] = fields.interval(key, values[f"{key}_range"], nominal)


@dataclass(frozen=True, kw_only=True)
class Tumor:
    """The tumor: `alpha` in 1/Gy, with `beta` in 1/Gy² or `alpha_beta` in Gy.

    It proliferates after `lag_days`, if `doubling_days` is given. Alpha and beta lie within
    (1 ± `theta`) times their values, or in `alpha_range` and `beta_range`.
    """

    alpha: float
    beta: float | None = None
    alpha_beta: float | None = None
    lag_days: float = 0
    doubling_days: float | None = None
    theta: float = 0
    alpha_range: Range | None = None
    beta_range: Range | None = None

    def __post_init__(self) -> None:
        with within("tumor"):
            check_numbers(self)
            fields.not_both(vars(self), "beta", "alpha_beta")
            if self.beta is None and self.alpha_beta is None:
                raise InputError("beta is missing. Add beta or alpha_beta.")
            if self.theta:
                fields.not_both(vars(self), "theta", "alpha_range", "beta_range")
            _check_range(self, "alpha", self.alpha)
            if self.beta_range is not None:
                _check_range(self, "beta", float(self._beta(fields.exact)))

    def _beta(self, real: Callable[[float], Real]) -> Real:
        if self.alpha_beta is None:
            return real(self.beta or 0)
        return real(self.alpha) / real(self.alpha_beta)

    def _worst_case(self, real: Callable[[float], Real]) -> tuple[Real, Real]:
        share = 1 - real(self.theta)
        return (
            real(self.alpha_range[0]) if self.alpha_range else share * real(self.alpha),
            real(self.beta_range[0]) if self.beta_range else share * self._beta(real),
        )

    def worst_case(self) -> tuple[float, float]:
        """The smallest alpha and beta in range: those of the objective."""
        return self._worst_case(float)

    def exact_worst_case(self) -> tuple[Fraction, Fraction]:
        return self._worst_case(fields.exact)

    @property
    def growth_rate(self) -> float:
        """The effect lost with each day after the lag."""
        return math.log(2) / self.doubling_days if self.doubling_days else 0.0

    def nominal(self) -> "Tumor":
        """The same tumor without uncertainty."""
        return replace(self, theta=0, alpha_range=None, beta_range=None)


class Limit(NamedTuple, Generic[Number]):
    """s1·x + ρ·s2·y ≤ dose·(1 + ρ·reference_dose) for ρ from rho_min to rho_max.

    x is the sum of the tumor's doses, y the sum of their squares, and ρ is 1/(α/β).
    """

    s1: Number
    s2: Number
    dose: Number
    reference_dose: Number
    rho_min: Number
    rho_max: Number

    def bed(self, x: Any, y: Any, rho: Any) -> Any:
        """The organ's biologically effective dose, in Gy."""
        return self.s1 * x + rho * self.s2 * y

    def tolerated_bed(self, rho: Any) -> Any:
        return self.dose * (1 + rho * self.reference_dose)

    def load(self, x: Any, y: Any, rho: Any) -> Any:
        """The BED as a share of what is tolerated."""
        return self.bed(x, y, rho) / self.tolerated_bed(rho)

    def worst_rho(self, y: Number) -> Number:
        """The end of the range at which BED exceeds the tolerated BED by the most."""
        return self.rho_max if self.s2 * y >= self.dose * self.reference_dose else self.rho_min

    def lines(self) -> tuple[tuple[Number, Number], tuple[Number, Number]]:
        """The limit at its two ends, each as (p, q) with p·x + q·y ≤ 1."""
        s1, s2, dose, reference, low, high = self
        at_low, at_high = dose * (1 + low * reference), dose * (1 + high * reference)
        return (s1 / at_low, low * s2 / at_low), (s1 / at_high, high * s2 / at_high)


@dataclass(frozen=True, kw_only=True)
class Organ:
    """An organ at risk with its nominal `alpha_beta` in Gy, and what it is known to tolerate.

    That is `tolerance_dose` Gy in `tolerance_fractions`, or `tolerance_eqd2` Gy at 2 Gy a fraction.
    Its ρ = 1/(α/β) lies within (1 ± `delta`) times the nominal ρ, or its α/β in `alpha_beta_range`.
    It receives `sparing` times the tumor's dose. For a limit on the mean, `sparing` is the mean of
    that factor over the organ, and `sparing_mean_square` the mean of its square.
    """

    name: str
    alpha_beta: float
    delta: float = 0
    alpha_beta_range: Range | None = None
    tolerance_dose: float | None = None
    tolerance_fractions: int | None = None
    tolerance_eqd2: float | None = None
    sparing: float = 1
    sparing_range: Range | None = None
    sparing_mean_square: float | None = None
    sparing_mean_square_range: Range | None = None

    def __post_init__(self) -> None:
        with within(f"organ {shown(self.name)}"):
            name = self.name
            if not (isinstance(name, str) and name.strip() and len(name) <= 200):
                raise InputError("its name has to be text of 1 to 200 characters, in quotes.")
            if not name.translate(_HARMLESS).isprintable():
                raise InputError("its name holds a control character. Remove it.")
            check_numbers(self)
            fields.not_both(vars(self), "tolerance_eqd2", "tolerance_dose", "tolerance_fractions")
            for key in ("tolerance_dose", "tolerance_fractions"):
                if self.tolerance_eqd2 is None and vars(self)[key] is None:
                    raise InputError(
                        f"{key} is missing. Give tolerance_dose with tolerance_fractions, "
                        "or tolerance_eqd2."
                    )
            if self.delta:
                fields.not_both(vars(self), "delta", "alpha_beta_range")
            _check_range(self, "alpha_beta", self.alpha_beta)
            _check_range(self, "sparing", self.sparing)
            self._check_mean_square()

    def _check_mean_square(self) -> None:
        if self.sparing_mean_square is None:
            if self.sparing_mean_square_range is not None:
                raise InputError("sparing_mean_square_range needs sparing_mean_square. Add it.")
            return
        _check_range(self, "sparing_mean_square", self.sparing_mean_square)
        largest = self.limit()
        for mean, square in ((self.sparing, self.sparing_mean_square), largest[:2]):
            if square < mean * mean * (1 - 1e-9) or (square and not mean):
                raise InputError(
                    f"sparing_mean_square = {shown(square)} cannot go with sparing = "
                    f"{shown(mean)}: the mean of squares is at least the square of the mean, and "
                    "zero with it. Correct it, and give both a range or neither."
                )

    def _limit(self, real: Callable[[float], Real]) -> Limit[Real]:
        s1 = real(self.sparing_range[1] if self.sparing_range else self.sparing)
        if self.sparing_mean_square_range:
            s2 = real(self.sparing_mean_square_range[1])
        else:
            s2 = s1 * s1 if self.sparing_mean_square is None else real(self.sparing_mean_square)
        if self.tolerance_dose and self.tolerance_fractions:
            dose = real(self.tolerance_dose)
            reference = dose / self.tolerance_fractions
        else:
            dose, reference = real(self.tolerance_eqd2 or 0), real(2)
        if self.alpha_beta_range:
            low, high = 1 / real(self.alpha_beta_range[1]), 1 / real(self.alpha_beta_range[0])
        else:
            delta, alpha_beta = real(self.delta), real(self.alpha_beta)
            low, high = (1 - delta) / alpha_beta, (1 + delta) / alpha_beta
        return Limit(s1, s2, dose, reference, low, high)

    def limit(self) -> Limit[float]:
        """The organ's limit, with the largest sparing factors in range."""
        return self._float_limit

    @cached_property
    def _float_limit(self) -> Limit[float]:
        return self._limit(float)

    def exact_limit(self) -> Limit[Fraction]:
        return self._limit(fields.exact)

    def nominal(self) -> "Organ":
        """The same organ without uncertainty."""
        return replace(
            self, delta=0, alpha_beta_range=None, sparing_range=None, sparing_mean_square_range=None
        )


def limit_lines(organs: Iterable[Organ]) -> list[tuple[float, float]]:
    """Every organ's limit at both ends of its range, each as (p, q) with p·x + q·y ≤ 1."""
    return [line for organ in organs for line in organ.limit().lines()]
