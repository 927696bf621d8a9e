"""Worker processes end with their parent, and a stopped run resumes."""

import os
import signal
import sys
from pathlib import Path

import pytest
from helpers import PAPER, PLUGIN, needs_posix, running, wait_for

import fracmodels as fm
from fracmodels import bench
from fracmodels.bench import results

TWO = bench.Instance("n2", PAPER.override(fractions=2))


def arguments(fault, *more):
    line = "bench run paper:2 --solver planted --formulation endpoints --out r.csv --option"
    return [*line.split(), f"planted:fault={fault}", "--plugin", PLUGIN, *more]


def lines():
    return Path("r.csv").read_text().splitlines(keepends=True) if Path("r.csv").exists() else []


def has_ended(pid):
    psutil = pytest.importorskip("psutil")  # it comes with Dask
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def busy_processes():
    """The worker, and an executable that it has started."""
    wait_for(Path("busy").exists)
    return list(map(int, Path("busy").read_text().split()))


@pytest.mark.parametrize("is_killed", [pytest.param(False, marks=needs_posix), True])
def test_a_stopped_run_resumes_with_no_row_lost_or_doubled(cli, is_killed):
    command = arguments("slow", "--repeats", "10")
    with running(sys.executable, "-m", "fracmodels", *command) as process:
        wait_for(lambda: len(lines()) > 1)
        with pytest.raises(fm.InputError, match="another run"), results.appending("r.csv"):
            pass
        wait_for(lambda: len(lines()) > 3)
        process.kill() if is_killed else process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert is_killed or (process.returncode, message) == (130, "Interrupted.\n")
    kept = lines()
    assert len(kept) < 21
    Path("r.csv").write_text("".join(kept) + kept[-1][:60])  # an incomplete row
    assert cli(*command).status == 0
    assert lines()[: len(kept)] == kept
    assert [row["status"] for row in results.read("r.csv")] == ["correct"] * 20


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_a_busy_solver_ends_with_the_command(stop):
    command = arguments("busy", "--time-limit", "600")
    with running(sys.executable, "-m", "fracmodels", *command) as process:
        children = busy_processes()
        getattr(process, stop)()
        wait_for(lambda: all(map(has_ended, children)))
    assert [row["solver"] for row in results.read("r.csv")] == ["analytic"]


@needs_posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_worker_is_not_stored_as_the_solvers_error(name):
    options = {"planted": {"fault": "signal", "number": int(getattr(signal, name))}}
    planted = {"solvers": ["planted"], "plugins": [PLUGIN], "options": options}
    with pytest.raises(fm.InputError, match=r"was interrupted.*resumes"):
        bench.run([TWO], "r.csv", formulations=["abs"], **planted)
    assert [row["solver"] for row in results.read("r.csv")] == ["analytic"]


def test_a_worker_imports_the_users_own_build_of_a_solver(monkeypatch, tmp_path):
    """The package is put in a folder with an installed solver, as after `pip install .`."""
    for folder in ("own", "site-packages"):
        Path(folder, "maingopy").mkdir(parents=True)
        Path(folder, "maingopy", "__init__.py").write_text(f"open('used-{folder}', 'w').close()")
    pretend = tmp_path / "site-packages" / "fracmodels" / "bench" / "worker.py"
    monkeypatch.setattr(bench.worker, "__file__", str(pretend))
    folders = [str(tmp_path / "own"), str(tmp_path / "site-packages")]
    monkeypatch.setenv("PYTHONPATH", folders[0])
    monkeypatch.setattr(sys, "path", [*folders, *sys.path])
    job = bench.jobs.Job(
        TWO.problem.to_dict(), "abs", "maingo", {"time_limit": 5, "options": {}}, 1, 1, 1e-5, []
    )
    ((_, row),) = bench.pools.locally([job], 1)
    assert [name for name in os.listdir() if name.startswith("used")] == ["used-own"]
    assert row["solver_version"] == "maingopy (own build)"
