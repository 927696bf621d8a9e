"""Damaged input gives a valid result or an InputError, and nothing else.

FRACMODELS_FUZZ=100 runs a hundred times as many cases.
"""

import contextlib
import io
import json
import os
import random
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from plans.mutations import mutated
from plans.samples import CORD, DOSES, SAME, eclipse, read

import fracmodels as fm

TIMES = int(os.environ.get("FRACMODELS_FUZZ", "1"))
LAYOUTS = SAME | {"voxels": "structure,dose_gy,voxel_cc\n" + "Cord,20,0.1\nPTV,60.5,0.2\n" * 9}
OPTIONS = [
    {},
    {},
    {"check_prescription": False},
    {"histogram": "differential"},
    {"dose_unit": "Gy"},
]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_is_valid(dvh):
    json.dumps(dvh.to_dict(["V50%", "D50%[%]"]), allow_nan=False)
    for structure in dvh:
        assert 0 <= structure.mean <= structure.max * (1 + 1e-9)
        assert structure.mean**2 <= structure.mean_square * (1 + 1e-9)
        assert structure.mean_square <= structure.max * structure.mean * (1 + 1e-9)
        assert structure.at_volume(volume_percent=80) <= structure.at_volume(volume_percent=20)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_damaged_dvh(name):
    for seed in range(25 * TIMES):
        source = random.Random(f"{name} {seed}")
        with contextlib.suppress(fm.InputError):
            dvh = read(mutated(LAYOUTS[name], source), 60, **source.choice(OPTIONS))
            assert_is_valid(dvh)


@pytest.mark.parametrize("name", ["eclipse", "raystation", "monaco", "brainlab", "planiq", "wide"])
def test_a_file_that_is_truncated_is_refused_or_right(name):
    text = SAME[name]
    for end in [found.end() for found in re.finditer("\n", text)][::5]:
        with contextlib.suppress(fm.InputError):
            assert read(text[:end], 60, structures=["Cord"])["Cord"].mean == pytest.approx(0.25)


def test_a_damaged_workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [("Dose (Gy)", "Cord (cc)"), *zip(DOSES[::8], CORD[::8] * 40, strict=True)]:
        book.active.append(row)
    book.active["A3"].number_format = "0.0"
    book.create_sheet().append([1.5])
    book.worksheets[1]["A1"].number_format = "[h]:mm"
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for seed in range(60 * TIMES):
        source = random.Random(seed)
        damaged = source.choice([name for name in parts if "sheet" in name or "work" in name])
        with zipfile.ZipFile("plan.xlsx", "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, mutated(text, source) if name == damaged else text)
        if seed % 4 == 0:
            data = bytearray(Path("plan.xlsx").read_bytes())
            data[-source.randrange(1, 700)] ^= 1 << source.randrange(8)
            Path("plan.xlsx").write_bytes(data)
        with contextlib.suppress(fm.InputError):
            assert_is_valid(fm.read_dvh("plan.xlsx", 60))


def test_a_damaged_constraint_or_metric():
    dvh = read(eclipse())
    texts = ["D0.03cc[Gy] < 45", "V20Gy <= 30% in 35", "Dmean ≤ 2600 cGy EQD2", "V20[cc]", "D50%"]
    accepted = 0
    for seed in range(3000 * TIMES):
        source = random.Random(seed)
        text = mutated(source.choice(texts), source, [" in 5", "BED", "≥", "D", "V", "max", "²"])
        with contextlib.suppress(fm.InputError):
            json.dumps(dvh.metric(text), allow_nan=False)
        with contextlib.suppress(fm.InputError):
            found = fm.sparing_factors(dvh["cord"], text)
            assert 0 <= found["sparing"] <= 0.5 and not re.search("[>≥]", text)
            assert all(0 < found[key] <= 10_000 for key in found if key.startswith("tolerance"))
            accepted += 1
    assert accepted > 100
