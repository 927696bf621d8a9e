"""Turn the [plan] of a problem file into plain sparing factors."""

from pathlib import Path
from typing import Any

from fracmodels.plans.reading import CHOICES, read_dvh
from fracmodels.plans.structures import sparing_factors
from fracmodels.support import fields, files
from fracmodels.support.errors import InputError, shown, within

_KEYS = ("dvh", "prescription_dose", "plan_name", *CHOICES, "check_prescription")


def dvh_paths(plan: Any, folder: files.PathLike) -> list[Path]:
    given = fields.table(plan, _KEYS, ["dvh"])["dvh"]
    paths = given if isinstance(given, list | tuple) else [given]
    if not paths or not all(isinstance(path, str | Path) for path in paths):
        raise InputError(f"dvh = {shown(given)} is not a path or a list of paths. Give one.")
    return [Path(folder, path) for path in paths]


def resolve(
    plan: Any, organs: list[dict[str, Any]], folder: files.PathLike
) -> list[dict[str, Any]]:
    """The organs' tables with sparing factors in place of structures. One with its own keeps it."""
    wanted = {}
    for position, organ in enumerate(organs):
        own = [key for key in organ if key.startswith("sparing")]
        with within(f"organ {shown(organ['name'])}"):
            for key in own:
                fields.not_both(organ, key, "structure", *fields.LIMIT_KEYS)
        if not own:
            wanted[position] = organ.get("structure", organ["name"])
    with within("plan"):
        options = fields.table(plan, _KEYS, ["dvh"])
        del options["dvh"]
        if not isinstance(options.get("check_prescription", True), bool):
            raise InputError("check_prescription is neither true nor false. Write one, unquoted.")
        if not wanted:
            raise InputError(
                "no organ uses it, since each has its own sparing. Remove one or the other."
            )
        names = list(wanted.values())
        dvhs = [read_dvh(path, structures=names, **options) for path in dvh_paths(plan, folder)]
    resolved = list(organs)
    for index, position in enumerate(wanted):
        organ = {key: value for key, value in organs[position].items() if key != "structure"}
        limit = {key: organ.pop(key) for key in fields.LIMIT_KEYS if key in organ}
        with within(f"organ {shown(organ['name'])}"):
            resolved[position] = organ | sparing_factors(
                [d.structures[index] for d in dvhs], **limit
            )
    return resolved
