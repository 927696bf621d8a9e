"""From a problem file with a [fluence] table, or its contents, to a `FluenceProblem`."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fracmodels.domain.organs import Organ
from fracmodels.domain.problem import FILE_KEYS, Problem, organ_list, refuse_misplaced
from fracmodels.domain.problem_files import read_table
from fracmodels.fluence.influence import Influence
from fracmodels.fluence.matrix_files import read_matrix
from fracmodels.fluence.problem import FluenceProblem, StructureLimit
from fracmodels.plans import resolution
from fracmodels.plans.notation import Constraint
from fracmodels.support import fields, files
from fracmodels.support.arrays import Array
from fracmodels.support.errors import InputError, error_context, quote_value

_KEYS = ("matrix", "target", "target_range", "max_modulation")
_STRUCTURE_KEYS = ("structure", "excluding", *fields.LIMIT_KEYS)
_RELATIVE_DOSE = fields.Domain(0, 10, "", "percent")
_MODULATION = fields.Domain(1, 1e6)


def load_fluence(
    source: files.PathLike | Mapping[str, Any],
    matrix: Any = None,
    structures: Mapping[str, Any] | None = None,
    *,
    voxel_cc: float | None = None,
    grid_shape: Sequence[int] | None = None,
) -> FluenceProblem:
    """Read a problem that has a [fluence] table.

    Parameters
    ----------
    source : path, str or dict
        A TOML or JSON file, the name of a bundled example, or the contents of such a file.
    matrix : SciPy sparse matrix or ndarray, optional
        The dose in each voxel (row) from a unit of fluence in each beamlet (column). It takes the
        place of the file that the table names.
    structures : dict, optional
        With `matrix`: for each structure's name, its rows from 0, or a flat mask of booleans.
    voxel_cc : float, optional
        With `matrix`: the volume of a voxel in cc, for limits on an absolute volume.
    grid_shape : three int, optional
        With `matrix`: the (z, y, x) shape of the dose grid, for the plot of a slice.

    Returns
    -------
    FluenceProblem

    Examples
    --------
    >>> import fracmodels as fm
    >>> fm.load_fluence("fluence-phantom").target_range
    (0.9, 1.1)
    """
    influence = None
    if matrix is not None:
        if not isinstance(structures, Mapping):
            raise InputError("a matrix needs structures: a dict of each name and its rows.")
        influence = Influence.of(matrix, structures.items(), voxel_cc, grid_shape)
    elif any(value is not None for value in (structures, voxel_cc, grid_shape)):
        raise InputError("structures, voxel_cc and grid_shape describe a matrix. Pass it too.")
    if isinstance(source, Mapping):
        return _from_table(fields.table(source, FILE_KEYS), None, influence)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{quote_value(source)} is not a problem with a [fluence] table. Give the path of its "
            "file, or its contents as a dict."
        )
    with error_context(source):
        path, table = read_table(source)
        return _from_table(table, path, influence)


def as_fluence_problem(problem: Any) -> FluenceProblem:
    return problem if isinstance(problem, FluenceProblem) else load_fluence(problem)


def _from_table(
    table: dict[str, Any], path: Path | None, influence: Influence | None
) -> FluenceProblem:
    _refuse_unsupported(table)
    folder, inputs = (path.parent, [path]) if path else (Path(), [])
    with error_context("fluence"):
        refuse_misplaced(table["fluence"])
        required = ["target"] if influence else ["matrix", "target"]
        settings = fields.table(table["fluence"], _KEYS, required)
        target_range, max_modulation = _target_range(settings), settings.get("max_modulation")
        if max_modulation is not None:
            max_modulation = fields.number("max_modulation", max_modulation, _MODULATION)

    organs = [_organ_table(*item) for item in enumerate(organ_list(table.get("organs")), 1)]
    constraints = _constraints(organs)
    inputs += resolution.input_paths(table, folder)
    course = _course(table, resolution.resolve_priors(organs, folder), constraints)

    with error_context("fluence"):
        if influence is None:
            influence, paths = read_matrix(settings["matrix"], folder)
            inputs += paths
        target_name, target = influence.structure("target", settings["target"])
    limits = []
    for position, constraint in constraints.items():
        with _about(organs[position]):
            voxels = _voxels(organs[position], influence)
            limits.append(_structure_limit(position, constraint, voxels, influence.voxel_cc))
    return FluenceProblem(
        course,
        influence,
        target_name,
        target,
        tuple(limits),
        target_range,
        max_modulation,
        tuple(inputs),
    )


def _refuse_unsupported(table: dict[str, Any]) -> None:
    if "fluence" not in table:
        raise InputError(
            "it has no [fluence] table. Add one, as in `fracmodels example fluence-phantom`, or "
            "use `fracmodels solve`."
        )
    if "plan" in table:
        raise InputError("[fluence] stands in place of [plan]. Keep one of the two.")
    if "delivered" in table:
        raise InputError(
            "delivered does not go with [fluence], because the delivered fractions had another "
            "fluence. Give their dose as each organ's prior, and count only the remaining ones."
        )
    if not fields.switch("equal_doses", table.get("equal_doses", True)):
        raise InputError(
            "equal_doses = false does not go with [fluence], where every fraction is the same. "
            "Leave it out."
        )


def _target_range(settings: dict[str, Any]) -> tuple[float, float] | None:
    given = settings.get("target_range")
    if given is None:
        return None
    ends = fields.sequence("target_range", given)
    ends = [fields.number("target_range", end, _RELATIVE_DOSE) for end in ends]
    if len(ends) != 2 or not ends[0] <= 1 <= ends[1]:
        raise InputError(
            f"target_range = {quote_value(given)} is not a range around 1. It is relative to the "
            "target's mean dose: write, for example, [0.9, 1.1]."
        )
    return ends[0], ends[1]


def _organ_table(number: int, value: Any) -> dict[str, Any]:
    name = value.get("name") if isinstance(value, Mapping) else None
    with error_context(f"organ {number if name is None else quote_value(name)}"):
        refuse_misplaced(value)
        organ = fields.table(value, [*Organ.__dataclass_fields__, *_STRUCTURE_KEYS], ["alpha_beta"])
    return {"name": organ.get("structure", f"Organ {number}"), **organ}


def _about(organ: dict[str, Any]) -> contextlib.AbstractContextManager[None]:
    return error_context(f"organ {quote_value(organ['name'])}")


def _constraints(organs: list[dict[str, Any]]) -> dict[int, Constraint]:
    """By position, for the organs on structures. As with a plan, one may keep its own sparing."""
    constraints = {}
    for position, organ in enumerate(organs):
        with _about(organ):
            own_keys = [key for key in organ if key.startswith("sparing")]
            for key in own_keys:
                fields.not_both(organ, key, *_STRUCTURE_KEYS)
            if not own_keys:
                constraints[position] = resolution.organ_limit(organ)
                _refuse_prior_of_other_voxels(organ, constraints[position])
    return constraints


def _refuse_prior_of_other_voxels(organ: dict[str, Any], constraint: Constraint) -> None:
    """An earlier plan gives the whole structure's dose. Only its maximum bounds that of a part."""
    courses = organ.get("prior")
    if (
        constraint.on == "max"
        or not organ.get("excluding")
        or not isinstance(courses, list | tuple)
    ):
        return
    keys = [str(key) for course in courses if isinstance(course, Mapping) for key in course]
    if "dvh" in (key.strip().lower() for key in keys):
        raise InputError(
            "a prior from a dvh covers the whole structure, so it does not go with excluding. "
            "Give the earlier dose as a number."
        )


