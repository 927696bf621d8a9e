"""The sheets of a workbook, as rows of text."""

import contextlib
import csv
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from fracmodels.support.errors import InputError, error_context

MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

_STYLES = "xl/styles.xml"
_FAR_BELOW_ZERO = re.compile(rb"v>\s*-(?:\d{10}|[\d.]{1,30}[eE]\+?\d)")
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^>]*\bt=["'])e(?=["'])""")
_UNCOMPUTED = re.compile(
    rb"""(<c\s+r="\w+")(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v\s*/>|<v></v>)?</c>"""
)


def is_workbook(data: bytes) -> bool:
    """Whether this starts as an xlsx, ods or xls file does."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes) -> dict[str, list[list[str]]]:
    """Each sheet's rows, by its name. They start at row 1, and at the first column in use.

    A number is spelled so that it reads back the same, a whole one without a point, and a date as
    2031-01-31. Where a cell is formatted as a date that no calendar has, its sheet's dates stay
    the numbers that the file holds. In xlsx, an error such as #N/A is that text, and no empty cell.
    """
    from python_calamine import CalamineWorkbook

    with _guarded():
        parts = _sheet_parts(data)
        shown = {name: _with_errors_as_text(part) for name, part in parts.items()}
        if shown != parts:
            data = _rewritten(data, shown)
        # Calamine panics at a date far below zero, and prints that even if the panic is caught.
        if any(map(_FAR_BELOW_ZERO.search, parts.values())):
            data = _without_styles(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
    result, plain = {}, None
    for number, name in enumerate(names, 1):
        with error_context(f"sheet {number}"), _guarded():
            try:
                result[name] = _rows(book.get_sheet_by_name(name))
            except OverflowError:
                plain = plain or CalamineWorkbook.from_filelike(io.BytesIO(_without_styles(data)))
                result[name] = _rows(plain.get_sheet_by_name(name))
    return result


def as_tsv(rows: list[list[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
    return out.getvalue()


def _rows(sheet: Any) -> list[list[str]]:
    if sheet.height * sheet.width > MAX_CELLS:
        raise InputError(f"it spans over {MAX_CELLS:,} cells. Save the table alone, as CSV.")
    first_row, _ = sheet.start or (0, 0)
    rows = [
        [cell if type(cell) is str else str(cell).removesuffix(".0") for cell in row]
        for row in sheet.to_python()
    ]
    return [[] for _ in range(first_row)] + rows


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    """Calamine and zipfile raise all kinds on a damaged file; a panic is not even an Exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError("is not a workbook that can be opened. Save it as xlsx or CSV.") from None


def _sheet_parts(data: bytes) -> dict[str, bytes]:
    """The XML of an xlsx file's sheets."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError("is too large once unpacked. Save the table alone, as CSV.")
        names = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return {name.lower(): archive.read(name) for name in names}


def _with_errors_as_text(sheet: bytes) -> bytes:
    """Calamine reads an error, or a formula that was never computed, as an empty cell."""
    if b'"e"' in sheet or b"'e'" in sheet:
        sheet = _ERROR_TYPE.sub(rb"\1str", sheet)
    if b"<f" in sheet:
        sheet = _UNCOMPUTED.sub(rb'\1 t="str"><v>#NOT COMPUTED</v></c>', sheet)
    return sheet


def _without_styles(data: bytes) -> bytes:
    """The same xlsx file, in which no number is a date."""
    return _rewritten(data, {_STYLES: b""})


def _rewritten(data: bytes, parts: Mapping[str, bytes]) -> bytes:
    """With these parts in place of its own. An empty one is left out."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(out, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            if part := parts.get(name.lower(), archive.read(name)):
                copy.writestr(name, part)
    return out.getvalue()
