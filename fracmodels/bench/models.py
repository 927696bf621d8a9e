"""The formulations that a benchmark or an export can name."""

from typing import Any

from fracmodels.domain.problem import Problem

FORMULATIONS = (
    "abs",
    "abs-ordered",
    "epigraph",
    "epigraph-ordered",
    "endpoints",
    "endpoints-ordered",
    "decomposition",
)
"""The names of the formulations. The first six are forms of the robust constraint, without and with
the doses in falling order. `decomposition` is the paper's set of LPs."""


def build_model(problem: Problem, formulation: str) -> Any:
    """The QCQP for a fixed N, and otherwise the mixed-integer model."""
    from fracmodels import formulations

    form, _, ordered = formulation.partition("-")
    is_fixed = len(problem.allowed_fractions) == 1
    build = formulations.robust if is_fixed else formulations.mixed_integer
    return build(problem, form=form, ordered=bool(ordered))
