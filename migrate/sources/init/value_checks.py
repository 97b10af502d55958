"""Checks whether a column's values, and the words of its name, can be those of a field."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime

from migrate.sources.cells import amounts, words
from migrate.sources.cells.times import parse_time
from migrate.sources.tables.fields import FIELDS
from migrate.sources.tables.headers import plain, words_in

STATUS_WORDS = {
    word: status
    for status, known in {
        "active": "active live current paid aktiv true yes",
        "ending": "ending nonrenewing pendingcancel pendingcancellation cancelling canceling",
        "trialing": "trial trialing trialling intrial",
        "unpaid": "unpaid pastdue overdue delinquent failed onhold incomplete",
        "paused": "paused suspended frozen",
        "future": "future scheduled",
        "ended": "ended expired cancelled canceled churned inactive terminated closed false no",
    }.items()
    for word in known.split()
}

# Values that give a field away, whatever the column is called.
TELLING_VALUES: dict[str, Callable[[str], object]] = {
    "email": re.compile(r"[^@\s]+@[^@\s]+").fullmatch,
    "stripe_customer": re.compile(r"cus_\w+").fullmatch,
    "stripe_method": re.compile(r"(pm|card|src)_\w+").fullmatch,
    "id": re.compile(r"sub_\w+").fullmatch,
    "currency": words.parse_currency,
    "interval": words.parse_cadence,
    "status": lambda text: None if plain(text) in ("true", "false", "yes", "no") else STATUS_WORDS.get(plain(text)),
    "country": words.parse_country,
}

_USUAL_INTERVAL_COUNTS = {1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 15, 18, 21, 24, 28, 30, 36, 45, 60, 90, 180, 365}
_ID_WORDS = "id no nr number num ref zip phone code"
_TIME_WORD = re.compile(r"date|time|next|renew|until|through|expir|due|start|end|since|created|paid|(at|on)$")
_YEARS = range(1995, 2101)
_MOST_WORDS = 12  # a status or an interval has few distinct values
# A column with one of these words in its name is something else, whatever its values.
_RULED_OUT_BY = {
    "amount": f"{_ID_WORDS} initial setup signup first last trial tax vat discount refund refunded lifetime spend "
    "balance credit shipping count revenue mrr arr",
    "unit_amount": "initial setup trial tax vat discount",
    "tax_percent": f"{_ID_WORDS} amount total exempt included inclusive incl",
    "period_end": "card trial coupon discount",
    "period_start": "trial",
    "started_at": "trial period term",
    "cancel_at": "trial period term card coupon discount",
    "quantity": f"{_ID_WORDS} max limit used interval",
    "interval": "trial",
    "interval_count": "trial current total remaining left limit max completed cycles id",
    "status": "email card tax",
}


def fits(field: str, column: str, cells: Sequence[str], *, sure_of_name: bool) -> bool:
    """`cells` are those that are not empty. A name that leaves no doubt needs less from them."""
    if set(words_in(column)) & set(_RULED_OUT_BY.get(field, "").split()) and not sure_of_name:
        return False
    if FIELDS[field] == "time":
        return holds_times(column, cells)
    if field == "interval":
        return mostly(words.parse_cadence, cells) or _are_few_words(cells)
    if field == "interval_count":
        return mostly(amounts.parse_count, cells) if sure_of_name else are_interval_counts(cells)
    if field == "status":
        return sure_of_name or any(plain(cell) in STATUS_WORDS or cell in "01" for cell in cells)
    if field == "id" and not sure_of_name:
        return len(set(cells)) * 2 > len(cells) and not mostly(_written_date, cells)
    if field == "country" and cells and mostly(words.parse_flag, cells) and not sure_of_name:
        return False  # "no" is also Norway
    if field == "tax_percent" and not sure_of_name and _may_be_money(column, cells):
        return False
    if field == "name" and cells and mostly(as_amount, cells):
        return False
    if field in ("email", "stripe_customer"):
        return mostly(TELLING_VALUES[field], cells)
    if FIELDS[field] == "text":
        return not cells or not mostly(_written_date, cells)
    return mostly(_BY_KIND.get(FIELDS[field], str), cells)


def holds_times(column: str, cells: Sequence[str]) -> bool:
    """An id such as 45123 also reads as a spreadsheet's day number, so bare numbers need a name that speaks of time."""
    if mostly(_written_date, cells):
        return True
    named_so = _TIME_WORD.search(plain(column)) and set(words_in(column)).isdisjoint(_ID_WORDS.split())
    return bool(named_so) and mostly(lambda text: as_time(text).year in _YEARS or None, cells)


def are_interval_counts(cells: Sequence[str]) -> bool:
    return all(_passes(amounts.parse_count, cell) for cell in cells) and mostly(
        lambda text: amounts.parse_count(text) in _USUAL_INTERVAL_COUNTS or None, cells
    )


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """A cell passes if `test` neither returns None nor raises ValueError."""
    return sum(_passes(test, cell) for cell in cells) >= 0.7 * len(cells)


def as_time(text: str) -> datetime:
    try:
        return parse_time(text, "dmy")
    except ValueError:
        return parse_time(text, "mdy")


def as_amount(text: str) -> object:
    return amounts.marks_that_fit(text) or amounts.parse_number(text, ".")


def _may_be_money(column: str, cells: Sequence[str]) -> bool:
    """Under a name such as "VAT", 5.70 is more likely the tax itself than its rate."""
    named_a_rate = re.search(r"%|rate|percent|pct", column, re.IGNORECASE)
    return not named_a_rate and any(re.fullmatch(r"\d+[.,]\d\d", cell) and cell.strip("0.,") for cell in cells)


def _written_date(text: str) -> datetime | None:
    return None if re.fullmatch(r"\d+([.,]\d+)?", text) else as_time(text)


def _are_few_words(cells: Sequence[str]) -> bool:
    """Intervals in another language, which the user is then asked to translate."""
    others = (_written_date, as_amount, words.parse_flag, words.parse_country, TELLING_VALUES["email"])
    return len(set(cells)) <= _MOST_WORDS and not any(mostly(test, cells) for test in others)


def _passes(test: Callable[[str], object], text: str) -> bool:
    try:
        return test(text) is not None
    except ValueError:
        return False


_BY_KIND: dict[str, Callable[[str], object]] = {
    "amount": as_amount,
    "percent": amounts.parse_percent,
    "count": amounts.parse_count,
    "flag": words.parse_flag,
    "country": words.parse_country,
    "currency": words.parse_currency,
}
