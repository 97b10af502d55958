"""What Stripe does to a subscription: renew it, prorate a change, end it, and preview its next invoice."""

from fractions import Fraction

from migrate.sandbox.stripe import invoice_amounts, invoicing
from migrate.sandbox.stripe.account_store import (
    ENDED,
    Json,
    StripeError,
    StripeStore,
    items_of,
    period_end_of,
    recurring_of,
)
from migrate.sandbox.stripe.billing_dates import cycle_around, share_of_cycle
from migrate.sandbox.stripe.invoice_amounts import StripeLine

PRORATION_BEHAVIORS = ("create_prorations", "none", "always_invoice")
_WHILE_PAUSED = {"void": "void", "keep_as_draft": "draft", "mark_uncollectible": "uncollectible"}


def is_metered(item: Json) -> bool:
    return bool(item["price"]["recurring"]["usage_type"] == "metered")


def new_items(store: StripeStore, sub: Json, lines: list[Json], period: tuple[int, int]) -> list[Json]:
    """Subscription items for lines in the form of a schedule's phase. An item keeps its id while its price stays."""
    return [
        {
            "id": f"si_{sub['id'].removeprefix('sub_')}_{line['price'].removeprefix('price_')}",
            "object": "subscription_item",
            "current_period_start": period[0],
            "current_period_end": period[1],
            "discounts": [entry["discount"] for entry in line["discounts"]],
            "metadata": {},
            "price": store.get("price", line["price"]),
            "quantity": line["quantity"],
            "subscription": sub["id"],
            "tax_rates": line["tax_rates"],
        }
        for line in lines
    ]


def lines_of(sub: Json) -> list[Json]:
    """The reverse of `new_items`."""
    return [
        {
            "price": item["price"]["id"],
            "quantity": item["quantity"],
            "discounts": [{"discount": discount_id} for discount_id in item["discounts"]],
            "tax_rates": item["tax_rates"],
        }
        for item in items_of(sub)
    ]


def _period_of(sub: Json) -> tuple[int, int]:
    return items_of(sub)[0]["current_period_start"], period_end_of(sub)


def _charges(sub: Json, period: tuple[int, int], share: Fraction) -> list[StripeLine]:
    """The lines that are billed ahead, for this share of a whole cycle."""
    costs = [(item, invoice_amounts.cost(item["price"], item["quantity"], sub["currency"])) for item in _licensed(sub)]
    return [
        StripeLine(invoice_amounts.nearest(cost * share), period, item, proration=share != 1) for item, cost in costs
    ]


def _licensed(sub: Json) -> list[Json]:
    return [item for item in items_of(sub) if not is_metered(item)]


def _arrears(store: StripeStore, sub: Json) -> list[StripeLine]:
    """What waits for the next invoice: the usage of the period, and pending items of its own or of no subscription."""
    waiting = [
        invoicing.line_of(item)
        for item in store.of_customer("invoiceitem", sub["customer"])
        if not item.get("invoice")
        and item.get("currency", sub["currency"]) == sub["currency"]
        and (invoicing.subscription_of(store, item) or sub)["id"] == sub["id"]
    ]
    usage = [
        StripeLine(invoice_amounts.cost(item["price"], sub.get("_usage", 0), sub["currency"]), _period_of(sub), item)
        for item in items_of(sub)
        if is_metered(item)
    ]
    return waiting + usage


def _next_period(store: StripeStore, sub: Json) -> tuple[tuple[int, int], list[StripeLine]]:
    """The period that starts now, and its lines. One that an anchor or a cancellation cuts short is prorated."""
    if (sub["trial_end"] or 0) > store.time:
        period = store.time, sub["trial_end"]
        return period, _charges(sub, period, Fraction(0))
    start, end = cycle_around(sub["billing_cycle_anchor"], recurring_of(sub), store.time)
    period = store.time, end if sub["cancel_at_period_end"] else min(end, sub["cancel_at"] or end)
    return period, _charges(sub, period, Fraction(period[1] - period[0], end - start))


