"""The terms and the views of a result that the tests of `stripe sync` share."""

from tests.support.export import at

QUICK = ("--stripe-rate", 1000, "--settle", 0)
QUARTER_OFF = {"id": "quarter", "percent_off": 25}
ACTIVE, CANCELLED = 2, 4


def paid(stand_in, until="2026-04-05"):
    """By customer, what left their card and who took it."""
    stand_in.advance_to(at(until))
    found = {}
    for charge in stand_in.charges:
        found.setdefault(charge.customer.removeprefix("cus_"), []).append((charge.amount, charge.by))
    return found


def twice(amount, biller="unibee"):
    return [(amount, biller)] * 2


def alerts(result):
    return {alert["id"].removeprefix("sub_"): alert for alert in result.json["alerts"]}


def live_in_unibee(sandbox):
    return sorted(row["externalSubscriptionId"] for row in sandbox.subscriptions() if row["status"] == ACTIVE)
