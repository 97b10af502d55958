"""Billing dates. Times are seconds since 1970, as in Stripe's objects."""

from collections.abc import Mapping
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any

from dateutil.relativedelta import relativedelta

HOUR = 3600
DAY = 24 * HOUR

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "year": 12}

Recurring = Mapping[str, Any]


def to_seconds(time: datetime) -> int:
    return int(time.timestamp())


def to_time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def shifted(anchor: int, recurring: Recurring, cycles: int) -> int:
    """That many cycles from the anchor. A month that lacks the anchor's day gives its last day."""
    unit, count = recurring["interval"], int(recurring["interval_count"]) * cycles
    if unit in _DAYS:
        return anchor + count * _DAYS[unit] * DAY
    return to_seconds(to_time(anchor) + relativedelta(months=count * _MONTHS[unit]))


def cycle_around(anchor: int, recurring: Recurring, time: int) -> tuple[int, int]:
    """The start and end of the whole cycle that contains this time, which may lie before the anchor."""
    usual_days = (_DAYS.get(recurring["interval"]) or _MONTHS[recurring["interval"]] * 30.44) * recurring[
        "interval_count"
    ]
    cycles = round((time - anchor) / (usual_days * DAY))
    while (start := shifted(anchor, recurring, cycles)) > time:
        cycles -= 1
    while (end := shifted(anchor, recurring, cycles + 1)) <= time:
        start, cycles = end, cycles + 1
    return start, end


def share_of_cycle(anchor: int, recurring: Recurring, start: int, end: int) -> Fraction:
    """Stripe prorates to the second."""
    first, last = cycle_around(anchor, recurring, start)
    return Fraction(end - start, last - first)