def bill(store: StripeStore, sub: Json, lines: list[StripeLine], reason: str) -> Json:
    """A draft invoice. Stripe collects a renewal's after an hour, any other at once, and none during a pause."""
    fields = invoicing.describe(store, store.get("customer", sub["customer"]), sub, lines, sub["currency"])
    invoice = store.put("invoice", store.new_id("in_"), billing_reason=reason, **fields)
    sub["latest_invoice"], sub["_usage"] = invoice["id"], 0
    for line in lines:
        if line.invoice_item:
            store.get("invoiceitem", line.invoice_item)["invoice"] = invoice["id"]
    if pause := sub["pause_collection"]:
        invoice["status"] = _WHILE_PAUSED[pause["behavior"]]
    elif reason == "subscription_cycle":
        invoice["_next_step"] = invoice["automatically_finalizes_at"] = store.time + invoicing.DRAFT_TIME
    else:
        invoicing.collect(store, invoice)
    return invoice


def start_period(store: StripeStore, sub: Json, reason: str) -> None:
    period, charges = _next_period(store, sub)
    lines = _arrears(store, sub) + charges
    for item in items_of(sub):
        item["current_period_start"], item["current_period_end"] = period
    if (sub["trial_end"] or 0) > store.time:
        sub["status"] = "trialing"
    elif sub["status"] == "trialing":
        sub["status"] = "active"
    if sub["cancel_at_period_end"]:
        sub["cancel_at"] = period[1]
    bill(store, sub, lines, reason)


def ends_by_period_end(sub: Json) -> bool:
    return bool(sub["cancel_at_period_end"] or (sub["cancel_at"] and sub["cancel_at"] <= period_end_of(sub)))


def _without_a_card(store: StripeStore, sub: Json) -> str:
    """What happens when this period ends: "create_invoice", unless it is a trial that needs a card and has none."""
    customer = store.get("customer", sub["customer"])
    methods = (sub["default_payment_method"], customer["invoice_settings"]["default_payment_method"])
    if sub["status"] != "trialing" or any((*methods, sub["default_source"], customer["default_source"])):
        return "create_invoice"
    return str(sub["trial_settings"]["end_behavior"]["missing_payment_method"])


def end_period(store: StripeStore, sub: Json) -> None:
    """Renews it, or ends it with a last invoice for whatever was waiting."""
    if ends_by_period_end(sub) or _without_a_card(store, sub) == "cancel":
        if any(line.amount for line in _arrears(store, sub)):
            bill(store, sub, _arrears(store, sub), "subscription_cycle")
        _end(store, sub)
    elif _without_a_card(store, sub) == "pause":
        sub["status"] = "paused"
    else:
        start_period(store, sub, "subscription_cycle")


def _end(store: StripeStore, sub: Json) -> None:
    sub.update(status="canceled", ended_at=store.time, canceled_at=sub["canceled_at"] or store.time)
    if sub["schedule"]:
        schedule = store.get("subscription_schedule", sub["schedule"])
        status = "completed" if store.time >= schedule["phases"][-1]["end_date"] else "canceled"
        schedule.update({"status": status, f"{status}_at": store.time, "current_phase": None})


def require_live(sub: Json) -> None:
    if sub["status"] in ENDED:
        raise StripeError("A canceled subscription can only have its cancellation details and metadata updated.")


def cancel_now(store: StripeStore, sub: Json) -> None:
    """Nothing more is collected: pending prorations are removed, and open invoices are no longer retried."""
    require_live(sub)
    for line in _arrears(store, sub):
        if line.proration and line.invoice_item:
            store.delete("invoiceitem", line.invoice_item)
    for invoice in store.of_customer("invoice", sub["customer"]):
        if invoicing.subscription_of(store, invoice) is sub and not invoice.get("_debit_pending"):
            invoice.update(next_payment_attempt=None, _next_step=None)
    sub.update(cancel_at_period_end=False, cancel_at=None, canceled_at=store.time)
    sub["cancellation_details"]["reason"] = "cancellation_requested"
    _end(store, sub)


