"""Checks what Stripe itself does to UniBee's charges: it applies the customer's balance and coupon, or debits a bank.

UniBee charges a card through a one-off invoice on the same Stripe customer, which Stripe treats like any other.
"""

from collections.abc import Callable
from datetime import datetime, timedelta

from migrate.model import dates, money
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import Code
from migrate.model.records import OVER, Account, Discount, balance_stays_at_stripe, charged_at_stripe
from migrate.precheck.decision_builder import DecisionBuilder

_MINUTE = timedelta(minutes=1)


def coupon_at_stripe(
    builder: DecisionBuilder, account: Account, count: Callable[[Discount], Discount], charges_ahead: timedelta
) -> Discount | None:
    """The customer's coupon that Stripe will take off UniBee's charges. `count` puts a coupon's end in renewals."""
    sub = builder.subscription
    coupon = sub.customer.coupon
    assert coupon
    counted, name = count(coupon), f"the customer's coupon {coupon.code}"
    if not charged_at_stripe(sub.payment):
        if counted.renewals_left != 0:
            _check_as_code(builder, account, coupon)
        return None
    if coupon.ends_at and count(coupon._replace(ends_at=coupon.ends_at + charges_ahead + _MINUTE)) != counted:
        builder.hold(
            Code.CUSTOMER_COUPON,
            f"{name} ends {dates.show(coupon.ends_at)}, and UniBee charges early enough to get it once more",
        )
    if counted.renewals_left == 0:
        return None
    if coupon.products:
        builder.hold(Code.CUSTOMER_COUPON, f"{name} is for certain products, and UniBee's charges name none")
    return counted


def _check_as_code(builder: DecisionBuilder, account: Account, coupon: Discount) -> None:
    """Stripe will not see this customer's invoices, so their coupon can only become one subscription's discount."""
    own = [discount for discount in builder.subscription.discounts if discount.code != coupon.code]
    if own and all(discount.duration != "forever" for discount in own):
        builder.hold(Code.CUSTOMER_COUPON, f"the customer's coupon {coupon.code} takes over when {own[0].code} ends")
    elif not own and coupon.duration == "once" and sum(sub.status not in OVER for sub in account.subscriptions) > 1:
        builder.hold(Code.CUSTOMER_COUPON, f"the customer's coupon {coupon.code} is for one of their invoices only")


def apply_balance(builders: list[DecisionBuilder]) -> None:
    """Works a balance that stays at Stripe into each subscription's next charge. The earliest invoice gets it."""
    planned = [(builder, builder.spec) for builder in builders if builder.spec and builder.spec.terms.totals]
    for builder, spec in planned:
        customer, terms = builder.subscription.customer, spec.terms
        if builder.stands or not balance_stays_at_stripe(builder.subscription):
            continue
        if customer.credit_currency not in ("", terms.currency):
            continue
        before = sum(
            _billed_before(spec.renews_at, other, terms.currency) for each, other in planned if each != builder
        )
        balance = max(0, customer.credit - before) if customer.credit > 0 else 0 if before else customer.credit
        if balance:
            _note_balance(builder, spec, balance)


def _billed_before(time: datetime, spec: ImportSpec, currency: str) -> int:
    terms = spec.terms
    if terms.currency != currency or terms.interval is None:
        return 0
    return terms.recurring * dates.renewals_before(time, spec.renews_at, spec.anchor.day, terms.interval)


def _note_balance(builder: DecisionBuilder, spec: ImportSpec, balance: int) -> None:
    terms = spec.terms
    invoice, charge = terms.totals[0], max(0, (terms.next_charge or 0) - balance)
    shown, full, paid = (money.show(amount, terms.currency) for amount in (abs(balance), invoice, charge))
    if balance < 0 and not invoice:
        builder.hold(Code.CUSTOMER_OWES, f"Stripe would collect {shown} with the next bill, and UniBee's is 0")
        return
    builder.warn(
        Code.APPLIED_AT_STRIPE,
        f"{shown} of {'credit' if balance > 0 else 'debt'} stays at Stripe: "
        f"UniBee's invoice will show the full {full}, and the card will pay {paid}",
    )
    builder.spec = spec._replace(terms=terms._replace(first_charge=charge))
