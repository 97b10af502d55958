"""Reads a Paddle Billing subscription as a record. As merchant of record, Paddle keeps the cards and sets the tax."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from migrate.model.reasons import Code
from migrate.model.records import (
    OVER,
    Customer,
    Discount,
    Item,
    Pause,
    Payment,
    Price,
    Reason,
    SourceRow,
    Status,
    Subscription,
    Tax,
)
from migrate.sources.json_node import Node, default_inclusive, default_tax, id_in, with_defaults
from migrate.sources.tax_doubts import REVERSE_CHARGE_DOUBT

TITLE = "Paddle Billing JSON"
_NOTICES = (
    "Paddle keeps the cards, so every customer must give payment details again.",
    "Paddle is the merchant of record. After the move, you collect and pay the tax.",
    "Paddle's credit balances are not in these files, and are not carried.",
)

_ROLES = {"ctm": "customers", "add": "addresses", "biz": "businesses"}
_STATUSES = {
    "active": Status.ACTIVE,
    "trialing": Status.TRIALING,
    "past_due": Status.UNPAID,
    "paused": Status.PAUSED,
    "canceled": Status.ENDED,
}
_DAYS = {"day": 1, "week": 7, "month": 30, "year": 365}
_INCLUDES_TAX = {"internal": True, "external": False}
_WITH_RATE = "fetch it with include=recurring_transaction_details"


def notices(first: Mapping[str, Any]) -> tuple[str, ...]:
    """What to tell the user about a file, judging by its first object."""
    in_sandbox = "://sandbox-" in str(first.get("management_urls"))
    return _NOTICES + ("This export is from Paddle's sandbox, not from a live account.",) * in_sandbox


def role(obj: Mapping[str, Any]) -> str | None:
    prefix = id_in(obj).partition("_")[0]
    if prefix == "sub" and "customer_id" in obj and "billing_cycle" in obj:
        return "subscriptions"
    return _ROLES.get(prefix)


def customer_id(obj: Mapping[str, Any]) -> str:
    return id_in(obj if role(obj) == "customers" else obj.get("customer_id"))


def subscription(
    obj: Mapping[str, Any],
    customer: Mapping[str, Any] | None,
    position: int,
    row: SourceRow,
    defaults: Mapping[str, str],
) -> Subscription:
    """`customer` holds that customer's other objects as lists, under their roles "addresses" and "businesses"."""
    sub = Node.root(obj, row)
    payer = with_defaults(_customer(sub, sub.child("customer") or sub.joined("customer", customer)), defaults)
    lines = [line for line in sub.children("items") if line.raw.get("recurring") is not False]
    period = sub.child("current_billing_period")
    record = Subscription(
        id=sub.id or f"{row.file}:{row.line}",
        position=position,
        rows=(row,),
        customer=payer,
        status=sub.status(_STATUSES),
        source_status=sub.text("status"),
        items=tuple(_item(sub, line, payer.country) for line in lines),
        period_start=period.time("starts_at"),
        period_end=period.time("ends_at"),
        payment=_payment(sub, defaults),
        created_at=sub.time("created_at"),
        started_at=sub.time("started_at"),
        first_paid_at=sub.time("first_billed_at"),
        trial_end=max(filter(None, (line.child("trial_dates").time("ends_at") for line in lines)), default=None),
        ends_at=sub.time("canceled_at"),
        features=defaults.get("features", ""),
        metadata=sub.metadata("custom_data") or None,
    )
    if record.status not in (*OVER, Status.PAUSED):
        period.need("starts_at", "ends_at")
        record = _with_scheduled_change(sub, record)._replace(
            tax=_tax(sub, lines, record.items, defaults),
            discounts=_discounts(sub.child("discount"), record),
            stated_total=sub.child("recurring_transaction_details").child("totals").whole("total"),
        )
        _check_next_bill(sub, record)
        _check_consents(sub)
        record = record._replace(doubts=_tax_doubts(sub, record))
    elif record.status is Status.PAUSED:
        change = sub.child("scheduled_change")
        until = change.time("effective_at") if change.text("action") == "resume" else None
        record = record._replace(pause=Pause(until, "restart"))
    return record._replace(problems=tuple(sub.problems))


def _payment(sub: Node, defaults: Mapping[str, str]) -> Payment:
    payment = Payment(gateway=defaults.get("gateway", ""))
    if sub.text("collection_mode") != "manual":
        return payment
    terms = sub.child("billing_details").child("payment_terms").interval("frequency")
    return payment._replace(by_invoice=True, days_until_due=terms and _DAYS[terms.unit] * terms.length)


def _customer(sub: Node, payer: Node) -> Customer:
    address = _own(sub, "address", payer.children("addresses"))
    business = _own(sub, "business", payer.children("businesses"))
    return Customer(
        id=sub.text("customer_id"),
        email=payer.text("email"),
        country=address.country("country_code"),
        name=payer.text("name"),
        company=business.text("name"),
        address=", ".join(filter(None, map(address.text, ("first_line", "second_line", "region")))),
        city=address.text("city"),
        postal_code=address.text("postal_code"),
        vat_number=business.text("tax_identifier"),
        metadata=payer.metadata("custom_data") or None,
    )


def _own(sub: Node, key: str, candidates: list[Node]) -> Node:
    """Of a customer's addresses or businesses, the one that this subscription names."""
    return next((each for each in candidates if each.id == sub.text(f"{key}_id")), sub.child(key))


