"""Files that planning systems wrote, against values from elsewhere."""

import json
import shutil

import numpy as np
import pydicom
import pytest
from helpers import SHARED, needs_shared

import fracmodels as fm
from fracmodels.plans.dicom import open_plan

pytestmark = [needs_shared, pytest.mark.filterwarnings("error")]

NELMS, BEAMS = SHARED / "plans/dicom/nelms", SHARED / "plans/dicom/beams"


def copied(folder, *names):
    for name in names:
        shutil.copyfile(folder / name, name)
    return open_plan(".")


@pytest.mark.parametrize("shape", ["Sphere", "Cylinder", "Cone"])
@pytest.mark.parametrize("shift", ["X15", "X15Z15"])
def test_the_coarsest_nelms_cases(shape, shift):
    cases = json.loads((NELMS / "expected.json").read_text(encoding="utf-8"))
    (case,) = [case for case in cases if case["structure"] == f"{shape}_30_{shift}.dcm"]
    found = copied(NELMS, case["dose"], case["structure"]).histogram(0)
    reached = np.append(0, np.cumsum(found.volumes[::-1])) / found.volume_cc
    doses = np.interp([0.05, 0.95], reached, found.edges[::-1])
    assert doses == pytest.approx([case["D5_gy"], case["D95_gy"]], abs=0.4)
    assert found.mean == pytest.approx(case["mean_gy"], abs=0.05)
    assert found.volume_cc == pytest.approx(case["volume_cc"], rel=0.03)


def test_an_eclipse_export_needs_no_option_and_agrees_with_its_own_dvh():
    dvh = fm.read_dvh(SHARED / "plans/dicom/eclipse", structures=["Heart", "Lt Lung"])
    assert dvh.prescription_dose == 14
    assert [item.volume_cc for item in dvh] == pytest.approx([437.5, 2009], rel=0.01)
    assert list(dvh.metric("Dmean").values()) == pytest.approx([0.648, 0.909], abs=0.01)
    assert list(dvh.metric("D2cc").values()) == pytest.approx([2.929, 10.122], rel=0.02)


@pytest.mark.parametrize("more", [[], ["dose_plan.dcm"]], ids=["beams", "beams and plan"])
def test_a_raystation_export(more):
    plan = copied(BEAMS, "plan.dcm", "structures.dcm", "dose_beam1.dcm", "dose_beam2.dcm", *more)
    assert (plan.prescription.dose, plan.empty) == (None, ("LoPo",))
    cube = plan.histogram(plan.names.index("Cube101010"))
    assert (cube.volume_cc, cube.mean) == pytest.approx((1050, 2.051), abs=5e-4)

    dose = pydicom.dcmread(BEAMS / "dose_plan.dcm")
    hottest = np.unravel_index(dose.pixel_array.argmax(), dose.pixel_array.shape)
    place = dose.ImagePositionPatient + 2 * np.array(hottest[::-1])
    assert (np.abs(place) <= (50, 50, 52.5)).all()  # so the grid's maximum is the cube's
    assert cube.maximum == pytest.approx(dose.pixel_array.max() * dose.DoseGridScaling, abs=1e-4)
