"""Scans an .xlsx workbook's XML, in bounded memory, for what the workbook library does not check or report.

The library allocates the whole rectangle around a sheet's cells, so one stray cell in a far corner would end the
process. It also gives no sign of percent formats, currency formats or error values.
"""

import re
from collections.abc import Iterator
from functools import cache
from xml.etree import ElementTree
from zipfile import ZipFile

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import CHUNK

Marks = dict[int, list[tuple[int, str]]]  # row number: column index, and "%", a currency sign or an error value

_INDEX_BYTES = 16 * 2**20
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')
_LOCALE_IN_FORMAT = re.compile(r"\[\$([^\]-]*)[^\]]*\]")  # [$€-407] shows €, and [$-409] shows nothing
_CURRENCY_IN_FORMAT = re.compile(r"[$€£¥₹₩₽₺₪₫฿₴₱]")


def scan_xlsx(name: str, archive: ZipFile) -> dict[str, Marks]:
    """Refuses a workbook that is past a limit. Returns each sheet's marked cells, by sheet name."""
    check_unpacked_size(name, archive)
    for part in archive.namelist():
        if "sharedStrings" in part:
            _check_stated_size(archive, part)
    styles, sheets = _marked_styles(archive), dict[str, Marks]()
    for sheet, part in _sheet_parts(archive):
        feed(archive, part, _SheetScanner(name, styles, sheets.setdefault(sheet, {})))
    return sheets


def check_unpacked_size(name: str, archive: ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > size_limits.WORKBOOK_BYTES:
        raise InputError(f"{name} unpacks to more than {size_limits.WORKBOOK_BYTES // 2**20} MB; save it as CSV.")


def check_extent(name: str, height: int, width: int) -> None:
    if width > size_limits.COLUMNS or height * width > size_limits.WORKBOOK_CELLS:
        raise InputError(
            f"{name}, row {height}, takes a sheet past {size_limits.COLUMNS:,} columns or "
            f"{size_limits.WORKBOOK_CELLS:,} cells; delete stray cells, or save it as CSV."
        )


def feed(archive: ZipFile, part: str, target: object) -> None:
    """Parses one XML part of the workbook, calling the target's `start` and `data` methods."""
    parser = ElementTree.XMLParser(target=target)
    with archive.open(part) as stream:
        while chunk := stream.read(CHUNK):
            parser.feed(chunk)
    parser.close()


def _check_stated_size(archive: ZipFile, part: str) -> None:
    """A part that is longer than the archive says fails its checksum here."""
    with archive.open(part) as stream:
        while stream.read(CHUNK):
            pass


def _index(archive: ZipFile, part: str) -> ElementTree.Element:
    with archive.open(part) as stream:
        return ElementTree.fromstring(stream.read(_INDEX_BYTES))


def _sheet_parts(archive: ZipFile) -> Iterator[tuple[str, str]]:
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in _index(archive, "xl/_rels/workbook.xml.rels")}
    for sheet in _index(archive, "xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
        for key, link in sheet.attrib.items():
            if key.endswith("}id") and link in targets:
                yield sheet.attrib["name"], "xl/" + targets[link].removeprefix("/").removeprefix("xl/")


def _marked_styles(archive: ZipFile) -> dict[str, str]:
    """The "%" or the currency sign that a style shows with its number, by the style's index."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = _index(archive, "xl/styles.xml")
    marks = dict.fromkeys(_BUILT_IN_PERCENT_FORMATS, "%") | {
        custom.get("numFmtId", ""): _mark_in(custom.get("formatCode", ""))
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(index): mark for index, style in cell_styles if (mark := marks.get(style.get("numFmtId", "")))}


def _mark_in(number_format: str) -> str:
    if "%" in _LITERAL_IN_FORMAT.sub("", number_format):
        return "%"
    # _€ and *€ only pad the cell, by that character's width.
    sign = _CURRENCY_IN_FORMAT.search(_LOCALE_IN_FORMAT.sub(r"\1", re.sub(r"[_*].", "", number_format)))
    return sign[0] if sign else ""


class _SheetScanner:
    """The target of an XML parser, which calls `start` and `data`. It fills `marks`."""

    def __init__(self, name: str, styles: dict[str, str], marks: Marks) -> None:
        self._name, self._styles, self._marks = name, styles, marks
        self._cell: dict[str, str] = {}
        self._row, self._column = 0, -1
        self._height = self._width = 0
        self._in_error_value = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        kind = tag.rpartition("}")[2]
        if kind == "c":
            self._cell = attributes
            self._column += 1
            if reference := attributes.get("r"):
                letters = reference.rstrip("0123456789")
                self._row, self._column = int(reference[len(letters) :]), _column_index(letters)
        elif kind in ("v", "is"):
            self._note_value()
        elif kind == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), -1

    def data(self, text: str) -> None:
        if self._in_error_value:
            self._in_error_value = False
            self._mark(text)

    def _note_value(self) -> None:
        if self._row > self._height or self._column >= self._width:
            self._height, self._width = max(self._height, self._row), max(self._width, self._column + 1)
            check_extent(self._name, self._height, self._width)
        self._in_error_value = self._cell.get("t") == "e"
        if mark := self._styles.get(self._cell.get("s", "")):
            self._mark(mark)

    def _mark(self, mark: str) -> None:
        self._marks.setdefault(self._row, []).append((self._column, mark))


@cache
def _column_index(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
