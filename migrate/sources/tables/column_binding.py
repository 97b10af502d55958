"""A layout bound to one file's header: finds each field's cell, reads it, and says where a bad one is."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

from migrate.model.errors import InputError
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.sources.cells import amounts, words
from migrate.sources.cells.times import parse_time, zone_named
from migrate.sources.files.damaged_rows import NOTES
from migrate.sources.read_options import ReadOptions
from migrate.sources.tables.fields import FIELDS, IDENTIFYING
from migrate.sources.tables.mapping_schema import Column, Layout

T = TypeVar("T")
Record = TypeVar("Record", bound=tuple[Any, ...])

is_damaged = re.compile(r"[0-9](?:[.,][0-9]+E\+?|E\+)[0-9]{1,3}|(?P<point>[0-9]+[.,]00?)", re.IGNORECASE).fullmatch
_ISO_LENGTHS = {len("2026-01-31 09:30"), len("2026-01-31 09:30:00")}


def plain(name: str) -> str:
    """A header or a word without its letter case, spacing and punctuation."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def first_filled(texts: list[str], others: list[str]) -> list[str]:
    if all(texts) or not any(others):
        return texts
    return [text or other for text, other in zip(texts, others, strict=True)] if any(texts) else others


def records(kind: type[Record], columns: Iterable[Iterable[Any]]) -> Iterator[Record]:
    """Named tuples from one column for each of their fields."""
    return map(tuple.__new__, repeat(kind), zip(*columns, strict=True))


class Origin(NamedTuple):
    """A column that can fill a field, and what to do to its text first."""

    column: int
    convert: Callable[[str], str] | None


class ColumnBinding:
    def __init__(
        self, name: str, header: tuple[str, ...], layout: Layout, options: ReadOptions, defaults: Mapping[str, str]
    ) -> None:
        self.name, self.header, self.layout = name, header, layout
        self.format = layout.format
        self.date_order = options.date_order or self.format.date_order
        self.decimal_mark = options.decimal_mark or self.format.decimal_mark
        self.zone = zone_named(options.timezone or self.format.timezone or "UTC")
        self.fillers = {field: text for field, text in {**defaults, **layout.constants}.items() if text}
        self.origins = {
            field: origins
            for field, columns in layout.columns.items()
            if field not in layout.constants and (origins := self._origins(field, columns))
        }
        self.unsupported = [(index, what) for name, what in layout.unsupported.items() for index in self._find(name)]
        self.metadata_columns = self._metadata_columns()
        self._reads_iso_as_utc = self.zone is UTC and not self.format.date_format

    def has(self, *fields: str) -> bool:
        return any(field in self.origins or field in self.fillers for field in fields)

    def columns(self, fields: Iterable[str]) -> list[int]:
        return sorted({origin.column for field in fields for origin in self.origins.get(field, ())})

    def cell(self, field: str, cells: Sequence[str]) -> str:
        """The text of the first of the field's columns that is not empty."""
        for column, convert in self.origins.get(field, ()):
            if (text := cells[column].strip()) and (convert is None or (text := convert(text))):
                return text
        return ""

    def column(self, field: str, rows: Sequence[Sequence[str]]) -> list[str]:
        """`cell` for many rows at once."""
        found: list[str] | None = None
        for column, convert in self.origins.get(field, ()):
            texts = [cells[column].strip() for cells in rows]
            if convert:
                texts = [text and convert(text) for text in texts]
            found = texts if found is None else first_filled(found, texts)
        return [""] * len(rows) if found is None else found

    def time(self, text: str) -> datetime:
        if self._reads_iso_as_utc and len(text) in _ISO_LENGTHS and text[:2] == "20":
            with suppress(ValueError):
                return datetime.fromisoformat(text + "Z")
        return parse_time(text, self.date_order, self.zone, self.format.date_format)

    def times(self, texts: list[str]) -> list[datetime | None]:
        """`time` for a whole column."""
        filled = list(filter(None, texts))
        if not filled:
            return [None] * len(texts)
        parse = datetime.fromisoformat
        if (
            self._reads_iso_as_utc
            and set(map(len, filled)) <= _ISO_LENGTHS
            and "20" < min(filled) <= max(filled) < "21"
        ):
            with suppress(ValueError):
                return [parse(text + "Z") if text else None for text in texts]
        return [self.time(text) if text else None for text in texts]

    def metadata(self, cells: Sequence[str]) -> dict[str, str]:
        return {key: text for key, column in self.metadata_columns if (text := cells[column].strip())}

    def misfit(self, cells: list[str]) -> str:
        if cells and cells[-1] in NOTES:
            return cells[-1].strip("()")
        return f"the row has {len(cells)} cells, and the header has {len(self.header)}"

    def padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self.header) - len(cells))

    def _find(self, name: str) -> list[int]:
        exact = [index for index, header in enumerate(self.header) if header == name]
        return exact or [index for index, header in enumerate(self.header) if plain(header) == plain(name)]

    def _origins(self, field: str, columns: list[Column]) -> list[Origin]:
        origins = []
        for column in columns:
            found = self._find(column.column)
            if len(found) > 1 and self._metadata_key(column.column) is None:
                raise InputError(f'{self.name} has {len(found)} columns named "{column.column}". Keep only one.')
            origins += [Origin(index, self._converter(field, column.pattern)) for index in found]
        return origins

    def _converter(self, field: str, pattern: str | None) -> Callable[[str], str] | None:
        blanks = {*self.format.empty, *(self.format.no_date if FIELDS[field] == "time" else ())}
        table = {plain(word): text for word, text in self.layout.values.get(field, {}).items()}
        if not (blanks or table or pattern):
            return None

        def convert(text: str) -> str:
            if pattern:
                found = re.search(pattern, text)
                text = (found[1] or "").strip() if found else ""
            if not text or text in blanks:
                return ""
            return table.get(plain(text), table.get("*", text)) if table else text

        return convert

    def _metadata_key(self, header: str) -> str | None:
        suffix = self.layout.metadata_suffix.casefold()
        return header[: -len(suffix)].strip(" _") if suffix and header.casefold().endswith(suffix) else None

    def _metadata_columns(self) -> list[tuple[str, int]]:
        columns = [(key, index) for index, header in enumerate(self.header) if (key := self._metadata_key(header))]
        for key, name in self.layout.metadata.items():
            if not (found := self._find(name)):
                raise InputError(f'{self.name} has no column "{name}", which the mapping names as metadata.{key}.')
            columns.append((key, found[0]))
        return columns[::-1]  # of two columns with one key, the first that is filled wins


