"""Write DICOM-RT files of an invented phantom. Shares no code with the reader.

    python tests/dicom_files.py FOLDER     # a small plan to try the commands on

`dose`, `structure_set` and `plan` return data sets that refer to one another. Further keywords set
DICOM attributes, and None takes one out. Lengths are in mm and doses in Gy.
"""

import sys
from pathlib import Path

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.tag import Tag

ROOT = "2.25.4711"
FRAME, SET_UID, PLAN_UID, DOSE_UID = (f"{ROOT}.{number}" for number in range(1, 5))
PATIENT = {"PatientName": "Wasser^Phantom", "PatientID": "QX7731", "PatientBirthDate": "19610203"}
HEAD_FIRST_SUPINE = (1, 0, 0, 0, 1, 0)


def item(**attributes):
    dataset = Dataset()
    for keyword, value in attributes.items():
        if isinstance(value, np.ndarray):  # as bytes: pydicom would make an object of each number
            text = "\\".join(f"{number:.9g}" for number in value.ravel().tolist()).encode()
            text += b" " * (len(text) % 2)
            dataset[keyword] = RawDataElement(Tag(keyword), "DS", len(text), text, 0, True, True)
        elif value is not None:
            setattr(dataset, keyword, value)
    dataset.set_original_encoding(True, True, "iso8859")
    return dataset


def reference(kind, instance, **more):
    return [item(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=instance, **more)]


def _file(kind, modality, instance, attributes):
    common = {
        "SOPClassUID": kind,
        "SOPInstanceUID": instance,
        "Modality": modality,
        "StudyDate": "20240506",
        "StudyInstanceUID": f"{ROOT}.9",
    }
    return item(**(common | PATIENT | attributes))


def image(number):
    pixels = {"Rows": 64, "Columns": 64, "BitsAllocated": 16, "PixelData": bytes(8192)}
    return _file(uid.CTImageStorage, "CT", f"{ROOT}.8.{number}", pixels)


def _dose(summation, beam, group, plan_uid, attributes):
    beams = None if beam is None else [item(ReferencedBeamNumber=beam)]
    groups = [item(ReferencedFractionGroupNumber=group, ReferencedBeamSequence=beams)]
    groups = None if "PLAN" in summation else groups
    common = {
        "FrameOfReferenceUID": FRAME,
        "DoseUnits": "GY",
        "DoseType": "PHYSICAL",
        "DoseSummationType": summation,
        "ReferencedRTPlanSequence": reference(
            uid.RTPlanStorage, plan_uid, ReferencedFractionGroupSequence=groups
        ),
    }
    return _file(uid.RTDoseStorage, "RTDOSE", f"{DOSE_UID}.{beam or 0}", common | attributes)


def dose(
    field,
    *,
    shape=(21, 21, 21),
    spacing=(2, 2, 2),
    centre=(0, 0, 0),
    orientation=HEAD_FIRST_SUPINE,
    offsets=None,
    bits=32,
    summation="PLAN",
    beam=None,
    group=1,
    plan_uid=PLAN_UID,
    **attributes,
):
    """The dose field(x, y, z) on a grid. `shape` and `spacing` go by frame, row and column."""
    frames, rows, columns = shape
    along_row, along_column = np.reshape(orientation, (2, 3)).astype(float)
    directions = (np.cross(along_row, along_column), along_column, along_row)
    offsets = np.arange(frames) * spacing[0] if offsets is None else np.array(offsets)
    steps = (offsets, np.arange(rows) * spacing[1], np.arange(columns) * spacing[2])
    origin = centre - sum(step[-1] / 2 * way for step, way in zip(steps, directions, strict=True))
    mesh = np.meshgrid(*steps, indexing="ij", sparse=True)
    x, y, z = (
        origin[axis]
        + sum(m * way[axis] for m, way in zip(mesh, directions, strict=True) if way[axis])
        for axis in range(3)
    )
    doses = np.broadcast_to(field(x, y, z), (len(offsets), rows, columns))
    scaling = float(f"{(doses.max() or 1) / (0.99 * 2**bits):.6g}")
    grid = {
        "ImagePositionPatient": origin,
        "ImageOrientationPatient": np.array(orientation),
        "PixelSpacing": np.array(spacing[1:]),
        "GridFrameOffsetVector": offsets,
        "FrameIncrementPointer": Tag("GridFrameOffsetVector"),
        "NumberOfFrames": len(offsets),
        "Rows": rows,
        "Columns": columns,
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": bits,
        "BitsStored": bits,
        "HighBit": bits - 1,
        "PixelRepresentation": 0,
        "DoseGridScaling": scaling,
        "PixelData": np.rint(doses / scaling).astype(f"<u{bits // 8}").tobytes(),
    }
    return _dose(summation, beam, group, plan_uid, grid | attributes)


def dvh(number, widths, volumes, **attributes):
    """The embedded DVH of the structure with this number; the first structure's is 1."""
    common = {
        "DVHReferencedROISequence": [
            item(ReferencedROINumber=number, DVHROIContributionType="INCLUDED")
        ],
        "DVHType": "CUMULATIVE",
        "DoseUnits": "GY",
        "DoseType": "PHYSICAL",
        "DVHDoseScaling": 1,
        "DVHVolumeUnits": "CM3",
        "DVHNumberOfBins": len(volumes),
        "DVHData": np.column_stack(np.broadcast_arrays(widths, volumes)),
    }
    return item(**(common | attributes))


