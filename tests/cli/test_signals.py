"""A command that is stopped, or cannot print, has a clear status and leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import needs_posix, running, wait_for

import fracmodels as fm

FRACMODELS = [sys.executable, "-m", "fracmodels"]
LONG_SWEEP = "sweep head-and-neck --delta 0:1:0.0001 --theta 0:0.9:0.001 --out rows.csv"


@needs_posix
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGHUP", 129)])
def test_a_signal_leaves_no_partial_file(name, status):
    with running(*FRACMODELS, *LONG_SWEEP.split()) as process:
        wait_for(os.listdir)
        process.send_signal(getattr(signal, name))
        assert process.communicate(timeout=20) == ("", "Interrupted.\n")
    assert (process.returncode, os.listdir()) == (status, [])


@needs_posix
def test_nohup_still_protects_a_command():
    with running("nohup", *FRACMODELS, *LONG_SWEEP.split()) as process:
        wait_for(os.listdir)
        process.send_signal(signal.SIGHUP)
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 143


@needs_posix
@pytest.mark.parametrize("method", ["highs", "gurobi", "scip"])
def test_ctrl_c_leaves_no_traceback(method):
    with running(*FRACMODELS, "paper", "--out", "out", "--method", method) as process:
        wait_for(lambda: os.path.exists("out"))
        time.sleep(1.5)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20) == ("", "Interrupted.\n")
    assert process.returncode == 130


ONE_LONG_SOLVE = """
import fracmodels as fm
from fracmodels.cli import main
from solvers import backends

model = fm.formulations.robust(fm.bench.instance("capped", 60).problem, form="endpoints")

def solve(problem, method, **_):
    backends.run(model, method, backends.Settings(0.01))
    open("started", "w").close()
    backends.run(model, method, backends.Settings(100, options=OPTIONS[method]))

OPTIONS = {"gurobi": {"Symmetry": 0}, "scip": {}}
fm.solve = solve
main()
"""


@needs_posix
@pytest.mark.parametrize("method", ["gurobi", "scip"])
def test_sigterm_does_not_wait_for_a_solver(method):
    command = sys.executable, "-c", ONE_LONG_SOLVE, "solve", "prostate", "--method", method
    with running(*command) as process:
        wait_for(lambda: os.path.exists("started"))
        time.sleep(0.3)
        process.terminate()
        assert process.communicate(timeout=20) == ("", "Interrupted.\n")


@needs_posix
def test_a_forked_child_can_be_terminated_without_ending_the_command():
    Path("mine.py").write_text(
        "import multiprocessing, time\n"
        "import fracmodels as fm\n"
        "child = multiprocessing.get_context('fork').Process(target=time.sleep, args=[60])\n"
        "child.start(), time.sleep(0.3), child.terminate(), child.join()\n"
        "def doses(problem):\n"
        "    return fm.solve(problem).doses if child.exitcode == -15 else None\n"
    )
    with running(*FRACMODELS, "audit", "mine:doses", "--count", "1") as process:
        assert process.wait(40) == 0


def run_to(stdout, *arguments, stderr=subprocess.PIPE):
    run = subprocess.run([*FRACMODELS, *arguments], stdout=stdout, stderr=stderr, text=True)
    return run.returncode, run.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs Linux's /dev/full")
def test_a_full_disk_is_not_reported_as_infeasible():
    message = "Error: the output cannot be written: No space left on device.\n"
    with open("/dev/full", "wb") as full:
        assert run_to(full, "solve", "head-and-neck") == (2, message)
        assert run_to(full, "--version") == (2, message)
        assert run_to(None, "solve", "absent.toml", stderr=full) == (2, None)


@needs_posix
def test_a_closed_pipe_is_not_reported_as_infeasible():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert run_to(pipe, "solve", "head-and-neck") == (141, "")


def test_a_command_runs_without_a_console(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert cli("solve", "head-and-neck").status == 0
        assert cli("sweep", "head-and-neck", "--delta", 0, "--out", "rows.csv").status == 0


def test_a_fault_of_our_own_is_not_reported_as_infeasible(cli, monkeypatch):
    monkeypatch.setattr(fm, "solve", lambda *_, **__: 1 / 0)
    run = cli("solve", "head-and-neck", may_crash=True)
    assert run.status == 3 and run.err.endswith("ZeroDivisionError: division by zero\n")
