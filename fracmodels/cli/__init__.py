"""The command line: arguments in, tables out."""

import _thread
import io
import logging
import signal
import sys
import warnings


class Interrupted(BaseException):
    """Ctrl-C. Unlike KeyboardInterrupt it passes through click, which would exit with status 1."""


def _interrupt(*_: object) -> None:
    logging.disable()  # or Pyomo reports the component that it was building
    raise Interrupted


def _repeat_interrupt(ignored: "sys.UnraisableHookArgs") -> None:
    """Python ignores what a destructor raises, and so a Ctrl-C that comes while one runs."""
    if isinstance(ignored.exc_value, Interrupted):
        _thread.start_new_thread(_thread.interrupt_main, ())  # or it would come within this hook
    else:
        sys.__unraisablehook__(ignored)


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    """Run a command. Errors and Ctrl-C end in one message and an exit status, not a traceback."""
    from fracmodels.support.errors import InputError, SolverError

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    usual = signal.signal(signal.SIGINT, _interrupt)
    usual_logging = logging.root.manager.disable
    usual_hook, sys.unraisablehook = sys.unraisablehook, _repeat_interrupt
    try:
        from fracmodels.cli.commands import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            commands(prog_name="fracmodels")
    except BaseException as error:
        if _is_interrupt(error):
            status, message = 130, "Interrupted."
        elif isinstance(error, InputError | SolverError):
            status, message = 2 if isinstance(error, InputError) else 3, f"Error: {error}"
        elif isinstance(error, MemoryError):
            status, message = 2, "Error: there is not enough memory. Make the job smaller."
        else:
            raise
        print(message, file=sys.stderr)
        sys.exit(status)
    finally:
        signal.signal(signal.SIGINT, usual)
        sys.unraisablehook = usual_hook
        logging.disable(usual_logging)


def _is_interrupt(error: BaseException | None) -> bool:
    """Libraries turn Ctrl-C into exceptions of their own."""
    return error is not None and (
        isinstance(error, Interrupted) or _is_interrupt(error.__context__)
    )
