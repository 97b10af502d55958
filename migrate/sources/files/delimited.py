"""Reads CSV text: detects the delimiter, and isolates rows with broken quotes."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import CHUNK
from migrate.sources.files.damaged_rows import UNBALANCED
from migrate.sources.files.header import SAMPLE_ROWS, NumberedRow, extent, find_header, reads_like_names
from migrate.sources.files.table import Table
from migrate.sources.files.text_decoding import DecodedText

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t ]*(\r\n?|\n|$)', re.IGNORECASE)
_REREAD_LINES = 1_000_000


class _Dialect(NamedTuple):
    delimiter: str
    spaced: bool  # a space follows each delimiter, even before a quote
    width: int


def read_delimited(text: DecodedText) -> Table:
    if text.has_overlong_line:
        raise _overlong(text.source.name, "a line", size_limits.ROW_CHARACTERS)
    csv.field_size_limit(max(csv.field_size_limit(), size_limits.CELL_CHARACTERS))
    with text.open(newline="") as stream:
        opening = "".join(stream.readlines(CHUNK))
    stated = _SEP_LINE.match(opening)
    body = opening[stated.end() :] if stated else opening
    trials = [_try_delimiter(body, delimiter) for delimiter in (stated[1] if stated else _DELIMITERS)]
    _, dialect = max(trials, key=lambda trial: trial[0])
    return Table(text.source, text.notices, lambda: _CsvPass(text, dialect, skip=1 if stated else 0).rows())


def _try_delimiter(opening: str, delimiter: str) -> tuple[tuple[bool, int], _Dialect]:
    """Scores a delimiter by whether it yields a header of names, then by how many cells line up under that."""
    reader = csv.reader(io.StringIO(opening, newline=""), delimiter=delimiter)
    try:
        sample = list(islice(((reader.line_num, cells) for cells in reader if extent(cells)), SAMPLE_ROWS))
    except csv.Error:
        sample = []
    below = [cells for _, cells in sample[find_header(sample) :]]
    width = extent(below[0]) if below else 0
    if width < 2:
        return (False, 0), _Dialect(delimiter, False, width)
    aligned = sum(extent(cells) <= width <= len(cells) for cells in below)
    spaced = all(name.startswith(" ") for name in below[0][1:width])
    return (reads_like_names(below[0]), aligned * width), _Dialect(delimiter, spaced, width)


class _CsvPass:
    """One reading of the file. It buffers the current row's lines, to reread them if a quote is never closed."""

    def __init__(self, text: DecodedText, dialect: _Dialect, skip: int) -> None:
        self._text = text
        self._name = text.source.name
        self._dialect = dialect
        self._lines: list[str] = []
        self._dropped = self._done = skip  # lines before `_lines`, and lines of finished rows
        self._reread = 0

    def rows(self) -> Iterator[NumberedRow]:
        with self._text.open(newline="") as stream:
            for _ in range(self._done):
                stream.readline()
            while True:
                start = done = self._done
                width = self._dialect.width
                reader = self._reader(chain.from_iterable(self._blocks(stream)), strict=True)
                try:
                    for cells in reader:
                        end = start + reader.line_num
                        if end - done > 1 or len(cells) < width:
                            self._check_unusual(cells, end)
                        yield done + 1, cells
                        self._done = done = end
                except csv.Error as error:
                    yield done + 1, self._badly_quoted(start + reader.line_num, error)
                    self._done += 1
                else:
                    return

    def _reader(self, lines: Iterator[str], strict: bool) -> "Reader":
        delimiter, spaced, _ = self._dialect
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=spaced, strict=strict)

    def _blocks(self, stream: io.TextIOWrapper) -> Iterator[list[str]]:
        yield self._lines[self._done - self._dropped :]
        while block := stream.readlines(CHUNK):
            del self._lines[: self._done - self._dropped]
            self._dropped = self._done
            if sum(map(len, self._lines)) > size_limits.ROW_CHARACTERS:
                raise _overlong(self._place(), "a row", size_limits.ROW_CHARACTERS)
            self._lines += block
            yield block

    def _row_lines(self, end: int) -> list[str]:
        return self._lines[self._done - self._dropped : end - self._dropped]

    def _check_unusual(self, cells: list[str], end: int) -> None:
        lines = self._row_lines(end)
        if len(lines) > 1 and self._are_whole_rows(lines[0], lines[-1]):
            raise csv.Error("two stray quotes have joined several rows")
        if len(cells) < self._dialect.width and _is_unfinished(lines[-1]) and extent(cells):
            raise self._cut_off()

    def _are_whole_rows(self, *lines: str) -> bool:
        delimiter, _, width = self._dialect
        # In a narrower table, an address of two lines would pass for two rows.
        return width > 3 and all(line.count(delimiter) >= width - 1 for line in lines)

    def _badly_quoted(self, end: int, error: csv.Error) -> list[str]:
        """The row's first line alone, with a cell count that gets it held. The lines after it are read anew."""
        lines = self._row_lines(end)
        swallowed_rows = len(lines) > 1 and self._are_whole_rows(lines[1])
        if "field limit" in str(error) and not swallowed_rows:
            raise _overlong(self._place(), "a cell", size_limits.CELL_CHARACTERS)
        if "end of data" in str(error) and not swallowed_rows and (len(lines) > 1 or _is_unfinished(lines[0])):
            raise self._cut_off()
        self._reread += len(lines) - 1
        if self._reread > _REREAD_LINES:
            raise InputError(f"{self._place()} and many lines before it have unclosed quotes; export it again.")
        line = lines[0].rstrip("\r\n")
        tidied = re.sub(rf'" +(?={re.escape(self._dialect.delimiter)}|$)', '"', line)
        try:
            return next(self._reader(iter([tidied]), strict=True))
        except csv.Error:
            cells = next(self._reader(iter([line]), strict=False))
        return cells if len(cells) < self._dialect.width else [*cells, UNBALANCED]

    def _place(self) -> str:
        return f"{self._name}, line {self._done + 1},"

    def _cut_off(self) -> InputError:
        return InputError(
            f"{self._name} looks cut off, as it ends inside the row on line {self._done + 1}; "
            "export it again, or complete that row."
        )


def _is_unfinished(line: str) -> bool:
    return not line.endswith(("\n", "\r"))


def _overlong(place: str, what: str, limit: int) -> InputError:
    return InputError(f"{place} has {what} of more than {limit:,} characters; check its quotes, or export it again.")
