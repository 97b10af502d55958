"""What a Stripe subscription schedule has yet to do."""

from itertools import pairwise

from migrate.model.records import Item, ScheduledChange, Subscription
from migrate.sources.json_node import Node
from migrate.sources.stripe import stripe_terms as terms

_OVER = ("released", "canceled", "completed")


def read_schedule(schedule: Node, record: Subscription) -> Subscription:
    """The record with the schedule's one coming change of items, and its end. Anything more is a problem."""
    if not schedule or schedule.text("status") in _OVER:
        return record
    phases = _phases_left(schedule)
    if not phases:
        schedule.unsupported(f"the file lacks the phases of schedule {schedule.id}; `migrate stripe export` has them")
        return record
    if schedule.has("pause_schedules"):
        schedule.unsupported(f"schedule {schedule.id} pauses it")
    changes = []
    for before, phase in pairwise(phases):
        if others := _other_changes(before, phase, record):
            schedule.unsupported(f"schedule {schedule.id} changes its {' and '.join(others)}")
        if _quantities(phase) != _quantities(before):
            changes.append(phase)
    if len(changes) > 1:
        schedule.unsupported(f"schedule {schedule.id} has {len(changes)} changes to come, and UniBee keeps one")
    elif changes:
        record = record._replace(scheduled=_change(changes[0], record))
    if schedule.text("end_behavior") == "cancel":
        phases[-1].need("end_date")
        record = record._replace(ends_at=min(filter(None, (record.ends_at, phases[-1].time("end_date"))), default=None))
    return record


def _phases_left(schedule: Node) -> list[Node]:
    """The current phase and those after it."""
    began = schedule.child("current_phase").time("start_date")
    phases = schedule.children("phases")
    return next(
        (phases[index:] for index, phase in enumerate(phases) if began and phase.time("start_date") == began), []
    )


def _lines(phase: Node) -> list[Node]:
    return phase.children("items") or phase.children("plans")


def _quantities(phase: Node) -> dict[str, int | None]:
    return {terms.price_of(line).id: line.whole("quantity") for line in _lines(phase)}


def _change(phase: Node, record: Subscription) -> ScheduledChange | None:
    phase.need("start_date")
    known = {item.price.id: item.price for item in record.items}
    currency = record.items[0].price.currency if record.items else ""
    items = []
    for line in _lines(phase):
        price, quantity = terms.price_of(line), line.whole("quantity")
        if price.id in known:
            items.append(Item(known[price.id], 1 if quantity is None else quantity))
        else:
            items.append(terms.item(line, price, currency))
    if not items:
        phase.unsupported("its schedule has a phase without items")
    at = phase.time("start_date")
    return ScheduledChange(at, tuple(items)) if at else None


def _other_changes(before: Node, phase: Node, record: Subscription) -> list[str]:
    old, new = _settings(before), _settings(phase)
    changed = [name for name in new if new[name] != old[name]]
    start = phase.time("start_date")
    moves_day = not (start and record.anchor and start == record.period_end and start.day == record.anchor.day)
    # A phase that names a coupon again, and not the discount made from it, starts its time anew.
    renews_coupon = any(not entry.has("discount") for entry in _discount_entries(phase)) and any(
        discount.duration != "forever" for discount in record.discounts
    )
    events = {
        "trial": phase.has("trial_end") or phase.has("trial"),
        "one-time charges": phase.has("add_invoice_items"),
        "billing day": phase.text("billing_cycle_anchor") == "phase_start" and moves_day,
        "discount": renews_coupon and "discount" not in changed,
    }
    return changed + [name for name, happens in events.items() if happens]


def _discount_entries(phase: Node) -> list[Node]:
    entries = [entry for holder in (phase, *_lines(phase)) for entry in holder.children("discounts")]
    return entries or ([phase] if phase.has("coupon") else [])


def _settings(phase: Node) -> dict[str, object]:
    """What else a phase sets that bears on the bill."""
    default_rates = phase.children("default_tax_rates")
    rates = {frozenset(rate.id for rate in line.children("tax_rates") or default_rates) for line in _lines(phase)}
    return {
        "discount": sorted(
            entry.child("coupon").id or entry.child("discount").id or entry.child("promotion_code").id
            for entry in _discount_entries(phase)
        ),
        "tax": (rates, phase.child("automatic_tax").flag("enabled"), phase.number("tax_percent")),
        "currency": phase.text("currency"),
        "payment method": (phase.text("collection_method"), phase.child("default_payment_method").id),
        "Connect terms": [phase.raw.get(key) for key in ("application_fee_percent", "transfer_data", "on_behalf_of")],
    }
