"""Measure the DICOM-RT reader against its targets, and print a Markdown table.

    python benchmarks/dicom.py [--nelms FOLDER] [--rival PYTHON]

FOLDER holds the files of Nelms et al. (2015) and an expected.json of their analytic values.
PYTHON is that of a venv with `pip install "pydicom<3" dicompyler-core`. A row that lacks its
input is not measured, and says so. Each reader runs in a process of its own, and is timed in CPU
seconds from its imports to its last histogram. The exit status is 1 if a target is missed.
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


def refusal(folder):
    from fracmodels import InputError

    try:
        ours(folder)
    except InputError as error:
        return str(error)
    return "not refused"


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


def too_many_voxels(folder):
    import dicom_files as files

    grid = files.dose(lambda x, y, z: 60, shape=(401, 500, 500), bits=16)
    box = files.prism(files.rectangle(-9, 9, -9, 9), [0, 2])
    files.write(folder, dose=grid, structures=files.structure_set({"Box": box}))


def too_many_contours(folder):
    import dicom_files as files

    box = files.prism(files.rectangle(-9, 9, -9, 9), [0]) * 200_001
    files.write(
        folder, dose=files.dose(lambda *_: 60), structures=files.structure_set({"Box": box})
    )


JOBS = {
    "ours": ours,
    "rival": rival,
    "refusal": refusal,
    "real size": synthetic,
    "voxels": lambda folder: synthetic(folder, voxels=10),
    "contours": lambda folder: synthetic(folder, contours=10),
    "too many voxels": too_many_voxels,
    "too many contours": too_many_contours,
}


def work(job, folder):
    start = time.process_time()
    answer = JOBS[job](Path(folder))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"answer": answer, "seconds": time.process_time() - start, "mb": megabytes}))


def run(job, folder, python=sys.executable):
    """Files are written in a process of their own too: a child inherits its parent's peak."""
    settings = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    command = [python, __file__, "--work", job, folder]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def dose_to(histogram, cc):
    return np.interp(cc, np.append(0, np.cumsum(histogram.volumes[::-1])), histogram.edges[::-1])


def accuracy(nelms, scratch):
    from fracmodels.plans.dicom import open_plan

    if not (nelms / "expected.json").exists():
        yield "The Nelms cases", "not measured: give --nelms", "", None
        return
    errors = []
    for number, case in enumerate(json.loads((nelms / "expected.json").read_text())):
        folder = scratch / f"nelms{number}"
        folder.mkdir()
        for name in (case["dose"], case["structure"]):
            shutil.copyfile(nelms / name, folder / name)
        found = open_plan(folder).histogram(0)
        errors.append(
            {
                "mean": found.mean - case["mean_gy"],
                "D5": dose_to(found, 0.05 * found.volume_cc) - case["D5_gy"],
                "D95": dose_to(found, 0.95 * found.volume_cc) - case["D95_gy"],
                "volume": 100 * (found.volume_cc / case["volume_cc"] - 1),
                "D0.03cc": dose_to(found, 0.03) - case["D0.03cc_gy"],
                "maximum": found.maximum - case["max_gy"],
            }
        )
    targets = {"mean": 0.05, "D5": 0.4, "D95": 0.4, "volume": 3, "D0.03cc": None, "maximum": None}
    for key, target in targets.items():
        worst = max((error[key] for error in errors), key=abs)
        unit = "%" if key == "volume" else " Gy"
        yield (
            f"{len(errors)} Nelms cases: worst error in {key}",
            f"{worst:+.3f}{unit}",
            f"{target}{unit}" if target else "",
            abs(worst) <= target if target else None,
        )


def speed(python, scratch):
    folder = scratch / "real size"
    run("real size", folder)
    base = run("ours", folder)
    yield "A plan of real size: time", f"{base['seconds']:.1f} s", "", None
    yield "... memory", f"{base['mb']:.0f} MB", "1,000 MB", base["mb"] < 1000
    if python:
        other = run("rival", folder, python)
        apart = max(abs(mean - other["answer"][name]) for name, mean in base["answer"].items())
        ratio = other["seconds"] / base["seconds"]
        yield "... speed over dicompyler-core's", f"{ratio:.1f} times", "3 times", ratio >= 3
        yield "... dicompyler-core's memory", f"{other['mb']:.0f} MB", "", None
        yield "... largest difference between the two in a mean", f"{apart:.2f} Gy", "", None
    else:
        yield "... speed over dicompyler-core's", "not measured: give --rival", "3 times", None
    for what in ("voxels", "contours"):
        run(what, scratch / what)
        larger = run("ours", scratch / what)
        ratio = larger["seconds"] / base["seconds"]
        measured = f"{ratio:.1f} times, {larger['mb']:.0f} MB"
        yield f"Ten times the {what}: time", measured, "15 times", ratio <= 15
    for what in ("voxels", "contours"):
        run(f"too many {what}", scratch / f"too many {what}")
        refused = run("refusal", scratch / f"too many {what}")
        is_met = (
            f"{what}, and at most" in refused["answer"] and refused["seconds"] < base["seconds"]
        )
        measured = f"{refused['seconds']:.1f} s"
        yield f"Too many {what}: refused after", measured, "less than a plan takes", is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nelms", type=Path, default=ROOT.parent / "shared/plans/dicom/nelms")
    parser.add_argument("--rival", metavar="PYTHON")
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        return work(*arguments.work)

    from fracmodels.bench.jobs import hardware

    print(f"{hardware()}\n\n| What | Measured | Target |\n|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as name:
        for rows in (accuracy(arguments.nelms, Path(name)), speed(arguments.rival, Path(name))):
            for what, measured, target, is_met in rows:
                is_missed = is_met is not None and not is_met
                missed |= is_missed
                print(f"| {what} | {measured} | {target}{' MISSED' * is_missed} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
