"""Advice and warnings that the readers of plans share."""

import warnings

EXPORT_AGAIN = "Export it again, or give the plan as DICOM-RT."
"""The advice for a damaged file. To correct or remove a row by hand can change the numbers."""

EXPORT_SUM = "For a plan and its boost, export their sum from the planning system"


def warn(message: str) -> None:
    """Report an assumption that the user should check."""
    warnings.warn(message, stacklevel=2)
