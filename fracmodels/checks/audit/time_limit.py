"""A time limit on someone else's function, from any thread.

The function runs in a thread of its own, which is abandoned if it does not stop. A signal would
reach only the main thread. Another process could not run a lambda, and would lose side effects.
"""

import contextvars
import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Value = TypeVar("Value")

_CLEANUP_SECONDS = 0.5
"""Seconds for a stopped function to clean up, for example to restore output that it redirected."""


class Hung(Exception):
    """The time limit has passed."""


class _Stop(BaseException):
    """Raised inside the function. Its own `except Exception` does not catch this."""


def within_seconds(seconds: float | None, function: Callable[[], Value]) -> Value:
    """What the function returns or raises. With no limit, it runs in the caller's thread."""
    if seconds is None:
        return function()
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            if not outcome.done():
                outcome.set_exception(error)

    worker = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    worker.start()
    try:
        worker.join(seconds)
        if not outcome.done():
            raise Hung
    finally:
        if not outcome.done():  # also after Ctrl-C
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(worker.ident or 0), ctypes.py_object(_Stop)
            )
            worker.join(_CLEANUP_SECONDS)
    if _needs_own_thread(outcome.exception()):
        return function()
    return outcome.result()


def _needs_own_thread(error: BaseException | None) -> bool:
    """Signal handlers and SQLite connections work in only one thread. That is not a crash."""
    return any(words in str(error) for words in ("only works in main thread", "that same thread"))
