"""Reads the sheets of an .xlsx, .xls or .ods workbook as rows of text."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Literal
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import ByteSource
from migrate.sources.files.damaged_rows import ZERO_BYTE
from migrate.sources.files.header import NumberedRow
from migrate.sources.files.ods_scan import scan_ods
from migrate.sources.files.table import Table
from migrate.sources.files.xlsx_scan import Marks, scan_xlsx

WorkbookKind = Literal["xlsx", "xls", "ods"]

_EXACT_DIGITS = 15  # a spreadsheet keeps no more of a number
# The two .xls records that can hold an error value: BoolErr, and Formula with its saved result.
_XLS_ERROR_VALUE = re.compile(
    rb"\x05\x02\x08\x00.{3}\x00..[\x00\x07\x0f\x17\x1d\x24\x2a]\x01|\x06\x00.{5}\x00..\x02\x00.\x00{3}\xff\xff",
    re.DOTALL,
)


def read_workbook(source: ByteSource, kind: WorkbookKind) -> tuple[list[Table], list[str]]:
    """Returns a table for each visible sheet that has cells, and the names of the hidden sheets."""
    try:
        marks = _scan(source, kind)
        sheets, hidden = _sheets(source)
    except (BadZipFile, CalamineError, ParseError, ZlibError, EOFError, LookupError, RuntimeError, OSError, ValueError):
        fault = "has a password, is damaged, or is no workbook" if kind == "xls" else "is cut off or damaged"
        raise InputError(f"{source.name} {fault}; save it again as .xlsx or CSV, without a password.") from None
    if not sheets:
        raise InputError(f"{source.name} is an empty workbook; export it again.")
    tables = []
    for sheet in sheets:
        name = f"{source.name}[{sheet.name}]" if len(sheets) > 1 else source.name
        tables.append(Table(source, [], partial(_rows, name, sheet, marks.get(sheet.name, {})), name))
        tables[-1].hides_percent_signs = kind == "xls"
    return tables, [f"{source.name}[{name}]" for name in hidden]


def _scan(source: ByteSource, kind: WorkbookKind) -> dict[str, Marks]:
    if kind != "xls":
        with source.stream() as stream, ZipFile(stream) as archive:
            return (scan_xlsx if kind == "xlsx" else scan_ods)(source.name, archive)
    if source.size > size_limits.WORKBOOK_BYTES:
        raise InputError(f"{source.name} is larger than {size_limits.WORKBOOK_BYTES // 2**20} MB; save it as CSV.")
    if _XLS_ERROR_VALUE.search(source.read_at(0, source.size)):
        raise InputError(
            f"{source.name} has error values such as #N/A, which in .xls would be read as empty; save it as .xlsx."
        )
    return {}


def _sheets(source: ByteSource) -> tuple[list[CalamineSheet], list[str]]:
    with source.stream() as stream, CalamineWorkbook.from_filelike(stream) as workbook:
        listed = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        hidden = [sheet.name for sheet in listed if sheet.visible != SheetVisibleEnum.Visible]
        visible = [workbook.get_sheet_by_name(sheet.name) for sheet in listed if sheet.name not in hidden]
    return [sheet for sheet in visible if _has_cells(sheet)], hidden


def _has_cells(sheet: CalamineSheet) -> bool:
    return sheet.start is not None and any(str(value).strip() for row in sheet.iter_rows() for value in row)


def _rows(name: str, sheet: CalamineSheet, marks: Marks) -> Iterator[NumberedRow]:
    _, first_column = sheet.start or (0, 0)
    for line, values in enumerate(sheet.iter_rows(), 1):
        cells = [value if isinstance(value, str) else _text(value) for value in values]
        for column, mark in marks.get(line, ()):
            index = column - first_column
            if 0 <= index < len(cells):
                cells[index] = _marked(values[index], mark) or cells[index]
        if max(map(len, cells), default=0) > size_limits.CELL_CHARACTERS:
            raise InputError(
                f"{name}, row {line}, has a cell of more than {size_limits.CELL_CHARACTERS:,} characters; shorten it."
            )
        if "\0" in "".join(cells):
            # Without the byte an id still finds the subscriptions that this row must hold.
            cells = [*(cell.replace("\0", "") for cell in cells), ZERO_BYTE]
        yield line, cells


def _marked(value: object, mark: str) -> str:
    """What the user sees, or "" if that is the value itself: 19% is stored as 0.19, ¥5 as 5, and #N/A as nothing."""
    if mark.startswith("#"):
        return mark
    if isinstance(value, bool) or not isinstance(value, int | float):
        return ""
    return f"{_text(value * 100)}%" if mark == "%" else f"{mark}{_text(value)}"


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        if abs(value) >= 10**_EXACT_DIGITS:
            return f"{value:.5E}"
        return f"{Decimal(f'{value:.{_EXACT_DIGITS}g}'):f}"
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, so 09:30:00 can come back as 09:29:59.999.
        nearest = min(value, datetime.max - timedelta(seconds=1)) + timedelta(milliseconds=500)  # noqa: DTZ901
        return nearest.isoformat(" ", "seconds")
    return str(value)