def set_cancellation(store: StripeStore, sub: Json, at: int | None, *, with_period: bool = False) -> None:
    """Sets or clears the time at which it ends. `canceled_at` is the time of the latest such request."""
    require_live(sub)
    sub.update(cancel_at=at, cancel_at_period_end=with_period, canceled_at=at and store.time)
    reason = "cancellation_requested" if at else None
    sub["cancellation_details"] = {"comment": None, "feedback": None, "reason": reason}


def _worth_from(store: StripeStore, sub: Json, start: int) -> list[StripeLine]:
    """What the rest of the period is worth, for each item and after discounts. A trial is worth nothing."""
    period = start, period_end_of(sub)
    if sub["status"] == "trialing" or start >= period[1]:
        return []
    whole = _charges(sub, period, Fraction(1))
    invoice_amounts.apply_discounts(store, whole, store.get("customer", sub["customer"]), sub, store.time)
    share = share_of_cycle(sub["billing_cycle_anchor"], recurring_of(sub), *period)
    return [StripeLine(invoice_amounts.nearest(line.net * share), period, line.item) for line in whole]


def _prorate(store: StripeStore, sub: Json, lines: list[StripeLine], sign: int) -> None:
    details = {"type": "subscription_details", "subscription_details": {"subscription": sub["id"]}}
    for line in lines:
        fields: Json = {
            "description": "Unused time" if sign < 0 else "Remaining time",
            "parent": details,
            "_item": line.item,
        }
        fields |= {"period": {"start": line.period[0], "end": line.period[1]}, "proration": True, "discountable": False}
        invoicing.add_item(store, sub["customer"], sign * line.amount, sub["currency"], **fields)


def credit_time_after(store: StripeStore, sub: Json, start: int) -> None:
    _prorate(store, sub, _worth_from(store, sub, start), -1)


def change_items(store: StripeStore, sub: Json, lines: list[Json], proration: str, *, restart: bool = False) -> None:
    """Puts these lines in place of its items, now.

    Another interval, or a step from free to paid, starts a new period that is charged at once, as `restart` does.
    """
    require_live(sub)
    old_recurring, was_free = recurring_of(sub), not any(line.amount for line in _charges(sub, (0, 0), Fraction(1)))
    before = _worth_from(store, sub, store.time)
    sub["items"]["data"] = new_items(store, sub, lines, _period_of(sub))
    after = _worth_from(store, sub, store.time)
    restart |= any(old_recurring[key] != recurring_of(sub)[key] for key in ("interval", "interval_count"))
    restart |= was_free and any(line.amount for line in after)
    if restart and store.time >= period_end_of(sub):
        sub["billing_cycle_anchor"] = store.time
    elif restart and sub["status"] != "trialing":
        _prorate(store, sub, [] if proration == "none" else before, -1)
        sub["billing_cycle_anchor"] = store.time
        start_period(store, sub, "subscription_update")
    elif proration != "none":
        same = {_terms(line) for line in before} & {_terms(line) for line in after}
        _prorate(store, sub, [line for line in before if _terms(line) not in same], -1)
        _prorate(store, sub, [line for line in after if _terms(line) not in same], 1)
        if proration == "always_invoice" and (waiting := _arrears(store, sub)):
            bill(store, sub, waiting, "subscription_update")


def _terms(line: StripeLine) -> tuple[str, int] | None:
    return (line.item["price"]["id"], line.item["quantity"]) if line.item else None


def next_invoice(store: StripeStore, sub: Json, *, recurring_only: bool) -> Json | None:
    """The invoice that would be made if the period ended now, or None. Changes nothing."""
    lines = [] if recurring_only else _arrears(store, sub)
    if not ends_by_period_end(sub) and _without_a_card(store, sub) == "create_invoice":
        lines += _next_period(store, sub)[1]
    elif not any(line.amount for line in lines):
        return None
    return invoicing.describe(store, store.get("customer", sub["customer"]), sub, lines, sub["currency"])
