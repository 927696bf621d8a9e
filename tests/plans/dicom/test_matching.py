"""Which files are read, and what is taken from the plan."""

import warnings
from pathlib import Path

import dicom_files as files
import pytest
from dicom_files import item, prism, rectangle
from pydicom import uid

from fracmodels import InputError
from fracmodels.plans.dicom import open_plan

pytestmark = pytest.mark.filterwarnings("error")

BOX = prism(rectangle(-2, 2, -2, 2), [-1, 1])
OTHER = f"{files.ROOT}.77"


def dose(gy, **more):
    return files.dose(lambda *_: gy, **{"shape": (5, 5, 5)} | more)


def beam(number, gy, **more):
    return dose(gy, summation="BEAM", beam=number, **more)


def group(number, gy):
    return dose(gy, summation="FRACTION", group=number)


def opened(path="", plan_name=None, **datasets):
    usual = {"structures": files.structure_set({"Cord": BOX}), "plan": files.plan()}
    files.write("export", **{k: v for k, v in (usual | datasets).items() if v is not None})
    return open_plan(Path("export", path), plan_name)


def gy(plan):
    return round(plan.highest_dose, 3)  # 16 bits hold no more


@pytest.mark.parametrize("path", ["", "dose.dcm", "structures.dcm", "plan.dcm"])
def test_the_folder_or_any_of_its_files_opens_the_plan(path):
    plan = opened(path, dose=dose(62))
    assert (plan.names, plan.prescription.dose, gy(plan)) == (("Cord",), 60, 62)


def test_a_folder_includes_its_subfolders_and_a_copy_counts_once():
    files.write("export/a/b", dose=dose(62), copy=dose(62))
    assert gy(opened()) == 62


@pytest.mark.parametrize(
    ("datasets", "message"),
    [({}, "no RTDOSE"), ({"dose": dose(60), "structures": None}, "no RTSTRUCT")],
)
def test_a_missing_file_is_named(datasets, message):
    with pytest.raises(InputError, match=message):
        opened(**datasets)


def test_references_pick_the_structure_set_and_the_plan():
    stale = files.structure_set({"Old": BOX}, SOPInstanceUID=OTHER)
    plan = opened(dose=dose(62), a=stale, b=files.plan([30], SOPInstanceUID=OTHER, set_uid=OTHER))
    assert (plan.names, plan.prescription.dose) == (("Cord",), 60)


def test_another_plans_prescription_is_not_taken():
    assert opened(dose=dose(62, plan_uid=OTHER)).prescription.dose is None


def test_another_structure_set_in_the_same_frame_is_used_with_a_warning():
    with pytest.warns(UserWarning, match="not the one that the plan refers to"):
        assert opened(dose=dose(62), plan=files.plan(set_uid=OTHER)).names == ("Cord",)


@pytest.mark.parametrize("plan", [None, files.plan()], ids=["by frame", "by reference"])
def test_different_frames_of_reference_are_refused(plan):
    with pytest.raises(InputError, match="frame of reference"):
        opened(dose=dose(62, FrameOfReferenceUID=OTHER), plan=plan)


def test_another_patients_structures_are_not_matched_by_their_frame():
    with pytest.raises(InputError, match="one patient"):
        opened(dose=dose(62, PatientID="other"), plan=None)


def test_one_structure_in_another_frame_is_refused_alone():
    structures = files.structure_set({"Cord": BOX, "On the MR": BOX})
    structures.StructureSetROISequence[1].ReferencedFrameOfReferenceUID = OTHER
    plan = opened(dose=dose(62), structures=structures)
    assert plan.histogram(0).mean == pytest.approx(62)
    with pytest.raises(InputError, match="frame of reference"):
        plan.histogram(1)


def test_several_plans_are_listed_and_chosen_by_name_or_by_file():
    boost = files.plan([10], SOPInstanceUID=OTHER, RTPlanLabel="Boost")
    with pytest.raises(
        InputError, match=r'plan_name to one of: "Primary", "Boost".*export their sum'
    ):
        opened(a=dose(62), b=dose(11, plan_uid=OTHER), boost=boost)
    for plan in (opened(plan_name=" boost"), opened("b.dcm"), opened("boost.dcm")):
        assert (plan.prescription.dose, gy(plan)) == (10, 11)
    with pytest.raises(InputError, match=r'"Bost" is not there\. Choose from: "Primary", "Boost"'):
        opened(plan_name="Bost")


def test_alternative_doses_and_structure_sets_get_distinct_names():
    other = files.structure_set({"Auto": BOX}, SOPInstanceUID=OTHER)
    with pytest.raises(InputError, match=r'"a \+ auto", "a \+ structures", "b \+ auto"'):
        opened(a=dose(62), b=dose(63), auto=other, plan=None)
    plan = opened(plan_name="b + auto", plan=None)
    assert (plan.names, gy(plan)) == (("Auto",), 63)


