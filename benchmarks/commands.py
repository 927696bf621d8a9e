"""Measure `sweep`, `verify` and `cohort` as whole processes, and print a Markdown table.

    git worktree add ../released 8fa38a1
    python benchmarks/commands.py ../released

The first two are held against the first release. Times are on the clock, and a ratio is the median
over turns taken in alternation.
"""

import argparse
import csv
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fracmodels.bench.jobs import hardware

HERE = Path(__file__).parents[1]
TURNS = 5
GRID = "--delta", "0.001:1:0.001", "--doubling-days", "1:1000"


def seconds(code, folder, *arguments):
    # Both sides keep their byte code, as an installed package does.
    settings = {"PYTHONPYCACHEPREFIX": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "fracmodels", *arguments],
        cwd=folder,
        env=os.environ | settings | {"PYTHONPATH": str(code)},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def sweeps(released, folder):
    sides = {"released.csv": released, "now.csv": HERE}
    command = "sweep", "head-and-neck", *GRID, "--out"
    turns = [
        [seconds(code, folder, *command, name) for name, code in sides.items()]
        for _ in range(TURNS)
    ]
    with open(folder / "released.csv") as old, open(folder / "now.csv") as new:
        pairs = zip(csv.DictReader(old), csv.DictReader(new), strict=True)
        for before, now in itertools.islice(pairs, 0, None, 97):
            assert list(before) == list(now) and before["schedule"] == now["schedule"]
            np.testing.assert_allclose(float(now["effect"]), float(before["effect"]), rtol=1e-12)
    compared("`sweep`, a million rows to CSV", turns, "3 times")


def verifying(released, folder):
    """It exits with status 0 only if the methods agree."""
    methods = [f"--method={name}" for name in ("certificate", "decomposition", "highs", "scip")]
    turns = [
        [seconds(code, folder, "verify", "head-and-neck", *methods) for code in (released, HERE)]
        for _ in range(TURNS)
    ]
    compared("`verify`, without Gurobi", turns, "2 times")


def compared(what, turns, target):
    old, new = np.array(turns).T
    ratio = f"{np.median(old / new):.1f} times as fast as the first release"
    print(f"| {what} | {ratio} ({np.median(new):.1f} s) | {target} |")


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
    taken = np.median([seconds(HERE, folder, *command) for _ in range(TURNS)])
    print(f"| `cohort`, {rows:,} rows with five keys | {taken:.1f} s | a few seconds |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path)
    released = parser.parse_args().released.resolve()
    print(f"{hardware()}\n\n| What | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        sweeps(released, Path(scratch))
        verifying(released, Path(scratch))
        cohorts(Path(scratch))
