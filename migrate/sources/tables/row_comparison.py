"""Compares two rows that list the same thing by what their cells mean, however each file spells it."""

from collections.abc import Callable, Iterable

from migrate.model.identity import fold
from migrate.sources.cells import amounts, words
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.fields import CUSTOMER, FIELDS


def differing_fields(one: Row, other: Row, names: Iterable[str]) -> list[str]:
    if one.cells == other.cells and one.binding.header == other.binding.header:
        return []
    return [name for name in names if meaning(one, name) != meaning(other, name)]


def meaning(row: Row, field: str) -> object:
    """The field's value, or its text if that cannot be read. For a customer, 0 and false mean the same as empty."""
    text, mark = row.text(field), row.binding.decimal_mark
    parsers: dict[str, Callable[[str], object]] = {
        "amount": lambda text: amounts.parse_number(text, mark or "."),
        "percent": amounts.parse_percent,
        "count": lambda text: amounts.parse_count(text, mark),
        "time": lambda text: row.binding.time(text, row.binding.zone_of(field, row.cells)),
        "flag": words.parse_flag,
        "country": words.parse_country,
        "currency": words.parse_currency,
    }
    try:
        value = text and parsers.get(FIELDS[field], fold if field == "email" else str)(text)
    except ValueError:
        return text
    return value or "" if field in CUSTOMER else value
