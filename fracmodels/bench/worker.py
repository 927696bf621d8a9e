"""A process that performs jobs, and its keeper: a solver that hangs or crashes costs one row.

It is a plain subprocess, which, unlike multiprocessing, also starts under a Dask worker and never
imports the user's script. Jobs and answers are lines of JSON.
"""

import contextlib
import faulthandler
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from fracmodels.bench import jobs
from fracmodels.bench.jobs import Job
from fracmodels.support.user_code import import_module

STARTUP_SECONDS = 120


def hard_limit(job: Job) -> float:
    """When the process is killed: the solver's own limit, and some grace to stop and report."""
    return float(1.5 * job.settings["time_limit"] + 3)


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def perform(self, job: Job) -> dict[str, Any]:
        if self._process is None or self._process.poll() is not None:
            root = str(Path(__file__).parents[2])  # so that it runs this very copy of the package
            start = f"import sys; sys.path.insert(0, {root!r}); import {__name__} as w; w.serve()"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", start],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                start_new_session=True,  # Ctrl-C is for the keeper, not for the solver
            )
        process = self._process
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError):
            print(json.dumps(job), file=process.stdin, flush=True)
        row: dict[str, Any] = {}
        for seconds in (STARTUP_SECONDS, hard_limit(job)):  # first "ready", then the result
            timer = threading.Timer(seconds, self.kill)
            timer.daemon = True
            timer.start()
            line = process.stdout.readline()
            timer.cancel()
            if not line.endswith("\n"):
                timed_out = self._process is None and bool(row)
                self.kill()
                _release(process)
                if timed_out:
                    detail = f"killed after {seconds:g} s: it ignored its time limit"
                    return row | {
                        "status": "time limit",
                        "solve_seconds": seconds,
                        "detail": detail,
                    }
                return row | {
                    "status": "error",
                    "detail": f"its process ended with status {process.returncode}",
                }
            row |= json.loads(line)
        return row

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


def _release(process: "subprocess.Popen[str]") -> None:
    with contextlib.suppress(OSError), process:
        pass


def serve() -> None:
    """Perform jobs until the keeper closes the pipe, or dies."""
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a solver prints stays out of the answers
    for line in sys.stdin:
        job = Job(*json.loads(line))
        ready = False
        try:
            for plugin in job.plugins:
                import_module(plugin)
            jobs.warm_up(job.solver)
            print(json.dumps(jobs.environment(job.solver)), file=answers)
            ready = True
            # Should the keeper be killed during a hang, this ends the process all the same.
            faulthandler.dump_traceback_later(hard_limit(job) + 5, exit=True)
            row = jobs.perform(job)
        except (Exception, KeyboardInterrupt) as error:
            row = {"status": "error", "detail": f"{type(error).__name__}: {str(error)[:200]}"}
        faulthandler.cancel_dump_traceback_later()
        print("" if ready else "{}\n", json.dumps(row), sep="", file=answers)
