"""SCIP, with abs(), and on a thread of its own so that Python stays awake for Ctrl-C."""

import contextlib
import functools
import os
import queue
import re
import threading
from collections.abc import Callable
from typing import Any

from solvers.backends import interfaces, isolation
from solvers.backends.datatypes import Settings, SolverResult

_UNWANTED_LINES = re.compile(
    rb"tolerance to small value .* without GMP|^\[\w+\.c(pp)?:\d+\] ERROR: "
)
"""What SCIP's LP solver, and SCIP itself, print however quiet they are told to be."""


def run(model: Any, settings: Settings) -> SolverResult:
    return interfaces.run_modern(_interface()(), model, settings, _options(settings))


def pyomo_solver(settings: Settings) -> Any:
    """The SCIP of `run`, as the solver object that PyROS and Pyomo's other tools take.

    Use it inside `exclusive()`. `settings.time_limit` holds for each of its solves.
    """
    from pyomo.contrib.solver.common.base import LegacySolverWrapper

    class Scip(LegacySolverWrapper, _interface()):  # type: ignore[misc]
        pass

    solver = Scip()
    solver.config.set_value(interfaces.configuration(solver, settings, _options(settings)))
    return solver


def _options(settings: Settings) -> dict[str, Any]:
    return {"numerics/feastol": settings.feasibility, "display/verblevel": 0}


def allow_abs() -> None:
    """Pyomo can translate abs() for SCIP, but its table of expression types lacks the entry.

    The table is private. Should it go, and abs() still be refused, the outcome says so.
    """
    from pyomo.core.expr import numeric_expr

    with contextlib.suppress(ImportError, KeyError):
        from pyomo.contrib.solver.solvers.scip.base import _operator_map

        for kind in (numeric_expr.AbsExpression, numeric_expr.NPV_AbsExpression):
            _operator_map.setdefault(kind, _operator_map[numeric_expr.UnaryFunctionExpression])


@functools.cache
def _interface() -> Any:
    from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

    class InterruptibleScip(ScipDirect):  # type: ignore[misc]
        def _create_solver_model(self, *arguments: Any) -> Any:
            """Should Pyomo stop calling this, SCIP still solves, and sees to Ctrl-C itself."""
            allow_abs()
            model, *rest = super()._create_solver_model(*arguments)
            return _Interruptible(model), *rest

    return InterruptibleScip


class _Interruptible:
    """A SCIP model that leaves Ctrl-C to Python. SCIP forgets one that comes late in a solve.

    The two threads share plain flags and a bare lock: Ctrl-C can leave a future's lock held.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._is_running = self._is_cancelled = False
        self._error: Exception | None = None
        self._unfinished = threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def optimize(self) -> None:
        self._model.setParam("misc/catchctrlc", False)
        self._model.hideOutput()
        self._unfinished.acquire()
        try:
            _tasks(os.getpid()).put(self._optimize)
            while not self._unfinished.acquire(timeout=0.1):
                pass  # Windows delivers no signal during a wait
        finally:
            self._is_cancelled = True
            while self._is_running:
                with contextlib.suppress(Exception):  # it refuses in some of its stages
                    self._model.interruptSolve()
                self._unfinished.acquire(timeout=0.01)
        if self._error:
            raise self._error

    def _optimize(self) -> None:
        self._is_running = True
        try:
            if not self._is_cancelled:
                with isolation.output_without(2, _UNWANTED_LINES):
                    self._model.optimizeNogil()
        except Exception as error:
            self._error = error
        self._is_running = False
        self._unfinished.release()


@functools.cache
def _tasks(process: int) -> queue.SimpleQueue[Callable[[], None]]:
    """One thread makes all of a process's solves, as SCIP's derivatives keep memory by thread.

    It is no executor's, since those refuse work once the main thread has ended.
    """
    tasks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            tasks.get()()

    threading.Thread(target=serve, name=f"SCIP in {process}", daemon=True).start()
    return tasks
