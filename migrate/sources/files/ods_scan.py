"""Scans an .ods workbook's XML for its size and for what its cells show, as `xlsx_scan` does for .xlsx."""

from zipfile import ZipFile

from migrate.sources.files.xlsx_scan import Marks, check_extent, check_unpacked_size, feed


def scan_ods(name: str, archive: ZipFile) -> dict[str, Marks]:
    """Refuses a workbook that is past a limit. Returns each sheet's marked cells, by sheet name."""
    check_unpacked_size(name, archive)
    scanner = _OdsScanner(name)
    feed(archive, "content.xml", scanner)
    return scanner.sheets


class _OdsScanner:
    """The target of an XML parser, which calls `start`. Equal rows and cells are stored once, with a count."""

    def __init__(self, name: str) -> None:
        self.sheets: dict[str, Marks] = {}
        self._name = name
        self._marks: Marks = {}
        self._rows = range(1, 1)
        self._column = self._width = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        kind = tag.rpartition("}")[2]
        if kind not in ("table", "table-row", "table-cell", "covered-table-cell"):
            return
        # LibreOffice adds a second value-type, in its own namespace and after the standard one, to mark errors.
        plain = {key.rpartition("}")[2]: value for key, value in attributes.items()}
        if kind == "table":
            self._marks = self.sheets.setdefault(plain.get("name", ""), {})
            self._rows, self._width = range(1, 1), 0
        elif kind == "table-row":
            self._rows = range(self._rows.stop, self._rows.stop + int(plain.get("number-rows-repeated", 1)))
            self._column = 0
        else:
            columns = range(self._column, self._column + int(plain.get("number-columns-repeated", 1)))
            self._column = columns.stop
            if "value-type" in plain:
                self._note_values(columns, plain)

    def _note_values(self, columns: range, cell: dict[str, str]) -> None:
        self._width = max(self._width, columns.stop)
        check_extent(self._name, self._rows.stop - 1, self._width)
        mark = {"percentage": "%", "error": "#N/A", "currency": cell.get("currency")}.get(cell["value-type"])
        for row in self._rows if mark else ():
            self._marks.setdefault(row, []).extend((column, mark or "") for column in columns)
