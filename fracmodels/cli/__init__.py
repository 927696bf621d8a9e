"""The command line: arguments in, tables out."""

import contextlib
import io
import os
import sys


def main() -> None:
    """Run a command. Errors and Ctrl-C end in one message and an exit status, not a traceback."""
    from fracmodels.errors import InputError, SolverError

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from fracmodels.cli.commands import commands

        commands(prog_name="fracmodels")
    except (InputError, SolverError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        print("Error: there is not enough memory. Make the job smaller.", file=sys.stderr)
        sys.exit(2)
    except BaseException as error:
        if not _is_interrupt(error):
            raise
        # Through the descriptor: a solver's output capture may have left sys.stderr elsewhere.
        with contextlib.suppress(OSError):
            os.write(2, b"Interrupted.\n")
        sys.exit(130)


def _is_interrupt(error: BaseException | None) -> bool:
    """Libraries, click among them, turn Ctrl-C into exceptions of their own."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__context__)
    )
