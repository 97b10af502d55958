"""Decides what becomes of a schedule. UniBee keeps one change of items, and only for the next renewal.

A price rise at a later renewal can be made at once, with a discount that takes the rise off until then. With any other
schedule the row waits; `migrate.model.outlook` says until when.
"""

from datetime import datetime

from migrate.model import dates, money
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item, Subscription, place
from migrate.precheck.check_results import CheckResults
from migrate.precheck.plan_matching import variant_of

_CODE = "UNTIL-PRICE-CHANGE"


def with_schedule_settled(
    sub: Subscription, renews_at: datetime, anchor: datetime, choices: Choices, findings: CheckResults
) -> Subscription:
    """The subscription as it is to be priced. Holds the row if UniBee cannot follow its schedule."""
    others = dict.fromkeys(name for phase in sub.phases for name in phase.changes if name != "items")
    if others:
        findings.hold(Code.SCHEDULE_PENDING, f"its schedule changes its {' and '.join(others)} ({place(sub)})")
    elif len(sub.phases) > 1:
        message = f"its schedule has {len(sub.phases)} changes to come, and UniBee keeps one ({place(sub)})"
        findings.hold(Code.SCHEDULE_PENDING, message)
    change = sub.scheduled
    if change is None or dates.same_minute(change.at, renews_at):
        return sub
    discount = None if others or len(sub.phases) > 1 else _discount_until_rise(sub, renews_at, anchor)
    if discount is None:
        findings.hold(Code.CHANGES_LATER, f"it changes {dates.show(change.at)}, and renews {dates.show(renews_at)}")
        return sub
    rise = money.show(discount.amount or 0, discount.currency)
    message = f"it costs {rise} more from {dates.show(change.at)}; UniBee would show the new plan now, with that off"
    findings.ask(choices.accept_status_change, Code.CHANGE_SHOWN_EARLY, message)
    return sub._replace(items=change.items, discounts=(discount,), scheduled=None, phases=())


def _discount_until_rise(sub: Subscription, renews_at: datetime, anchor: datetime) -> Discount | None:
    """None unless the change is a plain rise at a renewal. UniBee can lose a limited code on a yearly invoice."""
    assert sub.scheduled
    at, new_items = sub.scheduled
    prices = [price for price, _ in (*sub.items, *new_items)]
    if not sub.items or sub.discounts or sub.customer.coupon or not all(map(variant_of, prices)):
        return None
    interval = prices[0].interval
    if interval is None or interval.unit == "year":
        return None
    if len({(price.currency, price.interval) for price in prices}) > 1 or _products(sub.items) != _products(new_items):
        return None
    before, after = _subtotal(sub.items), _subtotal(new_items)
    count = dates.renewals_before(at, renews_at, anchor.day, interval)
    if not (
        count and 0 < before < after and dates.same_minute(at, dates.renewal(renews_at, anchor.day, interval, count))
    ):
        return None
    return Discount(_CODE, "repeating", amount=after - before, currency=prices[0].currency, renewals_left=count)


def _products(items: tuple[Item, ...]) -> set[str]:
    return {price.product_id or price.product_name for price, _ in items}


def _subtotal(items: tuple[Item, ...]) -> int:
    return sum((price.amount or 0) * quantity for price, quantity in items)
