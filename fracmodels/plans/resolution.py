"""Turn the [plan] of a problem file into plain sparing factors and tolerances."""

from pathlib import Path
from typing import Any

from fracmodels.plans.limits import factors_of, to_constraint
from fracmodels.plans.notation import Constraint
from fracmodels.plans.reading import read_dvh
from fracmodels.plans.sources import CHOICES, paths_behind
from fracmodels.support import fields, files
from fracmodels.support.errors import InputError, error_context, quote_value

_KEYS = ("dvh", "prescription_dose", "plan_name", *CHOICES, "encoding", "check_prescription")
_TOLERANCES = ("tolerance_dose", "tolerance_eqd2", "tolerance_bed")


def dvh_paths(plan: Any, folder: files.PathLike) -> list[Path]:
    """Every file behind the plan, which no output may replace."""
    return [path for named in _named_paths(plan, folder) for path in paths_behind(named)]


def _named_paths(plan: Any, folder: files.PathLike) -> list[Path]:
    given = fields.table(plan, _KEYS, ["dvh"])["dvh"]
    paths = given if isinstance(given, list | tuple) else [given]
    # An empty path would name the problem's own folder, and whatever DICOM files lie in it.
    if not paths or not all(isinstance(path, str | Path) and str(path).strip() for path in paths):
        raise InputError(f"dvh = {quote_value(given)} is not a path or a list of paths. Give one.")
    return [Path(folder, path) for path in paths]


def resolve(
    plan: Any, organs: list[dict[str, Any]], folder: files.PathLike
) -> list[dict[str, Any]]:
    """The organs' tables with sparing factors in place of structures. One with its own keeps it."""
    limits = {}
    for position, organ in enumerate(organs):
        own = [key for key in organ if key.startswith("sparing")]
        with error_context(f"organ {quote_value(organ['name'])}"):
            for key in own:
                fields.not_both(organ, key, "structure", *fields.LIMIT_KEYS)
            if not own:
                limits[position] = _limit(organ)
    with error_context("plan"):
        options = fields.table(plan, _KEYS, ["dvh"])
        del options["dvh"]
        if not isinstance(options.get("check_prescription", True), bool):
            raise InputError("check_prescription is neither true nor false. Write one, unquoted.")
        if not limits:
            raise InputError(
                "no organ uses it, since each has its own sparing. Remove one or the other."
            )
        names = [organs[position].get("structure", organs[position]["name"]) for position in limits]
        dvhs = [read_dvh(path, structures=names, **options) for path in _named_paths(plan, folder)]
    resolved = list(organs)
    for index, (position, limit) in enumerate(limits.items()):
        organ = organs[position]
        with error_context(f"organ {quote_value(organ['name'])}"):
            factors = factors_of([dvh.structures[index] for dvh in dvhs], limit)
        rest = {key: organ[key] for key in organ if key not in ("structure", *fields.LIMIT_KEYS)}
        resolved[position] = rest | factors | limit.tolerance
    return resolved


def _limit(organ: dict[str, Any]) -> Constraint:
    """The organ's limit, once it is sure that its tolerance is given once, and whole."""
    limit = to_constraint(**{key: organ[key] for key in fields.LIMIT_KEYS if key in organ})
    if not limit.tolerance:
        return limit
    fields.not_both(organ, "constraint", *_TOLERANCES)
    fractions = organ.get("tolerance_fractions")
    if fractions is not None:
        fractions = fields.number("tolerance_fractions", fractions, fields.COUNT)
    in_constraint = limit.tolerance.get("tolerance_fractions")
    if "tolerance_dose" not in limit.tolerance or in_constraint not in (None, fractions):
        fields.not_both(organ, "constraint", "tolerance_fractions")
    elif fractions is None:
        raise InputError(
            f"constraint = {quote_value(organ['constraint'])} does not say for how many fractions "
            "it "
            'holds. End it in "in 35", say, or in "EQD2", or add tolerance_fractions.'
        )
    return limit
