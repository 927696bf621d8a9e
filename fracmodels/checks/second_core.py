"""SCIP's solves from the largest N down, in a process of their own, while the caller works up.

Solves in one process take turns, so a thread would gain nothing. This is a plain subprocess, which
never imports the user's script. Nobody waits for it: what it has not solved, the caller solves.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from fracmodels.domain.problem import Problem
from fracmodels.domain.schedule import Schedule
from fracmodels.solving.global_route import Answer, global_solve
from fracmodels.support import processes
from solvers.backends import Outcome

WORTHWHILE = 40
"""With fewer values of N, the caller is done before another process has imported Pyomo."""

_in_use = threading.Lock()


@contextlib.contextmanager
def solving_ahead(problem: Problem, time_limit: float) -> Iterator[Mapping[int, Answer]]:
    """By N, the finished solves so far. It stays empty where a process cannot start or help."""
    answers: dict[int, Answer] = {}
    with contextlib.ExitStack() as stack:
        if _can_help(problem) and _in_use.acquire(blocking=False):
            stack.callback(_in_use.release)
            with contextlib.suppress(OSError):
                process = stack.enter_context(_start())  # closing its input ends it too
                task = json.dumps([problem.to_dict(), time_limit])
                reader = threading.Thread(
                    target=_collect, args=(process, task, answers), daemon=True
                )
                reader.start()
                stack.callback(reader.join)
                stack.callback(process.kill)  # first, which ends the reader
        yield answers


def _can_help(problem: Problem) -> bool:
    # In a program that embeds or bundles Python, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and processes.cores() > 1 and len(problem.allowed_fractions) >= WORTHWHILE


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        processes.serving(__name__),
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for the caller, which then ends it
    )


def _collect(process: "subprocess.Popen[bytes]", task: str, answers: dict[int, Answer]) -> None:
    assert process.stdin and process.stdout
    with contextlib.suppress(OSError, ValueError):  # it can be killed in the middle of a line
        with open(process.stdin.fileno(), "w", closefd=False) as tasks:
            print(task, file=tasks)
        with open(process.stdout.fileno(), closefd=False) as lines:
            for count, outcome, doses in map(json.loads, lines):
                answers[count] = Answer(Outcome(*outcome), doses and Schedule.of(doses))


def serve() -> None:
    """Read a task, and write a line for each N that SCIP finishes."""
    lines = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever the solver prints stays out of the answers
    table, time_limit = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    problem, deadline = Problem.from_dict(table), time.monotonic() + time_limit
    for count in reversed(problem.allowed_fractions):
        outcome, schedule = global_solve(problem, "scip", count, deadline - time.monotonic())
        if outcome.status not in ("optimal", "infeasible"):
            return
        print(json.dumps([count, outcome, schedule and schedule.doses]), file=lines)


def _end_with_the_caller() -> None:
    os.read(0, 1)  # returns when the pipe closes, even if the caller was killed
    os._exit(0)
