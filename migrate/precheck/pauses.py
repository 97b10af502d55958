"""Carries a pause with a date to resume as one long period, which ends at the first renewal that is collected."""

from datetime import datetime

from migrate.model import dates
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import Discount, Subscription, place
from migrate.precheck.decision_builder import DecisionBuilder


def end_of_pause(builder: DecisionBuilder, choices: Choices) -> datetime | None:
    """The first renewal of a paused subscription that the source will collect. Holds the row if that is in doubt."""
    sub = builder.subscription
    renewal = _first_collected(sub)
    if isinstance(renewal, str):
        builder.hold(Code.PAUSED, f"{renewal} ({place(sub)})")
        return None
    message = f"it is paused, and UniBee would show it as active until its next bill on {dates.show(renewal)}"
    builder.resumes = builder.ask(choices.accept_status_change, Code.SHOWN_AS_ACTIVE, message)
    return renewal


def _first_collected(sub: Subscription) -> datetime | str:
    """The time, or why it cannot be relied on."""
    pause, first, interval = sub.pause, sub.period_end, sub.items[0].price.interval if sub.items else None
    if not (pause and pause.until):
        return "it is paused, with no date to resume"
    paused = f"it is paused until {dates.show(pause.until)}"
    if pause.kind == "draft":
        return f"{paused}, and the invoices until then may yet be collected"
    if pause.kind != "skip" or not (first and interval and sub.anchor):
        return f"{paused}, and the source sets its next period only then"
    if sub.source_status != "active":
        return f"{paused}, and its status is {sub.source_status}"
    if sub.phases or (sub.will_not_renew and not sub.stopped_by_us):
        return f"{paused}, and is also set to change or to end"
    skipped = dates.renewals_before(pause.until - dates.TIME_TO_COLLECT, first, sub.anchor.day, interval)
    renewal = dates.renewal(first, sub.anchor.day, interval, skipped)
    if renewal <= pause.until:
        return f"{paused}, which is too near a renewal to say whether that one is collected"
    discounts = (*sub.discounts, *filter(None, [sub.customer.coupon]))
    if skipped and (sub.customer.credit or not all(_outlasts(discount, renewal) for discount in discounts)):
        return f"{paused}, and the invoices until then may use up its balance or a coupon"
    return renewal


def _outlasts(discount: Discount, renewal: datetime) -> bool:
    return discount.duration == "forever" or bool(discount.ends_at and discount.ends_at > renewal)
