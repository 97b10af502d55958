"""A company with every kind of subscription in stated shares, handed over by 35 daily passes of `stripe sync`.

`python -m tests.two_worlds.full_company SEED SIZE` lives a large one on the sandbox, and prints its counts as JSON.
"""

import itertools
import json
import sys
import tempfile
from collections import Counter
from datetime import timedelta

from tests.support.export import NOW
from tests.two_worlds.company import Happening, draw
from tests.two_worlds.daily_sync import OPTIONS, DailySync
from tests.two_worlds.kinds import named
from tests.two_worlds.verdict import judge
from tests.two_worlds.world import on_the_sandbox

PASSES = 35

# Customers in a thousand.
SHARES = {
    "monthly": 300,
    "yearly": 60,
    "taxed": 70,
    "any coupon": 40,
    "add-on": 30,
    "trial": 20,
    "renews soon": 60,
    "free": 60,
    "free and taxed": 20,
    "free without a card": 80,
    "automatic tax": 40,
    "two tax rates": 20,
    "stacked coupons": 15,
    "stacked, one runs out": 10,
    "item's coupon": 10,
    "paused until a date": 10,
    "ends inside the period": 10,
    "twice in one product": 30,
    "graduated tiers": 20,
    "volume tiers": 10,
    "package": 10,
    "later price rise": 10,
    "later price cut": 10,
}
WAIT_FOR_MONTHS = {"ends in a later period": 5}  # these count against the share that has moved
UNIBEE_CANNOT_BILL = {"metered": 20, "bank debit": 15, "two-year plan": 5, "missing currency": 10}


def hand_over_daily(world, seed, size, shares, judged_days):
    """The counts of the migration, the subscriptions left behind by kind, and the cards that paid wrongly."""
    kinds = [kind._replace(share=shares[kind.name], adds_a_seat=False) for kind in named(*shares)]
    company, sync, moved = draw(seed, size, NOW, kinds), DailySync((*OPTIONS, "--accept-tax-change")), set()
    passes = [Happening(NOW + timedelta(days=day), sync.run_pass) for day in range(PASSES)]
    passes.append(Happening(passes[-1].at, lambda world: moved.update(_taken_over(world))))
    verdict = judge(company, world, passes, days=judged_days)
    kind_of = {name: customer.kind.name for customer in company.customers for name in customer.subscriptions}
    counts = {
        "subscriptions": len(kind_of),
        "billable": sum(kind not in UNIBEE_CANNOT_BILL for kind in kind_of.values()),
        "moved": len(moved),
        **{f"charges by {biller}": count for biller, count in verdict.charges.items()},
    }
    return counts, Counter(kind for name, kind in kind_of.items() if name not in moved), verdict.wrong


def _taken_over(world):
    """The subscriptions that are active in UniBee or have run to their end there, and that Stripe will not renew."""
    for page in itertools.count():
        rows = world.unibee.call("subscription/list", page=page, count=100)["data"]["subscriptions"] or []
        for own in (row["subscription"] for row in rows):
            at_stripe = world.stripe.subscription(own["externalSubscriptionId"].partition("~")[0])
            in_unibee = own["status"] == 2 or own["cancelReason"] == "CancelAtPeriodEndBySystem"
            if in_unibee and (at_stripe["cancel_at"] or at_stripe["status"] == "canceled"):
                yield at_stripe["id"]
        if len(rows) < 100:
            return


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, on_the_sandbox(NOW, folder) as migrated:
        everyone = SHARES | WAIT_FOR_MONTHS | UNIBEE_CANNOT_BILL
        totals, left, wrong = hand_over_daily(migrated, *map(int, sys.argv[1:3]), everyone, judged_days=400)
    print(json.dumps({"counts": totals, "left": left, "wrong": list(map(repr, wrong))}, indent=2))
