"""An .xlsx workbook's sheet as rows of text."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import ByteSource
from migrate.sources.files.damaged_rows import ZERO_BYTE
from migrate.sources.files.header import NumberedRow
from migrate.sources.files.table import Table
from migrate.sources.files.workbook_scan import Marks, survey

_EXACT_DIGITS = 15  # a spreadsheet keeps no more of a number


def read_workbook(source: ByteSource) -> Table:
    try:
        with source.stream() as stream, ZipFile(stream) as archive:
            marks = survey(source.name, archive)
        sheet, others = _first_sheet(source)
    except (BadZipFile, CalamineError, ParseError, ZlibError, EOFError, LookupError, RuntimeError, OSError, ValueError):
        raise InputError(
            f"{source.name} is a workbook or zip file that is cut off or damaged; save it again."
        ) from None
    notices = [f"{source.name}: only the sheet {sheet.name!r} was read, not {others}."] if others else []
    return Table(source, notices, lambda: _rows(source.name, sheet, marks[sheet.name]))


def _first_sheet(source: ByteSource) -> tuple[CalamineSheet, str]:
    """The first visible sheet that holds anything, and the names of those after it."""
    with source.stream() as stream, CalamineWorkbook.from_filelike(stream) as workbook:
        names = [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        for index, name in enumerate(names):
            sheet = workbook.get_sheet_by_name(name)
            if sheet.start is not None:
                return sheet, ", ".join(map(repr, names[index + 1 :]))
    raise InputError(f"{source.name} is an empty workbook; export it again.")


def _rows(name: str, sheet: CalamineSheet, marks: Marks) -> Iterator[NumberedRow]:
    _, first_column = sheet.start or (0, 0)
    for line, values in enumerate(sheet.iter_rows(), 1):
        cells = [value if isinstance(value, str) else _text(value) for value in values]
        for column, mark in marks.get(line, ()):
            index = column - first_column
            if 0 <= index < len(cells):
                cells[index] = _marked(values[index], mark)
        if max(map(len, cells), default=0) > size_limits.CELL_CHARACTERS:
            raise InputError(
                f"{name}, row {line}, has a cell of more than {size_limits.CELL_CHARACTERS:,} characters; shorten it."
            )
        if "\0" in "".join(cells):
            # Without the byte an id still finds the subscriptions that this row must hold.
            cells = [*(cell.replace("\0", "") for cell in cells), ZERO_BYTE]
        yield line, cells


def _marked(value: object, mark: str) -> str:
    """A cell that shows 19% holds 0.19, and one that shows #N/A holds nothing: give what the user sees."""
    if mark != "%":
        return mark
    if isinstance(value, int | float):
        return f"{_text(value * 100)}%"
    return _text(value)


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