def test_a_plan_that_cannot_be_read_is_not_replaced_by_another():
    boost = files.plan([10], SOPInstanceUID=OTHER, RTPlanLabel="Boost")
    with pytest.raises(InputError, match="several plans"):
        opened(a=beam(1, 30), b=dose(11, plan_uid=OTHER), boost=boost)


@pytest.mark.parametrize(
    "secret",
    ["WASSER", "phantom", "QX7731", "19610203", "6.5.24", "2024-05-06", "6May", files.DOSE_UID],
)
def test_no_label_or_file_name_identifies_the_patient(secret):
    datasets = {
        f"a {secret}": dose(62),
        f"b {secret}": dose(11, plan_uid=OTHER),
        "plan": files.plan(RTPlanLabel=f"A {secret}"),
        "boost": files.plan(SOPInstanceUID=OTHER, RTPlanLabel=f"B {secret}"),
    }
    with pytest.raises(InputError, match=r'one of: "plan 1", "plan 2"\. Or give [^"]*$'):
        opened(**datasets)
    assert gy(opened(plan_name="plan 2", plan=None)) == 11
    plan = opened(plan_name=f"A {secret}", plan=None)
    assert gy(plan) == 62 and secret not in repr(plan)


def test_a_malformed_uid_is_not_quoted_in_a_warning():
    with warnings.catch_warnings(action="ignore"):
        odd = dose(62, SOPInstanceUID="Wasser.01", plan_uid="Wasser.02")
        files.write("export", dose=odd)
    assert gy(opened()) == 62


def test_beams_are_not_added_to_the_plans_dose():
    assert gy(opened(whole=dose(62), one=beam(1, 20), two=beam(2, 40))) == 62
    with pytest.warns(UserWarning, match="not the plan's whole dose"):
        assert gy(opened("one.dcm")) == 62


@pytest.mark.parametrize("path", ["", "one.dcm"])
def test_without_a_plan_dose_the_beams_are_added(path):
    plan = files.plan(groups=[(1, 2, 3)], setup_beams=[3])
    assert gy(opened(path, one=beam(1, 20), two=beam(2, 40, bits=16), plan=plan)) == 60


def test_beams_without_their_plan_are_added_with_a_warning():
    with pytest.warns(UserWarning, match="some may be missing"):
        assert gy(opened(one=beam(1, 20), two=beam(2, 40), plan=None)) == 60


@pytest.mark.parametrize("plan", [None, files.plan()])
def test_fraction_means_a_whole_fraction_group(plan):
    assert gy(opened(dose=group(1, 62), beam=beam(1, 20), plan=plan)) == 62


def test_fraction_groups_are_added():
    plan = files.plan(groups=[(1, 2), (1, 3)])
    doses = {"a": group(1, 50), "b": beam(1, 4, group=2), "c": beam(3, 6, group=2)}
    assert gy(opened(plan=plan, **doses)) == 60


def test_a_later_fraction_group_alone_warns():
    with pytest.warns(UserWarning, match="fraction group 1"):
        opened(dose=group(2, 10), plan=None)


def test_brachytherapy_setups_are_parts_like_beams():
    plan, doses = files.plan(groups=[()]), {}
    setups = [item(ReferencedBrachyApplicationSetupNumber=number) for number in (1, 2)]
    plan.FractionGroupSequence[0].ReferencedBrachyApplicationSetupSequence = setups
    for name, setup in zip("ab", setups, strict=True):
        doses[name] = dose(30, summation="BRACHY")
        (reference,) = doses[name].ReferencedRTPlanSequence[0].ReferencedFractionGroupSequence
        reference.ReferencedBrachyApplicationSetupSequence = [setup]
    with pytest.raises(InputError, match="no plan dose"):
        opened(plan=plan, a=doses["a"])
    with pytest.warns(UserWarning, match="may include only one of the plan's 30 fractions"):
        assert gy(opened(plan=plan, **doses)) == 60


@pytest.mark.parametrize("summation", ["BEAM", "FRACTION", "PLAN"])
@pytest.mark.parametrize("beams", [(1,), (1, 2)])
def test_a_grid_of_zeros_that_only_carries_dose_points_is_ignored(beams, summation):
    points = dose(0, summation=summation, SOPInstanceUID=OTHER)
    for group in points.ReferencedRTPlanSequence[0].get("ReferencedFractionGroupSequence", []):
        group.ReferencedBeamSequence = [item(ReferencedBeamNumber=number) for number in beams]
    doses = {f"beam{number}": beam(number, 60 / len(beams)) for number in beams}
    assert gy(opened(points=points, plan=files.plan(groups=[beams]), **doses)) == 60


