"""Replace a problem file's references to plans by numbers.

The [plan] gives the organs' sparing factors, and a `prior` with a `dvh` gives an earlier dose.
"""

import logging
import math
from pathlib import Path
from typing import Any, TypeAlias

from fracmodels.plans.dvh import Dvh
from fracmodels.plans.limits import factors_of, to_constraint
from fracmodels.plans.messages import warn
from fracmodels.plans.notation import Constraint
from fracmodels.plans.reading import read_dvh, read_earlier_course
from fracmodels.plans.references import has_prior_from_a_plan, lower_keys, names_plan, prior_courses
from fracmodels.plans.sources import CHOICES, Source, open_source, paths_behind
from fracmodels.support import fields, files
from fracmodels.support.errors import InputError, error_context, quote_value

Keys: TypeAlias = dict[str, Any]

_FILE_KEYS = ("plan_name", *CHOICES, "encoding")
_PLAN_KEYS = ("dvh", "prescription_dose", *_FILE_KEYS, "check_prescription")
_PRIOR_KEYS = (*_PLAN_KEYS, "structure", "fractions", "recovery", "dose", "rms_dose")
_ORGAN_KEYS = ("structure", *fields.LIMIT_KEYS)
_TOLERANCES = ("tolerance_dose", "tolerance_eqd2", "tolerance_bed")


def resolve(plan: Any, organs: list[Keys], folder: files.PathLike) -> list[Keys]:
    """The organs' tables with numbers in place of all plans. `plan` is None if there is none."""
    organs, limits, planned = list(organs), {}, []
    for position, organ in enumerate(organs):
        own_sparing = [key for key in organ if key.startswith("sparing")]
        with error_context(f"organ {quote_value(organ['name'])}"):
            if plan is not None and not own_sparing:
                planned.append(position)
                limits[position] = organ_limit(organ)
            elif has_prior_from_a_plan(organ):
                organs[position] = _with_kind_of_limit(organ)
                limits[position] = organ_limit(organs[position])
            elif plan is not None:
                fields.not_both(organ, own_sparing[0], *_ORGAN_KEYS)
    dvhs = [] if plan is None else _read_plan(plan, [organs[p] for p in planned], folder)
    organs = resolve_priors(organs, folder)
    for index, position in enumerate(planned):
        with error_context(f"organ {quote_value(organs[position]['name'])}"):
            factors = factors_of([dvh.structures[index] for dvh in dvhs], limits[position])
        organs[position] = organs[position] | factors
    for position, limit in limits.items():
        rest = {key: value for key, value in organs[position].items() if key not in _ORGAN_KEYS}
        organs[position] = rest | limit.tolerance
    return organs


def resolve_priors(organs: list[Keys], folder: files.PathLike) -> list[Keys]:
    """The organs' tables, in which each earlier course that names a `dvh` has become numbers.

    The organ's `constraint` says which dose is read; by default the maximum. Its other keys stay.
    """
    sources: dict[str, Source] = {}  # so that each plan is opened once
    resolved = []
    for organ in organs:
        courses = prior_courses(organ)
        for index, course in enumerate(courses):
            if names_plan(course):
                with error_context(f"organ {quote_value(organ['name'])}: prior course {index + 1}"):
                    courses[index] = _earlier_dose(course, organ, folder, sources)
        resolved.append(organ | {"prior": courses} if courses else organ)
    return resolved


def input_paths(table: Keys, folder: files.PathLike) -> list[Path]:
    """The files of a valid problem's plan and earlier plans, which no output may replace."""
    organs = [lower_keys(organ) for organ in table.get("organs", ())]
    plans = [table.get("plan"), *(course for organ in organs for course in prior_courses(organ))]
    named = [lower_keys(plan)["dvh"] for plan in plans if names_plan(plan)]
    paths = dict.fromkeys(path for dvh in named for path in _paths(dvh, folder))
    return [file for path in paths for file in paths_behind(path)]


