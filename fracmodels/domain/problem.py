"""The fractionation problem: typed, immutable and valid once constructed."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from fracmodels.domain.calendars import DAILY, Calendar
from fracmodels.domain.tissues import Organ, Tumor, check_numbers, file_form
from fracmodels.support import fields
from fracmodels.support.errors import InputError, shown, within
from solvers.analytic import Array, Bounds

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Choose the number of fractions and their doses to maximise the effect on the tumor.

    The number lies from `min_fractions` to `max_fractions`, or is fixed at `fractions`. Each dose
    lies from `min_dose_per_fraction` to `max_dose_per_fraction`, in Gy to the tumor.
    """

    tumor: Tumor
    organs: Sequence[Organ]
    max_fractions: int | None = None
    min_fractions: int | None = None
    fractions: int | None = None
    calendar: Calendar | str = DAILY
    min_dose_per_fraction: float = 0
    max_dose_per_fraction: float | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        check_numbers(self)
        fields.not_both(values, "fractions", "max_fractions", "min_fractions")
        if self.fractions is None and self.max_fractions is None:
            raise InputError("max_fractions is missing. Add it, or fix the number with fractions.")
        for key in ("fractions", "dose_per_fraction"):
            low, high = values[f"min_{key}"], values[f"max_{key}"]
            if low and high and low > high:
                raise InputError(
                    f"min_{key} = {shown(low)} is above max_{key} = {shown(high)}. Swap them."
                )
        if not isinstance(self.tumor, Tumor):
            raise InputError("tumor is not a Tumor. For plain tables, use Problem.from_dict.")
        values["organs"] = tuple(_organ_list(self.organs))
        if not all(isinstance(organ, Organ) for organ in self.organs):
            raise InputError("organs holds other than Organs. For tables, use Problem.from_dict.")
        if not any(organ.sparing for organ in self.organs):
            raise InputError(
                "no organ limits the dose: every one has sparing = 0. Give one a sparing above 0."
            )
        values["calendar"] = Calendar.parse(self.calendar)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> "Problem":
        """A problem from its file form. The DVH files of a plan are looked for in the folder."""
        values = fields.table(data, FILE_KEYS, ["tumor"])
        version = fields.number("format", values.pop("format", FORMAT))
        if version != FORMAT:
            raise InputError(
                f"format = {shown(version)} is not {FORMAT}, the one that this release reads. "
                "Upgrade fracmodels."
            )
        with within("tumor"):
            _refuse_misplaced(values["tumor"])
            tumor = fields.table(values["tumor"], Tumor.__dataclass_fields__, ["alpha"])
            fields.not_both(tumor, "theta", "alpha_range", "beta_range")
        values["tumor"] = Tumor(**tumor)
        organs = [_organ_table(*item) for item in enumerate(_organ_list(values.get("organs")), 1)]
        if "plan" in values:
            from fracmodels.plans.resolution import resolve

            organs = resolve(values.pop("plan"), organs, folder)
        for organ in organs:
            if stray := [key for key in _PLAN_KEYS if key in organ]:
                raise InputError(
                    f"organ {shown(organ['name'])}: {stray[0]} = {shown(organ[stray[0]])} needs "
                    "a [plan]. Add one, or give sparing."
                )
        values["organs"] = [Organ(**organ) for organ in organs]
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """The file form, self-contained. Keys at their defaults are left out."""
        data = {"format": FORMAT, **file_form(self)}
        if "calendar" in data:
            data["calendar"] = Calendar.parse(self.calendar).file_form()
        data["tumor"] = file_form(data.pop("tumor"))
        data["organs"] = [file_form(organ) for organ in data.pop("organs")]
        return data

    def override(
        self,
        *,
        delta: float | None = None,
        theta: float | None = None,
        lag_days: float | None = None,
        doubling_days: float | None = None,
        fractions: int | None = None,
    ) -> "Problem":
        """A copy with these values. `delta` and `theta` replace any ranges of α/β, α and β."""
        tumor: dict[str, Any] = {}
        changes: dict[str, Any] = {}
        if delta is not None:
            delta = fields.number("delta", delta)
            changes["organs"] = [
                replace(o, delta=delta, alpha_beta_range=None) for o in self.organs
            ]
        if theta is not None:
            tumor.update(theta=theta, alpha_range=None, beta_range=None)
        if lag_days is not None:
            tumor["lag_days"] = lag_days
        if doubling_days is not None:
            tumor["doubling_days"] = doubling_days
        if fractions is not None:
            changes.update(fractions=fractions, min_fractions=None, max_fractions=None)
        return replace(self, tumor=replace(self.tumor, **tumor), **changes)

    def nominal(self) -> "Problem":
        """The same problem with every uncertain value at its nominal one."""
        return replace(self, tumor=self.tumor.nominal(), organs=[o.nominal() for o in self.organs])

    @property
    def allowed_fractions(self) -> range:
        """The numbers of fractions to choose from."""
        last = self.fractions or self.max_fractions or 0
        return range(self.fractions or self.min_fractions or 1, last + 1)

    @property
    def dose_bounds(self) -> Bounds:
        """The least and the most dose per fraction; the most is ∞ without a cap."""
        return Bounds(float(self.min_dose_per_fraction), float(self.max_dose_per_fraction or "inf"))

    def days(self, fractions: int) -> Array:
        """The day of each of so many fractions, counted from 0 at the first."""
        return Calendar.parse(self.calendar).days(fractions)

    @overload
    def proliferation(self, fractions: int) -> float: ...
    @overload
    def proliferation(self, fractions: range) -> Array: ...
    def proliferation(self, fractions: int | range) -> float | Array:
        """The paper's τ(N): the effect lost as the tumor regrows during so many fractions."""
        rate, lag = self.tumor.growth_rate, self.tumor.lag_days
        if isinstance(fractions, range):
            days = self.days(fractions.stop - 1)[fractions.start - 1 :: fractions.step]
            loss: Array = rate * np.maximum(days - float(lag), 0.0)
            return loss
        return rate * max(int(self.days(fractions)[-1]) - lag, 0)


