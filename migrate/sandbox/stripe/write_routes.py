"""The routes that change something. Each takes the store, the id in the path and the form."""

from migrate.sandbox.stripe import forms, invoicing, objects, renewals, schedules
from migrate.sandbox.stripe.account_store import Json, StripeError, StripeStore, period_end_of
from migrate.sandbox.stripe.billing_dates import shifted
from migrate.sandbox.stripe.renewals import PRORATION_BEHAVIORS

EMPTY_CUSTOMER = "cus_new"

_PHASE_FIELDS = (
    "automatic_tax", "billing_cycle_anchor", "collection_method", "currency", "default_payment_method",
    "default_tax_rates", "description", "discounts", "duration", "end_date", "invoice_settings", "items", "metadata",
    "proration_behavior", "start_date", "trial_end",
)  # fmt: skip


def update_subscription(store: StripeStore, subscription_id: str, form: Json) -> Json:
    always = ("metadata", "cancellation_details", "proration_behavior")
    forms.only(form, "cancel_at_period_end", "cancel_at", "pause_collection", "discounts", *always)
    sub = store.subscription(subscription_id)
    proration = forms.choice(form, "proration_behavior", *PRORATION_BEHAVIORS)
    details = forms.only(form.get("cancellation_details", {}), "comment", "feedback")
    forms.set_metadata(dict(sub), form)  # a refusal must come before any change
    if form.keys() - set(always):
        renewals.require_live(sub)
    if "cancel_at_period_end" in form or "cancel_at" in form:
        _set_cancellation(store, sub, form, proration)
    if "pause_collection" in form:
        pause = forms.only(form["pause_collection"] or {}, "behavior", "resumes_at")
        resumes_at = forms.whole(pause.get("resumes_at", 0)) or None
        sub["pause_collection"] = (
            {"behavior": forms.needed(pause, "behavior"), "resumes_at": resumes_at} if pause else None
        )
    if "discounts" in form:
        sub["discounts"] = [
            entry["discount"] or objects.redeem(store, store.new_id("di_"), entry["coupon"])["id"]
            for entry in _discounts(store, form)
        ]
    sub["cancellation_details"] |= {name: text or None for name, text in details.items()}
    forms.set_metadata(sub, form)
    return sub


def _set_cancellation(store: StripeStore, sub: Json, form: Json, proration: str) -> None:
    if sub["schedule"]:
        raise StripeError(f"Schedule {sub['schedule']} manages this subscription's cancellation.")
    if "cancel_at" not in form:
        ends = forms.flag(form, "cancel_at_period_end")
        if ends or sub["cancel_at_period_end"]:
            renewals.set_cancellation(store, sub, period_end_of(sub) if ends else None, with_period=ends)
        return
    if "cancel_at_period_end" in form:
        raise StripeError("You may only specify one of these parameters: cancel_at, cancel_at_period_end.")
    with_period = form["cancel_at"] in ("min_period_end", "max_period_end")
    at = period_end_of(sub) if with_period else forms.whole(form["cancel_at"] or 0)
    if at and at < store.time:
        raise StripeError("cancel_at must be in the future.")
    renewals.set_cancellation(store, sub, at or None)
    if at and proration != "none":
        renewals.credit_time_after(store, sub, at)


def cancel_subscription(store: StripeStore, subscription_id: str, form: Json) -> Json:
    forms.only(form)
    renewals.cancel_now(store, store.subscription(subscription_id))
    return store.subscription(subscription_id)


def _discounts(store: StripeStore, form: Json) -> list[Json]:
    """Each entry names a discount to keep, or a coupon to make a new one from."""
    entries = [forms.only(entry, "coupon", "discount") for entry in forms.array(form, "discounts")]
    return [
        {kind: entry.get(kind) and store.get(kind, entry[kind])["id"] for kind in ("coupon", "discount")}
        for entry in entries
    ]


def create_schedule(store: StripeStore, _: str, form: Json) -> Json:
    sub = store.subscription(forms.needed(forms.only(form, "from_subscription"), "from_subscription"))
    return schedules.from_subscription(store, sub, store.new_id("sub_sched_"))


def update_schedule(store: StripeStore, schedule_id: str, form: Json) -> Json:
    forms.only(form, "phases", "end_behavior", "metadata", "proration_behavior")
    schedule = store.get("subscription_schedule", schedule_id)
    schedules.require_running(schedule)
    proration = forms.choice(form, "proration_behavior", *PRORATION_BEHAVIORS)
    end_behavior = forms.choice(form, "end_behavior", schedule["end_behavior"], "release", "cancel")
    forms.set_metadata(dict(schedule), form)  # a refusal must come before any change
    phases: list[Json] = []
    for given in forms.array(form, "phases"):
        follows = phases[-1]["end_date"] if phases else None
        phases.append(_phase(store, given, follows, schedule["phases"][0]["currency"]))
    if phases:
        schedules.replace_phases(store, schedule, phases, proration)
    schedule["end_behavior"] = end_behavior
    if schedule["status"] == "active":
        schedules.show_cancellation(store, schedule)
    forms.set_metadata(schedule, form)
    return schedule


