"""A pass over a workbook's XML in bounded memory, for what the workbook library does not check or tell.

The library sets memory aside for the whole rectangle around a sheet's cells, so one stray cell in a far corner would
end the process. It also gives no sign of percent formats or of error values.
"""

import re
from collections.abc import Iterator
from functools import cache
from xml.etree import ElementTree
from zipfile import ZipFile

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import CHUNK, NEEDED

Marks = dict[int, list[tuple[int, str]]]  # row number: column index, and "%" or an error value

_INDEX_BYTES = 16 * 2**20
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')


def survey(name: str, archive: ZipFile) -> dict[str, Marks]:
    """Refuses what is no workbook or past a limit. Gives each sheet's marked cells, by sheet name."""
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{name} looks like a zip archive or a document, not an .xlsx workbook; {NEEDED}.")
    if sum(part.file_size for part in archive.infolist()) > size_limits.WORKBOOK_BYTES:
        raise InputError(f"{name} unpacks to more than {size_limits.WORKBOOK_BYTES // 2**20} MB; save it as CSV.")
    for part in archive.infolist():
        if "sharedStrings" in part.filename:
            _check_stated_size(archive, part.filename)
    percent_styles = _percent_styles(archive)
    return {sheet: _SheetSurvey(name, percent_styles).run(archive, part) for sheet, part in _sheet_parts(archive)}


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


def _percent_styles(archive: ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = _index(archive, "xl/styles.xml")
    formats = _BUILT_IN_PERCENT_FORMATS | {
        custom.get("numFmtId")
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL_IN_FORMAT.sub("", custom.get("formatCode", ""))
    }
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(index) for index, style in cell_styles if style.get("numFmtId") in formats}


class _SheetSurvey:
    """The target of an XML parser, which calls `start` and `data`."""

    def __init__(self, name: str, percent_styles: set[str]) -> None:
        self._name = name
        self._percent_styles = percent_styles
        self._marks: Marks = {}
        self._cell: dict[str, str] = {}
        self._row, self._column = 0, -1
        self._height = self._width = 0
        self._in_error_value = False

    def run(self, archive: ZipFile, part: str) -> Marks:
        parser = ElementTree.XMLParser(target=self)
        with archive.open(part) as stream:
            while chunk := stream.read(CHUNK):
                parser.feed(chunk)
        parser.close()
        return self._marks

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
            if self._width > size_limits.COLUMNS or self._height * self._width > size_limits.WORKBOOK_CELLS:
                raise InputError(
                    f"{self._name}, row {self._row}, takes a sheet past {size_limits.COLUMNS:,} columns or "
                    f"{size_limits.WORKBOOK_CELLS:,} cells; delete stray cells, or save it as CSV."
                )
        self._in_error_value = self._cell.get("t") == "e"
        if self._cell.get("s") in self._percent_styles:
            self._mark("%")

    def _mark(self, mark: str) -> None:
        self._marks.setdefault(self._row, []).append((self._column, mark))


@cache
def _column_index(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
