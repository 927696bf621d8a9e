"""What a run is given, and the file that it writes to."""

import contextlib
import errno
import logging
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from helpers import PAPER, ROOT

import fracmodels as fm
from fracmodels import bench
from fracmodels.bench import pools, results
from fracmodels.support.user_code import import_module

TWO = bench.Instance("n2", PAPER.override(fractions=2))
GOOD = {"instances": [TWO], "solvers": ["scip"], "formulations": ["abs"], "plugins": ["math"]}


@pytest.fixture
def queued(monkeypatch):
    """The jobs of a run, which are answered without a worker."""
    seen = []

    def answer(jobs, _):
        seen.extend(jobs)
        for position in range(len(jobs)):
            yield position, {"status": "stopped"}

    monkeypatch.setattr(pools, "locally", answer)
    return seen


@pytest.mark.parametrize("key", GOOD)
def test_a_column_and_a_set_are_read_and_a_mapping_and_a_table_refused(key, queued):
    (value,) = GOOD[key]
    alone = [] if key == "instances" else [value]
    for place, given in enumerate([pd.DataFrame({"highs": [value]}), {value}, *alone]):
        bench.run(**GOOD | {key: given}, out=f"{place}.csv", repeats=1)
        job = queued.pop()
        assert (job.solver, job.formulation, job.plugins) == ("scip", "abs", ["math"])
    for given in ({value: 1}, pd.DataFrame({"scip": [value], "abs": [value]}), 3):
        with pytest.raises(fm.InputError, match=key):
            bench.run(**GOOD | {key: given}, out="r.csv")


@pytest.mark.parametrize("options", [["scip"], {"scip": "limits/nodes=1"}, {"scip": {"a": {1}}}])
def test_options_are_a_table_for_each_solver(options):
    with pytest.raises(fm.InputError, match="Write it as"):
        bench.run(**GOOD, out="r.csv", options=options)


def test_seeds_count_up_from_the_seed(cli):
    listed = cli("bench", "list", "tie:3", "prostate", "--seed", 4, "--seeds", 2, "--json").json
    names = [item["name"] for item in listed["instances"]]
    assert names == ["tie-n3-m4-s4", "prostate", "tie-n3-m4-s5"]
    assert "seeds = 0" in cli("bench", "list", "--seeds", 0).err


@pytest.mark.parametrize("detail", ["pyscipopt is not installed.", "KeyboardInterrupt: "])
def test_a_stored_row_that_says_nothing_of_the_solver_is_run_again(detail, queued):
    frame = pd.read_csv(ROOT / "tests" / "stored" / "format1" / "results.csv")
    frame.loc[1, ["status", "detail"]] = "error", detail
    frame.loc[2, ["status", "detail"]] = "error", "its process ended with status 9"
    frame.to_csv("r.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bench.jobs, "environment", lambda solver: by_solver[solver])
        by_solver = {row["solver"]: row for row in results.read("r.csv")}
        forms, item = ["abs", "endpoints"], bench.instance("capped", 20)
        rows = bench.run([item], "r.csv", solvers=["scip"], formulations=forms, repeats=1)
    assert [job.formulation for job in queued] == ["abs"]
    assert [row["status"] for row in rows] == ["correct", "error", "correct", "stopped"]


@pytest.mark.parametrize("closed_at", [4, 6, None])
def test_results_that_are_open_in_excel_lose_no_row(closed_at, queued, open_in_excel):
    def progress(done, _):
        if done == 2:
            excel.enter_context(open_in_excel("r.csv"))
        if done == closed_at:
            excel.close()

    with contextlib.ExitStack() as excel, pytest.warns(UserWarning, match="open in Excel"):
        assert len(bench.run(**GOOD, out="r.csv", progress=progress)) == 6
    assert len(pd.read_csv("r.csv")) == (6 if closed_at else 2)
    assert len(results.read("r.csv")) == 6
    bench.run(**GOOD, out="r.csv")
    assert (len(queued), len(pd.read_csv("r.csv")), os.listdir()) == (6, 6, ["r.csv"])


def test_an_older_copy_that_is_saved_during_a_run_loses_no_row(queued):
    def progress(done, _):
        if done == 4:
            pd.read_csv("r.csv")[:2].to_csv("r.csv", sep=";", decimal=",", index=False)

    assert len(bench.run(**GOOD, out="r.csv", progress=progress)) == 6


@pytest.mark.parametrize("refusal", [None, errno.ENOLCK, errno.EOPNOTSUPP])
def test_one_run_at_a_time_even_on_a_drive_without_locks(refusal, monkeypatch):
    def refuse(*_):
        raise OSError(refusal, os.strerror(refusal))

    if refusal:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    for _ in range(2):
        with results.appending("r.csv"):
            for _ in range(2):
                with pytest.raises(fm.InputError, match="another run"), results.appending("r.csv"):
                    pass
        assert os.listdir() == []


def test_no_thread_gets_a_half_imported_plugin():
    Path("slow.py").write_text("import time\ntime.sleep(0.1)\nthread = 'done'\n")
    together = threading.Barrier(2)

    def imported(_):
        together.wait()
        return import_module("slow").thread

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(imported, range(2))) == ["done", "done"]


def test_a_ctrl_c_within_a_destructor_still_ends_a_command(cli, monkeypatch):
    class Dying:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def suite(*_):
        Dying()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr(bench.instances, "suite", suite)
    assert cli("bench", "list") == (130, "", "Interrupted.\n")
    assert logging.getLogger().isEnabledFor(logging.ERROR)
