"""The problem's plan, with a row's own DVH or prescription."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fracmodels.domain import problem_files
from fracmodels.domain.problem import Problem
from fracmodels.support import files
from fracmodels.support.errors import InputError

_FROM_A_PLAN = ("sparing", "sparing_range", "sparing_mean_square", "sparing_mean_square_range")


class Plan:
    """A `Problem` keeps only the sparing factors, so the structures come from its file."""

    def __init__(self, problem: Problem, source: files.PathLike | None) -> None:
        if source is None:
            raise InputError(
                "it needs the [plan] of a problem file, which a Problem does not keep. Pass the "
                "file's path in place of the Problem or, if the column is your own, rename it."
            )
        path, self._file = problem_files.read_table(source)
        self._problem, self._folder = problem, path.parent
        if "plan" not in self._file:
            raise InputError(
                "it needs a [plan] in the problem, which says how each organ is limited. Add one, "
                "as in the example synthetic-plan, or, if the column is your own, rename it."
            )
        if problem.equal_doses:  # a flag may have set it
            self._file["equal_doses"] = True

    def problem_with(self, dvh: Path | None, values: Mapping[str, float]) -> Problem:
        plan: dict[str, Any] = {key.strip().lower(): v for key, v in self._file["plan"].items()}
        plan |= {**values, "dvh": dvh.absolute()} if dvh else values
        planned = Problem.from_dict(self._file | {"plan": plan}, self._folder)
        organs = [
            replace(organ, **{key: getattr(new, key) for key in _FROM_A_PLAN})
            for organ, new in zip(self._problem.organs, planned.organs, strict=True)
        ]
        return replace(self._problem, organs=organs)
