"""From the reasons that hold a subscription, says what it will take to move it, and from which date it can move."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from migrate.model import dates
from migrate.model.reasons import Code, Outlook
from migrate.model.records import Interval, Item, Phase, Subscription

_HARDEST_FIRST = (Outlook.STAYS, Outlook.DECISION, Outlook.WAITS)


@lru_cache(1024)
def outlook_of(codes: frozenset[str]) -> Outlook:
    """A row is as hard to move as the hardest of its reasons."""
    return min((Code(code).outlook for code in codes), key=_HARDEST_FIRST.index, default=Outlook.DECISION)


def movable_from(sub: Subscription, codes: Iterable[str], now: datetime) -> datetime | None:
    """When the last of the reasons that pass with time is gone.

    None if there is no such reason, or if one of them has no date or has outlasted it, as a slow payment does.
    """
    waiting = [code for code in map(Code, codes) if code.outlook == Outlook.WAITS]
    times = [_PASSES_AT[code](sub) if code in _PASSES_AT else None for code in waiting]
    return max(filter(None, times)) if times and all(time and time > now for time in times) else None


def _after_renewal(sub: Subscription) -> datetime | None:
    return sub.period_end and min(sub.period_end, sub.ends_at or sub.period_end) + dates.TIME_TO_COLLECT


class _Period(NamedTuple):
    start: datetime | None  # None for the current period
    end: datetime
    lead: timedelta  # a row cannot move this long before the end


def _interval(items: tuple[Item, ...]) -> Interval | None:
    return items[0].price.interval if items else None


def _period_up_to(sub: Subscription, time: datetime) -> _Period | None:
    """The source's period that ends at `time` or next after it."""
    first, interval = sub.period_end, _interval(sub.items)
    if not (first and interval):
        return None
    day = (sub.anchor or first).day
    for phase in sub.phases:
        coming = _interval(phase.items) or interval
        if phase.at < time and (coming != interval or "billing day" in phase.changes):
            first, day, interval = phase.at, phase.at.day, coming
    count = dates.renewals_before(time, first, day, interval)
    start, end = (dates.renewal(first, day, interval, number) for number in (count - 1, count))
    return _Period(start if count else None, end, max(dates.LEAST_LEAD, dates.INVOICE_LEAD[interval.unit]))


def _in_last_period(sub: Subscription) -> datetime | None:
    """Where its last period is too short to move in, the time when it has ended."""
    if not (sub.ends_at and (period := _period_up_to(sub, sub.ends_at))):
        return None
    begun = period.start and period.start + dates.TIME_TO_COLLECT
    return begun if begun and begun + period.lead < sub.ends_at else sub.ends_at + dates.TIME_TO_COLLECT


def _after_pause(sub: Subscription) -> datetime | None:
    if not (sub.pause and sub.pause.until):
        return None
    resumed = sub.pause.until + dates.TIME_TO_COLLECT
    if sub.pause.kind == "restart":
        return resumed
    period = _period_up_to(sub, sub.pause.until)
    if period and (sub.pause.kind == "draft" or resumed + period.lead >= period.end):
        return period.end + dates.TIME_TO_COLLECT
    return resumed


def _after_schedule(sub: Subscription) -> datetime | None:
    """From when at most one change is left, and UniBee can make it. One in mid-period is billed at the next renewal."""
    phases = sub.phases or ([Phase(*sub.scheduled, None, (), ("items",))] if sub.scheduled else [])
    if not phases or (period := _period_up_to(sub, phases[-1].at)) is None:
        return None
    *earlier, last = phases
    at_renewal = dates.same_minute(last.at, period.end) and last.changes == ("items",)
    if period.start and at_renewal and all(phase.at <= period.start for phase in earlier):
        before = earlier[-1].items if earlier else sub.items
        if _can_be_scheduled(before, last.items):
            return period.start + dates.TIME_TO_COLLECT
    return period.end + dates.TIME_TO_COLLECT


def _can_be_scheduled(before: tuple[Item, ...], after: tuple[Item, ...]) -> bool:
    """UniBee schedules a change between paid plans of one product and currency."""
    mains = [
        max(items, key=lambda item: (item.price.amount or 0) * item.quantity).price
        for items in (before, after)
        if items
    ]
    return len({(price.product_id, price.currency) for price in mains}) == 1 and all(
        price.amount != 0 for price in mains
    )


def _after_shorter_discounts(sub: Subscription) -> datetime | None:
    """When only those are left that run out last."""
    first, interval = sub.period_end, _interval(sub.scheduled.items if sub.scheduled else sub.items)
    if not (first and interval):
        return None
    day = (sub.anchor or first).day
    counts = {dates.renewals_left(discount, first, day, interval) for discount in sub.discounts}
    ends = sorted(filter(None, counts))
    shorter = ends if None in counts else ends[:-1]
    return dates.renewal(first, day, interval, shorter[-1] - 1) + dates.TIME_TO_COLLECT if shorter else None


_PASSES_AT: dict[Code, Callable[[Subscription], datetime | None]] = {
    Code.RENEWS_SOON: _after_renewal,
    Code.PENDING_CHARGES: _after_renewal,
    Code.STALE_PERIOD: _after_renewal,
    Code.NOT_STARTED: lambda sub: sub.period_start and sub.period_start + dates.TIME_TO_COLLECT,
    Code.RENEWAL_PENDING: lambda sub: sub.period_start and sub.period_start + dates.TIME_TO_COLLECT,
    Code.ENDS_WITHOUT_CARD: _after_renewal,
    Code.STUB_AFTER_TRIAL: _after_renewal,
    Code.ENDS_LATER: _in_last_period,
    Code.PAUSED: _after_pause,
    Code.CHANGES_LATER: _after_schedule,
    Code.SCHEDULE_PENDING: _after_schedule,
    Code.DISCOUNT_CHANGES: _after_shorter_discounts,
}
