"""One of the two worlds: a Stripe account, and in the migrated one a UniBee, seen through its API alone."""

import itertools
from contextlib import contextmanager

from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn
from tests.support.command import Migrate
from tests.support.server import Server

ACTIVE = 2


class World:
    def __init__(self, stripe):
        self.stripe = stripe

    def advance_to(self, when):
        self.stripe.advance_to(when)

    def add_seat(self, subscription_id):
        """One more seat, charged at once for the rest of the period."""
        seats = self.stripe.subscription(subscription_id)["items"]["data"][0]["quantity"]
        self.stripe.set_seats(subscription_id, seats + 1, proration="always_invoice")


class MigratedWorld(World):
    """Any UniBee that charges through `stripe`, which is being served. `advance` moves UniBee's clock to a time."""

    def __init__(self, stripe, url, key, advance, folder):
        super().__init__(stripe)
        self.unibee, self._advance = Server(url, key), advance
        self.migrate = Migrate(folder, self.unibee)
        self.migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}

    def advance_to(self, when):
        self._advance(when)
        self.stripe.run_until(when)

    def hand_over(self, *options):
        """One wave, as the runbook has it. `options` go to `plans` and `run`. Gives the results of `run`, `reconcile`
        and `stripe stop`."""
        exported = self.migrate("stripe", "export", "stripe.jsonl", "--stripe-rate", 10_000)
        assert exported.code == 0, exported.err
        imported = self.migrate.move(["stripe.jsonl"], *options)
        reconciled = self.migrate("reconcile", "stripe.jsonl", "--json", "--report", "report.jsonl")
        return imported, reconciled, self.migrate("stripe", "stop", "--yes", "--json", "--stripe-rate", 1000)

    def active_in_unibee(self, **filters):
        """UniBee's active subscriptions, by their id at Stripe."""
        found = {}
        for page in itertools.count():
            listed = self.unibee.call("subscription/list", status=[ACTIVE], page=page, count=100, **filters)
            rows = listed["data"]["subscriptions"] or []
            found |= {row["subscription"]["externalSubscriptionId"].partition("~")[0]: row for row in rows}
            if len(rows) < 100:
                break
        return found

    def add_seat(self, subscription_id):
        """As the merchant's application would: UniBee drops the add-ons and the code that a change does not name."""
        customer = self.stripe.subscription(subscription_id)["customer"]
        if (row := self.active_in_unibee(externalUserId=customer).get(subscription_id)) is None:
            super().add_seat(subscription_id)
            return
        add_ons = [
            {"addonPlanId": each["addonPlan"]["id"], "quantity": each["quantity"]} for each in row["addons"] or ()
        ]
        reply = self.unibee.call(
            "subscription/update_submit",
            subscriptionId=row["subscription"]["subscriptionId"],
            newPlanId=row["subscription"]["planId"],
            quantity=row["subscription"]["quantity"] + 1,
            addonParams=add_ons,
            discountCode=self.unibee.preview(row)["discountCode"],
            effectImmediate=1,
        )
        assert reply["code"] == 0, reply["message"]


@contextmanager
def on_the_sandbox(now, folder, **settings):
    """A migrated world whose UniBee is a new sandbox, which it has as `sandbox`."""
    with StripeStandIn(now) as stripe, Sandbox(now=now, stripe=stripe, switch_lag_s=0.03, **settings) as sandbox:
        world = MigratedWorld(stripe, sandbox.url, sandbox.key, sandbox.advance_to, folder)
        world.sandbox = sandbox
        yield world
