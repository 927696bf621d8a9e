"""A solve does not disturb the rest of the process, and Ctrl-C always ends it."""

import contextlib
import logging
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import PAPER, needs_posix

import fracmodels as fm
from fracmodels import formulations
from solvers import backends
from solvers.backends import Settings

FRESH_THREADS = """
import logging, os
from concurrent.futures import ThreadPoolExecutor
import fracmodels as fm

problem = fm.load("head-and-neck").override(fractions=6)
logging.basicConfig(format="%(message)s")

def solve(method):
    ratio = fm.solve(problem, method).effect / fm.solve(problem).effect
    print(f"{ratio:.6f}\\n", end="", flush=True)
    logging.warning("logged")

with ThreadPoolExecutor(4) as pool:
    list(pool.map(solve, ["scip", "gurobi", "scip", "highs"] * 3))
os.write(1, b"still open\\n")
"""


@needs_posix  # elsewhere, the solvers' own output is not filtered
def test_threads_solve_print_and_log_from_a_cold_start():
    run = subprocess.run([sys.executable, "-c", FRESH_THREADS], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("1.000000\n" * 12 + "still open\n", "logged\n" * 12)


def test_only_the_solving_thread_is_muted(capfd, caplog):
    def speak(word):
        print(word)
        logging.getLogger("pyomo.core").warning(word)

    streams = sys.stdout, sys.stderr
    with backends.exclusive(), ThreadPoolExecutor(1) as pool:
        speak("solver")
        pool.submit(speak, "caller").result()
    assert (capfd.readouterr().out, caplog.messages) == ("caller\n", ["caller"])
    assert (sys.stdout, sys.stderr) == streams


@needs_posix
def test_scips_unwanted_output_is_dropped_and_other_lines_pass(capfd):
    with backends.isolation.output_without(2, backends.scip._UNWANTED_LINES):
        os.write(2, b"[main] ERROR: mine\nunfinished")
    assert capfd.readouterr().err == "[main] ERROR: mine\nunfinished"
    for item in fm.bench.suite("quick"):
        fm.solve(item.problem, "scip")
    assert capfd.readouterr() == ("", "")


def ends_by_ctrl_c(model, after):
    """Whether solving the model again and again ends with a Ctrl-C, rather than 20 s later."""
    timer = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    deadline = time.monotonic() + 20
    try:
        timer.start()
        while time.monotonic() < deadline:
            backends.run(model, "scip", Settings(30))
    except KeyboardInterrupt:
        return time.monotonic() < deadline
    return False


def test_ctrl_c_ends_a_long_solve_and_the_next_one_works():
    model = formulations.robust(fm.bench.instance("capped", 40).problem, form="endpoints")
    assert ends_by_ctrl_c(model, after=0.3)
    assert fm.solve(PAPER.override(fractions=2), "scip").status == "optimal"


def test_no_ctrl_c_is_lost_among_short_solves():
    source, model = random.Random(0), formulations.robust(PAPER, 3, form="endpoints")
    backends.run(model, "scip", Settings())
    streams = sys.stdout, sys.stderr
    for _ in range(40):
        assert ends_by_ctrl_c(model, after=source.uniform(0.01, 0.04))
        assert (sys.stdout, sys.stderr) == streams


def test_a_ctrl_c_that_a_library_catches_is_raised_again():
    with (
        pytest.raises(KeyboardInterrupt),
        backends.exclusive(),
        contextlib.suppress(BaseException),
    ):
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@needs_posix
def test_gurobis_message_on_ctrl_c_is_dropped_with_its_blank_line_and_no_other(capfd):
    with backends.isolation.output_without(1, backends.gurobi._UNWANTED_LINES):
        os.write(1, b"a\n\n\nb\n\nInterrupt request received\nc\n\n")
    assert capfd.readouterr().out == "a\n\n\nb\nc\n\n"
