"""SCIP, with abs(), and on a thread of its own so that Python stays awake for Ctrl-C."""

import contextlib
import functools
import os
import queue
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeAlias

from solvers.backends import interfaces, isolation
from solvers.backends.terms import Outcome, Settings

_CHATTER = re.compile(rb"tolerance to small value .* without GMP|^\[\w+\.c(pp)?:\d+\] ERROR: ")
"""What SCIP's LP solver, and SCIP itself, print however quiet they are told to be."""


def run(model: Any, settings: Settings) -> Outcome:
    return interfaces.modern(_interface()(), model, settings, _options(settings))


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
    """A SCIP model that leaves Ctrl-C to Python. SCIP forgets one that comes late in a solve."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def optimize(self) -> None:
        self._model.setParam("misc/catchctrlc", False)
        self._model.hideOutput()
        solved: Future[None] = Future()
        try:
            _tasks(os.getpid()).put((self._optimize, solved))
            while not solved.done():
                wait([solved], timeout=0.1)  # Windows delivers no signal during a wait
        finally:
            while not (solved.cancel() or solved.done()):
                with contextlib.suppress(Exception):  # it refuses in some of its stages
                    self._model.interruptSolve()
                wait([solved], timeout=0.01)
        solved.result()

    def _optimize(self) -> None:
        with isolation.stderr_without(_CHATTER):
            self._model.optimizeNogil()


_Tasks: TypeAlias = queue.SimpleQueue[tuple[Callable[[], None], Future[None]]]


@functools.cache
def _tasks(process: int) -> _Tasks:
    """One thread makes all of a process's solves: SCIP's derivatives fail on the 65th thread.

    It is no executor's, since those refuse work once the main thread has ended.
    """
    tasks: _Tasks = queue.SimpleQueue()

    def serve() -> None:
        while True:
            _perform(*tasks.get())

    threading.Thread(target=serve, name=f"SCIP in {process}", daemon=True).start()
    return tasks


def _perform(task: Callable[[], None], future: Future[None]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            task()
        except Exception as error:
            future.set_exception(error)
        else:
            future.set_result(None)
