"""The metadata that `migrate stripe stop` leaves on a Stripe subscription, and what a later read can tell from it.

The marks are enough to tell our stop from a customer's cancellation, and to reverse it, without the ledger. Each one
names the period that it belongs to, so one that is left over from a stop that was reversed by hand claims nothing.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from migrate.model.records import Subscription
from migrate.sources.json_node import Node

PERIOD_MARK = "unibee_migrate_stopped_at"  # the end of the period with which we set it to end
TIME_MARK = "unibee_migrate_stopped_on"  # when we did so, by Stripe's clock
SCHEDULE_MARK = "unibee_migrate_schedule"  # the period's end, a space, and the id of the schedule that we released
STOP_COMMENT = "Billing moved to UniBee"  # in `cancellation_details`
RELEASED_SCHEDULE = "released_schedule"  # not Stripe's: the reader adds the schedule that SCHEDULE_MARK names

# TIME_MARK is taken just before the call, and Stripe sets `canceled_at` when the call arrives.
CALL_TIME = timedelta(minutes=1)


class StopState(NamedTuple):
    stopped_by_us: bool = False
    cancelled_after_stop: bool = False


class ScheduleMark(NamedTuple):
    period: str  # the period's end when we released the schedule, as `mark_of` writes it
    schedule_id: str


def mark_of(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def without_marks(metadata: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in metadata.items() if key not in (PERIOD_MARK, TIME_MARK, SCHEDULE_MARK)}


def stop_state(sub: Node, metadata: Mapping[str, Any], period_end: datetime | None) -> StopState:
    """Who set the subscription to end: we did, or the customer did after us. Neither if it was never stopped."""
    ends_at = sub.time("ended_at") or sub.time("cancel_at")
    if PERIOD_MARK not in metadata or period_end is None:
        return StopState()
    if not (sub.flag("cancel_at_period_end") or (ends_at and ends_at <= period_end)):
        return StopState()
    # A trial that is cut or extended moves the period, and the stop moves with it.
    still_our_request = sub.has("canceled_at") and sub.child("cancellation_details").text("comment") == STOP_COMMENT
    if metadata[PERIOD_MARK] != mark_of(period_end) and not still_our_request:
        return StopState()
    theirs = bool(ends_at and ends_at < period_end) or _cancelled_again(sub, metadata)
    return StopState(not theirs, theirs)


def _cancelled_again(sub: Node, metadata: Mapping[str, Any]) -> bool:
    """Stripe moves `canceled_at` with each request to cancel, and a customer's request replaces our comment."""
    stopped_on, cancelled_on = metadata.get(TIME_MARK), sub.time("canceled_at")
    if not isinstance(stopped_on, str):
        return False
    details = sub.child("cancellation_details")
    later = bool(cancelled_on and mark_of(cancelled_on - CALL_TIME) > stopped_on)
    return later or details.has("feedback") or details.text("comment") not in ("", STOP_COMMENT)


def with_marks_read(sub: Subscription) -> Subscription:
    """For a row of the dashboard's CSV, which has the marks in its metadata columns, and times without seconds."""
    metadata, end = sub.metadata or {}, sub.period_end
    for_this_period = end and str(metadata.get(PERIOD_MARK)).startswith(f"{end:%Y-%m-%dT%H:%M}")
    ended_early = end and sub.ends_at and sub.ends_at < end
    stopped = bool(for_this_period and sub.will_not_renew and not ended_early)
    return sub._replace(metadata=without_marks(metadata) or None, stopped_by_us=stopped)


def read_schedule_mark(metadata: Mapping[str, Any]) -> ScheduleMark:
    period, _, schedule_id = str(metadata.get(SCHEDULE_MARK, "")).partition(" ")
    return ScheduleMark(period, schedule_id)
