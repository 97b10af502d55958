"""Subscription schedules: phases that set a subscription's terms from their start dates on."""

from migrate.sandbox.stripe import objects, renewals
from migrate.sandbox.stripe.account_store import Json, StripeError, StripeStore, items_of, period_end_of

RUNNING = ("not_started", "active")


def phase(start: int, end: int, items: list[Json], **fields: object) -> Json:
    usual: Json = {"add_invoice_items": [], "billing_cycle_anchor": None, "default_tax_rates": [], "discounts": []}
    usual |= {"collection_method": None, "default_payment_method": None, "metadata": {}, "trial_end": None}
    return (
        usual
        | {"start_date": start, "end_date": end, "items": items, "proration_behavior": "create_prorations"}
        | fields
    )


def create(store: StripeStore, schedule_id: str, customer_id: str, phases: list[Json], **fields: object) -> Json:
    """A schedule that has not started."""
    usual: Json = {"canceled_at": None, "completed_at": None, "released_at": None, "released_subscription": None}
    usual |= {"current_phase": None, "end_behavior": "release", "status": "not_started", "subscription": None}
    return store.put("subscription_schedule", schedule_id, customer=customer_id, phases=phases, **usual | fields)


def from_subscription(store: StripeStore, sub: Json, schedule_id: str) -> Json:
    """A schedule whose one phase is the subscription's current period."""
    renewals.require_live(sub)
    if sub["schedule"]:
        raise StripeError(f"The subscription is already attached to a schedule: {sub['schedule']}.")
    current = phase(
        items_of(sub)[0]["current_period_start"],
        period_end_of(sub),
        renewals.lines_of(sub),
        currency=sub["currency"],
        default_tax_rates=sub["default_tax_rates"],
        discounts=[{"discount": discount_id} for discount_id in sub["discounts"]],
        trial_end=sub["trial_end"] if sub["status"] == "trialing" else None,
    )
    sub["schedule"] = schedule_id
    state = {"status": "active", "subscription": sub["id"], "current_phase": _dates(current)}
    return create(store, schedule_id, sub["customer"], [current], **state)


def _dates(of_phase: Json) -> Json:
    return {key: of_phase[key] for key in ("start_date", "end_date")}


def next_step(schedule: Json) -> int | None:
    """When `step` is due. A last phase that cancels is ended by the subscription's own `cancel_at`."""
    if schedule["status"] == "not_started":
        return int(schedule["phases"][0]["start_date"])
    if schedule["status"] != "active" or _cancels_with_this_phase(schedule):
        return None
    return int(schedule["current_phase"]["end_date"])


def _cancels_with_this_phase(schedule: Json) -> bool:
    last = schedule["current_phase"]["end_date"] == schedule["phases"][-1]["end_date"]
    return bool(last and schedule["end_behavior"] == "cancel")


def _phase_now(store: StripeStore, phases: list[Json]) -> Json | None:
    return next((each for each in phases if each["start_date"] <= store.time < each["end_date"]), None)


def step(store: StripeStore, schedule: Json) -> None:
    """Starts the subscription, enters the next phase, or lets the subscription go on by itself."""
    now = _phase_now(store, schedule["phases"])
    if now is None:
        release(store, schedule, keep_cancel_date=False)
    elif schedule["status"] == "not_started":
        _start(store, schedule, now)
    else:
        sub = store.subscription(schedule["subscription"])
        _enter(store, schedule, sub, now, now["proration_behavior"], now["billing_cycle_anchor"] == "phase_start")


def _start(store: StripeStore, schedule: Json, first: Json) -> None:
    settings = schedule["default_settings"]
    sub = objects.subscription(
        store,
        schedule["id"].replace("sub_sched_", "sub_"),
        schedule["customer"],
        first["currency"],
        default_payment_method=settings["default_payment_method"],
        schedule=schedule["id"],
    )
    sub["items"]["data"] = renewals.new_items(store, sub, first["items"], (store.time, store.time))
    schedule.update(status="active", subscription=sub["id"])
    _enter(store, schedule, sub, first, "none", restart=False)
    renewals.start_period(store, sub, "subscription_cycle")


