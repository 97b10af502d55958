"""An invoice's life: draft, finalized against the customer's balance, then paid, left open or voided."""

from collections import Counter

from migrate.sandbox.stripe import invoice_amounts
from migrate.sandbox.stripe.account_store import ENDED, CardCharge, Json, StripeError, StripeStore, items_of, listing
from migrate.sandbox.stripe.billing_dates import DAY, HOUR
from migrate.sandbox.stripe.invoice_amounts import StripeLine

DRAFT_TIME = HOUR
DEBIT_TIME = 5 * DAY
RETRY_AFTER = 3 * DAY
MOST_ATTEMPTS = 4
_SMALLEST_CHARGE = {"gbp": 30}  # and 50 in other currencies


def describe(store: StripeStore, customer: Json, sub: Json | None, lines: list[StripeLine], currency: str) -> Json:
    """The fields of a draft invoice of these lines, as of now. Changes nothing."""
    invoice_amounts.apply_discounts(store, lines, customer, sub, store.time)
    invoice_amounts.apply_taxes(store, lines, customer, sub)
    discounts: Counter[str] = Counter()
    taxes: dict[str, Json] = {}
    for line in lines:
        discounts.update(line.discounts)
        for tax in line.taxes:
            summed = taxes.setdefault(tax["tax_rate_details"]["tax_rate"], tax | {"amount": 0, "taxable_amount": 0})
            summed["amount"] += tax["amount"]
            summed["taxable_amount"] += tax["taxable_amount"]
    total, balance = sum(line.total for line in lines), balance_of(customer, currency)
    return {
        "amount_due": _due(total + balance, currency),
        "amount_paid": 0,
        "attempt_count": 0,
        "automatic_tax": {"enabled": bool(sub and sub["automatic_tax"]["enabled"])},
        "collection_method": sub["collection_method"] if sub else "charge_automatically",
        "currency": currency,
        "customer": customer["id"],
        "default_payment_method": None,
        "discounts": list(discounts),
        "due_date": None,
        "ending_balance": None,
        "lines": listing([_line_fields(line, sub, currency, number) for number, line in enumerate(lines)]),
        "next_payment_attempt": None,
        "parent": sub and {"type": "subscription_details", "subscription_details": {"subscription": sub["id"]}},
        "starting_balance": balance,
        "status": "draft",
        "status_transitions": {"finalized_at": None, "paid_at": None, "voided_at": None},
        "subtotal": sum(line.amount for line in lines),
        "total": total,
        "total_discount_amounts": _discount_amounts(discounts),
        "total_excluding_tax": total - sum(tax["amount"] for tax in taxes.values()),
        "total_taxes": list(taxes.values()),
    }


def _discount_amounts(discounts: dict[str, int]) -> list[Json]:
    return [{"amount": amount, "discount": discount_id} for discount_id, amount in discounts.items()]


def _line_fields(line: StripeLine, sub: Json | None, currency: str, number: int) -> Json:
    details = {"invoice_item": line.invoice_item, "proration": line.proration, "subscription": sub and sub["id"]}
    kind, pricing = "invoice_item_details", None
    if line.item:
        kind, details["subscription_item"] = "subscription_item_details", line.item["id"]
        price = line.item["price"]
        pricing = {"type": "price_details", "price_details": {"price": price["id"], "product": price["product"]}}
    return {
        "id": f"il_{number}",
        "object": "line_item",
        "amount": line.amount,
        "currency": currency,
        "discount_amounts": _discount_amounts(line.discounts),
        "discountable": line.discountable,
        "parent": {"type": kind, "invoice_item_details": None, "subscription_item_details": None, kind: details},
        "period": {"start": line.period[0], "end": line.period[1]},
        "pricing": pricing,
        "quantity": line.item.get("quantity") if line.item else 1,
        "taxes": line.taxes,
    }


def _due(owed: int, currency: str) -> int:
    """What is too small to charge waits on the balance for the next invoice."""
    return owed if owed >= _SMALLEST_CHARGE.get(currency, 50) else 0


