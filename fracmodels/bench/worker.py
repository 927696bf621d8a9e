"""A process that performs jobs, and its keeper: a solver that hangs or crashes costs one row.

It is a plain subprocess, which, unlike multiprocessing, also starts under a Dask worker and never
imports the user's script. Jobs and answers are lines of JSON. Each job has two answers: the
columns on its setting, or else why it cannot run here, and then those that were measured.
"""

import contextlib
import faulthandler
import json
import os
import signal
import subprocess
import sys
import threading
import time
from typing import Any

from fracmodels.bench import jobs
from fracmodels.bench.jobs import Job
from fracmodels.support import processes
from fracmodels.support.errors import InputError

STARTUP_SECONDS = 120


def hard_limit(job: Job) -> float:
    """When the process is killed: the solver's own limit, and some grace to stop and report."""
    return float(1.5 * job.settings["time_limit"] + 3)


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def perform(self, job: Job) -> dict[str, Any]:
        """The job's measured columns. A process that cannot get ready for it is an InputError."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._process = _start()
        process = self._process
        assert process.stdin
        with contextlib.suppress(OSError):
            print(json.dumps(job), file=process.stdin, flush=True)
        ready = self._answer(process, STARTUP_SECONDS)
        if isinstance(ready, str):
            self.close()  # the next one sees whatever has been installed or mended since
            raise InputError(ready)
        if ready is None:
            raise InputError(
                f"the process for {job.solver} did not get ready: it ended with status "
                f"{process.returncode}. Check that Python can import the solver and any plugin."
            )
        start, seconds = time.monotonic(), hard_limit(job)
        measured = self._answer(process, seconds)
        if measured is None and time.monotonic() - start >= seconds:
            detail = f"killed after {seconds:g} s: it ignored its time limit"
            measured = {"status": "time limit", "solve_seconds": seconds, "detail": detail}
        elif measured is None:
            detail = f"its process ended with status {process.returncode}"
            measured = {"status": "error", "detail": detail}
        return {**ready, **measured}

    def _answer(self, process: "subprocess.Popen[str]", seconds: float) -> Any:
        """The process's next line; None if it ends, or is killed for taking longer than this."""
        assert process.stdout
        timer = threading.Timer(seconds, self.kill)
        timer.daemon = True
        timer.start()
        line = process.stdout.readline()
        timer.cancel()
        if line.endswith("\n"):
            return json.loads(line)
        self.kill()
        _release(process)
        return None

    def kill(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(process.pid, signal.SIGKILL)  # with any executable that it started
                process.kill()

    def close(self) -> None:
        process = self._process
        self.kill()
        if process is not None:
            _release(process)


def _start() -> "subprocess.Popen[str]":
    return subprocess.Popen(
        processes.serving(__name__),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,  # Ctrl-C is for the keeper, not for the solver
    )


def _release(process: "subprocess.Popen[str]") -> None:
    with contextlib.suppress(OSError), process:
        pass


def serve() -> None:
    """Perform jobs until the keeper closes the pipe, or dies."""
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a solver prints stays out of the answers
    for line in sys.stdin:
        job = Job(*json.loads(line))
        try:
            print(json.dumps(jobs.prepare(job)), file=answers)
        except InputError as error:
            print(json.dumps(str(error)), file=answers)
            continue
        # Should the keeper be killed during a hang, this ends the process all the same.
        faulthandler.dump_traceback_later(hard_limit(job) + 5, exit=True)
        try:
            row = jobs.perform(job)
        except (Exception, KeyboardInterrupt) as error:
            row = {"status": "error", "detail": f"{type(error).__name__}: {str(error)[:200]}"}
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps(row), file=answers)
