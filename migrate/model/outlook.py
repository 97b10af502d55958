"""Sorts a held subscription by what it will take to move it: time, a decision, or nothing that anyone can do."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import lru_cache

from migrate.model import dates
from migrate.model.reasons import Code, Outlook
from migrate.model.records import Subscription

_HARDEST_FIRST = (Outlook.STAYS, Outlook.DECISION, Outlook.WAITS)


@lru_cache(1024)
def outlook_of(codes: frozenset[str]) -> Outlook:
    """A row is as hard to move as the hardest of its reasons."""
    return min((Code(code).outlook for code in codes), key=_HARDEST_FIRST.index, default=Outlook.DECISION)


def movable_from(sub: Subscription, codes: Iterable[str]) -> datetime | None:
    """When the last of the reasons that pass with time is gone. None if there is none, or one of them has no date."""
    waiting = [code for code in map(Code, codes) if code.outlook == Outlook.WAITS]
    times = [_PASSES_AT[code](sub) if code in _PASSES_AT else None for code in waiting]
    return max(filter(None, times)) if times and all(times) else None


def _after_renewal(sub: Subscription) -> datetime | None:
    return sub.period_end and sub.period_end + dates.TIME_TO_COLLECT


def _start_of_period_before(sub: Subscription, time: datetime | None) -> datetime | None:
    """The last renewal before `time`, or the time itself where it falls in the current period."""
    first, interval = sub.period_end, sub.items[0].price.interval if sub.items else None
    if not (time and first and interval):
        return None
    day = (sub.anchor or first).day
    count = dates.renewals_before(time, first, day, interval)
    return (dates.renewal(first, day, interval, count - 1) if count else time) + dates.TIME_TO_COLLECT


_PASSES_AT: dict[Code, Callable[[Subscription], datetime | None]] = {
    Code.RENEWS_SOON: _after_renewal,
    Code.PENDING_CHARGES: _after_renewal,
    Code.STALE_PERIOD: _after_renewal,
    Code.NOT_STARTED: lambda sub: sub.period_start and sub.period_start + dates.TIME_TO_COLLECT,
    Code.RENEWAL_PENDING: lambda sub: sub.period_start and sub.period_start + dates.TIME_TO_COLLECT,
    Code.ENDS_WITHOUT_CARD: _after_renewal,
    Code.STUB_AFTER_TRIAL: _after_renewal,
    Code.ENDS_LATER: lambda sub: _start_of_period_before(sub, sub.ends_at),
    Code.CHANGES_LATER: lambda sub: _start_of_period_before(sub, sub.scheduled.at if sub.scheduled else None),
}
