"""Measure `sweep` and `cohort` as whole processes, and print a Markdown table.

    python benchmarks/tables.py RELEASED

RELEASED is a folder with the first release's code. Times are CPU seconds, which a busy machine
disturbs least, and a ratio is the median over turns taken in alternation. Not on Windows.
"""

import argparse
import csv
import itertools
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fracmodels.bench.jobs import hardware

HERE = Path(__file__).parents[1]
TURNS = 5
GRID = "--delta", "0.001:1:0.001", "--doubling-days", "1:1000"


def cpu_seconds(code, folder, *arguments):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    # Both sides keep their byte code, as an installed package does.
    settings = {"PYTHONPYCACHEPREFIX": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
    before = spent()
    subprocess.run(
        [sys.executable, "-m", "fracmodels", *arguments],
        cwd=folder,
        env=os.environ | settings | {"PYTHONPATH": str(code)},
        check=True,
        capture_output=True,
    )
    return spent() - before


def sweeps(released, folder):
    sides = {"released.csv": released, "now.csv": HERE}
    command = "sweep", "head-and-neck", *GRID, "--out"
    turns = [
        [cpu_seconds(code, folder, *command, name) for name, code in sides.items()]
        for _ in range(TURNS)
    ]
    with open(folder / "released.csv") as old, open(folder / "now.csv") as new:
        pairs = zip(csv.DictReader(old), csv.DictReader(new), strict=True)
        for before, now in itertools.islice(pairs, 0, None, 97):
            assert list(before) == list(now) and before["schedule"] == now["schedule"]
            np.testing.assert_allclose(float(now["effect"]), float(before["effect"]), rtol=1e-12)
    old, new = np.array(turns).T
    print(
        f"| `sweep`, a million rows to CSV | {np.median(old / new):.1f} times the first release "
        f"({np.median(new):.1f} s against {np.median(old):.1f} s) |"
    )


def cohorts(folder, rows=100_000):
    rng = np.random.default_rng(0)
    columns = {
        "patient": [f"P{number}" for number in range(rows)],
        "doubling_days": rng.uniform(2, 100, rows).round(2),
        "alpha_beta": rng.uniform(2, 12, rows).round(2),
        "Spinal cord.sparing": rng.uniform(0.3, 1, rows).round(4),
        "Left parotid.sparing": rng.uniform(0.3, 1, rows).round(4),
        "max_fractions": rng.integers(20, 40, rows),
    }
    with open(folder / "table.csv", "w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    command = "cohort", "head-and-neck", "table.csv", "--out", "cohort.csv"
    taken = np.median([cpu_seconds(HERE, folder, *command) for _ in range(TURNS)])
    print(f"| `cohort`, {rows:,} rows with five keys | {taken:.1f} s |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path)
    released = parser.parse_args().released.resolve()
    print(f"{hardware()}\n\n| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        sweeps(released, Path(scratch))
        cohorts(Path(scratch))
