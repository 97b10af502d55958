"""What a change of plan, quantity or add-ons amounts to, and what it costs today."""

from collections import Counter
from typing import NamedTuple

from migrate.sandbox import billing, entities, invoice_arithmetic
from migrate.sandbox.api_protocol import INTERNAL, Refusal, require
from migrate.sandbox.entities import InvoiceLine, StoredInvoice, StoredPlan, StoredSubscription
from migrate.sandbox.store import Store

_DAYS = {"day": 1, "week": 7, "month": 30, "year": 365}


class TargetItems(NamedTuple):
    """What a subscription is to have after a change."""

    plan: StoredPlan
    quantity: int
    addon_data: str


class ChangeDirection(NamedTuple):
    upgrade: bool
    changed: bool


def _length(plan: StoredPlan) -> int:
    return _DAYS.get(plan.interval_unit, 0) * plan.interval_count


def _addon_counts(addon_data: str) -> Counter[int]:
    counts: Counter[int] = Counter()
    for plan_id, quantity in invoice_arithmetic.addons_in(addon_data):
        counts[plan_id] += quantity
    return counts


def direction(store: Store, subscription: StoredSubscription, target: TargetItems) -> ChangeDirection:
    """Another plan at the same price counts as an upgrade, which is why a switch to a twin takes effect at once."""
    old, new = store.plans[subscription.plan_id], target.plan
    before, after = old.amount * subscription.quantity, new.amount * target.quantity
    twin = new is not old and (new.amount, after, _length(new)) == (old.amount, before, _length(old))
    if _length(new) > _length(old) or new.amount > old.amount or after > before or twin:
        return ChangeDirection(upgrade=True, changed=True)
    if new.amount < old.amount or after < before:
        return ChangeDirection(upgrade=False, changed=True)
    require(subscription.addon_data, "UnmarshalFromJsonString err:target is nil")
    had, wanted = _addon_counts(subscription.addon_data), _addon_counts(target.addon_data)
    return ChangeDirection(upgrade=bool(wanted - had), changed=had != wanted)


def nothing_due(subscription: StoredSubscription, at: int) -> StoredInvoice:
    """An invoice with no lines, which leaves the period as it is."""
    period = subscription.current_period_start, subscription.current_period_end
    return StoredInvoice("SubscriptionUpdate", subscription.currency, *period, [], proration_date=at)


def starts_afresh(store: Store, subscription: StoredSubscription) -> bool:
    """Whether a change that takes effect at once bills a whole new period, with nothing back for the old one."""
    return subscription.status != entities.ACTIVE or not store.config.upgrade_proration


def due_now(store: Store, subscription: StoredSubscription, target: TargetItems, at: int) -> StoredInvoice:
    """The lines and period of the invoice for a change that takes effect at once."""
    start, end = subscription.current_period_start, subscription.current_period_end
    new = invoice_arithmetic.lines_of(store, target.plan.id, target.quantity, target.addon_data)
    restart = StoredInvoice(
        "SubscriptionUpdate", subscription.currency, at, invoice_arithmetic.period_end(at, at, target.plan), new
    )
    restart.billing_cycle_anchor = at
    if starts_afresh(store, subscription) or at > end:
        return restart
    if at < start:  # Whatever the change adds, it is free.
        return nothing_due(subscription, at)
    latest = billing.latest_invoice(store, subscription)
    if latest is None:
        raise Refusal("Server Error", INTERNAL)
    scale = int((end - at) / (end - start) * 10000)
    paid_with = store.discount(
        latest.discount_code if latest.status == entities.INVOICE_PAID else subscription.discount_code
    )
    old = invoice_arithmetic.lines_of(store, subscription.plan_id, subscription.quantity, subscription.addon_data)
    if (old[0].plan.interval_unit, old[0].plan.interval_count) != (
        target.plan.interval_unit,
        target.plan.interval_count,
    ):
        restart.lines = [_refund(line.plan, line.quantity, scale, paid_with) for line in old] + new
        restart.proration_date, restart.proration_scale = at, scale
        return restart
    lines = _difference(old, new, scale, paid_with)
    return StoredInvoice(
        "SubscriptionUpdate", subscription.currency, at, end, lines, proration_date=at, proration_scale=scale
    )


def _refund(plan: StoredPlan, quantity: int, scale: int, paid_with: entities.StoredDiscount | None) -> InvoiceLine:
    unused = invoice_arithmetic.share(plan.amount, scale)
    never_paid = int(invoice_arithmetic.discount_on(plan.amount, paid_with, plan.currency) * (scale / 10000))
    return InvoiceLine(plan, quantity, min(never_paid - unused, 0))


def _difference(
    old: list[InvoiceLine], new: list[InvoiceLine], scale: int, paid_with: entities.StoredDiscount | None
) -> list[InvoiceLine]:
    plans = {line.plan.id: line.plan for line in old + new}
    had, wanted = ({line.plan.id: line.quantity for line in lines} for lines in (old, new))
    lines = []
    for plan in plans.values():
        more = wanted.get(plan.id, 0) - had.get(plan.id, 0)
        if more > 0:
            lines.append(InvoiceLine(plan, more, invoice_arithmetic.share(plan.amount, scale)))
        elif more < 0:
            lines.append(_refund(plan, -more, scale, paid_with))
    return lines
