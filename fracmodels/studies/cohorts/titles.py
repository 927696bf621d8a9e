"""Which key of a problem a column's title names."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from fracmodels.domain import calendars
from fracmodels.domain.calendars import Calendar
from fracmodels.domain.organs import Organ, Prior
from fracmodels.domain.problem import Problem
from fracmodels.domain.tumor import Tumor
from fracmodels.plans.names import folded
from fracmodels.support import fields, records
from fracmodels.support.errors import (
    InputError,
    error_context,
    misspelling_of,
    quote_value,
    suggestion,
)
from fracmodels.support.fields import Domain

Part: TypeAlias = Literal["tumor", "organ", "prior", "problem", "calendar", "plan"]

_DOMAINS: dict[Part, dict[str, Domain]] = {
    "tumor": records.domains(Tumor),
    "organ": records.domains(Organ),
    "prior": records.domains(Prior),
    "problem": records.domains(Problem),
    "calendar": records.domains(Calendar),
    "plan": {"prescription_dose": fields.DOMAINS["prescription_dose"]},
}


class Key(NamedTuple):
    """`organ` is a position among the problem's organs; without one, `delta` is every organ's."""

    part: Part
    name: str
    organ: int | None = None

    @property
    def domain(self) -> Domain:
        return _DOMAINS[self.part][self.name]


DVH = Key("plan", "dvh")
"""The one key that holds text."""

EVERY_DELTA = Key("organ", "delta")

_SHARED_PARTS: tuple[Part, ...] = ("tumor", "problem", "calendar", "plan")
_SHARED_KEYS = [Key(part, name) for part in _SHARED_PARTS for name in _DOMAINS[part]]
_PLAIN = {key.name: key for key in (*_SHARED_KEYS, DVH, EVERY_DELTA)}
_PREFIXED = {f"{key.part}.{key.name}": key for key in (*_SHARED_KEYS, DVH)}
_OF_AN_ORGAN = {name: Key("organ", name) for name in _DOMAINS["organ"]} | {
    f"prior.{name}": Key("prior", name) for name in _DOMAINS["prior"]
}
_RANGES_AND_RULES = [
    name
    for kind in (Tumor, Organ, Problem)
    for name in kind.__dataclass_fields__
    if name not in (*records.domains(kind), "name", "tumor", "organs", "prior")
] + [name for name in calendars.PATTERN_KEYS if name not in _PLAIN]
"""Keys that hold no single number. To pass over such a column would ignore a setting."""

_OF_ORGANS_ALONE = ("sparing", "tolerance", "alpha_beta", "repair")
"""A title such as "weight delta" may be about anything, but one that ends in these is not."""

_SHORTHANDS = {
    "lag": "lag_days",
    "doubling": "doubling_days",
    "doubling time": "doubling_days",
    "doubling_time": "doubling_days",
    "k_factor": "bed_loss_per_day",
    "k factor": "bed_loss_per_day",
}
_WITHOUT_THEIR_PLACE = {"organ_alpha_beta": "alpha_beta", "recovery": "prior.recovery"}
_GREEK = str.maketrans({"α": "alpha", "β": "beta", "δ": "delta", "θ": "theta"})
_AFTERTHOUGHT = re.compile(r" ?(\(.*\)|\[.*\]|\.\d+|[ _]c?gy)$")
"""A unit, or the number that pandas gives to a second column of one name."""

_OWN = "If the column is your own, rename it."


class Titles:
    """The titles that name a key of this problem."""

    def __init__(self, problem: Problem) -> None:
        self._names = [organ.name for organ in problem.organs]
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            self._positions.setdefault(folded(name), []).append(position)

    def keys(self, titles: Iterable[str]) -> dict[str, Key]:
        """Of the titles that name one. Any other that looks as if it should is refused."""
        found: dict[Key, str] = {}
        for title in titles:
            with error_context(f"column {quote_value(title)}"):
                if (key := self.key(title)) is None:
                    self.refuse_lookalike(title)
                elif key in found:
                    raise InputError(
                        f"column {quote_value(found[key])} has the same key. Keep one."
                    )
                else:
                    found[key] = title
        return {title: key for key, title in found.items()}

    def key(self, title: str) -> Key | None:
        word = folded(title)
        for name, key in _OF_AN_ORGAN.items():
            if word.endswith(f".{name}"):
                positions = self._positions.get(word.removesuffix(f".{name}").strip(), [])
                if len(positions) == 1:
                    return key._replace(organ=positions[0])
        return _PLAIN.get(word) or _PREFIXED.get(word.replace("tumour", "tumor"))

    def refuse_lookalike(self, title: str) -> None:
        """A column that was meant as a key, and passed over, would leave a wrong result."""
        word = _AFTERTHOUGHT.sub("", folded(title).translate(_GREEK).replace("tumour", "tumor"))
        if len(word) > 300:
            return
        if meant := _SHORTHANDS.get(word) or _resembled(word, [*_PLAIN, *_PREFIXED]):
            raise InputError(f"it is no key. Did you mean {meant}? {_OWN}")
        if meant := _resembled(word, [*_OF_AN_ORGAN, *_WITHOUT_THEIR_PLACE]):
            example = f"{self._names[0]}.{_WITHOUT_THEIR_PLACE.get(meant, meant)}"
            raise InputError(
                f"that is an organ's key. Name the organ: {quote_value(example)}. {_OWN}"
            )
        if meant := _resembled(word, _RANGES_AND_RULES):
            raise InputError(_no_number(meant))
        for mark in re.finditer(r"[\s._:/-]+", word):
            organ, rest = word[: mark.start()], word[mark.end() :]
            self._refuse_with_organ(organ, rest, has_point="." in mark[0])

    def _refuse_with_organ(self, organ: str, rest: str, *, has_point: bool) -> None:
        known = _resembled(organ, list(self._positions))
        key = _resembled(rest, [*_OF_AN_ORGAN, *_RANGES_AND_RULES])
        if not (known or has_point or (key or "").startswith(_OF_ORGANS_ALONE)):
            return
        if known and key in _OF_AN_ORGAN:
            position, *namesakes = self._positions[known]
            name = self._names[position]
            if namesakes:
                raise InputError(
                    f"several organs are named {quote_value(name)}. Rename one of them."
                )
            raise InputError(f"it is no key. Did you mean {quote_value(f'{name}.{key}')}? {_OWN}")
        if known and key:
            raise InputError(_no_number(key))
        if key:
            names = ", ".join(self._names[:50])
            raise InputError(
                f"no organ is named {quote_value(organ)}. Choose from: {names}. {_OWN}"
            )
        if has_point and (known or organ == "tumor"):
            keys = _OF_AN_ORGAN if known else _DOMAINS["tumor"]
            raise InputError(
                f"{quote_value(rest)} is no numeric key. {suggestion(rest, keys)} {_OWN}"
            )


def _resembled(word: str, known: Sequence[str]) -> str | None:
    return word if word in known else misspelling_of(word, known)


def _no_number(key: str) -> str:
    return (
        f"{key} holds no single number, so it cannot be a column. Set it in the problem, and "
        f"split the table where it differs. {_OWN}"
    )
