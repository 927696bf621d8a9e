"""DICOM-RT is used like an export. The dose is 30 Gy at x = 0, and rises by 1 Gy a mm."""

import json
import re
import shutil
from pathlib import Path

import dicom_files as files
import pytest
from helpers import table
from plans.samples import planned

import fracmodels as fm
from fracmodels.plans.dicom import DicomPlan

LEVELS = range(-4, 5, 2)


@pytest.fixture(autouse=True)
def _folder():
    structures = {
        "Cord": files.prism(files.rectangle(-10, 10, -5, 5), LEVELS),
        "Lung": files.prism(files.rectangle(0, 10, 0, 60), LEVELS),
        "Mark": [files.contour([(0, 0, 0)], "POINT")],
    }
    files.write(
        "plan",
        dose=files.dose(lambda x, y, z: 30 + x),
        structures=files.structure_set(structures),
        plan=files.plan([50]),
    )


@pytest.mark.parametrize("path", ["plan", "plan/dose.dcm"])
def test_a_folder_or_its_dose_gives_the_factors(path):
    dvh = fm.read_dvh(path, structures=["cord"])
    (cord,) = dvh
    assert (dvh.prescription_dose, dvh.empty) == (50, ("Mark",))
    right = (0.8, 0.6, 0.36 + 0.4**2 / 12, 2)
    assert (cord.max, cord.mean, cord.mean_square, cord.volume_cc) == pytest.approx(right, abs=1e-3)
    assert dvh.metric("V35Gy")["Cord"] == pytest.approx(25, abs=1.5)
    assert cord.at_volume(volume_percent=1e-6) <= cord.max
    limit = {"constraint": "D0.5cc < 45 Gy", "tolerance_dose": None}
    assert planned(limit, dvh=path).organs[0].sparing == pytest.approx(0.7, abs=0.006)


def test_only_the_structures_asked_for_are_computed(monkeypatch):
    asked, compute = [], DicomPlan.histogram
    monkeypatch.setattr(DicomPlan, "histogram", lambda p, i: asked.append(i) or compute(p, i))
    planned({}, {"constraint": "mean"}, dvh="plan")
    assert asked == [0]


def test_beyond_the_grid_a_listing_warns_and_a_limit_is_refused_if_the_edge_is_hot(cli):
    run = cli("sparing", "plan")
    assert run.status == 0 and re.search(r'"Lung": 6[\d.]+% of its volume lies beyond', run.err)
    with pytest.warns(UserWarning, match="Lung"), pytest.raises(fm.InputError, match="below half"):
        planned({"name": "Lung"}, dvh="plan")


@pytest.mark.filterwarnings("ignore:.*counts as receiving no dose")
def test_beyond_a_cold_edge_only_the_maximum_and_a_small_volume_in_cc_are_read():
    # The lung has 0.1 cc a mm. Its dose falls from 50 Gy at y = 0 to 10 Gy at the edge.
    files.write("plan", dose=files.dose(lambda x, y, z: 50 - 2 * abs(y)))
    for constraint, dose in (("max", 50), ("D0.5cc", 40)):
        with pytest.warns(UserWarning, match=f"edge is at most {10 / dose:.0%}"):
            (lung,) = planned({"name": "Lung", "constraint": constraint}, dvh="plan").organs
        assert lung.sparing == pytest.approx(dose / 50, abs=2e-3)
    refused = {
        "mean": "needs all",
        "D5%": "needs all",
        "D1.8cc": "below half",
        "D5cc": "below half",
    }
    for constraint, message in refused.items():
        with pytest.raises(fm.InputError, match=message):
            planned({"name": "Lung", "constraint": constraint}, dvh="plan")


@pytest.mark.parametrize("kind", ["zip", "gztar", "tar"])
def test_an_archive_is_named_as_the_cause(kind):
    with pytest.raises(fm.InputError, match=r"zip archive or a compressed file. Unpack"):
        fm.read_dvh(shutil.make_archive("export", kind, "plan"))


def test_a_folder_that_holds_only_an_archive_says_so():
    shutil.make_archive("inbox/export", "zip", "plan")
    with pytest.raises(fm.InputError, match="holds a zip archive"):
        fm.read_dvh("inbox")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prescription_dose": 2}, "cannot belong"),
        ({"dose_unit": "cGy"}, "contradicts the file"),
        ({"structures": ["Mark"]}, "no volume"),
    ],
)
def test_what_an_export_refuses_dicom_refuses(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.read_dvh("plan", **options)


@pytest.mark.parametrize("dvh", ["plan", "plan/dose.dcm"])
def test_no_output_replaces_a_dicom_file_or_names_the_patient(dvh, cli):
    files.save(files.image(1), "plan/slice.png")
    Path("case.json").write_text(json.dumps(table(plan={"dvh": dvh})))
    for command in (
        ("sparing", dvh, "--plot", "plan/slice.png"),
        ("solve", "case.json", "--save", "plan/structures.dcm"),
    ):
        assert "would be overwritten" in cli(*command).err

    runs = [
        cli("sparing", dvh, "--json", "--plot", "plan/dvh.svg"),
        cli("solve", "case.json", "--save", "plan/saved.toml", "--certificate", "plan/proof.json"),
    ]
    texts = [run.out + run.err for run in runs]
    texts += [
        Path("plan", name).read_text("utf-8") for name in ("dvh.svg", "saved.toml", "proof.json")
    ]
    for text in texts:
        assert "Cord" in text and not re.search(r"Wasser|QX7731|19610203|2\.25\.4711", text)


def test_an_error_in_one_structure_suggests_reading_only_the_others(cli):
    Path("dvh.csv").write_text("Dose (Gy),Cord (%),Lung (%)\n0,100,100\n30,50,50\n60,0,40\n")
    listing = "sparing", "dvh.csv", "--prescription-dose", 60
    assert "--structure reads only" in cli(*listing).err
    assert cli(*listing, "--structure", "Cord").status == 0
