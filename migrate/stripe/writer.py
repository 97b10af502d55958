"""Stops a subscription's renewals at Stripe, and reverses that."""

import uuid
from datetime import UTC, datetime
from typing import NamedTuple

import stripe
from stripe.params import SubscriptionUpdateParams

from migrate.sources.json_node import id_in
from migrate.sources.stripe.stripe_subscription import STOP_MARK, stop_mark
from migrate.stripe.connection import ENDED, Json, StripeConnection, StripeRefused


class StripeState(NamedTuple):
    status: str
    period_end: datetime
    cancel_at_period_end: bool
    cancel_at: datetime | None
    schedule_id: str
    stopped_by_us: bool

    @property
    def will_not_renew(self) -> bool:
        ends_in_time = self.cancel_at is not None and self.cancel_at <= self.period_end
        return self.status in ENDED or self.cancel_at_period_end or ends_in_time


class StripeWriter:
    """Can be shared by threads."""

    def __init__(self, connection: StripeConnection) -> None:
        self._stripe, self._api = connection, connection.api

    def look(self, subscription_id: str) -> StripeState | None:
        found = self._stripe.if_there(lambda: self._api.subscriptions.retrieve(subscription_id))
        return _state(found) if found else None

    def stop(self, subscription_id: str, just_seen: StripeState | None = None) -> StripeState:
        """End it with its current period. One that ends by then anyway is left alone, so `resume` cannot revive it."""
        state = just_seen or self._existing(subscription_id)
        if state.will_not_renew:
            return state
        if state.schedule_id:
            raise StripeRefused(f"Schedule {state.schedule_id} manages {subscription_id}; end it there.")
        if state.cancel_at:
            raise StripeRefused(
                f"{subscription_id} is set to end on {state.cancel_at:%Y-%m-%d}, a date that stopping it would lose; "
                "change it at Stripe."
            )
        return self._set_cancellation(subscription_id, mark=stop_mark(state.period_end))

    def resume(self, subscription_id: str, just_seen: StripeState | None = None) -> StripeState:
        """Reverse `stop`. A cancellation that is not ours stays."""
        state = just_seen or self._existing(subscription_id)
        if not state.stopped_by_us:
            return state
        if state.status in ENDED:
            raise StripeRefused(f"{subscription_id} has already ended at Stripe, which cannot restart it.")
        return self._set_cancellation(subscription_id, mark="")

    def _existing(self, subscription_id: str) -> StripeState:
        if state := self.look(subscription_id):
            return state
        raise StripeRefused(f"Stripe has no subscription {subscription_id}; check the key's account and mode.")

    def _set_cancellation(self, subscription_id: str, mark: str) -> StripeState:
        params: SubscriptionUpdateParams = {
            "cancel_at_period_end": bool(mark),
            "metadata": {STOP_MARK: mark},  # an empty value removes the key
            "proration_behavior": "none",
        }
        options: stripe.RequestOptions = {"idempotency_key": str(uuid.uuid4())}
        return _state(self._stripe.call(lambda: self._api.subscriptions.update(subscription_id, params, options)))


def _state(sub: Json) -> StripeState:
    ends = [item.get("current_period_end") or sub["current_period_end"] for item in sub["items"]["data"]]
    period_end = datetime.fromtimestamp(min(ends), UTC)
    return StripeState(
        status=sub["status"],
        period_end=period_end,
        cancel_at_period_end=sub["cancel_at_period_end"],
        cancel_at=datetime.fromtimestamp(sub["cancel_at"], UTC) if sub["cancel_at"] else None,
        schedule_id=id_in(sub["schedule"]),
        # A mark from an earlier period is left over from a stop that someone reversed at Stripe.
        stopped_by_us=sub["cancel_at_period_end"] and sub["metadata"].get(STOP_MARK) == stop_mark(period_end),
    )