FILE_KEYS = (*Problem.__dataclass_fields__, "format", "plan")


def require_problem(value: object) -> Problem:
    """Catch a name or a table passed where the loaded problem belongs."""
    if not isinstance(value, Problem):
        raise InputError(f"{shown(value)} is not a Problem. Use load or Problem.from_dict first.")
    return value


_PLAN_KEYS = ("structure", *fields.LIMIT_KEYS)


def _refuse_misplaced(table: Any) -> None:
    """In TOML, a key written at the end of the file falls into the last table."""
    for key in FILE_KEYS if isinstance(table, Mapping) else ():
        if key in table:
            raise InputError(f"{key} belongs to the whole problem. Move it above the first table.")


def _organ_list(organs: Any) -> Sequence[Any]:
    if organs and isinstance(organs, Organ | Mapping):
        raise InputError("organs is one organ, not a list. Write [organ], or in TOML [[organs]].")
    if not isinstance(organs, list | tuple) or not organs:
        raise InputError("no organ limits the dose. List at least one, each under [[organs]].")
    if len(organs) > fields.MAX_ORGANS:
        raise InputError(f"there are {len(organs)} organs. Give at most {fields.MAX_ORGANS}.")
    return organs


def _organ_table(position: int, value: Any) -> dict[str, Any]:
    name = value.get("name") if isinstance(value, Mapping) else None
    with within(f"organ {position if name is None else shown(name)}"):
        _refuse_misplaced(value)
        organ = fields.table(value, [*Organ.__dataclass_fields__, *_PLAN_KEYS], ["alpha_beta"])
        fields.not_both(organ, "delta", "alpha_beta_range")
    return {"name": organ.get("structure", f"Organ {position}"), **organ}
