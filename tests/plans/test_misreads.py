"""Files that look right and would give a wrong number."""

import re
import warnings

import numpy as np
import openpyxl
import pytest
from plans.samples import (
    BINS,
    CENTRES,
    CORD,
    DOSES,
    SAME,
    TARGET,
    WIDE,
    assert_is_the_cord,
    brainlab,
    eclipse,
    grid,
    monaco,
    planned,
    raystation,
    read,
)

import fracmodels as fm

RELATIVE = "Relative dose [%]|Structure Volume [cc]", (DOSES / 0.75, CORD * 40)


@pytest.mark.parametrize("residue", [5e-14, -5e-14])
def test_a_rounding_error_counts_as_no_volume(residue):
    cumulative = grid("Dose (Gy)|Cord 40cc (%)", DOSES, 100 * CORD + residue)
    differential = "Differential\n" + grid("Dose (Gy)|Cord (cc)", CENTRES, 40 * BINS + residue)
    for text in (cumulative, differential):
        assert_is_the_cord(read(text, 60)["cord"])
        assert read(text, 20)["cord"].max < 1.5  # nor is it a hot spot


def test_a_point_that_may_separate_thousands_beside_decimal_commas_is_refused():
    with pytest.raises(fm.InputError, match="decimals or for thousands"):
        read("Dose (cGy);Cord (%)\n0;100\n1.000;99,5\n2.000;50\n3.000;0\n")


def test_a_thin_tail_is_volume():
    volumes = np.maximum(100 * CORD, 2e-7 * (DOSES < 55))
    cord = read(grid("Dose (Gy)|Cord (%)", DOSES, volumes), 60)["cord"]
    assert cord.max == pytest.approx(54.75 / 60)


def in_course(course, total):
    text = eclipse(total=f"Total dose [Gy]: {total}")
    header, _, block = text.replace("Plan: A\n", f"Plan: A\nCourse: {course}\n").partition("Struc")
    return header, "Struc" + block


@pytest.mark.parametrize("is_one_export", [True, False])
def test_plans_with_one_id_stay_in_their_courses(is_one_export):
    (first, cord), (second, other) = in_course("C1", 60), in_course("C2", 50)
    second_plan = second[second.index("Plan:") :]
    text = first + second_plan + cord + other if is_one_export else first + cord + second + other
    for plan_name in (None, "A"):
        with pytest.raises(fm.InputError, match="one of: A in course C1, A in course C2"):
            read(text, plan_name=plan_name)
    assert_is_the_cord(read(text, plan_name="A in course C1")["cord"])
    assert read(text, plan_name="c2").prescription_dose == 50


def test_a_prescription_is_not_taken_from_another_plan_of_that_id():
    two_headers = "Total dose [Gy]: 60\n\nPlan: A\nTotal dose [Gy]: 50"
    with pytest.raises(fm.InputError, match="Set prescription_dose"):
        read(eclipse(total=two_headers))
    with pytest.raises(fm.InputError, match="Set prescription_dose"):
        read(in_course("C1", 60)[0] + in_course("C2", 50)[1])
    with pytest.raises(fm.InputError, match="several prescriptions"):
        read(eclipse() + eclipse(total="Total dose [Gy]: 50").replace("Cord", "Heart"))


CONVERTED = [
    *(
        grid(f"{title}|Cord (%)", DOSES, CORD * 100)
        for title in [
            "EQD2 Dose (Gy)",
            "BED (Gy)",
            "bed_dose_gy",
            "EQD₂ [Gy]",
            "Dose (Gy3)",
            "eqd2",
        ]
    ),
    grid("Dose|Cord\nGy EQD2|%", DOSES, CORD * 100),
    grid("Cord BED Dose (Gy)|Cord BED Volume (%)", DOSES, CORD * 100),
    grid("Dose (Gy)|Cord (%)|EQD2 Dose (Gy)|PTV (%)", DOSES, CORD * 100, DOSES, TARGET * 100),
    "structure,eqd2_gy\nCord,40\nCord,50\n",
    "Biologically effective dose\n" + WIDE,
    eclipse("EQD2 Dose [cGy]|Structure Volume [cc]"),
    eclipse("BED [cGy]|Structure Volume [cc]"),
    eclipse(plan="Sum_EQD2"),
    raystation("Evaluation dose: EQD2 sum"),
    monaco(units="Dose Units: cGy (BED) | Volume Units: cm³"),
    brainlab().replace("Dose", "EQD2 Dose"),
    SAME["planiq"].replace("Dose", "EQD2"),
    SAME["tomotherapy"].replace("Dose", "BED"),
]


@pytest.mark.parametrize("text", CONVERTED, ids=range(len(CONVERTED)))
def test_eqd2_and_bed_are_not_physical_dose(text):
    with pytest.raises(fm.InputError, match="EQD2 or BED"):
        read(text, 60)


def test_bed_in_a_plans_name_may_be_the_tumor_bed():
    with pytest.warns(UserWarning, match="If its doses are BED"):
        assert_is_the_cord(read(eclipse(plan="LT BED"))["cord"])


def test_an_error_in_one_sheet_affects_no_other():
    book = openpyxl.Workbook()
    for sheet, title in ((book.active, "Dose (Gy)"), (book.create_sheet("Two"), "EQD2 (Gy)")):
        for row in [(title, "Cord (cc)"), *zip(DOSES, CORD * 40, strict=True)]:
            sheet.append(row)
    book.save("plan.xlsx")
    assert_is_the_cord(fm.read_dvh("plan.xlsx", 60, plan_name="Sheet")["cord"])
    with pytest.raises(fm.InputError, match="sheet 2: its doses are EQD2"):
        fm.read_dvh("plan.xlsx", 60, plan_name="Two")


