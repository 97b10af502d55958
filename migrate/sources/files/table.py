"""Presents a text file or a sheet as a header and numbered rows."""

from collections.abc import Callable, Iterator
from itertools import islice

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import ByteSource, Input
from migrate.sources.files.damaged_rows import ZERO_BYTE
from migrate.sources.files.formula_guard import unguard
from migrate.sources.files.header import SAMPLE_ROWS, NumberedRow, extent, find_header

REJECTS_COLUMNS = ("migrate_outcome", "migrate_reasons", "migrate_next_step")


class Table(Input):
    def __init__(
        self, source: ByteSource, notices: list[str], read: Callable[[], Iterator[NumberedRow]], name: str = ""
    ) -> None:
        super().__init__(source, notices, name)
        self.hides_percent_signs = False  # a cell that shows 19% comes as 0.19
        self._read = read
        sample = list(islice((row for row in read() if extent(row[1])), SAMPLE_ROWS))
        if not sample:
            raise InputError(f"{self.name} has only empty rows; export it again.")
        titles = find_header(sample)
        self._header_line, cells = sample[titles]
        if ZERO_BYTE in cells:
            raise InputError(f"{self.name}, row {self._header_line}, has a zero byte in a column's name; retype it.")
        names = [cell.strip().lstrip("\ufeff") for cell in cells[: extent(cells)]]
        if len(names) > size_limits.COLUMNS:
            raise too_many_columns(self.name, self._header_line)
        if titles:
            notices.append(f"{self.name}: the header is on line {self._header_line}; what stands above was left out.")
        self._width = len(names)
        self._ours = [index for index, name in enumerate(names) if name in REJECTS_COLUMNS]
        if "migrate_reasons" in names:
            self._padded_width = len(cells)
            self.header = tuple(self._as_exported(names))
        else:
            self._ours = []
            self._padded_width = _padded_width(len(cells), sample[titles + 1 :])
            self.header = tuple(names)

    def rows(self) -> Iterator[NumberedRow]:
        """Each row that is not empty, with its line number. Rows with too few or too many cells are left so."""
        width, header_line, ours = self._width, self._header_line, self._ours
        for row in self._read():
            line, cells = row
            if line <= header_line or not ((cells and cells[0].strip()) or extent(cells)):
                continue
            if len(cells) > width:
                row = line, self._without_padding(line, cells)
            yield (line, self._as_exported(row[1])) if ours else row

    def _without_padding(self, line: int, cells: list[str]) -> list[str]:
        # An empty cell beyond the file's own padding means that a stray delimiter has shifted the row.
        used = extent(cells)
        if used > size_limits.COLUMNS:
            raise too_many_columns(self.name, line)
        return cells[: self._width] if used <= self._width and len(cells) <= self._padded_width else cells

    def _as_exported(self, cells: list[str]) -> list[str]:
        """A row of a rejects file, as it stood in the export."""
        return [unguard(cell) for index, cell in enumerate(cells) if index not in self._ours]


def too_many_columns(name: str, line: int) -> InputError:
    return InputError(f"{name}, line {line}, has more than {size_limits.COLUMNS:,} columns; export only those needed.")


def _padded_width(header_cells: int, rows: list[NumberedRow]) -> int:
    """Some programs end every row with a delimiter, but not the header."""
    if len(rows) < 2:
        return header_cells
    return max(header_cells, min(len(cells) for _, cells in rows))
