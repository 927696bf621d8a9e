"""A workbook gives rows of text, or a message."""

import datetime
import io
import zipfile

import openpyxl
import pytest
import python_calamine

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
def test_a_date_that_is_out_of_range_stays_a_number(value, style, capfd):
    book = openpyxl.Workbook()
    book.active.append(["Dose", 1.5])
    book.create_sheet("Notes").cell(1, 1, value).number_format = style
    sheets = workbooks.sheets(saved(book))
    assert (sheets["Sheet"], float(sheets["Notes"][0][0])) == ([["Dose", "1.5"]], value)
    assert not capfd.readouterr().err


def xlsx_with_cell_at(row, column, value=1):
    book = openpyxl.Workbook()
    book.active["A1"] = 1
    book.active.cell(row, column, value).number_format = "0.00"
    return saved(book)


def ods_with_cell_at(row, column, value=1):
    filled = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = f'<table:table-cell table:number-columns-repeated="{column - 1}"/>'
    rows = (
        f"<table:table-row>{filled}</table:table-row>"
        f'<table:table-row table:number-rows-repeated="{row - 2}">{gap}</table:table-row>'
        f"<table:table-row>{gap}{filled if value else ''}</table:table-row>"
    )
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Sheet">{rows}</table:table>')
    return out.getvalue()


@pytest.mark.parametrize("make", [xlsx_with_cell_at, ods_with_cell_at])
class TestAStrayCell:
    @pytest.mark.parametrize(("row", "column"), [(5000, 16384), (1048576, 16384), (1048576, 9)])
    def test_is_refused_before_calamine_allocates_the_sheet(self, make, row, column, monkeypatch):
        monkeypatch.setattr(python_calamine, "CalamineWorkbook", None)
        with pytest.raises(fm.InputError, match=f"sheet 1: .* {row:,} rows and {column:,} col"):
            workbooks.sheets(make(row, column))

    def test_is_read_if_it_is_near(self, make):
        assert workbooks.sheets(make(300, 200))["Sheet"][299][199] == "1"

    def test_does_not_count_if_it_is_only_formatted(self, make):
        assert workbooks.sheets(make(1048576, 16384, None)) == {"Sheet": [["1"]]}
