"""Binds a mapping's layout to one file's header, and reads each field of a row from its cell."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from operator import itemgetter
from typing import NamedTuple, TypeVar

from migrate.model.errors import InputError
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.sources.cells import amounts, words
from migrate.sources.cells.identifiers import clean_email, cleaned, visible
from migrate.sources.cells.times import parse_time, zone_named
from migrate.sources.files import Table
from migrate.sources.files.damaged_rows import NOTES
from migrate.sources.read_options import ReadOptions
from migrate.sources.tables.fields import FIELDS, IDENTIFYING, PAYMENT_IDS
from migrate.sources.tables.headers import find_columns, plain, zone_in
from migrate.sources.tables.mapping_schema import Column, Layout

T = TypeVar("T")

is_damaged = re.compile(r"[0-9](?:[.,][0-9]+E\+?|E\+)[0-9]{1,3}|(?P<point>[0-9]+[.,]00?)", re.IGNORECASE).fullmatch
_ISO_LENGTHS = {len("2026-01-31 09:30"), len("2026-01-31 09:30:00")}
_FRACTION = re.compile(r"0\.\d+|1").fullmatch
_NOT_SET = {"false", "no", "off"}
# Ids of subscriptions and customers are left as they are: UniBee may already know them in that spelling.
_CLEANERS: dict[str, Callable[[str], str]] = {"email": clean_email} | dict.fromkeys(PAYMENT_IDS, visible)


def any_damaged(ids: list[str]) -> bool:
    """`is_damaged` for a whole column. A damaged id has a point, a comma or a plus sign, and few others do."""
    text = "".join(ids)
    return ("." in text or "," in text or "+" in text) and any(map(is_damaged, ids))


def first_filled(texts: list[str], others: list[str]) -> list[str]:
    if all(texts) or not any(others):
        return texts
    return [text or other for text, other in zip(texts, others, strict=True)] if any(texts) else others


class Origin(NamedTuple):
    """A column that can fill a field, and what to do to its text first."""

    column: int
    convert: Callable[[str], str] | None


class ColumnBinding:
    def __init__(self, table: Table, layout: Layout, options: ReadOptions, defaults: Mapping[str, str]) -> None:
        self.name, self.header, self.layout = table.name, table.header, layout
        self.hides_percent_signs = table.hides_percent_signs
        self.format = layout.format
        self.date_order = options.date_order or self.format.date_order
        self.decimal_mark = options.decimal_mark or self.format.decimal_mark
        self.fillers = {field: text for field, text in {**defaults, **layout.constants}.items() if text}
        self.origins = {
            field: origins
            for field, columns in layout.columns.items()
            if field not in layout.constants and (origins := self._origins(field, columns))
        }
        self.unsupported = [
            (index, what or "a term") for name, what in layout.unsupported.items() for index in self._find(name)
        ]
        self.metadata_columns = self._metadata_columns()
        self.unsupported += [(index, "") for index in self._unsettled_columns()]  # these have no description
        self.zones = self._zones(options.timezone)

    def absent(self, field: str) -> str | None:
        """The column that the mapping names for this field, if the file lacks it and nothing else fills the field."""
        columns = self.layout.columns.get(field)
        return columns[0].column if columns and not self.has(field) else None

    def has(self, *fields: str) -> bool:
        return not (self.origins.keys().isdisjoint(fields) and self.fillers.keys().isdisjoint(fields))

    def columns(self, fields: Iterable[str]) -> list[int]:
        return sorted({origin.column for field in fields for origin in self.origins.get(field, ())})

    def cell(self, field: str, cells: Sequence[str]) -> str:
        """The text of the first of the field's columns that is not empty."""
        for column, convert in self.origins.get(field, ()):
            if (text := cells[column].strip()) and (convert is None or (text := convert(text))):
                return _CLEANERS[field](text) if field in _CLEANERS else text
        return ""

    def column(self, field: str, rows: Sequence[Sequence[str]]) -> list[str]:
        """`cell` for many rows at once."""
        found: list[str] | None = None
        for column, convert in self.origins.get(field, ()):
            texts = list(map(str.strip, map(itemgetter(column), rows)))
            if convert:
                texts = [text and convert(text) for text in texts]
            found = texts if found is None else first_filled(found, texts)
        if found is None:
            return [""] * len(rows)
        return cleaned(found, _CLEANERS[field]) if field in _CLEANERS else found

    def filled_column(self, field: str, cells: Sequence[str]) -> int | None:
        """The column that `cell` takes its text from."""
        for column, convert in self.origins.get(field, ()):
            if (text := cells[column].strip()) and (convert is None or convert(text)):
                return column
        return None

    def zone_of(self, field: str, cells: Sequence[str]) -> tzinfo:
        column = self.filled_column(field, cells)
        return UTC if column is None else self.zones[column]

    def time(self, text: str, zone: tzinfo) -> datetime:
        if zone is UTC and not self.format.date_format and len(text) in _ISO_LENGTHS and text[:2] == "20":
            with suppress(ValueError):
                return datetime.fromisoformat(text + "Z")
        return parse_time(text, self.date_order, zone, self.format.date_format)

    def times(self, field: str, rows: Sequence[Sequence[str]]) -> list[datetime | None]:
        """`time` for a whole column."""
        texts = self.column(field, rows) if field in self.origins else []
        filled = list(filter(None, texts))
        if not filled:
            return [None] * len(rows)
        parse = datetime.fromisoformat
        if (
            not self.format.date_format
            and all(self.zones[origin.column] is UTC for origin in self.origins[field])
            and set(map(len, filled)) <= _ISO_LENGTHS
            and "20" < min(filled) <= max(filled) < "21"
        ):
            with suppress(ValueError):
                return [parse(text + "Z") if text else None for text in texts]
        pairs = zip(texts, rows, strict=True)
        return [self.time(text, self.zone_of(field, cells)) if text else None for text, cells in pairs]

    def metadata(self, cells: Sequence[str]) -> dict[str, str]:
        return {key: text for key, column in self.metadata_columns if (text := cells[column].strip())}

    def misfit(self, cells: list[str]) -> str:
        if cells and cells[-1] in NOTES:
            return cells[-1].strip("()")
        return f"the row has {len(cells)} cells, and the header has {len(self.header)}"

    def padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self.header) - len(cells))

    def unknown_columns(self) -> list[int]:
        """Those that the mapping neither reads, nor lists under `ignored` or `[unsupported]`."""
        known = {*self.columns(self.origins), *(index for index, _ in self.unsupported)}
        known |= {index for name in self.layout.ignored for index in self._find(name)}
        return [index for index in range(len(self.header)) if index not in known]

    def _find(self, name: str) -> list[int]:
        return find_columns(self.header, name)

    def _unsettled_columns(self) -> list[int]:
        """Mapping a column, or listing it under `ignored` or `[unsupported]`, settles it."""
        unknown = self.unknown_columns()
        return [index for name in self.layout.unsettled for index in self._find(name) if index in unknown]

    def _zones(self, given: str | None) -> dict[int, tzinfo]:
        """By column, the zone for times that name none: the header's, else the option's, else the mapping's."""
        fallback = self.format.timezone if self.format.timezone_is_fixed else given or self.format.timezone
        zones = {}
        for field in filter(lambda field: FIELDS[field] == "time", self.origins):
            for column in self.layout.columns[field]:
                for index in self._find(column.column):
                    zone = zone_in(self.header[index])
                    if zone is None and zone_in(column.column) and plain(column.column) != plain(self.header[index]):
                        zone = self._local_zone(index, given)
                    zones[index] = zone or zone_named(fallback or "UTC")
        return zones

    def _local_zone(self, column: int, given: str | None) -> tzinfo:
        """For a column that has lost its "(UTC)": it was exported in a zone that the file does not name."""
        if name := given or (self.format.timezone != "UTC" and self.format.timezone):
            return zone_named(name)
        raise InputError(
            f'{self.name}, column "{self.header[column]}": without "(UTC)", its times are in the zone that was chosen '
            "for the export. Give it, as in --timezone Europe/Berlin or --timezone UTC, or export again in UTC."
        )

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
        column = self.binding.filled_column(field, self.cells)
        if column is None:
            return self.parse(field, parse_time)
        return self.parse(field, self.binding.time, self.binding.zones[column])

    def minor_units(self, text: str, field: str, currency: str) -> int:
        mark = self.binding.decimal_mark if self.binding.cell(field, self.cells) else None
        return amounts.parse_amount(text, currency, mark or ".", self.binding.format.amount_unit)

    def amount(self, field: str, currency: str) -> int | None:
        return self.parse(field, self.minor_units, field, currency)

    def percent(self, field: str) -> Decimal | None:
        unit = self.binding.format.tax_unit if "tax" in field else "percent"
        text = self.binding.cell(field, self.cells) if self.binding.hides_percent_signs else ""
        if unit != "fraction" and _FRACTION(text):
            self.complain(field, "may be shown as a percentage, which .xls does not tell; save the file as .xlsx")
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
            if not text.strip("0.,% ") or text.casefold() in _NOT_SET or text in self.binding.format.empty:
                continue
            if what:
                self._report_cell(Code.UNSUPPORTED_TERMS, column, f"is {what}, which cannot be carried over")
            else:
                self._report_cell(
                    Code.UNSETTLED_COLUMN, column, "may change the bill, and the mapping does not read it"
                )

    def report(self, code: Code, what: str) -> None:
        self.problems.append(code.because(f"{self.place}: {what}."))

    def complain(self, field: str, what: str, code: Code = Code.BAD_VALUE) -> None:
        """`what` completes a sentence that begins with the field's value."""
        if (column := self.binding.filled_column(field, self.cells)) is not None:
            return self._report_cell(code, column, what)
        return self.report(code, f'{field} "{self.text(field)}" {what}')

    def require(self, field: str) -> None:
        if self.text(field):
            return
        if origins := self.binding.origins.get(field):
            self.report(Code.MISSING_VALUE, f'column "{self.binding.header[origins[0].column]}" gives no {field}')
        elif name := self.binding.absent(field):
            self.report(Code.MISSING_VALUE, f'the file has no column "{name}", which gives the {field}')
        else:
            self.report(Code.MISSING_VALUE, f"no column gives the {field}")

    def _report_cell(self, code: Code, column: int, what: str) -> None:
        text = " ".join(self.cells[column].split())
        shown = text if len(text) <= 80 else f"{text[:77]}..."
        self.problems.append(code.because(f'{self.place}, column "{self.binding.header[column]}": "{shown}" {what}.'))
