"""Keep a solve apart from the rest of the process: one at a time, quiet, and open to Ctrl-C.

Nothing that another thread prints or logs meanwhile is lost.
"""

import contextlib
import ctypes
import itertools
import logging
import os
import re
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any


class _SolverLock:
    """The right to use a solver, and the thread that has it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.RLock()
        self.thread: int | None = None

    def is_held_by_this_thread(self) -> bool:
        return self.thread == threading.get_ident()


_solver_lock = _SolverLock()
if hasattr(os, "register_at_fork"):  # the thread that had the turn does not live on in a child
    os.register_at_fork(after_in_child=_solver_lock.reset)


@contextlib.contextmanager
def exclusive() -> Iterator[None]:
    """Have Pyomo's solvers to this thread alone, and discard what it prints or logs meanwhile.

    `run` does this for itself. Use it around any other solve, such as one by PyROS. It nests.
    A Ctrl-C that a library swallows inside the block is raised again at its end.
    """
    if _solver_lock.is_held_by_this_thread():
        yield
        return
    with _solver_lock.lock, _reraising_interrupts():
        try:
            _solver_lock.thread = threading.get_ident()
            with (
                _without_pyomo_capture(),
                _without_logging(),
                _STDOUT.installed(),
                _STDERR.installed(),
            ):
                yield
        finally:
            _solver_lock.thread = None


@contextlib.contextmanager
def _reraising_interrupts() -> Iterator[None]:
    """Pyomo has bare `except` clauses, and Python ignores whatever a destructor raises."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    raised: list[BaseException] = []

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            if not _is_redirecting_streams(frame):
                raise

    try:
        signal.signal(signal.SIGINT, remember)
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if raised:
            raise raised.pop()


def _is_redirecting_streams(frame: FrameType | None) -> bool:
    """Whether an exception here could leave the streams half muted, or half restored."""
    modules = [caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame)]
    return __name__ in modules or "pyomo.common.tee" in modules or modules[:1] == ["contextlib"]


@contextlib.contextmanager
def _without_pyomo_capture() -> Iterator[None]:
    """Pyomo would capture a solver's log by taking over every thread's standard streams."""
    from pyomo.common import tee

    mode = tee.OVERRIDE_CAPTURE_OUTPUT
    try:
        tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
        yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode


@contextlib.contextmanager
def _without_logging() -> Iterator[None]:
    """Pyomo logs to standard output, and all that it would say ends up in the outcome."""
    handlers = [*logging.getLogger("pyomo").handlers, *logging.getLogger().handlers]
    try:
        for handler in handlers:
            handler.addFilter(_is_of_another_thread)
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(_is_of_another_thread)


def _is_of_another_thread(_: logging.LogRecord) -> bool:
    return not _solver_lock.is_held_by_this_thread()


class _FilteredStream:
    """Stands in for one of `sys`'s streams, and drops what the solving thread writes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._stream: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> Any:
        return len(text) if _solver_lock.is_held_by_this_thread() else self._stream.write(text)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        stream = getattr(sys, self._name)
        try:
            if stream is not None and stream is not self:  # a program may have no console
                self._stream = stream
                setattr(sys, self._name, self)
            yield
        finally:
            if getattr(sys, self._name) is self:  # or another thread has redirected it since
                setattr(sys, self._name, self._stream)


# These two are never freed: `print` in another thread does not own the stream that it writes to.
_STDOUT, _STDERR = _FilteredStream("stdout"), _FilteredStream("stderr")


@contextlib.contextmanager
def output_without(descriptor: int, unwanted: re.Pattern[bytes]) -> Iterator[None]:
    """Drop the lines that match from standard output (1) or error (2), be they from C or Python.

    The block has to release the interpreter's lock, since a thread passes the other lines on.
    """
    try:
        original = os.dup(descriptor)
    except OSError:  # a program may have no console
        yield
        return
    reader, writer = os.pipe()
    thread = threading.Thread(target=_relay, args=(reader, os.dup(original), unwanted), daemon=True)
    thread.start()
    try:
        os.dup2(writer, descriptor)
        os.close(writer)
        yield
    finally:
        if os.name == "posix":  # or what C has buffered would appear later
            ctypes.CDLL(None).fflush(None)
        os.dup2(original, descriptor)
        os.close(original)
        thread.join(timeout=1)  # a process started meanwhile holds the pipe open for longer


def _relay(source: int, target: int, unwanted: re.Pattern[bytes]) -> None:
    with open(source, "rb") as lines, open(target, "wb", buffering=0) as out:
        blank = b""  # held back, since one may lead the chatter in
        for line in itertools.chain(lines, [b""]):
            if unwanted.search(line):
                blank = b""
                continue
            text, blank = (blank, line) if line.isspace() else (blank + line, b"")
            with contextlib.suppress(OSError):
                out.write(text)