def balance_of(customer: Json, currency: str) -> int:
    """Negative for credit. `balance` is in the customer's own currency; the others are kept with the opposite sign."""
    own = customer["currency"] in (None, currency)
    return int(customer["balance"] if own else -customer["invoice_credit_balance"].get(currency, 0))


def _set_balance(customer: Json, currency: str, balance: int) -> None:
    if customer["currency"] in (None, currency):
        customer.update(currency=currency, balance=balance)
    elif balance or currency in customer["invoice_credit_balance"]:
        customer["invoice_credit_balance"][currency] = -balance


def subscription_of(store: StripeStore, holder: Json) -> Json | None:
    """The subscription that an invoice or an invoice item belongs to."""
    details = (holder.get("parent") or {}).get("subscription_details")
    return store.find("subscription", details["subscription"]) if details else None


def add_item(store: StripeStore, customer_id: str, amount: int, currency: str, **fields: object) -> Json:
    """An invoice item, which waits for the next subscription invoice unless `invoice` names one."""
    usual: Json = {
        "description": None,
        "discountable": amount >= 0,
        "invoice": None,
        "parent": None,
        "proration": False,
    }
    usual |= {"period": {"start": store.time, "end": store.time}}
    terms = {"customer": customer_id, "amount": amount, "currency": currency}
    return store.put("invoiceitem", store.new_id("ii_"), **usual | terms | fields)


def line_of(item: Json) -> StripeLine:
    period = item.get("period") or {"start": item["date"], "end": item["date"]}
    flags = {"discountable": item.get("discountable", True), "proration": item.get("proration", False)}
    return StripeLine(item["amount"], (period["start"], period["end"]), item.get("_item"), item["id"], **flags)


def open_one_off(store: StripeStore, customer_id: str, currency: str, **fields: object) -> Json:
    """An empty draft that belongs to no subscription. It takes no pending items."""
    empty = describe(store, store.get("customer", customer_id), None, [], currency)
    return store.put("invoice", store.new_id("in_"), **empty | {"billing_reason": "manual"} | fields)


def add_line(store: StripeStore, invoice: Json, amount: int, description: str | None = None) -> Json:
    """Adds to a one-off draft. The customer's discount covers it, as it does any invoice that names none."""
    if invoice["status"] != "draft":
        raise StripeError("Items can only be added to a draft invoice.", code="invoice_not_editable")
    customer, currency = store.get("customer", invoice["customer"]), invoice["currency"]
    added = add_item(store, customer["id"], amount, currency, invoice=invoice["id"], description=description)
    invoice["_items"] = [*invoice.get("_items", ()), added]
    priced = describe(store, customer, None, [line_of(item) for item in invoice["_items"]], currency)
    invoice.update({name: priced[name] for name in priced.keys() - {"collection_method", "default_payment_method"}})
    return added


def finalize(store: StripeStore, invoice: Json) -> None:
    """Uses the customer's balance and any one-time discount. An invoice with nothing due is paid by that."""
    if invoice["status"] != "draft":
        raise StripeError("This invoice is already finalized.")
    customer, currency = store.get("customer", invoice["customer"]), invoice["currency"]
    sub, balance = subscription_of(store, invoice), balance_of(customer, currency)
    due = _due(invoice["total"] + balance, currency)
    left = invoice["total"] + balance - due
    invoice.update(status="open", starting_balance=balance, ending_balance=left, amount_due=due, _next_step=None)
    invoice["status_transitions"]["finalized_at"] = store.time
    _set_balance(customer, currency, left)
    for discount_id in invoice["discounts"]:
        if invoice_amounts.coupon_of(store, store.get("discount", discount_id))["duration"] == "once":
            remove_discount(customer, sub, discount_id)
    if not due:
        _mark_paid(store, invoice)
    elif sub and invoice["collection_method"] == "send_invoice":
        invoice["due_date"] = invoice["_next_step"] = store.time + sub["days_until_due"] * DAY


def remove_discount(customer: Json, sub: Json | None, discount_id: str) -> None:
    for holder in (sub, *items_of(sub)) if sub else ():
        holder["discounts"] = [each for each in holder["discounts"] if each != discount_id]
    if customer["discount"] and customer["discount"]["id"] == discount_id:
        customer["discount"] = None


