"""Runs the renewals, payments and schedule changes that fall due as time passes, and previews the next invoice."""

from collections.abc import Callable, Iterator
from functools import partial

from migrate.sandbox.stripe import invoice_amounts, invoicing, renewals, schedules
from migrate.sandbox.stripe.account_store import ENDED, Json, StripeStore, items_of, period_end_of

Event = tuple[int, Callable[[], None]]


def run_until(store: StripeStore, time: int, customers: list[Json]) -> None:
    """Does all that falls due for these customers by that time, and leaves the clock there. It never goes back."""
    time = max(time, store.time)
    for customer in customers:
        while (event := min(_events(store, customer), key=lambda each: each[0], default=None)) and event[0] <= time:
            store.time = event[0]
            event[1]()
    store.time = time


def _events(store: StripeStore, customer: Json) -> Iterator[Event]:
    """Read from the objects each time, so that a test may edit them. Of two at one time, the earlier here is first."""
    if (discount := customer["discount"]) and discount["end"]:
        yield discount["end"], partial(invoicing.remove_discount, customer, None, discount["id"])
    for schedule in store.of_customer("subscription_schedule", customer["id"]):
        if due := schedules.next_step(schedule):
            yield due, partial(schedules.step, store, schedule)
    for invoice in store.of_customer("invoice", customer["id"]):
        if due := invoice.get("_next_step"):
            yield due, partial(invoicing.collect, store, invoice)
    for sub in store.of_customer("subscription", customer["id"]):
        if sub["status"] not in (*ENDED, "paused"):
            yield from _subscription_events(store, customer, sub)


def _subscription_events(store: StripeStore, customer: Json, sub: Json) -> Iterator[Event]:
    for holder in (sub, *items_of(sub)):
        for discount_id in holder["discounts"]:
            if due := store.get("discount", discount_id)["end"]:
                yield due, partial(invoicing.remove_discount, customer, sub, discount_id)
    if due := (sub["pause_collection"] or {}).get("resumes_at"):
        yield due, partial(sub.update, pause_collection=None)
    end = period_end_of(sub)
    yield min(end, sub["cancel_at"] or end), partial(renewals.end_period, store, sub)


def preview(store: StripeStore, sub: Json, *, recurring_only: bool = False) -> Json | None:
    """The invoice that the end of the current period will bring, or None if there will be none.

    `recurring_only` leaves out pending items, and discounts that do not last for ever.
    """
    if sub["status"] in (*ENDED, "paused"):
        return None
    now, then = store.time, period_end_of(sub)
    coming = schedules.terms_at(store, sub, then)
    if recurring_only:
        lasting = partial(_lasting, store)
        items = [item | {"discounts": lasting(item["discounts"])} for item in items_of(coming)]
        coming |= {"discounts": lasting(coming["discounts"]), "items": {"data": items}}
    store.time = then
    try:
        fields = renewals.next_invoice(store, coming, recurring_only=recurring_only)
    finally:
        store.time = now
    basics = {"id": f"upcoming_in_{sub['id']}", "object": "invoice", "billing_reason": "upcoming", "created": then}
    return fields and basics | fields | {"period_start": items_of(sub)[0]["current_period_start"], "period_end": then}


def _lasting(store: StripeStore, discount_ids: list[str]) -> list[str]:
    return [
        id_
        for id_ in discount_ids
        if invoice_amounts.coupon_of(store, store.get("discount", id_))["duration"] == "forever"
    ]
