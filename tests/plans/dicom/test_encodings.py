"""However a file is encoded it reads the same, and a damaged one is refused."""

import os
import warnings
from pathlib import Path

import dicom_files as files
import numpy as np
import pydicom
import pytest
from dicom_files import prism, rectangle
from pydicom import uid

from fracmodels import InputError
from fracmodels.plans.dicom import open_plan, recognises, records
from fracmodels.support import files as support

BOX = prism(rectangle(0, 4, -2, 2), [-1, 1])
SYNTAXES = [
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
]


def dose(**more):
    return files.dose(lambda x, y, z: 41.3 + 1.7 * x + y * 0.9, shape=(5, 6, 7), **more)


def write(**datasets):
    usual = {"dose": dose(), "structures": files.structure_set({"Cord": BOX}), "plan": files.plan()}
    return files.write("export", **usual | datasets)


def assert_reads_right(path="export"):
    plan = open_plan(path)
    assert (plan.names, plan.prescription.dose) == (("Cord",), 60)
    assert plan.histogram(0).mean == pytest.approx(44.7, abs=2e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("syntax", "how", "bits"),
    [(syntax, {}, bits) for syntax in SYNTAXES for bits in (16, 32)]
    + [(uid.RLELossless, {}, 16)]
    + [(syntax, {"preamble": False}, 32) for syntax in SYNTAXES]
    + [(syntax, {"meta": False}, 32) for syntax in SYNTAXES if not syntax.is_deflated],
)
def test_any_transfer_syntax_with_or_without_preamble_or_extension(syntax, how, bits):
    datasets = [dose(bits=bits), files.structure_set({"Cord": BOX}), files.plan()]
    for name, dataset in zip("DSP", datasets, strict=True):
        files.save(dataset, name, syntax, **how)
    assert recognises("D")
    assert_reads_right("D")


def test_big_endian_pixels_in_either_order_of_words():
    folder, swapped = write(), dose()
    words = np.frombuffer(swapped.PixelData, "<u2").reshape(-1, 2)
    swapped.PixelData = words[:, ::-1].tobytes()
    files.save(swapped, folder / "dose.dcm", uid.ExplicitVRBigEndian)
    assert_reads_right()


def test_a_contour_too_long_for_an_explicit_length():
    circle = prism(files.ellipse(2, 2, (2, 0), points=4000), [-1, 1])
    with pytest.warns(UserWarning, match="UN"):
        files.save(
            files.structure_set({"Cord": circle}),
            write() / "structures.dcm",
            uid.ExplicitVRLittleEndian,
        )
    assert_reads_right()


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [
        ("ISO_IR 100", "latin-1", "Rückenmark"),
        ("ISO_IR 192", "utf-8", "Rückenmark_[PRV]"),
        ("ISO_IR 144", "iso8859-5", "Спинной мозг"),
        ("GB18030", "gb18030", "脊髓"),
        (["", "ISO 2022 IR 87"], "iso2022_jp", "脊髄"),
        (None, "utf-8", "Moelle épinière"),
    ],
)
def test_names_in_any_character_set(declared, encoding, name):
    structures = files.structure_set({name.encode(encoding): BOX}, SpecificCharacterSet=declared)
    assert open_plan(write(structures=structures)).names == (name,)


@pytest.mark.parametrize("declared", [None, "ISO_IR 192"])
def test_a_name_in_an_unstated_character_set_warns(declared):
    structures = files.structure_set({"Мозг".encode("cp1251"): BOX}, SpecificCharacterSet=declared)
    files.write("export", dose=dose(), structures=structures)
    with pytest.warns(UserWarning, match="may be garbled"):
        open_plan("export")


def test_pydicom_does_not_quote_a_damaged_header():
    path = write(image=files.image(1)) / "image.dcm"
    syntax = uid.ImplicitVRLittleEndian.encode() + b"\0"
    path.write_bytes(path.read_bytes().replace(b"\x12\0" + syntax, b"\xf0\0" + syntax))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_reads_right()
    assert not [each for each in caught if "Wasser" in str(each.message)]


def test_images_and_other_files_are_skipped(monkeypatch):
    folder = write(**{f"ct{number}": files.image(number) for number in range(3)})
    (folder / "notes.txt").write_text("Dose (Gy),Cord")
    (folder / "empty.dcm").touch()
    if hasattr(os, "mkfifo"):
        os.mkfifo(folder / "pipe")
    read, real = set(), records.read_bytes
    monkeypatch.setattr(
        records, "read_bytes", lambda path, kind: read.add(path.stem) or real(path, kind)
    )
    assert_reads_right()
    assert read == {"dose", "structures", "plan"}
    with pytest.raises(InputError, match="Give the RTDOSE"):
        open_plan(folder / "ct0.dcm")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_text_is_not_taken_for_dicom(encoding):
    Path("table.dcm").write_text("Dose (Gy),Cord\n0,100\n" * 20, encoding=encoding)
    assert not recognises("table.dcm") and not recognises("absent") and not recognises("a\0b")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("has_lengths", [True, False])
@pytest.mark.parametrize("name", ["dose.dcm", "structures.dcm"])
def test_a_file_that_is_truncated_is_refused(name, has_lengths):
    path = write(structures=files.structure_set({"Cord": BOX, "Copy": BOX})) / name
    dataset = pydicom.dcmread(path)
    for element in dataset.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = not has_lengths
            for item in element.value:
                item.is_undefined_length_sequence_item = not has_lengths
    dataset.save_as(path)
    data = path.read_bytes()
    assert open_plan("export").names == ("Cord", "Copy")
    for end in range(0, len(data), 23):
        path.write_bytes(data[:end])
        with pytest.raises(InputError):
            open_plan("export")


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"DoseGridScaling": None}, "DoseGridScaling"),
        ({"PixelSpacing": [2, 0]}, "PixelSpacing"),
        ({"ImagePositionPatient": [0, 0]}, "holds 2 numbers, not 3"),
        ({"ImageOrientationPatient": [1, 0, 0, 1, 0, 0]}, "right angles"),
        ({"GridFrameOffsetVector": [0, 2, 4, 6]}, "holds 4 numbers, not 5"),
        ({"GridFrameOffsetVector": [0, 4, 2, 6, 8]}, "neither rises nor falls"),
        ({"GridFrameOffsetVector": [7, 9, 11, 13, 15]}, "starts at neither"),
        ({"NumberOfFrames": 1}, "one plane"),
        ({"Rows": 5}, "damaged"),
        ({"PixelRepresentation": 1}, "negative"),
        ({"PixelData": None}, "neither a dose grid nor a DVH"),
        ({"Rows": 60_000, "Columns": 60_000}, "at most 100,000,000"),
    ],
)
def test_a_grid_that_makes_no_sense_is_refused(attributes, message):
    with pytest.raises(InputError, match=message):
        open_plan(write(dose=dose(**attributes)))


def test_too_many_contours_are_refused(monkeypatch):
    monkeypatch.setattr(records, "MAX_CONTOURS", 1)
    with pytest.raises(InputError, match="2 contours, and at most 1"):
        open_plan(write())


def test_a_file_that_inflates_beyond_the_limit_is_refused(monkeypatch):
    flat = files.dose(lambda *_: 60, shape=(70, 70, 70))
    files.save(flat, "dose.dcm", uid.DeflatedExplicitVRLittleEndian)
    monkeypatch.setattr(support, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="inflates to over 1 MB"):
        open_plan("dose.dcm")
