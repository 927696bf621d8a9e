"""DICOM-RT: from a dose, a structure set and a plan to each structure's histogram.

`finding` lists the files, and `matching`, `summing` and `choosing` select those of one plan.
`rtplan`, `prescription` and `fractions` interpret its doses. `contours`, `outlines`, `slices` and
`slabs` turn a structure into a solid, in which `sampling` and `peaks` measure the dose `grid`.
Only `records` uses pydicom, and imports it when a file is read.
"""

from fracmodels.plans.dicom.finding import dicom_paths, recognises
from fracmodels.plans.dicom.opening import DicomPlan, GridDvhs, open_plan
from fracmodels.plans.dicom.prescription import contradicts_beams

__all__ = ["DicomPlan", "GridDvhs", "contradicts_beams", "dicom_paths", "open_plan", "recognises"]