def method_for(store: StripeStore, invoice: Json) -> str | None:
    """The first of these that is set is the one that Stripe charges."""
    sub, customer = subscription_of(store, invoice) or {}, store.get("customer", invoice["customer"])
    choices = (
        invoice["default_payment_method"],
        sub.get("default_payment_method"),
        sub.get("default_source"),
        customer["invoice_settings"]["default_payment_method"],
        customer["default_source"],
    )
    return next(filter(None, choices), None)


def pay(store: StripeStore, invoice: Json, method_id: str | None = None) -> None:
    """One attempt. A card pays at once; a bank debit leaves the invoice open for days. Raises if it fails."""
    if invoice["status"] != "open" or invoice.get("_debit_pending"):
        raise StripeError("This invoice is not open, or has a payment that is pending.")
    invoice["attempt_count"] += 1
    method_id = method_id or method_for(store, invoice)
    if method_id is None:
        raise StripeError("There is no default payment method set on this customer or invoice.", 402, "missing")
    if store.get("customer", invoice["customer"]).get("_declines"):
        raise StripeError("Your card was declined.", 402, "card_declined")
    sub = subscription_of(store, invoice)
    money = (store.now, invoice["amount_due"], invoice["currency"], method_id, invoice["customer"])
    store.record(CardCharge(sub["id"] if sub else "", *money, "stripe" if sub else "unibee"))
    invoice.update(_paid_with=method_id, next_payment_attempt=None)
    if (store.find("payment_method", method_id) or {}).get("type", "card") == "card":
        _mark_paid(store, invoice)
    else:
        invoice.update(_debit_pending=True, _next_step=store.time + DEBIT_TIME)


def void(store: StripeStore, invoice: Json) -> None:
    """Gives back the balance that the invoice used."""
    if invoice["status"] != "open":
        raise StripeError("You can only void an open invoice.")
    if invoice.get("_debit_pending"):
        raise StripeError("Invoices with pending payments waiting to clear cannot be voided.")
    customer, currency = store.get("customer", invoice["customer"]), invoice["currency"]
    used = invoice["starting_balance"] - invoice["ending_balance"]
    _set_balance(customer, currency, balance_of(customer, currency) + used)
    invoice.update(status="void", next_payment_attempt=None, _next_step=None)
    invoice["status_transitions"]["voided_at"] = store.time


def collect(store: StripeStore, invoice: Json) -> None:
    """Stripe's own next step for an invoice, due at its `_next_step`: finalize, charge, retry, or see it settled."""
    invoice["_next_step"] = None
    if invoice["status"] == "draft":
        finalize(store, invoice)
        if invoice["status"] == "paid" or invoice["collection_method"] == "send_invoice":
            return
    if invoice.get("_debit_pending"):
        _mark_paid(store, invoice)
    elif invoice["collection_method"] != "send_invoice":
        _charge(store, invoice)
    elif store.get("customer", invoice["customer"]).get("_declines"):
        _set_status(store, invoice, "past_due")
    else:
        _mark_paid(store, invoice)  # by transfer, which is on no card


def _charge(store: StripeStore, invoice: Json) -> None:
    try:
        pay(store, invoice)
    except StripeError:
        again = store.time + RETRY_AFTER if invoice["attempt_count"] < MOST_ATTEMPTS else None
        invoice.update(next_payment_attempt=again, _next_step=again)
        _set_status(store, invoice, "past_due")


def _mark_paid(store: StripeStore, invoice: Json) -> None:
    invoice.update(status="paid", amount_paid=invoice["amount_due"], _debit_pending=False, _next_step=None)
    invoice["status_transitions"]["paid_at"] = store.time
    _set_status(store, invoice, "active")


def _set_status(store: StripeStore, invoice: Json, status: str) -> None:
    """A subscription's status follows its latest invoice."""
    sub = subscription_of(store, invoice)
    if sub and sub["latest_invoice"] == invoice["id"] and sub["status"] not in (*ENDED, "trialing", "paused"):
        sub["status"] = status
