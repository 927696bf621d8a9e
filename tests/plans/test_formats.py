"""What is specific to each planning system's export."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import SHARED, needs_shared
from plans.samples import (
    BINS,
    CENTRES,
    CORD,
    DOSES,
    PLANIQ,
    SAME,
    TARGET,
    assert_is_the_cord,
    brainlab,
    eclipse,
    grid,
    monaco,
    planned,
    raystation,
    read,
    scenario,
)

import fracmodels as fm

EXPORTS = SHARED / "plans/exports"


@pytest.mark.parametrize("name", ["eclipse", "raystation", "tomotherapy", "planiq", "brainlab"])
def test_an_export_reads_the_same_from_a_workbook(name):
    book = openpyxl.Workbook()
    for line in SAME[name].splitlines():
        book.active.append(line.split("," if name == "tomotherapy" else "\t"))
    book.save("plan.xlsx")
    assert_is_the_cord(fm.read_dvh("plan.xlsx", 60)["cord"])


def test_uncertainty_plans_span_the_range_and_the_plan_is_nominal(cli):
    listed = "Uncertainty plan: U1 (variation of plan: A)\nTotal dose [Gy]: 1\n\nStructure"
    text = eclipse().replace("Structure:", listed + ":") + scenario("U1", 1.1) + scenario("U2", 0.8)
    Path("plan.dvh").write_text(text, encoding="utf-8")
    mean, volume = planned({"constraint": "mean"}, {"constraint": "D4cc"}).organs
    assert (mean.sparing, *mean.sparing_range) == pytest.approx((0.25, 0.2, 0.275))
    assert mean.sparing_mean_square_range == pytest.approx((0.64 / 12, 1.21 / 12), rel=1e-4)
    assert (volume.sparing, *volume.sparing_range) == pytest.approx((0.45, 0.36, 0.495))
    assert "0.2000 to 0.2750" in cli("sparing", "plan.dvh").out
    (cord,) = cli("sparing", "plan.dvh", "--json").json["structures"]
    assert [each["mean"] for each in cord["scenarios"]] == pytest.approx([0.275, 0.2])


def test_an_uncertainty_plan_goes_with_the_plan_that_it_varies():
    text = eclipse() + eclipse(plan="B") + scenario("U1", 1.1, plan="A")
    assert [len(read(text, plan_name=plan)["cord"].scenarios) for plan in "AB"] == [1, 0]
    with pytest.raises(fm.InputError, match="one nominal plan"):
        read(eclipse() + scenario("U1", 1.1, plan="B"))


def test_raystations_uneven_rows_are_the_corners_of_the_curve():
    cord = read(raystation(columns=([0, 300, 3000, 6600], [100, 90, 0, 0])), 60)["cord"]
    assert (cord.max, cord.mean, cord.mean_square) == pytest.approx((0.5, 0.25, 1 / 12))
    stairs = read(raystation(columns=([0, 0, 1800, 1800], [100, 50, 50, 0])), 60)["cord"]
    assert (stairs.max, stairs.mean, stairs.mean_square) == pytest.approx((0.3, 0.15, 0.045))


def test_raystations_further_plans():
    other = raystation("Plan dose: B (CT 1)", "Unit: Gy", columns=(DOSES * 1.1, CORD * 100))
    text = raystation() + other + raystation("Eval dose: C", "Dose unit: Gy (EQD2)")
    with pytest.raises(fm.InputError, match=r"one of: Plan dose: A \(CT 1\), Plan dose: B"):
        read(text, 60)
    assert_is_the_cord(read(text, 60, plan_name="a")["cord"])
    assert read(text, 60, plan_name="Plan dose: B (CT 1)")["cord"].mean == pytest.approx(0.275)
    with pytest.raises(fm.InputError, match="EQD2 or BED"):
        read(text, 60, plan_name="C")


def test_a_raystation_structure_without_rows_is_empty():
    text = raystation().replace("#RoiName:Cord", "#RoiName:Couch\n#Unit: Gy\n#RoiName:Cord")
    assert read(text + "#RoiName:Mark\n", 60).empty == ("Couch", "Mark")


def test_monacos_names_hold_spaces_and_its_units_may_be_relative():
    text = monaco(
        ("Cord +5 mm", CORD * 100), doses=DOSES / 0.6, units="Dose Units: % | Volume Units: %"
    )
    with pytest.warns(UserWarning, match="100% is taken to be the prescription"):
        (cord,) = read(text)
    assert (cord.name, cord.mean, cord.volume_cc) == ("Cord +5 mm", pytest.approx(0.25), None)


def test_a_differential_curve_that_only_falls_is_not_taken_for_cumulative():
    text = monaco(("PTV", -np.diff(TARGET) * 9), ("Cord", BINS * 40), doses=CENTRES * 100)
    with pytest.raises(fm.InputError, match="does not say that it is cumulative"):
        read(text, 60, structures=["Cord"])
    assert_is_the_cord(read(text, 60, histogram="differential")["cord"])


def test_brainlabs_hundred_percent_is_not_the_prescription():
    with pytest.raises(fm.InputError, match="Set prescription_dose"):
        read(brainlab())


def test_a_line_over_one_pair_of_columns_is_not_a_name():
    text = "Jane Roe\n" + grid("Dose (Gy)|Volume (cc)", DOSES, CORD * 40, separator="\t")
    assert [structure.name for structure in read(text, 60)] == ["Structure"]


@pytest.mark.parametrize(
    "text",
    [
        brainlab("[%] 0|[%] 9.000|[%] 40.000"),
        brainlab("[%] 80.000|[%] 9.000|40"),
        brainlab("80 Gy|9 cc|40 cc"),
        eclipse().replace("Dose [", "Dosis [").replace("Structure:", "Estructura:"),
        eclipse().replace("Dose [", "Dosis ["),
        raystation(outside="some"),
        raystation() + "#Comment\n1\t2\n",
        monaco().replace("\nCord", "\nJane Roe\nCord", 1),
        PLANIQ + "Jane Roe\n",
        "".join(f"Name: {name}\n" + grid("Dose [Gy]|Volume [%]", DOSES, CORD) for name in "AB"),
    ],
    ids=range(10),
)
def test_any_other_layout_is_refused_as_unknown(text):
    with pytest.raises(fm.InputError, match=r"layout is unknown.*DICOM") as caught:
        read(text, 60)
    assert not re.search("(?i)remove|mend|Roe|777123", str(caught.value))


@needs_shared
def test_the_collection_of_exports(cli):
    refusals = {
        "eclipse_same_plan_id_two_courses.txt": "P1 in course C1, P1 in course C2",
        "eclipse_dose_cover_60.txt": "40% of its volume lies beyond the dose grid",
        "eqd2_axis.csv": "EQD2 or BED",
        "one_mistyped_dose.csv": "0.0003 in row 32",
    }
    for case in json.loads((EXPORTS / "expected.json").read_text("utf-8")):
        run = cli("sparing", EXPORTS / case["file"], *case["flags"], "--json")
        if case["outcome"] == "refuse":
            assert refusals[case["file"]] in run.err
        elif run.status:
            assert case["outcome"] == "read or refuse" and "layout is unknown" in run.err
        else:
            whole, found = case["prescription_dose"], {s["name"]: s for s in run.json["structures"]}
            assert found.keys() == case["structures"].keys()
            for name, right in case["structures"].items():
                assert found[name]["max"] * whole == pytest.approx(right["max_gy"], abs=0.5 + 1e-9)
                assert found[name]["mean"] * whole == pytest.approx(right["mean_gy"], abs=1e-3)
