"""Tables in xlsx workbooks. Each sheet that holds one is a plan."""

import io
from dataclasses import replace

from fracmodels.plans import tables
from fracmodels.plans.curves import Curve
from fracmodels.support.errors import InputError, within


def read(data: bytes) -> list[Curve] | None:
    if not data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    except CalamineError:
        raise InputError("is not a workbook that can be opened. Save it as xlsx or CSV.") from None
    curves: list[Curve] = []
    for number, (name, sheet) in enumerate(sheets.items(), 1):
        rows = [list(map(str, row)) for row in sheet]
        if tables.find_header(rows[: tables.TOP_ROWS]) is not None:
            with within(f"sheet {number}"):
                curves += [replace(c, plan_name=c.plan_name or name) for c in tables.read(rows)]
    return curves
