"""HiGHS, for linear programs. It keeps a model from one solve to the next."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from solvers.backends import interfaces
from solvers.backends.datatypes import Settings, SolverResult


class Persistent:
    """A back end that hands HiGHS only what has changed since it last solved the same model."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._options: Mapping[str, Any] = {}

    def __call__(self, model: Any, settings: Settings) -> SolverResult:
        import highspy

        solver, self._solver = self._solver, None  # an exception may leave it half updated
        if solver is None or settings.options != self._options:
            _refuse_unknown(settings.options)
            solver, self._options = _interface()(), dict(settings.options)
        # HiGHS keeps the thread count of the process's first solve, and fails on any other.
        highspy.Highs.resetGlobalScheduler(True)
        tolerance = max(settings.feasibility, 1e-10)
        options = {
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "mip_feasibility_tolerance": tolerance,
        }
        # Its clock runs on through all the solves of one model.
        settings = replace(
            settings, time_limit=settings.time_limit + solver.seconds_spent_on(model)
        )
        result = interfaces.run_modern(solver, model, settings, options)
        self._solver = solver
        return result


def run(model: Any, settings: Settings) -> SolverResult:
    return Persistent()(model, settings)


def _refuse_unknown(options: Mapping[str, Any]) -> None:
    """Pyomo would let HiGHS ignore them in silence."""
    import highspy

    for name, value in options.items():
        probe: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        probe.setOptionValue("output_flag", False)
        if probe.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses the option {name} = {value!r}")


@functools.cache
def _interface() -> Any:
    from pyomo.contrib.solver.solvers.highs import Highs

    class QuietHighs(Highs):  # type: ignore[misc]
        def add_block(self, block: Any) -> None:
            # HiGHS prints as it is handed the model, before Pyomo passes on any option.
            self._solver_model.setOptionValue("output_flag", False)
            super().add_block(block)

        def seconds_spent_on(self, model: Any) -> float:
            return float(self._solver_model.getRunTime()) if model is self._model else 0.0

    return QuietHighs
