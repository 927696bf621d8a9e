"""Numbers and units as planning systems and spreadsheets write them."""

import contextlib
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fracmodels.support.errors import InputError
from solvers.analytic import Array

BLANKS = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-"])
CC = r"(?:cc|ccm|ml|cm\W?[3³]|cmâ³|cm\ufffd|cm\?)"

_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")


def folded(name: object) -> str:
    """A name without what a reader would not count: letter case, spacing, how accents are coded."""
    return unicodedata.normalize("NFC", " ".join(str(name).split())).casefold()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def to_numbers(cells: Sequence[str]) -> Array:
    """Floats, with NaN for blanks. A comma is a decimal comma unless it could group thousands."""
    values = _floats(cells)
    if (huge := np.abs(values) > 1e12).any():
        raise InputError(f"row {huge.argmax() + 1} of its numbers is too large. Mend or remove it.")
    return values


def _floats(cells: Sequence[str]) -> Array:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        cells = ["nan" if cell.strip().lower() in BLANKS else cell.strip() for cell in cells]
    if commas := [cell for cell in cells if "," in cell and is_number(cell)]:
        if any("." in cell for cell in cells) or all(map(_GROUPED.fullmatch, commas)):
            raise InputError(
                f"the comma in {commas[0]} may mark decimals or thousands. "
                "Save the numbers with a decimal point and no grouping."
            )
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        row, cell = next((row, cell) for row, cell in enumerate(cells, 1) if not _parses(cell))
    # Text is not repeated: it could name the patient.
    what = repr(cell) if re.fullmatch(r"[\d\s.,%+-]{1,12}", cell) else "text"
    raise InputError(f"row {row} of its numbers holds {what}, not a number. Mend or remove it.")


def _parses(cell: str) -> bool:
    with contextlib.suppress(ValueError):
        float(cell)
        return True
    return False


def dose_unit(title: str) -> str | None:
    """`gy`, `cgy` or `percent`, if the column's title states one."""
    found = re.findall(r"(?<![a-z\d])(c?gy|%|percent|pct)(?![a-z])", title.lower())
    return {"%": "percent", "pct": "percent"}.get(found[-1], found[-1]) if found else None


def volume_unit(title: str) -> str | None:
    """`cc` or `percent`, if the column's title states one. `cc / %` is a volume per unit dose."""
    found = re.search(rf"(?<![a-z])(?:(%|percent|pct)|{CC})(?![a-z])", title.lower())
    return None if not found else "percent" if found[1] else "cc"
