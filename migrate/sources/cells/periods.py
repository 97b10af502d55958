"""Does calendar arithmetic on billing periods, and derives a billing interval from a period's length."""

from calendar import monthrange
from datetime import UTC, date, datetime, timedelta, tzinfo

from dateutil.relativedelta import relativedelta

from migrate.model.records import Interval, Unit

_CLOCK_CHANGE = 3600 + 60  # seconds by which summer time and a cell without seconds can stretch a period
_MONTH_LOOKALIKES = {28, 30, 56, 60, 84, 90, 180}  # day counts that plans really use, and that months can also span


def shift(moment: datetime, interval: Interval, times: int) -> datetime:
    count = interval.length * times
    if interval.unit in ("day", "week"):
        return moment + timedelta(days=count * (7 if interval.unit == "week" else 1))
    return moment + relativedelta(months=count * (12 if interval.unit == "year" else 1))


def next_midnight(moment: datetime, zone: tzinfo) -> datetime:
    return (moment.astimezone(zone) + timedelta(days=1)).replace(hour=0, minute=0, second=0).astimezone(UTC)


def month_end_anchor(end: datetime) -> datetime | None:
    """A 31st, if `end` is a month's last day: that anchor puts every later renewal on a last day too."""
    return end + relativedelta(month=12, day=31) if end.day == monthrange(end.year, end.month)[1] else None


def start_of(end: datetime, interval: Interval, billing_days: list[int]) -> datetime:
    """One interval before `end`. A period ending on 28 February began on 31 January if that is a billing day."""
    start = shift(end, interval, -1)
    if interval.unit in ("month", "year") and end.day == monthrange(end.year, end.month)[1]:
        return start + relativedelta(day=next((day for day in billing_days if day >= end.day), end.day))
    return start


def whole_months(start: date, end: date) -> int | None:
    """31 January to 28 February is a month, and so is 28 February to 31 March."""
    months = (end.year - start.year) * 12 + end.month - start.month
    cut_short = start if start.day < end.day else end
    if months > 0 and (start.day == end.day or cut_short.day == monthrange(cut_short.year, cut_short.month)[1]):
        return months
    return None


def length_in(unit: Unit, start: datetime, end: datetime) -> int | None:
    """How many of the unit the period spans, if it is a whole number of them."""
    if unit == "month" and start.day == end.day and start.hour == end.hour:
        return max(0, (end.year - start.year) * 12 + end.month - start.month) or None
    days, rest = divmod(int((end - start).total_seconds()) + _CLOCK_CHANGE, 86400)
    if days < 1 or rest > 2 * _CLOCK_CHANGE:
        return None
    count = days if unit in ("day", "week") else whole_months(start, end)
    size = {"week": 7, "year": 12}.get(unit, 1)
    return count // size if count and count % size == 0 else None


def interval_of(start: datetime, end: datetime, billed_since: datetime | None) -> Interval | None:
    """The interval where the file gives no unit, if only one fits.

    February is both a month and four weeks, and a first period may be cut short to meet a billing day. So anything
    but plain months must also fit the whole time since billing began.
    """
    days, months = length_in("day", start, end), length_in("month", start, end)
    if days is None:
        return None
    by_months = (Interval("month", months) if months % 12 else Interval("year", months // 12)) if months else None
    if by_months and days not in _MONTH_LOOKALIKES:
        return by_months
    if billed_since is None or billed_since >= start:
        return None
    by_days = Interval("day", days) if days % 7 else Interval("week", days // 7)
    fitting = [
        interval
        for interval in (by_months, by_days)
        if interval and (length := length_in(interval.unit, billed_since, end)) and length % interval.length == 0
    ]
    return fitting[0] if len(fitting) == 1 else None