def _item(sub: Node, line: Node, country: str) -> Item:
    price, currency = line.child("price"), sub.currency("currency_code")
    unit_price = _unit_price(price, country)
    unit_price.need("amount", "currency_code")
    line.need("quantity")
    converted = unit_price.currency("currency_code") not in (currency, "")
    if converted:
        sub.unsupported(f"price {price.id} has no amount in {currency}, so Paddle converts it")
    record = Price(
        id=price.id,
        amount=None if converted else unit_price.whole("amount"),
        currency=currency,
        interval=(price.child("billing_cycle") or sub.child("billing_cycle")).interval("frequency"),
        product_id=price.text("product_id"),
        product_name=line.child("product").text("name"),
        name=price.text("name") or price.text("description"),
    )
    return Item(record, line.whole("quantity") or 0)


def _unit_price(price: Node, country: str) -> Node:
    overrides = price.children("unit_price_overrides")
    if overrides and not country:
        price.hold(Code.MISSING_VALUE, f"price {price.id} depends on the country, and the address is missing")
    for override in overrides:
        if country in (code.id for code in override.children("country_codes")):
            return override.child("unit_price")
    return price.child("unit_price")


def _with_scheduled_change(sub: Node, record: Subscription) -> Subscription:
    change = sub.child("scheduled_change")
    if not change:
        return record
    if change.text("action") != "cancel":
        sub.unsupported(f"it is scheduled to {change.text('action') or 'change'}")
        return record
    change.need("effective_at")
    at = change.time("effective_at")
    return record._replace(ends_at=at, ends_at_period_end=at == record.period_end)


def _check_next_bill(sub: Node, record: Subscription) -> None:
    if (due := sub.time("next_billed_at")) and record.period_end and due != record.period_end:
        sub.unsupported(f"it is next billed at {due:%Y-%m-%d %H:%M} UTC, which is not the end of its period")
    unbilled = "next_billed_at" in sub.raw and not due and not record.ends_at
    if unbilled and record.status is Status.TRIALING:
        sub.hold(Code.ENDS_WITHOUT_CARD, "its trial has no next bill, so Paddle cancels it unless a card is added")
    coming = sub.child("next_transaction").child("details").child("totals")
    if coming and record.stated_total not in (None, coming.whole("grand_total")):
        sub.unsupported("its next bill has prorations, one-time charges or credit")


def _check_consents(sub: Node) -> None:
    if any(consent.text("status") == "pending" for consent in sub.children("consent_requirements")):
        sub.unsupported("it renews only if the customer gives a consent that is still pending")


def _tax_doubts(sub: Node, record: Subscription) -> tuple[Reason, ...]:
    rate_is_a_default = record.tax and record.tax.percent and not sub.has("recurring_transaction_details")
    return (REVERSE_CHARGE_DOUBT,) if rate_is_a_default and record.customer.vat_number else ()


def _tax(sub: Node, lines: list[Node], items: tuple[Item, ...], defaults: Mapping[str, str]) -> Tax:
    modes = {_INCLUDES_TAX.get(line.child("price").text("tax_mode"), default_inclusive(defaults)) for line in lines}
    if modes >= {True, False}:
        sub.unsupported("some of its prices include tax and others do not")
    details = sub.child("recurring_transaction_details")
    rates = {used.number("tax_rate") for used in details.children("tax_rates_used")}
    if len(rates) > 1:
        sub.unsupported("its items have different tax rates")
    elif rates and (rate := rates.pop()) is not None and 0 <= rate <= 1:
        # Paddle's subtotal is without tax, so it falls short of the prices if they include it.
        listed = sum((item.price.amount or 0) * item.quantity for item in items)
        included = bool(rate) and details.child("totals").whole("subtotal") != listed
        return Tax(Decimal(f"{rate.scaleb(2):f}"), included)
    given = default_tax(defaults, inclusive=modes == {True})
    if given and given.percent and not given.inclusive and None in modes:
        sub.hold(Code.MISSING_VALUE, f"give --default tax_inclusive=true or false, or {_WITH_RATE}")
    return given or Tax(inclusive=modes == {True}, automatic=True)


def _discounts(discount: Node, record: Subscription) -> tuple[Discount, ...]:
    """A subscription gives its discount's id and dates. The terms are there only if the user has merged them in."""
    starts, ends, renewal = discount.time("starts_at"), discount.time("ends_at"), record.period_end
    if not discount or (ends and renewal and ends <= renewal):
        return ()
    if starts and renewal and starts > renewal:
        discount.unsupported(f"discount {discount.id} starts after the next renewal")
    known = Discount(discount.text("code") or discount.id, ends_at=ends)
    kind = discount.text("type")
    if kind not in ("percentage", "flat", "flat_per_seat"):
        return (known,)
    named = {entry.id for entry in discount.children("restrict_to")}
    covered = tuple(price.id for price, _ in record.items if not named.isdisjoint((price.id, price.product_id)))
    if named and not covered:
        return ()
    if named and len(covered) < len(record.items):
        known = known._replace(prices=covered)
    if ends or (discount.flag("recur") and not discount.has("maximum_recurring_intervals")):
        known = known._replace(duration="repeating" if ends else "forever")
    if kind == "percentage":
        return (known._replace(percent=discount.percent("amount")),)
    if kind == "flat_per_seat":
        discount.unsupported(f"discount {known.code} is an amount for each seat")
    return (known._replace(amount=discount.whole("amount"), currency=discount.currency("currency_code")),)
