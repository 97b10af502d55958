"""From each row's state after a pass of `stripe sync`, lists the alerts and sets the time of the next pass."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from migrate.cutover.sync_review import RowState
from migrate.reports.sync_summary import Alert, Biller

_LONGEST_PAUSE = timedelta(days=1)
_SHORTEST_PAUSE = timedelta(hours=1)
_TIME_FOR_A_PASS = timedelta(hours=1)


def alerts_among(rows: Mapping[str, RowState], charges_ahead: timedelta) -> list[Alert]:
    """Each deadline is the time from which UniBee charges the card. The soonest comes first."""
    alerts = [
        Alert(name, row.customer, row.renews_at and row.renews_at - charges_ahead, row.problem)
        for name, row in rows.items()
        if row.problem
    ]
    return sorted(alerts, key=lambda alert: (alert.deadline.timestamp() if alert.deadline else 0, alert.id))


def next_pass(rows: Iterable[RowState], charges_ahead: timedelta, now: datetime) -> datetime | None:
    """When a row can next move, or is last in time to be followed. None where no row waits or runs on at Stripe.

    A pass is due at least daily, since payments, sign-ups and changes come unannounced, and at most hourly.
    """
    times = []
    for row in rows:
        if row.waits:
            times.append(row.movable_from or now + _LONGEST_PAUSE)
        elif row.runs_at_stripe and row.renews_at and row.biller != Biller.STRIPE:
            last_chance = row.renews_at - charges_ahead - _TIME_FOR_A_PASS
            times.append(last_chance if last_chance > now else row.renews_at)
    return min(max(min(times), now + _SHORTEST_PAUSE), now + _LONGEST_PAUSE) if times else None
