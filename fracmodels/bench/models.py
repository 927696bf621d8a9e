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


def build_model(problem: Problem, formulation: str) -> Any:
    """The QCQP for a fixed N, and otherwise the mixed-integer model."""
    from fracmodels import formulations

    form, _, ordered = formulation.partition("-")
    build = (
        formulations.mixed_integer if len(problem.allowed_fractions) > 1 else formulations.robust
    )
    return build(problem, form=form, ordered=bool(ordered))
