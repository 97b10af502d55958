"""Reads a Stripe subscription as a record, in the API's shapes before and after the basil and clover versions."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from migrate.model.reasons import Code
from migrate.model.records import LIVE, OVER, Customer, Pause, Payment, Reason, SourceRow, Status, Subscription
from migrate.sources.card_expiry import card_expiry
from migrate.sources.json_node import Node, id_in, with_defaults
from migrate.sources.stripe import stop_marks, stripe_fields
from migrate.sources.stripe.stripe_discounts import customer_coupon, read_discounts
from migrate.sources.stripe.stripe_invoices import check_latest_invoice, read_preview
from migrate.sources.stripe.stripe_prices import money, price_of, read_item
from migrate.sources.stripe.stripe_schedule import phase_items, read_schedule
from migrate.sources.stripe.stripe_tax import is_exempt, read_tax, tax_doubts

TITLE = "Stripe API JSON"

PENDING_ITEMS = "pending_invoice_items"  # not Stripe's: `migrate stripe export` adds it

_ROLES = {"subscription": "subscriptions", "customer": "customers"}
_STATUSES = {
    "active": Status.ACTIVE,
    "trialing": Status.TRIALING,
    "past_due": Status.UNPAID,
    "unpaid": Status.UNPAID,
    "incomplete": Status.UNPAID,
    "paused": Status.PAUSED,
    "canceled": Status.ENDED,
    "incomplete_expired": Status.NEVER_BEGAN,
}
_BANK_DEBITS = {"bank_account", "us_bank_account", "nz_bank_account", "payto", "pay_by_bank", "ideal", "sofort"}
_KEEPS_ANCHOR = Code.UNSUPPORTED_TERMS.because("its trial ends on the old anchor, so Stripe may bill a part period")


def notices(first: Mapping[str, Any]) -> tuple[str, ...]:
    """What to tell the user about a file, judging by its first object."""
    in_test_mode = first.get("livemode") is False
    return ("This export is from Stripe's test mode. A live UniBee cannot charge its customers.",) * in_test_mode


def role(obj: Mapping[str, Any]) -> str | None:
    return "subscriptions" if _has_not_started(obj) else _ROLES.get(str(obj.get("object")))


def customer_id(obj: Mapping[str, Any]) -> str:
    if role(obj) == "customers":
        return id_in(obj)
    return id_in(obj.get("customer")) or id_in(obj.get("customer_account"))


def subscription(
    obj: Mapping[str, Any],
    customer: Mapping[str, Any] | None,
    position: int,
    row: SourceRow,
    defaults: Mapping[str, str],
) -> Subscription:
    sub = Node.root(obj, row)
    sub.need("id")
    payer = _payer(sub, customer)
    if _has_not_started(obj):
        return _future_subscription(sub, payer, position, row, defaults)
    status = sub.status(_STATUSES)
    lines = sub.children("items") or ([sub] if sub.has("plan") else [])
    items = tuple(read_item(line, sub.currency("currency")) for line in lines)
    currency = items[0].price.currency if items else sub.currency("currency")
    start, end = _period(sub, lines)
    method = _method(sub, payer)
    metadata = sub.metadata("metadata")
    stop = stop_marks.stop_state(sub, metadata, end)
    record = Subscription(
        id=sub.id or f"{row.file}:{row.line}",
        position=position,
        rows=(row,),
        customer=with_defaults(_customer(payer, method, currency), defaults),
        status=Status.PAUSED if sub.has("pause_collection") and status not in OVER else status,
        source_status=sub.text("status"),
        items=items,
        period_start=start,
        period_end=end,
        created_at=sub.time("created"),
        started_at=sub.time("start_date"),
        trial_end=sub.time("trial_end"),
        anchor=sub.time("billing_cycle_anchor"),
        ends_at=sub.time("ended_at") or sub.time("cancel_at"),
        ends_at_period_end=sub.flag("cancel_at_period_end"),
        payment=Payment(stripe_customer=payer.id),
        features=defaults.get("features", ""),
        metadata=stop_marks.without_marks(metadata) or None,
        stopped_by_us=stop.stopped_by_us,
        cancelled_after_stop=stop.cancelled_after_stop,
    )
    if status not in OVER:
        record = _with_coming_bills(record, sub, payer, lines, defaults)
        record = record._replace(payment=_payment(sub, payer, method, defaults), warnings=_unchecked(payer))
        record = _with_trial_end(record, sub, has_method=bool(method))
    elif stop.stopped_by_us and method:
        record = record._replace(payment=record.payment._replace(last_method=method.id))
    return record._replace(problems=tuple(sub.problems))


def _with_coming_bills(
    record: Subscription, sub: Node, payer: Node, lines: list[Node], defaults: Mapping[str, str]
) -> Subscription:
    _check_unsupported(record, sub, payer, lines)
    if record.status in LIVE:
        check_latest_invoice(sub)
    tax = read_tax(sub, payer, lines, defaults)
    record = record._replace(
        tax=tax,
        doubts=tax_doubts(sub, payer, lines, tax, record.customer, defaults),
        discounts=read_discounts(sub, payer, lines, record.items),
        pause=_pause(sub.child("pause_collection")),
        source_invoice=read_preview(sub),
    )
    record = read_schedule(
        sub.child(stop_marks.RELEASED_SCHEDULE) or sub.child("schedule"), record, sub, payer, defaults
    )
    if record.scheduled:  # a coupon for certain products may not cover the coming items
        record = record._replace(discounts=read_discounts(sub, payer, lines, record.scheduled.items))
    # In flexible billing mode, a cancellation at the period's end sets only cancel_at.
    ends_with_period = record.ends_at is not None and record.ends_at == record.period_end
    return record._replace(ends_at_period_end=record.ends_at_period_end or ends_with_period)


def _check_unsupported(record: Subscription, sub: Node, payer: Node, lines: list[Node]) -> None:
    stripe_fields.hold_if_set(sub, stripe_fields.SUBSCRIPTION)
    stripe_fields.hold_if_set(payer, stripe_fields.CUSTOMER)
    for line in lines:
        if line is not sub:
            stripe_fields.hold_if_set(line, stripe_fields.ITEM)
        stripe_fields.hold_if_set(price_of(line), stripe_fields.PRICE)
        if (until := line.time("billed_until")) and record.period_end and until > record.period_end:
            sub.unsupported(f"an item is already billed until {until:%Y-%m-%d}, which is after its period's end")
    if sub.has(PENDING_ITEMS):
        sub.hold(Code.PENDING_CHARGES, "pending invoice items, such as prorations, will be added to its next invoice")
    if isinstance(page := sub.raw.get("items"), dict) and page.get("has_more"):
        sub.unsupported("the file has only some of its items; `migrate stripe export` fetches all")
    paid_in = sub.child("presentment_details").currency("presentment_currency")
    if paid_in and record.items and paid_in != (priced_in := record.items[0].price.currency):
        sub.unsupported(
            f"the customer pays in {paid_in} at Stripe's exchange rate, and UniBee would charge {priced_in}"
        )


def _pause(pause: Node) -> Pause | None:
    if not pause:
        return None
    return Pause(pause.time("resumes_at"), "draft" if pause.text("behavior") == "keep_as_draft" else "skip")


def _with_trial_end(record: Subscription, sub: Node, *, has_method: bool) -> Subscription:
    """Applies `trial_settings`, which say what Stripe does when a running trial ends."""
    if record.status is not Status.TRIALING or (record.ends_at_period_end and not record.stopped_by_us):
        return record
    at_end = sub.child("trial_settings").child("end_behavior")
    action = at_end.text("missing_payment_method")
    if action in ("cancel", "pause") and not (has_method or record.payment.by_invoice):
        sub.hold(Code.ENDS_WITHOUT_CARD, f"it has no card, so Stripe will {action} it when its trial ends")
    if at_end.text("billing_cycle_anchor") == "unchanged" and record.anchor != record.trial_end:
        return record._replace(doubts=(*record.doubts, _KEEPS_ANCHOR))
    return record


def _has_not_started(obj: Mapping[str, Any]) -> bool:
    return obj.get("object") == "subscription_schedule" and obj.get("status") == "not_started"


def _future_subscription(
    schedule: Node, payer: Node, position: int, row: SourceRow, defaults: Mapping[str, str]
) -> Subscription:
    """A schedule that will create a subscription. It is listed so that the user knows that Stripe will bill it."""
    phase = next(iter(schedule.children("phases")), schedule.child("current_phase"))
    items = phase_items(phase, ())
    customer = _customer(payer, _method(schedule, payer), items[0].price.currency if items else "")
    return Subscription(
        id=schedule.id or f"{row.file}:{row.line}",
        position=position,
        rows=(row,),
        customer=with_defaults(customer, defaults),
        status=Status.FUTURE,
        source_status="not_started",
        items=items,
        period_start=phase.time("start_date"),
        period_end=None,
        payment=Payment(stripe_customer=payer.id),
        created_at=schedule.time("created"),
        problems=tuple(schedule.problems),
    )


def _payer(sub: Node, companion: Mapping[str, Any] | None) -> Node:
    own = sub.child("customer") or sub.child("customer_account")
    return sub.joined("customer", companion) if companion and own.is_only_an_id else own


def _unchecked(payer: Node) -> tuple[Reason, ...]:
    if not payer.is_only_an_id:
        return ()
    message = f"customer {payer.id} is only an id, so balance, discount and card are unknown; add the customers' JSON"
    return (Code.LEFT_BEHIND.because(message),)


def _period(sub: Node, lines: list[Node]) -> tuple[datetime | None, datetime | None]:
    """The current period's start and end. Since the basil version, they are on each item."""
    holders = [line for line in lines if line.has("current_period_end")] or [sub]
    periods = [(holder.time("current_period_start"), holder.time("current_period_end")) for holder in holders]
    if len({end for _, end in periods}) > 1:
        sub.unsupported("its items renew on different dates")
    holders[0].need("current_period_start", "current_period_end")
    return min(periods, key=lambda period: period[0].timestamp() if period[0] else 0)