class Row:
    """One row's fields. An empty cell is None or "", and so is an unreadable one, which adds to `problems`."""

    __slots__ = ("binding", "cells", "line", "problems")

    def __init__(self, binding: ColumnBinding, line: int, cells: list[str]) -> None:
        self.binding, self.line, self.cells = binding, line, cells
        self.problems: list[Reason] = []
        if len(cells) != len(binding.header):
            self.cells = binding.padded(cells)
            self.report(Code.MALFORMED_ROW, binding.misfit(cells))

    @property
    def place(self) -> str:
        return f"{self.binding.name}, line {self.line}"

    def text(self, field: str) -> str:
        return self.binding.cell(field, self.cells) or self.binding.fillers.get(field, "")

    def identifier(self, field: str) -> str:
        text = self.text(field)
        damage = is_damaged(text)
        if damage and (field in IDENTIFYING or not damage["point"]):  # a plan may really be named 2.0
            self.complain(field, "is an id that a spreadsheet took for a number", Code.DAMAGED_ID)
        return text

    def parse(self, field: str, parser: Callable[..., T], *arguments: object) -> T | None:
        try:
            return parser(text, *arguments) if (text := self.text(field)) else None
        except ValueError as error:
            self.complain(field, str(error))
            return None

    def time(self, field: str) -> datetime | None:
        return self.parse(field, self.binding.time if self.binding.cell(field, self.cells) else parse_time)

    def minor_units(self, text: str, field: str, currency: str) -> int:
        mark = self.binding.decimal_mark if self.binding.cell(field, self.cells) else None
        return amounts.parse_amount(text, currency, mark or ".", self.binding.format.amount_unit)

    def amount(self, field: str, currency: str) -> int | None:
        return self.parse(field, self.minor_units, field, currency)

    def percent(self, field: str) -> Decimal | None:
        unit = self.binding.format.tax_unit if "tax" in field else "percent"
        return self.parse(field, amounts.parse_percent, unit, self.binding.decimal_mark)

    def count(self, field: str) -> int | None:
        return self.parse(field, amounts.parse_count, self.binding.decimal_mark)

    def flag(self, field: str) -> bool | None:
        return self.parse(field, words.parse_flag)

    def choice(self, field: str) -> str | None:
        return self.parse(field, words.parse_choice, field)

    def currency(self, field: str = "currency") -> str:
        return self.parse(field, words.parse_currency) or ""

    def check_supported(self) -> None:
        for column, what in self.binding.unsupported:
            text = self.cells[column].strip()
            if text.strip("0.,% ") and text.casefold() != "false" and text not in self.binding.format.empty:
                self._report_cell(Code.UNSUPPORTED_TERMS, column, f"is {what}, which cannot be carried over")

    def report(self, code: Code, what: str) -> None:
        self.problems.append(code.because(f"{self.place}: {what}."))

    def complain(self, field: str, what: str, code: Code = Code.BAD_VALUE) -> None:
        """`what` completes a sentence that begins with the field's value."""
        for column, convert in self.binding.origins.get(field, ()):
            if (text := self.cells[column].strip()) and (convert is None or convert(text)):
                return self._report_cell(code, column, what)
        return self.report(code, f'{field} "{self.text(field)}" {what}')

    def require(self, field: str) -> None:
        if self.text(field):
            return
        if origins := self.binding.origins.get(field):
            self.report(Code.MISSING_VALUE, f'column "{self.binding.header[origins[0].column]}" gives no {field}')
        else:
            self.report(Code.MISSING_VALUE, f"no column gives the {field}")

    def _report_cell(self, code: Code, column: int, what: str) -> None:
        text = " ".join(self.cells[column].split())
        shown = text if len(text) <= 80 else f"{text[:77]}..."
        self.problems.append(code.because(f'{self.place}, column "{self.binding.header[column]}": "{shown}" {what}.'))
