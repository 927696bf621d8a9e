"""Turn Ctrl-C, SIGTERM and SIGHUP into an exception, so that a command cleans up before it ends."""

import _thread
import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator


class Interrupted(BaseException):
    """Ctrl-C. Click would catch KeyboardInterrupt and exit with status 1, but it lets this pass."""


@contextlib.contextmanager
def catching_signals() -> Iterator[list[int]]:
    """Raise `Interrupted` on each of the three signals. The list gets any SIGTERM or SIGHUP."""
    received: list[int] = []
    with contextlib.ExitStack() as restore:
        restore.callback(logging.disable, logging.root.manager.disable)
        restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, _interrupt))
        restore.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = _repeat_interrupt
        if sys.platform != "win32":  # Windows ends a process without sending either signal
            _forward_as_ctrl_c([signal.SIGTERM, signal.SIGHUP], received, restore)
            os.register_at_fork(after_in_child=restore.close)
        yield received


def _interrupt(*_: object) -> None:
    logging.disable()  # or Pyomo logs an error about the component that it was building
    raise Interrupted


def _repeat_interrupt(ignored: "sys.UnraisableHookArgs") -> None:
    """Python ignores an exception in a destructor, so a Ctrl-C at that moment would be lost."""
    if isinstance(ignored.exc_value, Interrupted):
        _thread.start_new_thread(_thread.interrupt_main, ())  # later, or this hook would get it
    else:
        sys.__unraisablehook__(ignored)


def _forward_as_ctrl_c(
    signals: list[int], received: list[int], restore: contextlib.ExitStack
) -> None:
    """Send this process SIGINT when the first of these signals arrives.

    A Python handler would not run until a solver in C returns, and solvers stop early only for
    SIGINT. So a thread reads the signals from Python's wakeup pipe. Later ones are dropped: a
    closing terminal sends two, and the second would interrupt the cleanup.
    """

    def forward() -> None:
        with open(reader, "rb", buffering=0) as pipe:
            while number := pipe.read(1):
                if number[0] in handled and not received:
                    received.append(number[0])
                    os.kill(os.getpid(), signal.SIGINT)

    handled = [n for n in signals if signal.getsignal(n) != signal.SIG_IGN]  # as under nohup
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    restore.callback(os.close, writer)
    restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer))
    for number in handled:
        restore.callback(signal.signal, number, signal.signal(number, lambda *_: None))
    threading.Thread(target=forward, daemon=True).start()
