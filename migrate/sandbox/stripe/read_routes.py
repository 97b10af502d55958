"""The routes that change nothing. Each takes the store, the id in the path and the form."""

import operator
from collections.abc import Callable

from migrate.sandbox.stripe import clock, forms, invoicing
from migrate.sandbox.stripe.account_store import ENDED, Json, StripeError, StripeStore, items_of, period_end_of
from migrate.sandbox.stripe.rendering import PAGING, page

StripeRoute = Callable[[StripeStore, str, Json], Json]

_STATUSES = ("active", "trialing", "past_due", "unpaid", "paused", "incomplete", *ENDED)
_BOUNDS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def retrieve(kind: str) -> StripeRoute:
    def route(store: StripeStore, object_id: str, form: Json) -> Json:
        forms.only(form)
        found = store.get(kind, object_id)
        if kind == "coupon" and found.get("deleted"):  # though the discounts made from it still show it
            raise StripeError(f"No such coupon: '{object_id}'", 404, "resource_missing")
        return found

    return route


def _within(time: int, bounds: Json | str) -> bool:
    if isinstance(bounds, str):
        return time == forms.whole(bounds)
    return all(_BOUNDS[name](time, forms.whole(text)) for name, text in forms.only(bounds, *_BOUNDS).items())


def _has_status(sub: Json, status: str) -> bool:
    groups = {"": sub["status"] != "canceled", "all": True, "ended": sub["status"] in ENDED}
    return bool(groups.get(status, sub["status"] == status))


Filter = Callable[[Json, Json], bool]
_FILTERS: dict[str, Filter] = {
    "active": lambda found, form: found["active"] == forms.flag(form, "active"),
    "created": lambda found, form: _within(found.get("created") or found["date"], form["created"]),
    "current_period_end": lambda sub, form: _within(period_end_of(sub), form["current_period_end"]),
    "pending": lambda item, form: bool(item.get("invoice")) != forms.flag(form, "pending"),
    "price": lambda sub, form: any(item["price"]["id"] == form["price"] for item in items_of(sub)),
    "scheduled": lambda schedule, form: schedule["status"] == "not_started" or not forms.flag(form, "scheduled"),
    "subscription": lambda invoice, form: (
        invoice["parent"] is not None
        and invoice["parent"]["subscription_details"]["subscription"] == form["subscription"]
    ),
}


def _passes(found: Json, form: Json, names: tuple[str, ...]) -> bool:
    return all(
        _FILTERS[name](found, form) if name in _FILTERS else found[name] == form[name] for name in names if name in form
    )


def _newest_first(store: StripeStore, kind: str, form: Json) -> list[Json]:
    return (store.of_customer(kind, form["customer"]) if "customer" in form else store.all(kind))[::-1]


def list_of(kind: str, *filters: str) -> StripeRoute:
    """A filter that is not in `_FILTERS` compares the field of its name."""

    def route(store: StripeStore, _: str, form: Json) -> Json:
        forms.only(form, *filters, *PAGING)
        found = _newest_first(store, kind, form)
        return page(found, form, lambda each: not each.get("deleted") and _passes(each, form, filters))

    return route


def list_subscriptions(store: StripeStore, _: str, form: Json) -> Json:
    filters = ("customer", "price", "collection_method", "created", "current_period_end")
    status = forms.choice(forms.only(form, "status", *filters, *PAGING), "status", "", "all", "ended", *_STATUSES)
    found = _newest_first(store, "subscription", form)
    return page(found, form, lambda sub: _has_status(sub, status) and _passes(sub, form, filters))


def list_subscription_items(store: StripeStore, _: str, form: Json) -> Json:
    forms.only(form, "subscription", *PAGING)
    return page(items_of(store.subscription(forms.needed(form, "subscription"))), form)


def list_payment_methods(store: StripeStore, customer_id: str, form: Json) -> Json:
    forms.only(form, "type", *PAGING)
    methods = store.of_customer("payment_method", store.get("customer", customer_id)["id"])[::-1]
    return page(methods, form, lambda method: method["customer"] == customer_id and _passes(method, form, ("type",)))


def list_invoice_lines(store: StripeStore, invoice_id: str, form: Json) -> Json:
    forms.only(form, *PAGING)
    if invoice_id.startswith("upcoming_in_"):
        return page(
            preview(store, "", {"subscription": invoice_id.removeprefix("upcoming_in_")})["lines"]["data"], form
        )
    return page(store.get("invoice", invoice_id)["lines"]["data"], form)


def tax_settings(store: StripeStore, _: str, form: Json) -> Json:
    forms.only(form)
    return store.tax_settings


def payment_intent(store: StripeStore, intent_id: str, form: Json) -> Json:
    """An invoice's payment, as the API versions that UniBee uses show it."""
    forms.only(form)
    invoice = store.get("invoice", intent_id.replace("pi_", "in_", 1))
    unpaid = "processing" if invoice.get("_debit_pending") else "requires_payment_method"
    return {
        "id": intent_id,
        "object": "payment_intent",
        "amount": invoice["amount_due"],
        "amount_received": invoice["amount_paid"],
        "created": invoice["created"],
        "currency": invoice["currency"],
        "customer": invoice["customer"],
        "payment_method": invoice.get("_paid_with") or invoicing.method_for(store, invoice),
        "status": {"paid": "succeeded", "void": "canceled"}.get(invoice["status"], unpaid),
    }


def preview(store: StripeStore, _: str, form: Json) -> Json:
    forms.only(form, "customer", "subscription", "subscription_details", "preview_mode")
    sub = dict(store.subscription(forms.needed(form, "subscription")))
    details = forms.only(
        form.get("subscription_details", {}), "cancel_at_period_end", "cancel_at", "proration_behavior"
    )
    if "cancel_at_period_end" in details:
        kept = None if sub["cancel_at_period_end"] else sub["cancel_at"]
        sub.update(cancel_at_period_end=forms.flag(details, "cancel_at_period_end"), cancel_at=kept)
    if "cancel_at" in details:
        sub.update(cancel_at_period_end=False, cancel_at=forms.whole(details["cancel_at"] or 0) or None)
    recurring_only = forms.choice(form, "preview_mode", "next", "recurring") == "recurring"
    if recurring_only and (sub["status"] == "trialing" or sub["cancel_at"]):
        raise StripeError("Recurring estimates do not support trials or cancellations.")
    if invoice := clock.preview(store, sub, recurring_only=recurring_only):
        return invoice
    raise StripeError(f"No upcoming invoices for customer: {sub['customer']}", 404, "invoice_upcoming_none")


def account(store: StripeStore, _: str, form: Json) -> Json:
    forms.only(form)
    return {"id": store.account_id or "acct_standin", "object": "account", "country": "DE", "default_currency": "eur"}