def _method(sub: Node, payer: Node) -> Node:
    """The payment method that Stripe would charge, which is the first of these that is set."""
    return (
        sub.child("default_payment_method")
        or sub.child("default_source")
        or payer.child("invoice_settings").child("default_payment_method")
        or payer.child("default_source")
    )


def _payment(sub: Node, payer: Node, method: Node, defaults: Mapping[str, str]) -> Payment:
    unbound = Payment(
        gateway=defaults.get("gateway") or "stripe",
        stripe_customer=payer.id,
        gateway_payment_type=defaults.get("gateway_payment_type", ""),
    )
    if "send_invoice" in (sub.text("collection_method"), sub.text("billing")):
        return unbound._replace(by_invoice=True, days_until_due=sub.whole("days_until_due"))
    if not method:
        return unbound
    kind = method.text("type") or method.text("object") or ("bank_account" if method.id.startswith("ba_") else "card")
    if kind == "card":
        card = method.child("card") or method
        expires_at = card_expiry(card.text("exp_month"), card.text("exp_year"))
        return unbound._replace(gateway="stripe", stripe_method=method.id, card_expires_at=expires_at)
    is_debit = kind in _BANK_DEBITS or kind.endswith("_debit")  # the precheck holds these, whatever the default
    if not (is_debit or defaults.get("gateway")):
        sub.hold(Code.GATEWAY_UNKNOWN, f"it pays by {kind} ({method.id}), and UniBee can take over only a card")
    return unbound._replace(bank_debit=is_debit)


