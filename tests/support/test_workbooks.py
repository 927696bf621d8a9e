"""A workbook gives rows of text, or a message."""

import datetime
import io

import openpyxl
import pytest

import fracmodels as fm
from fracmodels.support import workbooks


def saved(book):
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def test_cells_are_spelled_as_typed_and_rows_keep_their_numbers():
    book = openpyxl.Workbook()
    for column, value in enumerate(["v1.0", 7, 0.1, datetime.date(2031, 1, 31)], 2):
        book.active.cell(3, column, value)
    book.create_sheet("Empty")
    rows = [[], [], ["v1.0", "7", "0.1", "2031-01-31"]]
    assert workbooks.sheets(saved(book)) == {"Sheet": rows, "Empty": []}


@pytest.mark.parametrize("value", [1e10, 1e300, -1e12, -1e20])
@pytest.mark.parametrize("style", ["yyyy-mm-dd", "[h]:mm:ss"])
def test_a_date_that_no_calendar_has_does_no_harm(value, style, capfd):
    book = openpyxl.Workbook()
    book.active.append(["Dose", 1.5])
    book.create_sheet("Notes").cell(1, 1, value).number_format = style
    sheets = workbooks.sheets(saved(book))
    assert (sheets["Sheet"], float(sheets["Notes"][0][0])) == ([["Dose", "1.5"]], value)
    assert not capfd.readouterr().err


def test_a_stray_cell_far_away_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    with pytest.raises(fm.InputError, match=r"sheet 1: .*as (xlsx or )?CSV"):
        workbooks.sheets(saved(book))