def organ_limit(organ: Keys) -> Constraint:
    """The organ's limit, after a check that its tolerance is given once and completely."""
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
            'it holds. End it in "in 35", say, or in "EQD2", or add tolerance_fractions.'
        )
    return limit


def _read_plan(plan: Any, organs: list[Keys], folder: files.PathLike) -> list[Dvh]:
    with error_context("plan"):
        options = _plan_table(plan, _PLAN_KEYS, ["dvh"])
        paths, names = _paths(options.pop("dvh"), folder), list(map(_structure_name, organs))
        if not organs:
            raise InputError("no organ uses it, since each has its own sparing. Remove either.")
        dvhs = [read_dvh(path, structures=names, **options) for path in paths]
    for dvh in dvhs:
        if dvh.prescription_dose and "prescription_dose" not in options:
            logging.getLogger(__name__).info(
                f"The sparing factors refer to a prescription of {dvh.prescription_dose:g} Gy, "
                f"from {dvh.prescription_source}."
            )
    return dvhs


def _with_kind_of_limit(organ: Keys) -> Keys:
    """An organ with its own sparing, and a `constraint` that says which earlier dose to read."""
    has_mean_square = "sparing_mean_square" in organ
    if not any(key in organ for key in fields.LIMIT_KEYS):
        if has_mean_square:
            return organ | {"constraint": "mean"}
        warn(
            f"organ {quote_value(organ['name'])}: it does not say which dose is limited, so the "
            'earlier plan\'s maximum is read. Set its constraint, such as "max" or "D0.03cc".'
        )
    if (organ_limit(organ).on == "mean") != has_mean_square:
        raise InputError(
            'with its own sparing, constraint = "mean" and sparing_mean_square go together. Give '
            "both for a limit on the mean, and neither for another."
        )
    return organ


def _earlier_dose(
    course: Any, organ: Keys, folder: files.PathLike, sources: dict[str, Source]
) -> Keys:
    """Of several DVHs or uncertainty plans, the highest dose counts."""
    keys = _plan_table(course, _PRIOR_KEYS, ["dvh", "fractions"])
    fields.not_both(keys, "dvh", "dose", "rms_dose")
    fractions = fields.number("fractions", keys["fractions"], fields.COUNT)
    name, limit = keys.get("structure", _structure_name(organ)), organ_limit(organ)
    options = {key: keys[key] for key in _FILE_KEYS if key in keys}
    prescription, check = keys.get("prescription_dose"), keys.get("check_prescription", True)
    dose = mean_square = 0.0
    for path in _paths(keys["dvh"], folder):
        with error_context(path):
            if (key := repr((path, options))) not in sources:
                sources[key] = open_source(path, **options)
            structure, gy = read_earlier_course(sources[key], name, fractions, prescription, check)
        factors = factors_of([structure], limit)
        dose = max(dose, gy * _highest(factors, "sparing"))
        mean_square = max(mean_square, gy**2 * _highest(factors, "sparing_mean_square"))
    numbers = {"dose": round(dose, 6), "fractions": fractions, "recovery": keys.get("recovery", 0)}
    if limit.on == "mean":
        numbers["rms_dose"] = round(max(math.sqrt(mean_square), dose), 6)
    return numbers


def _highest(factors: Keys, key: str) -> float:
    return float(max(factors.get(f"{key}_range", [factors.get(key, 0)])))


def _structure_name(organ: Keys) -> Any:
    return organ.get("structure", organ["name"])


def _plan_table(table: Any, known: tuple[str, ...], required: list[str]) -> Keys:
    keys = fields.table(table, known, required)
    fields.switch("check_prescription", keys.get("check_prescription", True))
    return keys


def _paths(dvh: Any, folder: files.PathLike) -> list[Path]:
    paths = dvh if isinstance(dvh, list | tuple) else [dvh]
    # An empty path would name the problem's own folder, and any DICOM files in it.
    if not paths or not all(isinstance(path, str | Path) and str(path).strip() for path in paths):
        raise InputError(f"dvh = {quote_value(dvh)} is not a path or a list of paths. Give one.")
    return [Path(folder, path) for path in paths]
