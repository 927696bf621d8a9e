"""Without a grid, the DVH in the RTDOSE is read."""

import dicom_files as files
import pytest
from dicom_files import dvh, item

from fracmodels import InputError
from fracmodels.plans.dicom import open_plan

pytestmark = pytest.mark.filterwarnings("error")

CURVE = [8, 8, 6, 2]  # in bins of 10 Gy: 2, 4 and 2 cc about 15, 25 and 35 Gy


def opened(*dvhs, plan=True, **datasets):
    structures = files.structure_set({"Cord": [], "Lens": []})
    datasets = {"dose": files.dose_without_grid(list(dvhs)), "structures": structures} | datasets
    return open_plan(files.write("export", **datasets, **({"plan": files.plan()} if plan else {})))


@pytest.mark.parametrize(
    "embedded",
    [
        pytest.param(dvh(1, 10, CURVE), id="widths"),
        pytest.param(dvh(1, [4, 6, 10, 10, 10], [8, *CURVE]), id="uneven widths"),
        pytest.param(dvh(1, [0, 10, 10, 10, 10], [8, *CURVE]), id="a first bin without width"),
        pytest.param(dvh(1, 1000, CURVE, DVHDoseScaling=0.01), id="scaling is for dose alone"),
        pytest.param(dvh(1, 10, [0, 2, 4, 2, 0], DVHType="DIFFERENTIAL"), id="differential"),
        pytest.param(dvh(1, 10, [*CURVE, 3e-13, -2e-13, 4e-13]), id="residue"),
        pytest.param(dvh(1, 10, [0, 2, 4, 2, -1e-13, 1e-13], DVHType="DIFFERENTIAL"), id="both"),
        pytest.param(dvh(1, 10, CURVE, DVHMeanDose=25, DVHMaximumDose=40), id="stated in Gy"),
        pytest.param(dvh(1, 10, CURVE, DVHMeanDose=41.7, DVHMaximumDose=66.7), id="in percent"),
    ],
)
@pytest.mark.parametrize("has_plan", [True, False])
def test_each_form_gives_the_same_histogram(embedded, has_plan):
    plan = opened(embedded, dvh(2, 10, [0, 0]), plan=has_plan)
    assert (plan.names, plan.empty, plan.highest_dose) == (("Cord",), ("Lens",), 40)
    found = plan.histogram(0)
    assert (found.mean, found.mean_square, found.maximum) == pytest.approx((25, 675, 40))
    assert (found.volume_cc, found.volumes.sum(), found.outside) == pytest.approx((8, 8, 0))


def test_a_real_tail_stays():
    assert opened(dvh(1, 10, [*CURVE, 1.6e-8])).histogram(0).maximum == 50


def test_a_curve_that_is_cut_off_warns():
    with pytest.warns(UserWarning, match="stops at 75%"):
        opened(dvh(1, 10, [8, 8, 7, 6])).histogram(0)
    assert opened(dvh(1, 10, [8, 8, 7, 6, 0])).histogram(0).maximum == 40


def test_a_stated_maximum_ends_the_last_bin():
    assert opened(dvh(1, 10, CURVE, DVHMaximumDose=36)).histogram(0).maximum == 36


def test_percent_of_the_volume_is_not_cc():
    relative = dvh(1, 10, [100, 100, 75, 25], DVHVolumeUnits="PERCENT")
    assert opened(relative).histogram(0).volume_cc is None
    structures = files.structure_set({"Cord": []})
    structures.StructureSetROISequence[0].ROIVolume = 8
    assert opened(relative, structures=structures).histogram(0).volumes.tolist() == [0, 2, 4, 2]


def test_relative_doses_come_in_percent():
    with pytest.warns(UserWarning, match="relative"):
        plan = opened(dvh(1, 0.25, CURVE, DoseUnits="RELATIVE"))
    assert (plan.dose_unit, plan.histogram(0).mean) == ("percent", 62.5)


