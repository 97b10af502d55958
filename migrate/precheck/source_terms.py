"""Checks the facts that a reader records about a subscription and that pricing does not look at."""

from datetime import datetime, timedelta

from migrate.model import dates
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item, Subscription
from migrate.precheck.plan_matching import CheckResults
from migrate.precheck.row_checks import place

_LAST_DAY = timedelta(days=1)


def period_start_at(sub: Subscription, now: datetime) -> datetime | None:
    """The period's start. One that was worked back from a postponed payment would lie in the future."""
    start, began = sub.period_start, sub.started_at
    return began if sub.period_start_derived and start and began and began <= now < start else start


def check_source_terms(sub: Subscription, renews_at: datetime, now: datetime, findings: CheckResults) -> None:
    """For a subscription that is to renew at `renews_at`."""
    if (expiry := sub.payment.card_expires_at) and expiry <= renews_at and not sub.payment.by_invoice:
        message = f"its card is valid until {expiry - _LAST_DAY:%m/%Y}, and it renews {dates.show(renews_at)}"
        findings.warn(Code.CARD_EXPIRES, message)
    if sub.source_invoice is None and (sub.doubts or sub.discounts or sub.customer.credit):
        _check_guesses(sub, now, findings)
    if sub.phases or sub.discounts or (sub.tax and sub.tax.parts):
        _check_kinds_not_carried(sub, findings)


def _check_guesses(sub: Subscription, now: datetime, findings: CheckResults) -> None:
    """What the export leaves open. The source's preview of the next invoice would settle each of these."""
    for code, message in sub.doubts:
        findings.hold(Code(code), f"{message} ({place(sub)})")
    if sub.discounts_may_be_partial and (coupon := _sensitive_to_scope(sub.discounts, sub.items)):
        message = f"the export does not show whether coupon {coupon.code} covers all of its items ({place(sub)})"
        findings.hold(Code.COUPON_SCOPE_UNKNOWN, message)
    one_time = sub.customer.credit or any(discount.duration == "once" for discount in sub.discounts)
    if one_time and _stripe_has_just_renewed(sub, now):
        message = "it has just renewed, and that invoice may yet use the balance or the one-time coupon"
        findings.hold(Code.RENEWAL_PENDING, f"{message} ({place(sub)})")


def _sensitive_to_scope(discounts: tuple[Discount, ...], items: tuple[Item, ...]) -> Discount | None:
    """The first discount that would take off less if it covered only one of the products."""
    if len({price.product_id or price.id for price, _ in items}) < 2:
        return None
    cheapest = min((price.amount or 0) * quantity for price, quantity in items)
    return next((each for each in discounts if each.percent or (each.amount or 0) > cheapest), None)


def _stripe_has_just_renewed(sub: Subscription, now: datetime) -> bool:
    start, began = sub.period_start, sub.started_at or sub.created_at
    is_renewal = start is not None and began is not None and began < start and not sub.period_start_derived
    return bool(sub.payment.stripe_customer and start and is_renewal and start <= now < start + dates.TIME_TO_COLLECT)


def _check_kinds_not_carried(sub: Subscription, findings: CheckResults) -> None:
    def hold(finding: str) -> None:
        findings.hold(Code.UNSUPPORTED_TERMS, f"{finding} ({place(sub)})")

    if sub.tax and sub.tax.parts:
        hold(f"it has the tax rates {' and '.join(f'{part}%' for part in sub.tax.parts)} on one item")
    for discount in sub.discounts:
        if discount.prices:
            hold(f"coupon {discount.code} applies to only some of its items, and UniBee discounts the whole bill")
    if others := dict.fromkeys(name for phase in sub.phases for name in phase.changes if name != "items"):
        hold(f"its schedule changes its {' and '.join(others)}")
    if (count := sum("items" in phase.changes for phase in sub.phases)) > 1:
        hold(f"its schedule has {count} changes to come, and UniBee keeps one")
