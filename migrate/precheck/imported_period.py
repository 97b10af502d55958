"""Works out the period to import: the source's, cut short by an end or drawn out by a pause."""

from datetime import datetime
from typing import NamedTuple

from migrate.model import dates
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import Status, Subscription, place
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.later_changes import with_schedule_settled
from migrate.precheck.pauses import end_of_pause
from migrate.precheck.plan_matching import PlanMatcher
from migrate.precheck.row_checks import check_period, check_trial_anchor


class ImportedPeriod(NamedTuple):
    start: datetime
    end: datetime
    anchor: datetime
    in_trial: bool
    ends: bool  # at `end`, and is never billed again
    subscription: Subscription  # with the terms that UniBee is to have from `end` on


def period_of(builder: DecisionBuilder, matcher: PlanMatcher, choices: Choices, now: datetime) -> ImportedPeriod | None:
    """Holds the row for whatever is wrong with its dates. None if it cannot be priced either."""
    sub = builder.subscription
    resumes_at = end_of_pause(builder, choices) if sub.pause and sub.status == Status.PAUSED else None
    trial_end = sub.trial_end
    in_trial = sub.status == Status.TRIALING or bool(trial_end and trial_end > now)
    start = _derived_start(sub, now) if sub.period_start_derived else sub.period_start
    end = trial_end if in_trial and trial_end else sub.period_end
    if start is None or end is None:
        if not builder.reasons:
            builder.hold(Code.MISSING_VALUE, f"its current period has no start or no end ({place(sub)})")
        return None
    check_period(sub, start, end, now, builder)
    ends_at = _end_in_period(builder, max(start, now), end) if sub.ends_at or sub.ends_at_period_end else None
    if sub.problems or end <= start:
        return None
    ends = ends_at is not None
    if in_trial and not ends and not check_trial_anchor(sub, end, builder):
        return None  # its next bill is for a part period, which no later check would understand
    if ends_at and ends_at != end:  # should it be revived in UniBee, its next period is then a whole one
        anchor = dates.anchor_for(sub, start, ends_at, matcher.interval_of(sub.items), fresh=True)
    else:
        anchor = _anchor(builder, matcher, start, end, in_trial, ends)
    if sub.scheduled or (sub.phases and not ends):
        sub = with_schedule_settled(sub, end, anchor, choices, builder)
    return ImportedPeriod(start, ends_at or resumes_at or end, anchor, in_trial, ends, sub)


def _derived_start(sub: Subscription, now: datetime) -> datetime | None:
    """A start that was worked back from a postponed payment would lie in the future."""
    start, began = sub.period_start, sub.started_at
    return began if start and began and began <= now < start else start


def _end_in_period(builder: DecisionBuilder, after: datetime, end: datetime) -> datetime | None:
    """When it ends, if that is in what is left of its period. Holds a row that ends at any other time."""
    sub = builder.subscription
    if sub.ends_at_period_end or (sub.ends_at and dates.same_minute(sub.ends_at, end)):
        return None if sub.stopped_by_us else end
    if sub.ends_at and not after < sub.ends_at < end:
        builder.hold(Code.ENDS_LATER, f"it ends {dates.show(sub.ends_at)}, and its period {dates.show(end)}")
        return None
    return sub.ends_at


def _anchor(
    builder: DecisionBuilder, matcher: PlanMatcher, start: datetime, end: datetime, in_trial: bool, ends: bool
) -> datetime:
    sub = builder.subscription
    now_billed = matcher.interval_of(sub.items)
    interval = matcher.interval_of(sub.scheduled.items) if sub.scheduled else now_billed
    try:
        fresh = interval != now_billed or (in_trial and (sub.anchor is None or sub.anchor <= start))
        return dates.anchor_for(sub, start, end, interval, fresh)
    except dates.UnclearAnchor as doubt:
        if not ends:
            builder.hold(Code.ANCHOR_UNCLEAR, f"{doubt} ({place(sub)})")
        return start
