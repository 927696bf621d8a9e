"""A mutated file gives a valid histogram or an InputError, and never names the patient."""

import os
import random
import re
import warnings
from pathlib import Path

import dicom_files as files
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.dataelem import RawDataElement

from fracmodels import InputError
from fracmodels.plans.dicom import open_plan, sampling

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "40"))
SECRETS = re.compile("|".join(["Wasser", "QX7731", "19610203", "20240506", re.escape(files.ROOT)]))
WORDS = (
    b" |0|-1|1|2|0.5|-0|1e-29|1e-300|9999|-9999|1e29|1e308|nan|inf|99999999999|1,5|1\\2|\\|\xff\xfe"
    b"|BEAM|FRACTION|PLAN|RELATIVE|EFFECTIVE|POINT|DIFFERENTIAL|PERCENT|RTDOSE|RTPLAN|RTSTRUCT"
).split(b"|")


def export(kind):
    def dose(**more):
        return files.dose(lambda x, y, z: 30 + x + y * z / 9, shape=(4, 5, 6), bits=16, **more)

    ring = [*files.prism(files.ellipse(4, 3, points=5), [-2, 0, 2])]
    ring += files.prism(files.rectangle(-1, 1, -1, 1), [0])
    structures = files.structure_set({"Ring": ring, "Pin": [files.contour([(0, 0, 0)], "POINT")]})
    dvh = files.dvh(1, 10, [8, 8, 6, 2, 0], DVHMeanDose=25, DVHMaximumDose=39)
    doses = {
        "grid": [dose()],
        "beams": [dose(summation="BEAM", beam=beam) for beam in (1, 2)],
        "dvh": [files.dose_without_grid([dvh])],
    }
    plan = files.plan([30])
    plan.DoseReferenceSequence[0].DoseReferencePointCoordinates = [0, 0, 0]
    for beam in plan.FractionGroupSequence[0].ReferencedBeamSequence:
        beam.BeamDose, beam.BeamDoseSpecificationPoint = 0.5, [0, 0, 1]
    return [*doses[kind], structures, plan]


def mutate_bytes(path, source):
    data = bytearray(path.read_bytes())
    for _ in range(source.choice([1, 1, 2, 5])):
        start = source.randrange(128, len(data))
        end = start + source.choice([1, 1, 2, 4])
        same_length = [source.randbytes(end - start), b"\xff" * (end - start), bytes(end - start)]
        data[start:end] = source.choice([*same_length * 3, b"", source.choice(WORDS)])
    path.write_bytes(data)


def elements(dataset):
    for element in dataset:
        if element.tag.group >= 0x20:  # what lies below is not read
            yield dataset, element
        if element.VR == "SQ":
            for item in element.value:
                yield from ((item, each) for each in item if each.tag.group < 0x20)
                yield from elements(item)


def mutate_value(path, source):
    dataset = pydicom.dcmread(path)
    owner, element = source.choice(list(elements(dataset)))
    if source.random() < 0.2:
        del owner[element.tag]
    elif element.VR == "SQ":
        element.value = source.choice([[], [*element.value] * 2, element.value[1:]])
    else:
        parts = [str(value).encode() for value in element.value] if element.VM > 1 else [b""]
        parts[source.randrange(len(parts))] = source.choice(WORDS)
        value = b"\\".join(parts)
        value += b" " * (len(value) % 2)
        # As plain bytes, which pydicom writes unchecked. An implicit file does not state the VR.
        owner[element.tag] = RawDataElement(element.tag, "OB", len(value), value, 0, False, True)
    dataset.save_as(path)


def assert_is_valid(histogram, plan):
    edges, volumes, mean, mean_square, maximum, volume_cc, outside, _ = histogram
    slack = 1 + 1e-9
    assert len(edges) == len(volumes) + 1 and edges[0] >= 0 and (np.diff(edges) > 0).all()
    assert (volumes >= 0).all() and volumes.sum() == pytest.approx(volume_cc or 100)
    assert 0 <= mean <= maximum <= plan.highest_dose * slack < np.inf
    assert mean**2 / slack <= mean_square <= mean * maximum * slack
    assert 0 <= outside <= 1


def outcome():
    """What a user would be told, and whether anything was read."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            plan = open_plan("export")
            for index in range(len(plan.names)):
                assert_is_valid(plan.histogram(index), plan)
            told, is_read = " ".join(plan.names + plan.empty), True
        except InputError as error:
            told, is_read = str(error), False
    return " ".join([told, *(str(warning.message) for warning in caught)]), is_read


@pytest.mark.parametrize(
    ("kind", "syntax", "mutate"),
    [
        ("grid", uid.ImplicitVRLittleEndian, mutate_bytes),
        ("grid", uid.ExplicitVRBigEndian, mutate_bytes),
        ("grid", uid.DeflatedExplicitVRLittleEndian, mutate_bytes),
        ("beams", uid.RLELossless, mutate_bytes),
        ("dvh", uid.ExplicitVRLittleEndian, mutate_bytes),
        ("grid", uid.ImplicitVRLittleEndian, mutate_value),
        ("beams", uid.ImplicitVRLittleEndian, mutate_value),
        ("dvh", uid.ImplicitVRLittleEndian, mutate_value),
    ],
)
def test_a_mutated_file_is_read_or_refused(kind, syntax, mutate, monkeypatch):
    monkeypatch.setattr(sampling, "_MIN_SAMPLES", 2000)  # accuracy is not at issue
    originals = {}
    for number, dataset in enumerate(export(kind)):
        path = Path(f"export/{number}.dcm")
        files.save(dataset, path, syntax)
        originals[path] = path.read_bytes()
    assert outcome() == ("Ring Pin", True)
    outcomes = set()
    for seed in range(ROUNDS):
        source = random.Random(f"{kind} {syntax} {seed}")
        path = source.choice(list(originals))
        mutate(path, source)
        told, is_read = outcome()
        assert not SECRETS.search(told), seed
        outcomes.add(is_read)
        path.write_bytes(originals[path])
    assert False in outcomes
