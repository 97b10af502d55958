"""Reads the schedule that `stripe stop` released from a subscription, and builds the parameters that restore it.

Stripe refuses to cancel a subscription that a schedule manages. A released schedule keeps its phases, so stopping can
release it and only name it in a mark. Editing it instead would mean sending the running phase again, and so risk
changing the terms of every scheduled subscription rather than only those that are rolled back.
"""

from datetime import UTC, datetime
from typing import Any

from migrate.sources.json_node import id_in
from migrate.sources.stripe.stop_marks import PERIOD_MARK, STOP_COMMENT, mark_of, read_schedule_mark
from migrate.stripe.sdk_connection import Json, StripeConnection

_PHASE_KEYS = """start_date end_date items discounts default_tax_rates add_invoice_items trial_end proration_behavior
    currency billing_cycle_anchor billing_thresholds collection_method default_payment_method automatic_tax
    invoice_settings application_fee_percent transfer_data on_behalf_of description metadata"""
_READ_ONLY_KEYS = ("plan", "disabled_reason")


def period_end_of(sub: Json) -> datetime:
    ends = [item.get("current_period_end") or sub["current_period_end"] for item in sub["items"]["data"]]
    return datetime.fromtimestamp(min(ends), UTC)


def marked_schedule_id(sub: Json) -> str:
    """The schedule that `stop` released and `resume` has not yet rebuilt; empty if there is none.

    The mark holds for its own period, and for one that has moved while the same stop is in force.
    """
    if not (sub.get("metadata") and sub["items"]["data"]):
        return ""
    mark = read_schedule_mark(sub["metadata"])
    comment = (sub.get("cancellation_details") or {}).get("comment")
    still_stopped = bool(sub.get("cancel_at_period_end")) and comment == STOP_COMMENT
    same_stop = still_stopped and mark.period == sub["metadata"].get(PERIOD_MARK)
    return mark.schedule_id if same_stop or mark.period == mark_of(period_end_of(sub)) else ""


def released_schedule(stripe: StripeConnection, sub: Json) -> Json | None:
    """The schedule that our stop released, shown as if it still ran. None if there is none, or another replaces it."""
    schedule_id, attached = marked_schedule_id(sub), sub.get("schedule") or {}
    if not schedule_id or schedule_id == id_in(attached) or len(attached.get("phases", ())) > 1:
        return None
    schedule = stripe.if_there(lambda: stripe.api.subscription_schedules.retrieve(schedule_id))
    if schedule is None:
        return None
    # The period may have been lengthened since the stop, past the start of a phase that has never run.
    end = min(mark_of(period_end_of(sub)), read_schedule_mark(sub["metadata"]).period)
    current = [phase for phase in schedule["phases"] if mark_of(_start_of(phase)) < end][-1]
    return schedule | {"status": "active", "current_phase": {key: current[key] for key in ("start_date", "end_date")}}


def _start_of(phase: Json) -> datetime:
    return datetime.fromtimestamp(phase["start_date"], UTC)


def with_end_of(sub: Json, released: Json) -> Json:
    """The schedule, ending on a date that someone has given the subscription since. Restoring it would erase that."""
    ends_at, phases = sub["cancel_at"], released["phases"]
    if not ends_at or ends_at <= period_end_of(sub).timestamp():
        return released
    if released["end_behavior"] == "cancel" and phases[-1]["end_date"] <= ends_at:
        return released
    *earlier, last = (phase for phase in phases if phase["start_date"] < ends_at)
    current = released["current_phase"]
    if last["start_date"] == current["start_date"]:
        current = current | {"end_date": ends_at}
    shortened = [*earlier, last | {"end_date": ends_at}]
    return released | {"phases": shortened, "current_phase": current, "end_behavior": "cancel"}


def restoring_params(released: Json, fresh: Json) -> Any:
    """The update that gives `fresh`, a schedule just made from the subscription, the later phases of `released`."""
    until = released["current_phase"]["end_date"]
    usual_anchor = (released.get("default_settings") or {}).get("billing_cycle_anchor")
    later = [
        phase | {"billing_cycle_anchor": phase.get("billing_cycle_anchor") or usual_anchor}
        for phase in released["phases"]
        if phase["start_date"] >= until
    ]
    phases = [fresh["phases"][-1] | {"end_date": until}, *later]
    return _as_param(
        {
            "phases": [{key: phase.get(key) for key in _PHASE_KEYS.split()} for phase in phases],
            "end_behavior": released["end_behavior"],
            "metadata": released.get("metadata"),
            "proration_behavior": "none",
        }
    )


def _as_param(value: Any, key: str = "") -> Any:
    """A part of a reply in the form that Stripe accepts back: ids for objects, and no empty values."""
    if isinstance(value, list):
        return [_as_param(each, key) for each in value]
    if not isinstance(value, dict) or key == "metadata":
        return value
    if "object" in value:
        return value["id"]
    if key == "discounts":  # Stripe shows both a discount and its coupon, and takes only one
        name = next(name for name in ("discount", "promotion_code", "coupon") if value.get(name))
        return {name: id_in(value[name])}
    parts = {name: _as_param(part, name) for name, part in value.items() if name not in _READ_ONLY_KEYS}
    return {name: part for name, part in parts.items() if part not in (None, [], {})}
