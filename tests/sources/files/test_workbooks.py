import io
from datetime import date, datetime

import pytest
from openpyxl import Workbook

from migrate.sources.files import size_limits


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


def test_the_first_visible_sheet_with_cells_is_read_and_the_rest_are_named(read):
    workbook = Workbook()
    for name in ("Hidden", "Data", "Notes"):
        workbook.create_sheet(name).append([name, "x"])
    workbook["Hidden"].sheet_state = "hidden"
    table = read(saved(workbook))
    assert table.header == ("Data", "x")
    assert "not 'Notes'" in table.notices[0]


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
