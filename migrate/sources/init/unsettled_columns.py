"""Finds the columns that `migrate init` could not map, but that look as if they change a bill."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from migrate.sources.cells.words import parse_flag
from migrate.sources.init.value_checks import are_interval_counts, as_amount, holds_times, mostly
from migrate.sources.tables.headers import words_in


class _Suspicion(NamedTuple):
    what: str
    name: str  # a pattern for the column's name, as words in lower case with spaces between
    values: Callable[[str, Sequence[str]], bool]


def _numbers(column: str, cells: Sequence[str]) -> bool:
    """Some are enough, as such a column may say "unlimited" or "none" in most rows."""
    return not cells or any(mostly(as_amount, [cell]) for cell in set(cells))


def _numbers_or_spans(column: str, cells: Sequence[str]) -> bool:
    return _numbers(column, cells) or any(re.fullmatch(r"\d+ ?[^\W\d]+", cell) for cell in cells)


def _dates_or_flags(column: str, cells: Sequence[str]) -> bool:
    return holds_times(column, cells) or mostly(parse_flag, cells)


def _anything(column: str, cells: Sequence[str]) -> bool:
    return True


_SUSPICIONS = (
    _Suspicion(
        "a discount",
        r"discount|coupon|promo(?!tional)|voucher|rebate|reduction|rabatt|gutschein|remise|\boff\b|"
        r"\b(disc|comped|complimentary|savings?|descuento|desconto|s[ck]onto|korting)\b",
        _anything,
    ),
    _Suspicion(
        "tax",
        r"(\btax(?!onom|i\b)|tax\b|steuer|impuesto|\b(vat|[ics]?gst|[hpq]st|mwst|ust|tva|iva|btw|moms|mva|alv)\b)"
        r"(?!.*\b(id|no|nr|number)\b)",
        _anything,
    ),
    _Suspicion(
        "a limit on the number of payments",
        r"limit|\bmax|remaining|\bleft\b|instal+ment|payments|charges|cycles|renewals|occurrences|\btimes\b|duration|"
        r"length|\bterms?\b|expire|laufzeit|rebills?\b|commitment|\braten\b",
        _numbers_or_spans,
    ),
    _Suspicion(
        "a count of intervals or units",
        r"\bcount\b|freq|interval|cycle|period|\bevery\b|\bqty\b|quantit|seats|licen[cs]es|\bunits\b|"
        r"\b(days|weeks|months|years)\b|\b(num|number) of\b|anzahl|menge",
        _numbers_or_spans,
    ),
    _Suspicion("a further charge or credit", r"add ?on|shipping|surcharge|\bcredits?\b(?! card)|balance", _numbers),
    _Suspicion(
        "another price or a total",
        r"^(?!.*\b(paid|spend|spent|lifetime|last|refund\w*|revenue|orders)\b).*\b(price|amount|total|fees?|cost)\b",
        _numbers,
    ),
    _Suspicion(
        "an end or a pause",
        r"cancel|pause|suspend|\bends?\b|enddate|terminat|deleted|\b(stop|final)\b|\b(not?|non) ?renew|"
        r"^(?!.*(card|paid)).*(expir|until)",
        _dates_or_flags,
    ),
)
_NO_CHARGE = re.compile(r"\b(zip|postal|postcode|phone|address\d?|id)\b")


def suspicion_of(column: str, cells: Sequence[str], *, interval_lacks_count: bool) -> str | None:
    """What an unused column looks like, if that could change a bill. `cells` are those that are not empty."""
    name = " ".join(words_in(column))
    for what, pattern, values in _SUSPICIONS:
        if re.search(pattern, name) and values(column, cells) and (values is _anything or not _NO_CHARGE.search(name)):
            return what
    if cells and mostly(re.compile(r"[\d.,]+ ?%").fullmatch, cells):
        return "a rate of tax or discount"
    if interval_lacks_count and set(cells) - {"1"} and are_interval_counts(cells) and not _NO_CHARGE.search(name):
        return "a count of intervals or units"
    return None
