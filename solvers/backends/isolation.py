"""Isolate a solve from the rest of the process.

Solves run one at a time and print nothing, and Ctrl-C stops them. What other threads print or log
meanwhile is not affected.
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

_lock = threading.Lock()
_this_thread = threading.local()


def _renew_lock() -> None:
    """After a fork, the thread that held the lock does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _is_solving_thread() -> bool:
    return getattr(_this_thread, "is_solving", False)


@contextlib.contextmanager
def exclusive() -> Iterator[None]:
    """Reserve Pyomo's solvers for this thread, and discard what the thread prints or logs.

    `run` does this itself. Use it around any other solve, such as one by PyROS. It may be nested.
    If a library catches a Ctrl-C inside the block, it is raised again at the end.
    """
    if _is_solving_thread():
        yield
        return
    with _lock, _reraising_interrupts(), _without_pyomo_capture(), _without_logging():
        try:
            _this_thread.is_solving = True
            with _STDOUT.installed(), _STDERR.installed():
                yield
        finally:
            _this_thread.is_solving = False


@contextlib.contextmanager
def _reraising_interrupts() -> Iterator[None]:
    """Pyomo has bare `except` clauses, and Python ignores whatever a destructor raises."""
    original = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(original):
        yield
        return
    raised: list[BaseException] = []

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            original(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            if not _is_redirecting_streams(frame):
                raise

    try:
        signal.signal(signal.SIGINT, remember)
        yield
    finally:
        signal.signal(signal.SIGINT, original)
        if raised:
            raise raised.pop()


def _is_redirecting_streams(frame: FrameType | None) -> bool:
    """Whether an exception here could leave the streams half redirected, or half restored."""
    modules = [caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame)]
    return __name__ in modules or "pyomo.common.tee" in modules or modules[:1] == ["contextlib"]


@contextlib.contextmanager
def _without_pyomo_capture() -> Iterator[None]:
    """Pyomo captures a solver's log by redirecting the standard streams of all threads.

    If a later Pyomo lacks this switch, solves are slower, and other threads' output may be lost.
    """
    with contextlib.ExitStack() as restore:
        with contextlib.suppress(ImportError, AttributeError):
            from pyomo.common import tee

            restore.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
            tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
        yield


@contextlib.contextmanager
def _without_logging() -> Iterator[None]:
    """Pyomo logs to standard output. The result holds all that it would say."""
    with contextlib.ExitStack() as restore:
        for handler in [*logging.getLogger("pyomo").handlers, *logging.getLogger().handlers]:
            restore.callback(handler.removeFilter, _is_from_another_thread)
            handler.addFilter(_is_from_another_thread)
        yield


def _is_from_another_thread(_: logging.LogRecord) -> bool:
    return not _is_solving_thread()


class _FilteredStream:
    """Replaces `sys.stdout` or `sys.stderr`, and drops what the solving thread writes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._stream: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> Any:
        return len(text) if _is_solving_thread() else self._stream.write(text)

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


# These two are never freed, since `print` in another thread holds no reference to its stream.
_STDOUT, _STDERR = _FilteredStream("stdout"), _FilteredStream("stderr")


@contextlib.contextmanager
def output_without(descriptor: int, unwanted: re.Pattern[bytes]) -> Iterator[None]:
    """Drop the matching lines from standard output (1) or error (2), even if C code prints them.

    The block has to release the interpreter's lock, since a thread copies the other lines.
    On Windows nothing is dropped: Python cannot print to a console that was redirected like this.
    """
    original = None
    with contextlib.suppress(OSError):  # a program may have no console
        original = os.dup(descriptor) if os.name == "posix" else None
    if original is None:
        yield
        return
    reader, writer = os.pipe()
    thread = threading.Thread(target=_copy, args=(reader, os.dup(original), unwanted), daemon=True)
    thread.start()
    try:
        os.dup2(writer, descriptor)
        os.close(writer)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)  # or what C has buffered would appear later
        os.dup2(original, descriptor)
        os.close(original)
        thread.join(timeout=1)  # a process started meanwhile holds the pipe open for longer


def _copy(source: int, target: int, unwanted: re.Pattern[bytes]) -> None:
    with open(source, "rb") as lines, open(target, "wb", buffering=0) as out:
        blank = b""  # delayed by one line, since Gurobi prints a blank line before an unwanted one
        for line in itertools.chain(lines, [b""]):
            if unwanted.search(line):
                blank = b""
                continue
            text, blank = (blank, line) if line.isspace() else (blank + line, b"")
            with contextlib.suppress(OSError):
                out.write(text)
