"""Stops a subscription's renewals at Stripe, and reverses that. These are the only writes that are made to Stripe."""

import uuid
from datetime import UTC, datetime

import stripe
from stripe.params import SubscriptionUpdateParams

from migrate.sources.json_node import id_in
from migrate.sources.stripe import stop_marks
from migrate.sources.stripe.stop_marks import PERIOD_MARK, RELEASED_SCHEDULE, SCHEDULE_MARK, TIME_MARK, mark_of
from migrate.stripe.released_schedules import marked_schedule_id, period_end_of, restoring_params, with_end_of
from migrate.stripe.sdk_connection import Json, StripeConnection, StripeRefused


class StripeWriter:
    """Takes a subscription as `StripeReader` has just read it. Can be shared by threads.

    A subscription on a schedule needs several calls. Each leaves marks from which either method can finish the work.
    """

    def __init__(self, connection: StripeConnection) -> None:
        self._stripe, self._api = connection, connection.api

    def stop(self, sub: Json) -> datetime:
        """Set it to end with its current period, and return that period's end as Stripe then shows it."""
        if sub["cancel_at"] or sub["cancel_at_period_end"]:
            raise StripeRefused(f"{sub['id']} already has an end date, which stopping it would lose; remove it first.")
        if sub["schedule"]:
            self._release_schedule(sub)
        now = self._stripe.now()
        stopped = self._update(
            sub,
            {
                "cancel_at_period_end": True,
                "cancellation_details": {"comment": stop_marks.STOP_COMMENT, "feedback": ""},
                "metadata": {PERIOD_MARK: mark_of(period_end_of(sub)), TIME_MARK: mark_of(now)},
            },
        )
        arrived = datetime.fromtimestamp(stopped["canceled_at"] or now.timestamp(), UTC)
        if arrived > now + stop_marks.CALL_TIME:  # after long retries, which would look like a later cancellation
            self._update(sub, {"metadata": {TIME_MARK: mark_of(arrived)}})
        return period_end_of(stopped)

    def resume(self, sub: Json) -> None:
        """Reverse `stop`. The caller has checked that any cancellation on it is ours."""
        if sub["cancel_at_period_end"]:
            no_marks = {PERIOD_MARK: "", TIME_MARK: ""}  # an empty value removes the key
            self._update(sub, {"cancel_at_period_end": False, "metadata": no_marks})
        if released := sub.get(RELEASED_SCHEDULE):
            self._restore_schedule(sub, with_end_of(sub, released))
        if marked_schedule_id(sub):
            self._update(sub, {"metadata": {SCHEDULE_MARK: ""}})

    def _release_schedule(self, sub: Json) -> None:
        schedule_id, options = id_in(sub["schedule"]), _once()
        # Beside a released schedule, the attached one is only what a resume that was cut short has left.
        if not sub.get(RELEASED_SCHEDULE) and marked_schedule_id(sub) != schedule_id:
            self._update(sub, {"metadata": {SCHEDULE_MARK: f"{mark_of(period_end_of(sub))} {schedule_id}"}})
        self._stripe.call(lambda: self._api.subscription_schedules.release(schedule_id, {}, options))

    def _restore_schedule(self, sub: Json, released: Json) -> None:
        schedules, creating, updating = self._api.subscription_schedules, _once(), _once()
        fresh = sub["schedule"] or self._stripe.call(
            lambda: schedules.create({"from_subscription": sub["id"]}, creating)
        )
        self._stripe.call(lambda: schedules.update(fresh["id"], restoring_params(released, fresh), updating))

    def _update(self, sub: Json, params: SubscriptionUpdateParams) -> Json:
        params["proration_behavior"], options = "none", _once()
        return self._stripe.call(lambda: self._api.subscriptions.update(sub["id"], params, options))


def _once() -> stripe.RequestOptions:
    """Options under which Stripe applies a call once, however often it is retried."""
    return {"idempotency_key": str(uuid.uuid4())}
