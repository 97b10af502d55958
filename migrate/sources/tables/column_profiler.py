"""Profiles a whole table to find its date order, its decimal mark, and how each price is used."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from operator import itemgetter

from migrate.model.errors import InputError
from migrate.sources.cells.amounts import marks_that_fit
from migrate.sources.cells.periods import whole_months
from migrate.sources.cells.times import ORDERLESS, in_order
from migrate.sources.cells.words import parse_cadence
from migrate.sources.read_options import DateOrder, DecimalMark
from migrate.sources.tables import fields
from migrate.sources.tables.column_binding import ColumnBinding, Row

Parts = tuple[str, ...]

_ORDERLESS_CELL = re.compile(rf"\n[ \t\xa0]*{ORDERLESS.pattern}")
_ORDERS: dict[DateOrder, str] = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_USUAL_MONTHS = (1, 2, 3, 4, 6, 12, 24, 36)
_OUTVOTED = 10  # cells outnumbered this many times are slips, and are held; more than that is a file in two styles
_MOST_VALUES = 20_000
_SAMPLES_EACH = 6
_PRICE_FIELDS = ("price_id", "currency", "amount", "quantity", "interval", "status")
_PERIOD_FIELDS = ("period_start", "period_end", "trial_end", "started_at")


def picker(columns: Sequence[int]) -> Callable[[Sequence[str]], tuple[str, ...]]:
    """Like itemgetter, but the answer is a tuple for any number of columns."""
    if len(columns) > 1:
        return itemgetter(*columns)
    return lambda cells: tuple(cells[column] for column in columns)


class ColumnProfiler:
    """Sees every row of one file, a batch at a time, and keeps only distinct values, up to a bound."""

    def __init__(self, binding: ColumnBinding, *, sample_prices: bool = False) -> None:
        self.binding = binding
        by_order = not (binding.date_order or binding.format.date_format)
        self._date_columns = binding.columns(fields.of_kind("time")) if by_order else []
        self._amount_columns = [] if binding.decimal_mark else binding.columns(fields.of_kind("amount"))
        self._dates: dict[Parts, int] = {}
        self._periods: set[tuple[Parts, Parts, str]] = set()
        self._amounts: dict[str, int] = {}
        self._sampling = sample_prices
        self._sampled_columns = binding.columns(_PRICE_FIELDS + _PERIOD_FIELDS)
        self._samples: dict[Parts, list[Parts]] = {}

    def see(self, rows: list[list[str]]) -> None:
        for column in self._date_columns:
            filled = list(filter(None, map(itemgetter(column), rows)))
            if filled and not "200" <= min(filled) <= max(filled) < "20:":  # those all begin with a year
                self._dates.update(dict.fromkeys(_ORDERLESS_CELL.findall("\n" + "\n".join(filled)), column))
        if self._dates and len(self._periods) < _MOST_VALUES:
            self._see_periods(rows)
        for column in self._amount_columns:
            texts = dict.fromkeys(map(itemgetter(column), rows))
            marked = [text for text in texts if text not in self._amounts and ("." in text or "," in text)]
            self._amounts.update(dict.fromkeys(islice(marked, _MOST_VALUES - len(self._amounts)), column))
        if self._sampling:
            self._sample(rows)

    def finish(self) -> list[str]:
        """Sets the binding's date order and decimal mark. Returns what the user should be told."""
        self.binding.decimal_mark = self.binding.decimal_mark or self._decimal_mark()
        order = self._date_order()
        if order is None:
            return []
        self.binding.date_order = order
        return [f"{self.binding.name}: dates read as {_ORDERS[order]}."]

    def samples(self) -> Iterable[Row]:
        """A few rows for each way in which a price is used, holding only the price's and the period's cells."""
        for kept in self._samples.values():
            for picked in kept:
                cells = self.binding.padded([])
                for column, text in zip(self._sampled_columns, picked, strict=True):
                    cells[column] = text
                yield Row(self.binding, 0, cells)

    def _sample(self, rows: list[list[str]]) -> None:
        use_of, pick = picker(self.binding.columns(_PRICE_FIELDS)), picker(self._sampled_columns)
        for use, cells in zip(map(use_of, rows), rows, strict=True):
            kept = self._samples.get(use)
            if kept is None:
                if len(self._samples) < _MOST_VALUES:
                    self._samples[use] = [pick(cells)]
            elif len(kept) < _SAMPLES_EACH and len(self._samples) < _MOST_VALUES // _SAMPLES_EACH:
                kept.append(pick(cells))

    def _see_periods(self, rows: list[list[str]]) -> None:
        names = ("period_start", "last_paid_at", "period_end", "trial_end", "interval")
        for began, paid, ends, trial_ends, interval in zip(
            *(self.binding.column(name, rows) for name in names), strict=True
        ):
            start, end = ORDERLESS.match(began or paid), ORDERLESS.match(ends)
            if start and end and trial_ends != ends:
                self._periods.add((start.groups(), end.groups(), interval or self.binding.fillers.get("interval", "")))

    def _date_order(self) -> DateOrder | None:
        readable = [parts for parts in self._dates if any(in_order(parts, order) for order in _ORDERS)]
        if not readable:
            return None
        periods = list(self._periods)
        fits = {
            order: [bool(in_order(parts, order)) for parts in readable] + [_fits(*period, order) for period in periods]
            for order in _ORDERS
        }
        # Year first with two digits is so rare that it has to do better than both others, not merely as well.
        if _beats(fits["ymd"], fits["dmy"]) and _beats(fits["ymd"], fits["mdy"]):
            return "ymd"
        if _beats(fits["dmy"], fits["mdy"]):
            return "dmy"
        if _beats(fits["mdy"], fits["dmy"]):
            return "mdy"
        unclear = [parts for parts in readable if in_order(parts, "dmy") != in_order(parts, "mdy")]
        if unclear:
            raise self._unclear(
                self._dates[unclear[0]],
                f"it is unclear whether the day or the month comes first in dates such as {'/'.join(unclear[0])}",
                "--date-order dmy or --date-order mdy",
            )
        return None

    def _decimal_mark(self) -> DecimalMark | None:
        marks = {text: fitting for text in self._amounts if (fitting := marks_that_fit(text.strip()))}
        if not marks:
            return None
        votes = Counter(fitting[0] for fitting in marks.values() if len(fitting) == 1)
        for mark, count in votes.items():
            if count >= _OUTVOTED * (votes.total() - count):
                return mark
        examples = list({tuple(fitting): text for text, fitting in marks.items()}.values())
        shown = " and ".join(f'"{text.strip()}"' for text in examples)
        raise self._unclear(
            self._amounts[examples[0]],
            f"the decimal mark is unclear in amounts such as {shown}",
            "--decimal-mark . or --decimal-mark ,",
        )

    def _unclear(self, column: int, what: str, options: str) -> InputError:
        return InputError(f'{self.binding.name}, column "{self.binding.header[column]}": {what}. Give {options}')


def _beats(ours: list[bool], theirs: list[bool]) -> bool:
    votes = Counter(zip(ours, theirs, strict=True))
    return votes[True, False] >= max(1, _OUTVOTED * votes[False, True])


def _fits(start_parts: Parts, end_parts: Parts, interval: str, order: DateOrder) -> bool:
    """Whether the period has a usual length when read in this order."""
    start, end = in_order(start_parts, order), in_order(end_parts, order)
    if start is None or end is None:
        return False
    try:
        unit, length = parse_cadence(interval)
    except ValueError:
        return whole_months(start, end) in _USUAL_MONTHS or (end - start).days in (7, 14, 28)
    days, months = (end - start).days, whole_months(start, end)
    if unit == "day":
        return days in ((length,) if length else (1, 7, 14, 28, 30, 60, 90, 180, 365))
    if unit == "week":
        return days in ((7 * length,) if length else (7, 14, 21, 28, 42, 56, 84))
    if unit == "year":
        return months in ((12 * length,) if length else (12, 24, 36))
    return months in ((length,) if length else _USUAL_MONTHS)
