import io
from datetime import date, datetime
from pathlib import Path
from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from migrate.sources.files import size_limits
from tests.sources.small_exports import Read, prices_of, utc


def saved(workbook):
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def workbook_of(*rows):
    workbook = Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (123.0, "123"),
        ("007", "007"),
        (19.9, "19.9"),
        (0.1 + 0.2, "0.3"),
        (0.00001, "0.00001"),
        (123456789012345, "123456789012345"),
        (1234567890123456, "1.23457E+15"),
        (True, "true"),
        (date(2026, 2, 3), "2026-02-03"),
        (datetime.fromisoformat("2026-02-03 09:29:59.999"), "2026-02-03 09:30:00"),
        ("#N/A", "#N/A"),
        (None, ""),
    ],
)
def test_cells_come_as_text(read, value, text):
    assert read(saved(workbook_of(["id", "value"], ["a", value]))).rows == [["a", text]]


def test_a_zero_byte_in_the_header_is_refused(refusal):
    assert "row 1, has a zero byte" in refusal(saved(workbook_of(["id", "na_x0000_me"], ["sub_1", "Ann"])))


def test_a_table_away_from_the_corner_keeps_its_row_numbers_and_percentages(read):
    workbook = workbook_of([], [None, "Report"], [], [None, "id", "tax", "rate"], [None, "a", 0.19, 0.075])
    workbook.active["C5"].number_format = "0%"
    workbook.active["D5"].number_format = "0.0%"
    table = read(saved(workbook))
    assert (table.header, table.numbered) == (("id", "tax", "rate"), [(5, ["a", "19%", "7.5%"])])


@pytest.mark.parametrize("corner", ["XFD1", "ZZ1048576"])
def test_a_stray_cell_in_a_far_corner_is_refused_before_memory_is_set_aside(refusal, corner):
    workbook = workbook_of(["id", "value"])
    workbook.active[corner] = 1
    assert "delete stray cells" in refusal(saved(workbook))


def test_an_empty_a_cut_off_and_an_oversized_workbook_are_refused(refusal, monkeypatch):
    content = saved(workbook_of(["id", "value"]))
    assert "empty workbook" in refusal(saved(Workbook()))
    assert "cut off" in refusal(content[: len(content) // 2])
    monkeypatch.setattr(size_limits, "WORKBOOK_BYTES", 1000)
    assert "unpacks to more than" in refusal(content)


def test_a_currency_format_shows_its_sign(read):
    formats = ['"¥"#,##0', "#,##0.00\\ [$€-407]", "[$-409]0", "#,##0_€"]
    workbook = workbook_of(list("abcd"), [29] * 4)
    for cell, number_format in zip(workbook.active[2], formats, strict=True):
        cell.number_format = number_format
    assert read(saved(workbook)).rows == [["¥29", "€29", "29", "29"]]


def ods(*rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    table = "".join(f"<table:table-row{repeat}>{cells}</table:table-row>" for repeat, cells in rows)
    content = io.BytesIO()
    with ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:calcext="urn:calcext"><office:body><office:spreadsheet>'
            f'<table:table table:name="Sheet1">{table}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return content.getvalue()


def ods_cell(kind, more="", text=""):
    return f'<table:table-cell office:value-type="{kind}" {more}><text:p>{text}</text:p></table:table-cell>'


def test_an_ods_workbook_is_read_as_it_is_shown(read, refusal):
    header = "", "".join(ods_cell("string", text=name) for name in "abcde")
    cells = (
        ods_cell("percentage", 'office:value="0.19" table:number-columns-repeated="2"')
        + ods_cell("currency", 'office:value="29" office:currency="JPY"')
        + ods_cell("string", 'office:string-value="" calcext:value-type="error"', "#N/A")
        + ods_cell("date", 'office:date-value="2026-02-03T09:30:00"')
    )
    gap = ' table:number-rows-repeated="2"', "<table:table-cell/>"
    expected = ["19%", "19%", "JPY29", "#N/A", "2026-02-03 09:30:00"]
    assert read(ods(gap, header, gap, (gap[0], cells))).numbered == [(6, expected), (7, expected)]
    assert "delete stray cells" in refusal(ods(header, (' table:number-rows-repeated="99999999"', cells)))


def test_an_xls_workbook_is_read_but_never_trusted_for_a_percentage_or_an_error_value(refusal):
    here = Path(__file__).parent
    plain, formatted = Read(here / "rates.xls").values()
    assert (prices_of(plain), plain.period_end) == ([("price_a", 1990, "month", 1)], utc("2026-03-02 09:30"))
    assert (plain.tax.percent, plain.problems) == (19, ())
    assert "save the file as .xlsx" in formatted.problems[0].message
    assert "error values" in refusal((here / "error-value.xls").read_bytes())
