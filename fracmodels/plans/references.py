"""Find where a problem file refers to a plan. This imports no reader, so every load can use it."""

from collections.abc import Mapping
from typing import Any


def has_prior_from_a_plan(organ: Mapping[str, Any]) -> bool:
    return any(map(names_plan, prior_courses(organ)))


def prior_courses(organ: Mapping[str, Any]) -> list[Any]:
    """`Organ` refuses a `prior` that is not a list."""
    prior = organ.get("prior")
    return list(prior) if isinstance(prior, list | tuple) else []


def names_plan(table: Any) -> bool:
    return isinstance(table, Mapping) and lower_keys(table).get("dvh") is not None


def lower_keys(table: Any) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in table.items()}
