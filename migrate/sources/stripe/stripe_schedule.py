"""Reads what a Stripe subscription schedule has yet to do."""

from collections.abc import Mapping
from itertools import pairwise

from migrate.model.records import Item, Phase, ScheduledChange, Subscription
from migrate.sources.json_node import Node
from migrate.sources.stripe.stripe_discounts import has_discounts_of, phase_discounts
from migrate.sources.stripe.stripe_prices import price_of, quantity_of, read_item
from migrate.sources.stripe.stripe_tax import is_automatic, read_tax

_OVER = ("released", "canceled", "completed")


def read_schedule(
    schedule: Node, record: Subscription, sub: Node, payer: Node, defaults: Mapping[str, str]
) -> Subscription:
    """The record with the schedule's later phases and its end. `scheduled` is the first change of items."""
    if not schedule or schedule.text("status") in _OVER:
        return record
    nodes = _phases_left(schedule)
    if not nodes:
        schedule.unsupported(f"the file lacks the phases of schedule {schedule.id}; `migrate stripe export` has them")
        return record
    if schedule.has("pause_schedules"):
        schedule.unsupported(f"schedule {schedule.id} pauses it")
    phases = []
    for before, phase in pairwise(nodes):
        reversed_edits = _edits_outside(before, sub) if before is nodes[0] else ()
        if changes := tuple(dict.fromkeys((*_changes(before, phase, record), *reversed_edits))):
            phase.need("start_date")
            items, lines = phase_items(phase, record.items), _lines(phase)
            tax = record.tax if is_automatic(phase) and is_automatic(sub) else read_tax(phase, payer, lines, defaults)
            if at := phase.time("start_date"):
                phases.append(Phase(at, items, tax, phase_discounts(phase, lines, items, sub), changes))
    scheduled = next((ScheduledChange(each.at, each.items) for each in phases if "items" in each.changes), None)
    record = record._replace(phases=tuple(phases), scheduled=scheduled)
    if schedule.text("end_behavior") == "cancel":
        nodes[-1].need("end_date")
        record = record._replace(ends_at=min(filter(None, (record.ends_at, nodes[-1].time("end_date"))), default=None))
    return record


def phase_items(phase: Node, current: tuple[Item, ...]) -> tuple[Item, ...]:
    """A phase's items. A price that the subscription has now may be given by its id alone."""
    known = {item.price.id: item for item in current}
    currency = current[0].price.currency if current else phase.currency("currency")
    items = []
    for line in _lines(phase):
        now, quantity = known.get(price_of(line).id), quantity_of(line)
        if now and now.quantity == quantity:
            items.append(now)
        elif now and price_of(line).is_only_an_id:
            items.append(Item(now.price._replace(line_total=None), quantity))
        else:
            items.append(read_item(line, currency))
    if not items:
        phase.unsupported("its schedule has a phase without items")
    return tuple(items)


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
    return {price_of(line).id: line.whole("quantity") for line in _lines(phase)}


def _changes(before: Node, phase: Node, record: Subscription) -> tuple[str, ...]:
    """The names of the terms that change when `phase` begins."""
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
    return (*changed, *(name for name, happens in events.items() if happens))


def _edits_outside(current: Node, sub: Node) -> tuple[str, ...]:
    """The terms in which the subscription differs from its current phase. The next phase sets them anew."""
    if not _lines(sub):
        return ()
    differs = {
        "items": _quantities(sub) != _quantities(current),
        "discount": not has_discounts_of(sub, _discount_entries(current)),
        "tax": _tax_rates(sub) != _tax_rates(current),
    }
    return tuple(name for name, edited in differs.items() if edited)


def _tax_rates(holder: Node) -> set[frozenset[str]]:
    default_rates = holder.children("default_tax_rates")
    return {frozenset(rate.id for rate in line.children("tax_rates") or default_rates) for line in _lines(holder)}


def _discount_entries(phase: Node) -> list[Node]:
    entries = [entry for holder in (phase, *_lines(phase)) for entry in holder.children("discounts")]
    return entries or ([phase] if phase.has("coupon") else [])


def _settings(phase: Node) -> dict[str, object]:
    """What a phase sets that bears on the bill, in a form that can be compared between phases."""
    return {
        "items": _quantities(phase),
        "discount": sorted(
            entry.child("coupon").id or entry.child("discount").id or entry.child("promotion_code").id
            for entry in _discount_entries(phase)
        ),
        "tax": (_tax_rates(phase), phase.child("automatic_tax").flag("enabled"), phase.number("tax_percent")),
        "currency": phase.text("currency"),
        "payment method": (phase.text("collection_method"), phase.child("default_payment_method").id),
        "payment terms": phase.child("invoice_settings").whole("days_until_due"),
        "billing threshold": any(holder.has("billing_thresholds") for holder in (phase, *_lines(phase))),
        "Connect terms": [phase.raw.get(key) for key in ("application_fee_percent", "transfer_data", "on_behalf_of")],
    }