def _enter(store: StripeStore, schedule: Json, sub: Json, entered: Json, proration: str, restart: bool) -> None:
    schedule["current_phase"] = _dates(entered)
    for holder in (entered, *entered["items"]):
        for entry in holder["discounts"]:
            if not entry.get("discount"):
                entry["discount"] = objects.redeem(store, store.new_id("di_"), entry["coupon"])["id"]
    sub["discounts"] = [entry["discount"] for entry in entered["discounts"]]
    sub["default_tax_rates"] = entered["default_tax_rates"]
    sub["metadata"] = {name: text for name, text in (sub["metadata"] | entered["metadata"]).items() if text}
    for name in ("collection_method", "default_payment_method"):
        sub[name] = entered[name] or sub[name]
    if entered["trial_end"]:
        sub["trial_end"] = sub["billing_cycle_anchor"] = entered["trial_end"]
    show_cancellation(store, schedule)
    renewals.change_items(store, sub, entered["items"], proration, restart=restart)


def show_cancellation(store: StripeStore, schedule: Json) -> None:
    """A schedule that ends by cancelling sets the subscription's `cancel_at` once its last phase has begun."""
    sub = store.subscription(schedule["subscription"])
    at = schedule["current_phase"]["end_date"] if _cancels_with_this_phase(schedule) else None
    if at != sub["cancel_at"]:
        renewals.set_cancellation(store, sub, at)


def require_running(schedule: Json) -> None:
    if schedule["status"] not in RUNNING:
        raise StripeError(f"A subscription schedule that is {schedule['status']} cannot be changed.")


def replace_phases(store: StripeStore, schedule: Json, phases: list[Json], proration: str) -> None:
    """Past phases may be left out. The current one keeps its start, and its terms apply at once."""
    if schedule["status"] == "active":
        now, began = _phase_now(store, phases), schedule["current_phase"]["start_date"]
        if now is None or began not in (each["start_date"] for each in phases):
            raise StripeError("You can not modify the start date of the current phase.")
        past = [each for each in schedule["phases"] if each["end_date"] <= phases[0]["start_date"]]
        schedule["phases"] = past + phases
        _enter(store, schedule, store.subscription(schedule["subscription"]), now, proration, restart=False)
    else:
        schedule["phases"] = phases


def release(store: StripeStore, schedule: Json, *, keep_cancel_date: bool) -> None:
    """The subscription stays as it is, and the phases to come are dropped."""
    require_running(schedule)
    if sub := store.find("subscription", schedule["subscription"] or ""):
        sub["schedule"] = None
        if sub["cancel_at"] and not keep_cancel_date:
            renewals.set_cancellation(store, sub, None)
    schedule.update(status="released", released_at=store.time, released_subscription=schedule["subscription"])
    schedule.update(current_phase=None, subscription=None)


def cancel(store: StripeStore, schedule: Json) -> None:
    """Its subscription ends at once."""
    require_running(schedule)
    if schedule["subscription"]:
        renewals.cancel_now(store, store.subscription(schedule["subscription"]))
    schedule.update(status="canceled", canceled_at=store.time, current_phase=None)


def terms_at(store: StripeStore, sub: Json, time: int) -> Json:
    """A copy of the subscription with the terms that its schedule gives it at the end of its period."""
    phases = store.get("subscription_schedule", sub["schedule"])["phases"] if sub["schedule"] else []
    coming = next((each for each in phases if store.time < each["start_date"] <= time < each["end_date"]), None)
    if coming is None:
        return dict(sub)

    def redeemed(holder: Json) -> list[Json]:
        return [
            {"discount": each.get("discount") or objects.redeem(store, store.new_id("di_"), each["coupon"])["id"]}
            for each in holder["discounts"]
        ]

    lines = [line | {"discounts": redeemed(line)} for line in coming["items"]]
    items = renewals.new_items(store, sub, lines, (items_of(sub)[0]["current_period_start"], time))
    other_interval = items[0]["price"]["recurring"] != items_of(sub)[0]["price"]["recurring"]
    restarts = other_interval or coming["billing_cycle_anchor"] == "phase_start"
    return sub | {
        "billing_cycle_anchor": coming["start_date"] if restarts else sub["billing_cycle_anchor"],
        "default_tax_rates": coming["default_tax_rates"],
        "discounts": [entry["discount"] for entry in redeemed(coming)],
        "items": {"data": items},
        "trial_end": coming["trial_end"] or sub["trial_end"],
    }
