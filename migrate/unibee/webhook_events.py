"""The webhook events that each step of an import fires, as counted on the open-source server."""

from collections.abc import Collection, Mapping

from migrate.model.import_spec import Step

_ZERO_INVOICE = ("invoice.created", "invoice.process", "invoice.paid")
_CUSTOMER_CHANGE = ("user.metric.update", "user.subscription.update")
_UPDATE = ("subscription.pending_update.create", "subscription.pending_update.success", "subscription.updated")
_EVENTS: dict[Step, tuple[str, ...]] = {
    Step.IMPORT: ("subscription.import.created", "user.created", "user.updated", "user.updated", *_ZERO_INVOICE),
    Step.SWITCH: (*_UPDATE, *_ZERO_INVOICE, "user.updated", *_CUSTOMER_CHANGE),
    Step.END: ("subscription.end.of.this.cycle", *_CUSTOMER_CHANGE),
    Step.CARD: ("user.updated", *_CUSTOMER_CHANGE),
    Step.DETAILS: ("user.updated",),
}


def count_webhooks(steps: Mapping[Step, int], subscribed: Collection[str]) -> int:
    """About how many webhooks an endpoint gets, given how often each step runs and the events that it takes."""
    return sum(count for step, count in steps.items() for event in _EVENTS.get(step, ()) if event in subscribed)