def _phase(store: StripeStore, form: Json, follows: int | None, currency: str) -> Json:
    """What a phase does not name, it does not have: an update must send discounts and tax rates again."""

    def time(name: str) -> int | None:
        return store.time if form.get(name) == "now" else forms.whole(form.get(name) or 0) or None

    forms.needed(forms.only(form, *_PHASE_FIELDS), "items")
    items = [_phase_item(store, item) for item in forms.array(form, "items")]
    start = time("start_date") or follows
    if start is None or start != (follows or start):
        raise StripeError("The first phase needs a start_date, and each later one starts when the one before ends.")
    length = {"interval_count": 1, **(form.get("duration") or store.get("price", items[0]["price"])["recurring"])}
    end = time("end_date") or shifted(start, length, 1)
    if end <= start:
        raise StripeError("A phase must end after it starts.")
    texts = ("billing_cycle_anchor", "collection_method", "default_payment_method", "metadata", "proration_behavior")
    return schedules.phase(
        start,
        end,
        items,
        currency=currency,
        default_tax_rates=[store.get("tax_rate", id_) for id_ in forms.array(form, "default_tax_rates")],
        discounts=_discounts(store, form),
        trial_end=time("trial_end"),
        **{name: form[name] for name in texts if form.get(name)},
    )


def _phase_item(store: StripeStore, form: Json) -> Json:
    forms.only(form, "price", "quantity", "discounts", "tax_rates", "metadata")
    return {
        "price": store.get("price", forms.needed(form, "price"))["id"],
        "quantity": forms.whole(form.get("quantity", 1)),
        "discounts": _discounts(store, form),
        "tax_rates": [store.get("tax_rate", id_) for id_ in forms.array(form, "tax_rates")],
    }


def release_schedule(store: StripeStore, schedule_id: str, form: Json) -> Json:
    keep = forms.flag(forms.only(form, "preserve_cancel_date"), "preserve_cancel_date")
    schedule = store.get("subscription_schedule", schedule_id)
    schedules.release(store, schedule, keep_cancel_date=keep)
    return schedule


def cancel_schedule(store: StripeStore, schedule_id: str, form: Json) -> Json:
    forms.only(form)
    schedule = store.get("subscription_schedule", schedule_id)
    schedules.cancel(store, schedule)
    return schedule


def create_customer(store: StripeStore, _: str, form: Json) -> Json:
    return objects.customer(store, store.new_id(EMPTY_CUSTOMER), **forms.only(form, "email", "name", "metadata"))


def update_customer(store: StripeStore, customer_id: str, form: Json) -> Json:
    customer = store.get("customer", customer_id)
    balance = forms.whole(forms.only(form, "balance", "metadata").get("balance", customer["balance"]))
    forms.set_metadata(customer, form)
    customer["balance"] = balance
    return customer


def delete_customer_discount(store: StripeStore, customer_id: str, form: Json) -> Json:
    forms.only(form)
    customer = store.get("customer", customer_id)
    if not (discount := customer["discount"]):
        raise StripeError(f"No active discount for customer: '{customer_id}'", 404, "resource_missing")
    customer["discount"] = None
    return {"id": discount["id"], "object": "discount", "deleted": True}


def attach_payment_method(store: StripeStore, method_id: str, form: Json) -> Json:
    customer = store.get("customer", forms.needed(forms.only(form, "customer"), "customer"))
    method = store.get("payment_method", method_id)
    if method.get("_invented") and method["customer"] != customer["id"]:
        store.delete("payment_method", method_id)
        method = store.put("payment_method", method_id, **method | {"customer": customer["id"]})
    if method["customer"] != customer["id"]:
        raise StripeError("This payment method belongs to another customer, or was detached and cannot be used again.")
    return method


def create_invoice(store: StripeStore, _: str, form: Json) -> Json:
    settings = ("collection_method", "default_payment_method", "metadata")
    forms.only(form, "customer", "currency", "days_until_due", *settings)
    given = {name: form[name] for name in settings if name in form}
    return invoicing.open_one_off(store, forms.needed(form, "customer"), forms.needed(form, "currency"), **given)


def create_invoice_item(store: StripeStore, _: str, form: Json) -> Json:
    forms.only(form, "customer", "currency", "amount", "description", "invoice")
    customer, amount = store.get("customer", forms.needed(form, "customer")), forms.whole(forms.needed(form, "amount"))
    if "invoice" in form:
        return invoicing.add_line(store, store.get("invoice", form["invoice"]), amount, form.get("description"))
    currency = forms.needed(form, "currency")
    return invoicing.add_item(store, customer["id"], amount, currency, description=form.get("description"))


def finalize_invoice(store: StripeStore, invoice_id: str, form: Json) -> Json:
    forms.only(form, "auto_advance")
    invoicing.finalize(store, store.get("invoice", invoice_id))
    return store.get("invoice", invoice_id)


def pay_invoice(store: StripeStore, invoice_id: str, form: Json) -> Json:
    invoice = store.get("invoice", invoice_id)
    if method_id := forms.only(form, "payment_method").get("payment_method"):
        method = store.get("payment_method", method_id)
        if method["customer"] != invoice["customer"] and not method.get("_invented"):
            raise StripeError(f"The customer does not have a payment method with the ID {method_id}.")
    invoicing.pay(store, invoice, method_id)
    return invoice


def void_invoice(store: StripeStore, invoice_id: str, form: Json) -> Json:
    forms.only(form)
    invoicing.void(store, store.get("invoice", invoice_id))
    return store.get("invoice", invoice_id)