def _customer(payer: Node, method: Node, currency: str) -> Customer:
    address = payer.child("address")
    if not address.has("country") and payer.child("shipping").child("address").has("country"):
        address = payer.child("shipping").child("address")
    tax_ids = [(tax_id.text("type"), tax_id.text("value")) for tax_id in payer.children("tax_ids")]
    credit, credit_currency = _credit(payer, currency)
    return Customer(
        id=payer.id,
        email=payer.text("email"),
        country=address.country("country")
        or method.child("billing_details").child("address").country("country")
        or method.country("address_country"),
        name=payer.text("individual_name") or payer.text("name"),
        company=payer.text("business_name"),
        address=", ".join(filter(None, map(address.text, ("line1", "line2", "state")))),
        city=address.text("city"),
        postal_code=address.text("postal_code"),
        phone=payer.text("phone"),
        vat_number=next((number for kind, number in tax_ids if kind.endswith("_vat")), ""),
        credit=credit,
        credit_currency=credit_currency if credit else "",
        metadata=payer.metadata("metadata") or None,
        coupon=customer_coupon(payer, currency),
        tax_exempt=is_exempt(payer),
    )


def _credit(payer: Node, currency: str) -> tuple[int, str]:
    """`invoice_credit_balance` is positive for credit, and `balance` is negative for it."""
    by_currency = payer.child("invoice_credit_balance")
    if by_currency.has(currency.lower()):
        return money(by_currency, currency.lower(), currency) or 0, currency
    own_currency = payer.currency("currency") or currency
    key = "balance" if "balance" in payer.raw else "account_balance"
    return -(money(payer, key, own_currency) or 0), own_currency
