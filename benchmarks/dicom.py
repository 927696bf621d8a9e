"""Measure the DICOM-RT reader's accuracy, time and memory, and print a Markdown table. Linux only.

    python benchmarks/dicom.py [--nelms FOLDER] [--rival PYTHON]

FOLDER holds the files of Nelms et al. (2015) and an expected.json of their analytic values.
PYTHON is that of a venv with `pip install "pydicom<3" dicompyler-core`. A row that lacks its
input is not measured, and says so. Each reader runs in a process of its own, and is timed in CPU
seconds from its imports to its last histogram.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]


def ours(folder):
    from fracmodels.plans.dicom import open_plan

    plan = open_plan(folder)
    return {name: plan.histogram(index).mean for index, name in enumerate(plan.names)}


def rival(folder):
    """At its default settings, and with each file parsed only once."""
    import pydicom
    from dicompylercore import dvhcalc

    dose, structures = (pydicom.dcmread(folder / name) for name in ("dose.dcm", "structures.dcm"))
    return {
        roi.ROIName: dvhcalc.get_dvh(structures, dose, roi.ROINumber).mean
        for roi in structures.StructureSetROISequence
    }


def synthetic(folder, voxels=1, contours=1):
    """A trunk of 36 x 26 x 30 cm on 2 mm voxels and slices, with 30 organs of 3 to 80 mm radius."""
    import dicom_files as files

    def field(x, y, z):
        distance = np.sqrt(x**2 + y**2 + z**2)
        return 62 / (1 + (np.maximum(distance - 40, 0) / 30) ** 2)

    step = 2 / voxels ** (1 / 3)
    shape = [round(extent / step) + 1 for extent in (304, 264, 364)]
    levels = np.arange(-150, 150.01, 2 / contours)
    rng = np.random.default_rng(0)
    structures = {"Body": files.prism(files.ellipse(180, 130, points=600), levels)}
    for number, radius in enumerate(np.geomspace(3, 80, 30), 1):
        radii, centre = radius * rng.uniform(0.7, 1, 3), rng.uniform(-45, 45, 3)
        structures[f"Organ {number}"] = files.ellipsoid(radii, centre, levels, int(24 + 3 * radius))
    files.write(
        folder,
        dose=files.dose(field, shape=shape, spacing=(step,) * 3),
        structures=files.structure_set(structures),
        plan=files.plan(),
    )


JOBS = {
    "ours": ours,
    "rival": rival,
    "real size": synthetic,
    "voxels": lambda folder: synthetic(folder, voxels=10),
    "contours": lambda folder: synthetic(folder, contours=10),
}


def work(job, folder):
    start = time.process_time()
    answer = JOBS[job](Path(folder))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(json.dumps({"answer": answer, "seconds": time.process_time() - start, "mb": megabytes}))


def run(job, folder, python=sys.executable):
    """Files are written in a process of their own too: a child inherits its parent's peak."""
    settings = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    command = [python, __file__, "--work", job, folder]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def accuracy(nelms, scratch):
    from fracmodels import read_dvh

    metrics = {"mean": "Dmean", "D5": "D5%", "D95": "D95%", "D0.03cc": "D0.03cc", "max": "Dmax"}
    errors = {key: [] for key in [*metrics, "volume"]}
    for case in json.loads((nelms / "expected.json").read_text("utf-8")):
        shutil.copyfile(nelms / case["dose"], scratch / "dose.dcm")
        shutil.copyfile(nelms / case["structure"], scratch / "structures.dcm")
        dvh = read_dvh(scratch, prescription_dose=1, check_prescription=False)
        shape = dvh.structures[0]
        for key, metric in metrics.items():
            errors[key].append(dvh.metric(metric)[shape.name] - case[f"{key}_gy"])
        errors["volume"].append(100 * (shape.volume_cc / case["volume_cc"] - 1))
    for key, values in errors.items():
        unit = "%" if key == "volume" else " Gy"
        yield (
            f"{len(values)} Nelms cases: worst error in {key}",
            f"{max(values, key=abs):+.3f}{unit}",
        )


def speed(python, folder):
    def relative(result):
        return f"{result['seconds'] / base['seconds']:.1f} times as long, {result['mb']:.0f} MB"

    run("real size", folder)
    base = run("ours", folder)
    yield "A plan of real size", f"{base['seconds']:.1f} s, {base['mb']:.0f} MB"
    if python:
        other = run("rival", folder, python)
        apart = max(abs(mean - other["answer"][name]) for name, mean in base["answer"].items())
        yield "dicompyler-core", f"{relative(other)}; the means differ by up to {apart:.2f} Gy"
    else:
        yield "dicompyler-core", "not measured: give --rival"
    for what in ("voxels", "contours"):
        run(what, folder)
        yield f"Ten times the {what}", relative(run("ours", folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nelms", type=Path, metavar="FOLDER")
    parser.add_argument("--rival", metavar="PYTHON")
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        work(*arguments.work)
        return

    from fracmodels.bench.jobs import REFERENCE, environment

    print(f"{environment(REFERENCE)['hardware']}\n\n| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as name:
        rows = [*speed(arguments.rival, Path(name, "speed"))]
    with tempfile.TemporaryDirectory() as name:
        skipped = [("The Nelms cases", "not measured: give --nelms")]
        rows += accuracy(arguments.nelms, Path(name)) if arguments.nelms else skipped
    print("\n".join(f"| {what} | {measured} |" for what, measured in rows))


if __name__ == "__main__":
    main()
