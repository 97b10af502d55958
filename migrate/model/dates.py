"""Renewal dates: the anchor that keeps them on their day, and how early UniBee acts on them."""

from calendar import isleap
from datetime import datetime, timedelta

from migrate.model.records import Discount, Interval, Subscription

INVOICE_LEAD = {"day": timedelta(hours=1), "week": timedelta(days=1), "month": timedelta(3), "year": timedelta(15)}
LEAST_LEAD = timedelta(hours=3)
# Stripe keeps a renewal as an unpaid draft for about an hour, and a row cannot move until it is paid.
TIME_TO_COLLECT = timedelta(hours=2)
_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MONTHS = {"month": 1, "year": 12}
_MINUTE = timedelta(minutes=1)


class UnclearAnchor(Exception):
    pass


def show(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


def show_span(span: timedelta) -> str:
    hours = span // timedelta(hours=1)
    return f"{hours // 24} days" if hours > 24 and not hours % 24 else f"{hours} hours"


def same_minute(one: datetime, other: datetime) -> bool:
    """Stripe's CSV drops the seconds that its API has."""
    return abs(one - other) < _MINUTE


def by_month(interval: Interval | None) -> bool:
    return interval is None or interval.unit in _MONTHS


def _month_length(year: int, month: int) -> int:
    return 29 if month == 2 and isleap(year) else _MONTH_LENGTHS[month - 1]


def _shift(time: datetime, months: int, day: int) -> datetime:
    year, month = divmod(time.year * 12 + time.month - 1 + months, 12)
    return time.replace(year, month + 1, day if day <= 28 else min(day, _month_length(year, month + 1)))


def renewal(first: datetime, anchor_day: int, interval: Interval, number: int) -> datetime:
    """The date of a renewal, where `first` is number 0."""
    if interval.unit in _MONTHS:
        return _shift(first, _MONTHS[interval.unit] * interval.length * number, anchor_day)
    return first + timedelta(days=interval.length * number * (7 if interval.unit == "week" else 1))


def renewals_before(limit: datetime, first: datetime, anchor_day: int, interval: Interval) -> int:
    count = 0
    while renewal(first, anchor_day, interval, count) + _MINUTE <= limit:
        count += 1
    return count


def renewals_left(discount: Discount, first: datetime, anchor_day: int, interval: Interval | None) -> int | None:
    """How many renewals, from `first` on, a discount applies to. None if it lasts for ever, or its end is not known."""
    if discount.duration == "once":
        return 1
    if discount.duration == "repeating" and discount.renewals_left is None and discount.ends_at and interval:
        return renewals_before(discount.ends_at, first, anchor_day, interval)
    return discount.renewals_left


def anchor_for(sub: Subscription, start: datetime, end: datetime, interval: Interval | None, fresh: bool) -> datetime:
    """A time on the renewal day that UniBee accepts, which is one not after the period's start.

    `fresh` says that the billing cycle begins at `end`, as after a trial or a change of interval.
    """
    if not by_month(interval):
        assert interval is not None
        cycle = renewal(end, 0, interval, 1) - end
        return end + (start - end) // cycle * cycle
    day = end.day if fresh else _anchor_day(sub, start, end, interval)
    if sub.anchor and sub.anchor.day == day and sub.anchor <= start:
        return sub.anchor
    if start.day == day:
        return start
    back = stride = 12 if interval and interval.unit == "year" else 1
    if stride == 12:
        day = min(day, 29 if end.month == 2 else _MONTH_LENGTHS[end.month - 1])
    while (anchor := _shift(end, -back, day)) > start or anchor.day != day:
        back += stride
    return anchor


def _falls_on(day: int, time: datetime) -> bool:
    return day == time.day or day > time.day == _month_length(time.year, time.month)


def _anchor_day(sub: Subscription, start: datetime, end: datetime, interval: Interval | None) -> int:
    if sub.anchor:
        if interval and not _falls_on(sub.anchor.day, end):
            raise UnclearAnchor(f"the anchor is on day {sub.anchor.day}, but the period ends on day {end.day}")
        return sub.anchor.day
    if end.day < 28 or end.day == 31 or end.day < _month_length(end.year, end.month):
        return end.day
    return _month_end_day(sub, start, end, interval or Interval("month"))


def _month_end_day(sub: Subscription, start: datetime, end: datetime, interval: Interval) -> int:
    """The period ends on a short month's last day, which several anchors would give."""
    days = list(range(end.day, 32))
    days = [day for day in days if renewal(end, day, interval, -1).date() == start.date()] or days
    futures = {tuple(renewal(end, day, interval, number) for number in range(1, 13)) for day in days}
    if len(futures) == 1:
        return days[0]
    for began in (sub.trial_end, sub.started_at, sub.created_at):
        if began and began.day in days and began.time() == end.time():
            return began.day
    raise UnclearAnchor(f"a period that ends on {end:%d %B} fits a renewal day of {days[0]} as well as {days[-1]}")
