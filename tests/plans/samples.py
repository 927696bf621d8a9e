"""Synthetic files in each layout. The cord's dose is uniform on 0 to 30 Gy, of 60 prescribed."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import table

import fracmodels as fm

DOSES = np.arange(0, 62.5, 0.5)
CORD = np.clip(1 - DOSES / 30, 0, 1)
TARGET = np.clip((61 - DOSES) / 2, 0, 1)
CENTRES, BINS = DOSES[:-1] + 0.25, -np.diff(CORD)


def grid(header, *columns, separator=",", number="{:.10g}"):
    rows = [
        [c if isinstance(c, str) else number.format(c) for c in row]
        for row in zip(*columns, strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in [header.split("|"), *rows])


def eclipse(
    header="Dose [cGy]|Structure Volume [cm³]",
    columns=(DOSES * 100, CORD * 40),
    plan="A",
    total="Prescribed dose [cGy]: 6000.0",
    kind="Cumulative",
    percent=100,
    keys="",
):
    return (
        "Patient Name         : Roe, Jane (777123)\nPatient ID           : 777123\n"
        f"Type                 : {kind} Dose Volume Histogram\nDescription : Two\n   lines.\n\n"
        f"Plan: {plan}\n{total}\n% for dose (%): {percent}\n\n"
        f"Structure: Cord\nPlan: {plan}\nVolume [cm³]: 40.0\n{keys}D98.0% [%]: N/A\n\n"
        + grid(header, *columns, separator="    ")
    )


def raystation(
    plan="Plan dose: A (CT 1)", unit="Dose unit: cGy", outside=0, columns=(DOSES * 100, CORD * 100)
):
    return (
        f"#PatientName:Roe^Jane\n#PatientId:777123\n#Dosename:{plan}\n#RoiName:Cord\n"
        f"#Roi volume: 40.00\n#Roi volume fraction outside grid: {outside}%\n"
        + grid(f"#{unit}", *columns, separator="\t", number="{:.8f}")
    )


def monaco(*curves, doses=DOSES * 100, units="Dose Units: cGy | Volume Units: cm³"):
    text = (
        f"Patient ID: Roe~777123 | Plan Name: A | Bin Width: 50.000(cGy) | {units}\n"
        "English (United States) Format In-use\nStructure Name |     Dose |     Volume"
    )
    for name, volumes in curves or [("PTV 60", TARGET * 9), ("Cord", CORD * 40)]:
        text += grid("", [name] * len(doses), doses, volumes, separator="     ").rstrip()
    return text + "\n\n\n2031-01-31-Fri 10:00:00\n"


def brainlab(units="[%] 80.000|[%] 9.000|[%] 40.000"):
    columns = DOSES / 0.8, TARGET * 100, CORD * 100
    return "Dose\tPTV\tCord\t\n" + grid(units, *columns, separator="\t")


def scenario(name, scale, plan="A"):
    return f"\nUncertainty plan: {name} (variation of plan: {plan})\nStructure: Cord\n\n" + grid(
        "Dose [cGy]|Ratio of Total Structure Volume [%]",
        DOSES * 100 * scale,
        CORD * 100,
        separator="    ",
    )


BLANK = [""] * len(DOSES)
TOMOTHERAPY = grid(
    "PTV(STANDARD)|Dose (Gy)|Relative Volume (% Normalized)|"
    "Cord(STANDARD)|Dose (Gy)|Absolute Volume (cc)",
    *(BLANK, DOSES, TARGET * 100, BLANK, DOSES, CORD * 40),
    number="{:.15E}",
)
PLANIQ = "PTV\t \tCord\n" + grid(
    "Dose (Gy)|Volume (cc)|Dose (Gy)|Volume (cc)",
    *(DOSES * 1.1, TARGET * 9, DOSES, CORD * 40),
    separator="\t",
)
STATISTICS = "Dose Cover.[%]: 100.0\nMax Dose [%]: 50.0\nMean Dose [cGy]: 1500.0\n"
WIDE = grid("Dose (Gy)|Cord 40cc|PTV 9ml", DOSES, CORD * 100, TARGET * 100)
TAIL = [f"{v:.10g}" if d <= 30 else "NaN" for d, v in zip(DOSES, CORD * 100, strict=True)]
SAME = {
    "eclipse": eclipse(),
    "eclipse 15": eclipse(
        "Dose [Gy]|Ratio of Total Structure Volume [%]",
        (DOSES, CORD * 100),
        total="Total dose [Gy]: 60",
    ),
    "eclipse reordered": eclipse(
        "Structure Volume [cc]|Relative dose [%]|Dose [Gy]", (CORD * 40, DOSES / 0.6, DOSES)
    ),
    "eclipse relative": eclipse(
        "Relative dose [%]|Structure Volume [cc]", (DOSES / 0.6, CORD * 40)
    ),
    "eclipse to an isodose": eclipse(
        "Relative dose [%]|Structure Volume [cc]", (DOSES / 0.75, CORD * 40), percent=80
    ),
    "eclipse differential": eclipse(
        "Dose [cGy]|dVolume / dDose [cm³ / cGy]",
        (CENTRES * 100, BINS * 40 / 50),
        kind="Differential",
    ),
    "eclipse differential, per percent": eclipse(
        "Dose [Gy]|dVolume / dDose [cm³ / %]", (CENTRES, BINS * 48), kind="Differential"
    ),
    "eclipse with decimal commas": re.sub(r"(\d)\.(\d)", r"\1,\2", eclipse()),
    "eclipse with statistics": eclipse(keys=STATISTICS),
    "eclipse with statistics of an isodose": eclipse(percent=80, keys="Max Dose [%]: 40.0\n"),
    "eclipse with uncertainty plans": eclipse() + scenario("U1", 1.1),
    "eclipse, each line quoted": re.sub(r"(?m)^(.+)$", r'"\1"', eclipse()),
    "raystation": raystation(),
    "raystation in Gy (RBE)": raystation(unit="Unit: Gy (RBE)", columns=(DOSES, CORD * 100)),
    "raystation, each line quoted": re.sub(r"(?m)^(.+)$", r'"\1"', raystation()),
    "raystation with commas": raystation().replace("\t", ","),
    "raystation with decimal commas": raystation().replace(".", ",").replace("\t", ";"),
    "raystation, falling": raystation(columns=(DOSES[::-1] * 100, CORD[::-1] * 100)),
    "monaco": monaco(),
    "monaco with decimal commas": monaco().replace(".", ","),
    "monaco without its date": monaco().replace("2031-01-31-Fri 10:00:00", ""),
    "tomotherapy": TOMOTHERAPY,
    "tomotherapy with semicolons": TOMOTHERAPY.replace(",", ";").replace(".", ","),
    "planiq": PLANIQ,
    "planiq under a title": "Jane Roe\n\n" + PLANIQ.replace("\t", ","),
    "brainlab": brainlab(),
    "brainlab with decimal commas": brainlab().replace(".", ","),
    "percent of a stated dose": grid("Dose (% of 75 Gy)|Cord (cc)", DOSES / 0.75, CORD * 40),
    "EQD2 beside the dose": grid("EQD2 (Gy)|Dose (Gy)|Cord (cc)", DOSES**1.1, DOSES, CORD * 40),
    "a tumor's bed": grid(
        "TUMOR BED Dose (Gy)|TUMOR BED (%)|Cord Dose (Gy)|Cord (cc)",
        *(DOSES, TARGET * 100, DOSES, CORD * 40),
    ),
    "eclipse of the plan 60Gy30": eclipse(plan="60Gy30"),
    "percent of the prescription": "100% = prescription\n"
    + grid("Dose (%)|Cord(cc) volume", DOSES / 0.6, CORD * 40),
    "shuffled": grid("Dose (Gy)|Cord (cc)", *np.roll([DOSES, CORD * 40], 17, axis=1)),
    "units twice": grid("Dose (Gy)|Cord (cc)\nGy|cc", DOSES, CORD * 40),
    "under a line for the structure": "Structure: Cord\n"
    + grid("Dose [Gy]|Cord [cc]", DOSES, CORD * 40),
    "wide": WIDE,
    "cGy": grid("Dose [cGy]|Cord (cc)", DOSES * 100, CORD * 40),
    "percent": grid("Dose (%)|Cord Volume (cm3)", DOSES / 0.6, CORD * 40),
    "dose last": grid("Cord [cc]|dose_gy", CORD * 40, DOSES),
    "falling doses": grid("Dose (Gy)|Cord (cc)", DOSES[::-1], CORD[::-1] * 40),
    "pairs": grid(
        "PTV_DvhArray Dose (Gy)|Cord_DvhArray Value (% of 40 cc)|"
        "PTV_DvhArray Value (% of 9 cc)|Cord_DvhArray Dose (Gy)",
        DOSES * 1.1,
        CORD * 100,
        TARGET * 100,
        DOSES,
    ),
    "unnamed pairs": grid(
        "Dose (Gy)|PTV (%)|Dose (Gy)|Cord (cc)", DOSES * 1.1, TARGET * 100, DOSES, CORD * 40
    ),
    "long": grid("Structure|Dose (Gy)|Volume (cc)", ["Cord"] * len(DOSES), DOSES, CORD * 40),
    "index column": grid("|Dose (Gy)|Cord (cc)", range(len(DOSES)), DOSES, CORD * 40),
    "row of units": grid("Dose|Cord\n(Gy)|(cc)", DOSES, CORD * 40),
    "row of units, one blank": grid("Dose (Gy)|Cord\n-|cc", DOSES, CORD * 40),
    "remarks": grid("Dose (Gy)|Cord (cc)|Remarks", DOSES, CORD * 40, ["checked"] * len(DOSES)),
    "percent signs": grid("Dose (Gy)|Cord 40cc", DOSES, [f"{100 * v:.10g}%" for v in CORD]),
    "differential": "Differential DVH\n" + grid("Dose (Gy)|Cord (cc)", CENTRES, BINS * 40),
    "exponents": grid("Dose (Gy)|Cord (cc)", DOSES, CORD * 40, number="{:.9E}"),
    "quoted": grid('"Dose (Gy)"|"Cord (cc)"', DOSES, CORD * 40, number='"{:.10g}"'),
    "NaN tail": grid("Dose (Gy)|Cord 40ml", DOSES, TAIL),
    "empty tail": grid("Dose (Gy)|Cord 40ml", DOSES, TAIL).replace("NaN", ""),
    "trailing separators": WIDE.replace("\n", ",,\n"),
    "tabs": WIDE.replace(",", "\t"),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "titles and empty rows": "Patient,Jane Roe\nTotal dose,60\n\n" + WIDE.replace("\n", "\n,,\n\n"),
    "upper case": WIDE.upper(),
}


def read(text, *arguments, saved_as="utf-8", **options):
    Path("plan.dvh").write_bytes(text.encode(saved_as))
    return fm.read_dvh("plan.dvh", *arguments, **options)


def assert_is_the_cord(cord):
    # Half a bin short of 0.5; and the midpoint rule's error in the mean square.
    expected = (29.75 / 60, 0.25, 1 / 12 - (0.5 / 60) ** 2 / 12, 40)
    assert (cord.max, cord.mean, cord.mean_square, cord.volume_cc) == pytest.approx(expected)
    assert cord.at_volume(volume_cc=1) == pytest.approx(0.5 * 39 / 40)
    assert cord.at_volume(volume_percent=30) == pytest.approx(0.35)


def planned(*limits, dvh="plan.dvh", **plan):
    organs = [table(limit)["organs"][0] for limit in limits]
    return fm.Problem.from_dict(table(organs=organs, plan={"dvh": dvh, **plan}))
