"""Holds a renewing subscription whose export leaves its bill in doubt, and warns of a card that will expire."""

from datetime import datetime, timedelta

from migrate.model import dates
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item, Subscription, place
from migrate.precheck.check_results import CheckResults
from migrate.precheck.source_changes import is_table_row

_LAST_DAY = timedelta(days=1)


def check_source_terms(
    sub: Subscription, renews_at: datetime, now: datetime, choices: Choices, findings: CheckResults
) -> None:
    """For a subscription that is to renew at `renews_at`."""
    if (expiry := sub.payment.card_expires_at) and expiry <= renews_at and not sub.payment.by_invoice:
        message = f"its card is valid until {expiry - _LAST_DAY:%m/%Y}, and it renews {dates.show(renews_at)}"
        findings.warn(Code.CARD_EXPIRES, message)
    if sub.source_invoice is None and (sub.doubts or sub.discounts or sub.customer.credit):
        _check_guesses(sub, now, findings)
    if sub.tax and sub.tax.parts:
        rates = " and ".join(f"{part.normalize():f}%" for part in sub.tax.parts)
        findings.ask(
            choices.accept_flat_terms, Code.TAX_RATES_MERGED, f"its invoices would show {rates} tax as one rate"
        )


def _check_guesses(sub: Subscription, now: datetime, findings: CheckResults) -> None:
    """What the export leaves open. The source's preview of the next invoice would settle each of these."""
    for code, message in sub.doubts:
        findings.hold(Code(code), f"{message} ({place(sub)})")
    if sub.discounts_may_be_partial and (coupon := _sensitive_to_scope(sub.discounts, sub.items)):
        message = f"the export does not show whether coupon {coupon.code} covers all of its items ({place(sub)})"
        findings.hold(Code.COUPON_SCOPE_UNKNOWN, message)
    if _order_is_a_guess(sub):
        message = f"the file gives no total that shows how its {len(sub.discounts)} discounts combine ({place(sub)})"
        findings.hold(Code.UNSUPPORTED_TERMS, message)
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


def _order_is_a_guess(sub: Subscription) -> bool:
    """Billers differ in how they stack a percentage with another discount, and a table does not say."""
    stacked = len(sub.discounts) > 1 and any(discount.percent for discount in sub.discounts)
    return stacked and sub.stated_total is None and is_table_row(sub)