def dose_without_grid(dvhs, *, summation="PLAN", beam=None, **attributes):
    own = {
        "DVHSequence": dvhs,
        "ReferencedStructureSetSequence": reference(uid.RTStructureSetStorage, SET_UID),
    }
    return _dose(summation, beam, 1, PLAN_UID, own | attributes)


def contour(points, kind="CLOSED_PLANAR"):
    points = np.array(points, float)
    return item(ContourGeometricType=kind, NumberOfContourPoints=len(points), ContourData=points)


def prism(outline, levels, kind="CLOSED_PLANAR"):
    """The same outline in (x, y), on each of these planes."""
    return [contour([(x, y, z) for x, y in outline], kind) for z in levels]


def rectangle(left, right, front, back):
    return [(left, front), (right, front), (right, back), (left, back)]


def ellipse(width, depth, centre=(0, 0), points=64):
    """`width` and `depth` are the half axes."""
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return np.column_stack([width * np.cos(angles), depth * np.sin(angles)]) + centre


def ellipsoid(radii, centre, levels, points=64):
    (width, depth, height), (x, y, z) = radii, centre
    sizes = {level: 1 - ((level - z) / height) ** 2 for level in levels}
    return [
        each
        for level, size in sizes.items()
        if size > 0
        for each in prism(ellipse(width * size**0.5, depth * size**0.5, (x, y), points), [level])
    ]


def structure_set(structures, *, frame=FRAME, **attributes):
    """From each structure's name to its contours."""
    own = {
        "StructureSetLabel": "Contours",
        "ReferencedFrameOfReferenceSequence": [item(FrameOfReferenceUID=frame)],
        "StructureSetROISequence": [
            item(ROINumber=number, ReferencedFrameOfReferenceUID=frame, ROIName=name)
            for number, name in enumerate(structures, 1)
        ],
        "ROIContourSequence": [
            item(ReferencedROINumber=number, ContourSequence=contours or None)
            for number, contours in enumerate(structures.values(), 1)
        ],
    }
    return _file(uid.RTStructureSetStorage, "RTSTRUCT", SET_UID, own | attributes)


def plan(prescriptions=(60,), *, groups=((1, 2),), setup_beams=(), set_uid=SET_UID, **attributes):
    """`groups` holds the numbers of each fraction group's beams."""
    own = {
        "RTPlanLabel": "Primary",
        "FrameOfReferenceUID": FRAME,
        "ReferencedStructureSetSequence": reference(uid.RTStructureSetStorage, set_uid),
        "DoseReferenceSequence": [
            item(DoseReferenceNumber=number, DoseReferenceType="TARGET", TargetPrescriptionDose=gy)
            for number, gy in enumerate(prescriptions, 1)
        ],
        "FractionGroupSequence": [
            item(
                FractionGroupNumber=number,
                NumberOfFractionsPlanned=30,
                ReferencedBeamSequence=[item(ReferencedBeamNumber=beam) for beam in beams],
            )
            for number, beams in enumerate(groups, 1)
        ],
        "BeamSequence": [
            item(BeamNumber=n, TreatmentDeliveryType="SETUP" if n in setup_beams else "TREATMENT")
            for n in sorted({beam for beams in groups for beam in beams})
        ],
    }
    return _file(uid.RTPlanStorage, "RTPLAN", PLAN_UID, own | attributes)


def save(dataset, path, syntax=uid.ImplicitVRLittleEndian, *, preamble=True, meta=True):
    """Without `meta` the file is a bare data set, which does not state its transfer syntax."""
    dataset.file_meta = FileMetaDataset()
    if meta:
        dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID
        dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
        dataset.file_meta.FileMetaInformationGroupLength = 0
        dataset.file_meta.TransferSyntaxUID = syntax
    if syntax == uid.RLELossless:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        if "PixelData" in dataset:
            dataset.compress(syntax, generate_instance_uid=False)
    if "PixelData" in dataset and not syntax.is_little_endian:
        pixels = np.frombuffer(dataset.PixelData, f"<u{dataset.BitsAllocated // 8}")
        dataset.PixelData = pixels.byteswap().tobytes()
    dataset.preamble = bytes(128) if preamble and meta else None
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pydicom.dcmwrite(
        path, dataset, implicit_vr=syntax.is_implicit_VR, little_endian=syntax.is_little_endian
    )


def write(folder, **datasets):
    """Save each data set under its keyword, and return the folder."""
    for name, dataset in datasets.items():
        save(dataset, Path(folder, f"{name}.dcm"))
    return Path(folder)


def demo(folder):
    """A neck: 70 Gy to a target, falling off towards a cord and two parotids."""

    def field(x, y, z):
        distance = np.sqrt((x - 8) ** 2 + (y + 15) ** 2 + (z / 1.4) ** 2)
        return 72 / (1 + (np.maximum(distance - 20, 0) / 17) ** 2)

    levels = np.arange(-60, 61, 2.5)
    structures = {
        "Body": prism(ellipse(70, 65), levels),
        "PTV70": ellipsoid((22, 22, 30), (8, -15, 0), levels),
        "SpinalCord": prism(ellipse(5, 4, (0, 28)), levels),
        "Parotid_L": ellipsoid((10, 15, 22), (50, -5, 25), levels),
        "Parotid_R": ellipsoid((10, 15, 22), (-50, -5, 25), levels),
        "Isocentre": [contour([(8, -15, 0)], "POINT")],
    }
    return write(
        folder,
        dose=dose(field, shape=(51, 57, 61), spacing=(2.5, 2.5, 2.5)),
        structures=structure_set(structures),
        plan=plan([70]),
    )


if __name__ == "__main__":
    demo(sys.argv[1])