@pytest.mark.parametrize("width", [0.25, 25], ids=["of 1", "of 100"])
def test_relative_doses_refer_to_the_normalization_dose_if_there_is_one(width):
    relative = dvh(1, width, CURVE, DoseUnits="RELATIVE")
    plan = opened(dose=files.dose_without_grid([relative], DVHNormalizationDoseValue=40))
    assert (plan.dose_unit, plan.prescription.dose) == ("gy", 60)
    assert plan.histogram(0).mean == pytest.approx(25)


def test_absolute_doses_ignore_the_normalization_dose():
    dose = files.dose_without_grid([dvh(1, 10, CURVE)], DVHNormalizationDoseValue=40)
    assert opened(dose=dose).histogram(0).mean == 25


def test_the_dvh_of_an_overview_is_scaled_to_the_course():
    overview = {
        "summation": "PLAN_OVERVIEW",
        "PlanOverviewSequence": [item(NumberOfFractionsIncluded=15)],
    }
    with pytest.warns(UserWarning, match="15 of the plan's 30 fractions"):
        plan = opened(dose=files.dose_without_grid([dvh(1, 10, CURVE)], **overview))
    assert (plan.histogram(0).mean, plan.included.factor) == (25, 2)


def test_the_dvh_of_a_combination_is_not_a_structures():
    members = [item(ReferencedROINumber=2), item(ReferencedROINumber=1)]
    excluded = [item(ReferencedROINumber=2, DVHROIContributionType="EXCLUDED")]
    others = [dvh(2, 10, CURVE, DVHReferencedROISequence=each) for each in (members, excluded)]
    assert opened(dvh(1, 10, CURVE), *others).names == ("Cord",)


def test_a_grid_is_preferred():
    box = files.prism(files.rectangle(-2, 2, -2, 2), [0, 2])
    grid = files.dose(lambda *_: 50, DVHSequence=[dvh(1, 10, CURVE)])
    plan = opened(dvh(1, 10, CURVE), grid=grid, structures=files.structure_set({"Cord": box}))
    assert plan.histogram(0).mean == pytest.approx(50)


def test_numbers_are_not_looked_up_in_another_structure_set():
    other = files.structure_set({"Lens": []}, SOPInstanceUID=f"{files.ROOT}.77")
    with pytest.raises(InputError, match="that the DVH refers to"):
        opened(dvh(1, 10, CURVE), structures=other)


def test_beams_dvhs_are_not_added():
    one, two = (
        files.dose_without_grid([dvh(1, 10, CURVE)], summation="BEAM", beam=n) for n in (1, 2)
    )
    with pytest.raises(InputError, match="cannot be added"):
        opened(dose=one, two=two)


@pytest.mark.parametrize(
    ("embedded", "message"),
    [
        (dvh(1, 10, CURVE, DVHType="NATURAL"), "DVHType"),
        (dvh(1, 10, CURVE, DVHVolumeUnits="PER_U"), "DVHVolumeUnits"),
        (dvh(1, 10, CURVE, DVHNumberOfBins=9), "number of bins"),
        (dvh(1, 10, CURVE, DVHVolumeUnits="PERCENT"), "covers 8%"),
        (dvh(1, [10, 20, 30, 40], CURVE), "in place of the bins' widths"),
        (dvh(1, 10, [0, 2, 4, 2]), "negative volume"),
        (dvh(1, 1, CURVE, DVHMeanDose=25, DVHMaximumDose=40), "not those stated"),
        (dvh(1, 10, CURVE, DoseType="ERROR"), "DoseType"),
    ],
)
def test_a_dvh_that_makes_no_sense_is_refused_and_affects_no_other(embedded, message):
    plan = opened(embedded, dvh(2, 10, CURVE))
    assert plan.histogram(1).mean == 25
    with pytest.raises(InputError, match=message):
        plan.histogram(0)