def test_a_beam_may_deliver_no_dose():
    assert gy(opened(one=beam(1, 60), two=beam(2, 0))) == 60


def test_one_plane_in_each_file_is_named_as_the_cause():
    planes = {f"z{z}": dose(60, NumberOfFrames=1, centre=(0, 0, z)) for z in (0, 2, 4)}
    with pytest.raises(InputError, match="each RTDOSE holds one plane"):
        opened(**planes)


@pytest.mark.parametrize("keyword", ["DoseComment", "SeriesDescription"])
@pytest.mark.parametrize("text", ["EQD2 a/b=3", "eqd_2", "BED3", "Sum BED", "LQED2"])
def test_a_dose_described_as_biological_is_refused_even_if_marked_physical(keyword, text):
    with pytest.raises(InputError, match="EQD2 or BED"):
        opened(dose=dose(60, **{keyword: text}))
    assert gy(opened(physical=dose(62))) == 62


@pytest.mark.parametrize("text", ["TUMOR BED", "Prostate_Bed", "LUMPECTOMY BED", "Bed boost"])
def test_a_tumor_bed_is_not_a_biological_dose(text):
    assert gy(opened(dose=dose(62, SeriesDescription=text))) == 62


def test_a_plan_labelled_as_biological_warns():
    with pytest.warns(UserWarning, match="label says EQD2"):
        opened(dose=dose(62), plan=files.plan(RTPlanLabel="Sum EQD2"))


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"a": beam(1, 20)}, "none for beam 2"),
        ({"a": beam(1, 20), "plan": None}, "one beam's dose"),
        ({"a": beam(1, 20, DoseSummationType=None)}, "none for beam 2"),
        ({"a": beam(1, 20), "b": beam(1, 21), "c": beam(2, 20)}, "the same beam"),
        ({"a": beam(1, 20), "b": beam(2, 20, centre=(1, 0, 0))}, "different grids"),
        ({"a": beam(1, 1, DoseUnits="RELATIVE"), "b": beam(2, 20)}, "relative"),
        ({"a": group(1, 50), "plan": files.plan(groups=[(1,), (2,)])}, "fraction group 2"),
        ({"a": dose(2, summation="FRACTION_SESSION")}, "one session"),
        ({"a": dose(2, summation="CONTROL_POINT")}, "not of a plan"),
        ({"a": dose(2, DoseType="ERROR")}, "DoseType"),
        ({"a": dose(60, DoseType="EFFECTIVE", DoseComment="EQD2, a/b = 3")}, "EQD2"),
        ({"a": dose(60, DoseUnits="CGY")}, "DoseUnits"),
        ({"a": dose(8, DoseUnits="RELATIVE")}, "neither 1 nor 100"),
        ({"a": dose(0)}, "zero everywhere"),
    ],
)
def test_what_is_not_the_whole_plans_dose_is_refused(datasets, message):
    with pytest.raises(InputError, match=message):
        opened(**datasets)


def test_effective_dose_warns_unless_it_is_of_ions():
    effective = dose(60, DoseType="EFFECTIVE")
    with pytest.warns(UserWarning, match="EFFECTIVE"):
        opened(dose=effective)
    effective.ReferencedRTPlanSequence[0].ReferencedSOPClassUID = uid.RTIonPlanStorage
    plan = opened(dose=effective, plan=files.plan(SOPClassUID=uid.RTIonPlanStorage))
    assert plan.prescription.dose == 60


@pytest.mark.parametrize("level", [1.05, 105])
def test_relative_dose_comes_in_percent(level):
    with pytest.warns(UserWarning, match="relative"):
        plan = opened(dose=dose(level, DoseUnits="RELATIVE"))
    assert (plan.dose_unit, gy(plan)) == ("percent", 105)
    assert plan.histogram(0).mean == pytest.approx(105)


@pytest.mark.parametrize(
    ("prescriptions", "expected"),
    [([60], 60), ([60, 60], 60), ([60, None], 60), ([70, 56], None), ([], None), ([0], None)],
)
def test_the_prescription_is_taken_only_where_it_is_unambiguous(prescriptions, expected):
    plan = files.plan(prescriptions)
    organ = item(DoseReferenceType="ORGAN_AT_RISK", TargetPrescriptionDose=45)
    plan.DoseReferenceSequence.append(organ)
    assert opened(dose=dose(62), plan=plan).prescription.dose == expected


def test_a_sum_of_plans_has_no_prescription():
    assert opened(dose=dose(72, summation="MULTI_PLAN")).prescription.dose is None