@pytest.mark.parametrize(
    "text",
    [
        eclipse(keys="Dose Cover.[%]: 60.0\n"),
        eclipse(columns=(DOSES * 100, CORD * 24), keys="Dose Cover. [%]: 60,0\n"),
        raystation(outside=40),
        raystation(outside=40, columns=(DOSES * 100, CORD * 60)),
    ],
    ids=range(4),
)
def test_beyond_the_grid_a_listing_warns_and_a_limit_is_refused(text):
    with pytest.warns(UserWarning, match='"Cord": 40% of its volume lies beyond the dose grid'):
        cord = read(text, 60)["cord"]
    with warnings.catch_warnings(action="ignore"), pytest.raises(fm.InputError, match="no limit"):
        planned({}, prescription_dose=60)
    assert cord.to_dict()["outside"] == pytest.approx(0.4)
    with pytest.raises(fm.InputError, match="no limit on it"):
        fm.sparing_factors(cord, "mean")


@pytest.mark.parametrize(
    "text",
    [
        eclipse(*RELATIVE, percent=80).replace("% for dose", "% pour la dose"),
        eclipse(*RELATIVE, percent="not defined"),
        "100% = 75 Gy\n" + SAME["percent"],
        "Prescription: 60 Gy to the 80% isodose\n" + SAME["percent"],
        "Normalisation dose,75\n" + SAME["percent"],
        SAME["percent"].replace("Dose (%)", "Dose (% of max)"),
        raystation(unit="Unit: %", columns=(DOSES / 0.75, CORD * 100)),
    ],
    ids=range(7),
)
def test_relative_doses_need_their_hundred_percent(text):
    with pytest.raises(fm.InputError, match="its doses are relative"):
        read(text, 60)


def test_one_beam_is_not_the_plan():
    with pytest.raises(fm.InputError, match="one beam"):
        read(raystation("Beam dose: B1 (CT 1)"), 60)


STATED = {
    "mean dose of 18 Gy, but its curve gives 15": eclipse(keys="Mean Dose [Gy]: 18\n"),
    "maximum dose of 52% of the prescription": eclipse(keys="Max Dose [%]: 52\n"),
    "maximum dose of 2800 cGy": raystation(unit="Max dose: 2800\n#Unit: cGy"),
    "volume of 40 cc, but its curve gives 100": eclipse(columns=(DOSES * 100, CORD * 100)),
    "volume of 25 cc": grid("Dose (Gy)|Cord 25cc (cc)", DOSES, CORD * 40),
}


@pytest.mark.parametrize("message", STATED)
def test_a_curve_is_compared_with_what_its_file_states(message):
    with pytest.raises(fm.InputError, match=message):
        read(STATED[message], 60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("\n10,", "\n1.1,"), "the dose 1.1 in row 22 is out of order"),
        ("\nTitle\n" + WIDE.replace("\n10,", "\n\n100,"), "the dose 100 in row 25 is out"),
        (SAME["differential"].replace("\n10.25,", "\n1.025,"), "the dose 1.025 in row 23 is out"),
        (eclipse().replace("\n1000 ", "\n10 "), "the dose 10 in row 37 is out"),
        (WIDE.replace("\n10,66.6", "\n10,6.6"), "rises at the dose 10.5.*Export it again"),
    ],
    ids=range(5),
)
def test_a_mistyped_cell_is_named_and_no_other_reading_is_advised(text, message):
    with pytest.raises(fm.InputError, match=message) as caught:
        read(text, 60)
    assert not re.search("(?i)differential|remove|mend", str(caught.value))


NAMES = ["Dose 5200[cGy]", "Lung_", "_Ring", "Lung_total", "Iso (95%)", "Ring_high_dose", "Eye (L)"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "header",
    [
        "Dose (Gy)|{} (cc)",
        "Dose (Gy)|{} Volume (cc)",
        "{0} Dose (Gy)|{0} Value (cc)",
        "{0}_DvhArray Dose (Gy)|{0}_DvhArray Value (cc)",
    ],
)
def test_a_name_keeps_its_brackets_and_underscores(header, name):
    (structure,) = read(grid(header.format(name), DOSES, CORD * 40), 60)
    assert structure.name == name
    assert_is_the_cord(structure)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Rdzeń", "cp1250"), ("Płuco", "cp1250"), ("Спинной мозг", "cp1251"), ("脊髄", "shift_jis")],
)
def test_another_code_page_is_read_when_named_and_warns_when_not(name, encoding, cli):
    text = SAME["cGy"].replace("Cord", name)
    with pytest.warns(UserWarning, match="read as Windows-1252.*Give its encoding"):
        read(text.replace("脊髄", "肺"), 60, saved_as=encoding)
    with warnings.catch_warnings(action="error"):
        assert_is_the_cord(read(text, 60, saved_as=encoding, encoding=encoding)[name])
        assert (
            planned({"name": name}, prescription_dose=60, encoding=encoding).organs[0].name == name
        )
    assert name in cli("sparing", "plan.dvh", "--prescription-dose", 60, "--encoding", encoding).out


def test_only_the_names_that_are_used_can_be_garbled():
    with warnings.catch_warnings(action="error"):
        assert_is_the_cord(read(eclipse().replace("Roe", "Røe"), saved_as="cp1252")["cord"])
