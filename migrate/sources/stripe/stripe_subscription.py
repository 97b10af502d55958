"""Stripe's API objects as records, in the shapes before and after the basil and clover versions."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from migrate.model.reasons import Code
from migrate.model.records import OVER, Customer, Payment, Reason, SourceRow, Status, Subscription
from migrate.sources.json_node import Node, id_in, with_defaults
from migrate.sources.stripe import stripe_terms as terms
from migrate.sources.stripe.stripe_schedule import read_schedule

TITLE = "Stripe API JSON"
NOTICES: tuple[str, ...] = ()

STOP_MARK = "unibee_migrate_stopped_at"  # a metadata key; its value is the period end at which we stopped renewals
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
_BEYOND_UNIBEE = {
    "application_fee_percent": "a Connect platform takes an application fee",
    "transfer_data": "its payments are transferred to a connected account",
    "on_behalf_of": "it is charged on behalf of a connected account",
    "pending_update": "an update is waiting for its payment (pending_update)",
    "billing_schedules": "it is billed ahead (billing_schedules)",
    PENDING_ITEMS: "pending invoice items, such as prorations, will be added to its next invoice",
}


def role(obj: Mapping[str, Any]) -> str | None:
    return _ROLES.get(str(obj.get("object")))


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
    status = sub.status(_STATUSES)
    lines = sub.children("items") or ([sub] if sub.has("plan") else [])
    items = tuple(terms.item(line, terms.price_of(line), sub.currency("currency")) for line in lines)
    currency = items[0].price.currency if items else sub.currency("currency")
    start, end = _period(sub, lines)
    method = _method(sub, payer)
    metadata = sub.metadata("metadata")
    mark = metadata.pop(STOP_MARK, None)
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
        metadata=metadata or None,
        stopped_by_us=bool(end and sub.flag("cancel_at_period_end") and mark == stop_mark(end)),
    )
    if status not in OVER:
        record = _with_coming_bills(record, sub, payer, lines, defaults)
        record = record._replace(payment=_payment(sub, payer, method, defaults), warnings=_unchecked(payer))
    return record._replace(problems=tuple(sub.problems))


def stop_mark(period_end: datetime) -> str:
    return f"{period_end:%Y-%m-%dT%H:%M:%SZ}"


def _with_coming_bills(
    record: Subscription, sub: Node, payer: Node, lines: list[Node], defaults: Mapping[str, str]
) -> Subscription:
    for key, finding in _BEYOND_UNIBEE.items():
        if sub.has(key):
            sub.unsupported(finding)
    if sub.child("managed_payments").flag("enabled"):
        sub.unsupported("Stripe is its merchant of record (managed_payments)")
    if isinstance(page := sub.raw.get("items"), dict) and page.get("has_more"):
        sub.unsupported("the file has only some of its items; `migrate stripe export` fetches all")
    if any(line.has("current_trial") for line in lines):
        sub.unsupported("an item is on a trial offer, after which its price changes")
    record = record._replace(tax=terms.tax(sub, payer, lines, defaults))
    record = record._replace(discounts=terms.discounts(sub, payer, lines, record.items))
    record = read_schedule(sub.child("schedule"), record)
    if record.scheduled:  # a coupon for certain products may not cover the coming items
        record = record._replace(discounts=terms.discounts(sub, payer, lines, record.scheduled.items))
    # In flexible billing mode, a cancellation at the period's end sets only cancel_at.
    ends_with_period = record.ends_at is not None and record.ends_at == record.period_end
    return record._replace(ends_at_period_end=record.ends_at_period_end or ends_with_period)


def _payer(sub: Node, companion: Mapping[str, Any] | None) -> Node:
    own = sub.child("customer") or sub.child("customer_account")
    return sub.joined("customer", companion) if companion and own.is_only_an_id else own


def _unchecked(payer: Node) -> tuple[Reason, ...]:
    if not payer.is_only_an_id:
        return ()
    message = f"customer {payer.id} is only an id, so balance, discount and card are unknown; add the customers' JSON"
    return (Code.LEFT_BEHIND.because(message),)


def _period(sub: Node, lines: list[Node]) -> tuple[datetime | None, datetime | None]:
    """Since basil each item has its own period."""
    holders = [line for line in lines if line.has("current_period_end")] or [sub]
    periods = [(holder.time("current_period_start"), holder.time("current_period_end")) for holder in holders]
    if len({end for _, end in periods}) > 1:
        sub.unsupported("its items renew on different dates")
    holders[0].need("current_period_start", "current_period_end")
    return min(periods, key=lambda period: period[0].timestamp() if period[0] else 0)


def _method(sub: Node, payer: Node) -> Node:
    """The first of these that is set is the one that Stripe charges."""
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
        return unbound._replace(gateway="stripe", stripe_method=method.id)
    if not defaults.get("gateway"):
        sub.hold(Code.GATEWAY_UNKNOWN, f"it pays by {kind} ({method.id}), and UniBee can take over only a card")
    return unbound._replace(bank_debit=kind in _BANK_DEBITS or kind.endswith("_debit"))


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
        coupon=terms.customer_coupon(payer, currency),
    )


def _credit(payer: Node, currency: str) -> tuple[int, str]:
    """`invoice_credit_balance` is positive for credit, and `balance` is negative for it."""
    by_currency = payer.child("invoice_credit_balance")
    if by_currency.has(currency.lower()):
        return terms.money(by_currency, currency.lower(), currency) or 0, currency
    own_currency = payer.currency("currency") or currency
    key = "balance" if "balance" in payer.raw else "account_balance"
    return -(terms.money(payer, key, own_currency) or 0), own_currency
