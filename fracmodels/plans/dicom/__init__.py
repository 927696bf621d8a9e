"""DICOM-RT: from a dose, a structure set and a plan to each structure's histogram.

`finding` lists the files, and `matching` and `summing` say which belong together. `contours` and
`slabs` make a solid of a structure, in which `sampling` and `peaks` measure the `grid`. Only
`records` knows pydicom, and imports it when a file is read.
"""

from fracmodels.plans.dicom.finding import recognises
from fracmodels.plans.dicom.histograms import Histogram
from fracmodels.plans.dicom.opening import DicomPlan, open_plan

__all__ = ["DicomPlan", "Histogram", "open_plan", "recognises"]