def _course(
    table: dict[str, Any], organs: list[dict[str, Any]], constraints: dict[int, Constraint]
) -> Problem:
    """The ordinary problem in which each structure has a sparing of 1."""
    tables = [{key: organ[key] for key in organ if key not in _STRUCTURE_KEYS} for organ in organs]
    for position, constraint in constraints.items():
        tables[position] |= constraint.tolerance
        if constraint.on == "mean":
            tables[position]["sparing_mean_square"] = 1
    ordinary = {key: value for key, value in table.items() if key != "fluence"}
    return Problem.from_dict(ordinary | {"organs": tables, "equal_doses": True})


def _voxels(organ: dict[str, Any], influence: Influence) -> Array:
    _, voxels = influence.structure("structure", organ.get("structure", organ["name"]))
    excluding = organ.get("excluding", [])
    for name in fields.sequence(
        "excluding", [excluding] if isinstance(excluding, str) else excluding
    ):
        _, excluded = influence.structure("excluding", name)
        voxels = voxels[np.isin(voxels, excluded, invert=True)]
    if not len(voxels):
        raise InputError(f"excluding = {quote_value(excluding)} leaves no voxel. Exclude less.")
    return voxels


def _structure_limit(
    position: int, constraint: Constraint, voxels: Array, voxel_cc: float | None
) -> StructureLimit:
    if constraint.on != "volume":
        return StructureLimit(position, constraint.on, voxels)
    if len(constraint.volume) != 1:
        raise InputError("a limit on a volume takes one of volume_percent and volume_cc.")
    ((key, value),) = constraint.volume.items()
    volume = fields.number(key, value)
    if key == "volume_percent":
        count = volume / 100 * len(voxels)
    elif voxel_cc is None:
        raise InputError(
            "a volume in cc needs the volume of a voxel, which the matrix does not state. Give "
            "the volume in percent, or voxel_cc with the matrix."
        )
    else:
        count = volume / voxel_cc
    # As for a plan, the dose at a volume is that of the voxel which completes the volume.
    exempt = max(math.ceil(count * (1 - 1e-9)) - 1, 0)
    if exempt >= len(voxels):
        raise InputError(
            f"volume_cc = {quote_value(volume)} is more than the structure's "
            f"{len(voxels) * volume / count:g} cc. Give at most that."
        )
    return StructureLimit(position, "volume" if exempt else "max", voxels, exempt)
