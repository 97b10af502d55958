"""What customers and staff do at Stripe during a migration. To judge a new kind of change, add a row to CHANGES."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from migrate.sandbox.stripe.account_store import StripeError
from tests.two_worlds.company import DrawnCustomer
from tests.two_worlds.world import MigratedWorld

_ENDED = ("canceled", "incomplete_expired")
_PRORATIONS = ("none", "create_prorations", "always_invoice")


def _upgrade(stripe, name, dice):
    price = stripe.subscription(name)["items"]["data"][0]["price"]
    stripe.set_price(name, f"{price['id']}_plus", (price["unit_amount"] or 0) + 1000, dice.choice(_PRORATIONS))


def _add_on(stripe, name, dice):
    price = stripe.subscription(name)["items"]["data"][0]["price"]
    stripe.add_item(name, f"{price['id']}_support", 700, dice.choice(_PRORATIONS))


def _to_yearly(stripe, name, dice):
    price = stripe.subscription(name)["items"]["data"][0]["price"]
    stripe.set_price(name, f"{price['id']}_yearly", 19000, "none", interval="year", interval_count=1)


def _new_card(stripe, name, dice):
    stripe.set_card(name, f"pm_{name}_{dice.randrange(10**6)}", dice.choice(["subscription", "customer"]))


def _cut_trial(stripe, name, dice):
    if stripe.subscription(name)["status"] == "trialing":
        stripe.set_trial_end(name, stripe.now + timedelta(hours=dice.choice([1, 30, 200])))


# By name: how often it is drawn, and the action. Each takes the stand-in, a subscription's id and seeded dice.
CHANGES = {
    "seats": (5, lambda stripe, name, dice: stripe.set_seats(name, dice.randint(3, 6), dice.choice(_PRORATIONS))),
    "price": (3, _upgrade),
    "add-on": (2, _add_on),
    "interval": (1, _to_yearly),
    "tax": (2, lambda stripe, name, dice: stripe.set_tax(name, dice.choice([None, 5, 20]))),
    "coupon": (2, lambda stripe, name, dice: stripe.set_coupon(name, dice.choice([None, dice.percent_off()]))),
    "card": (4, _new_card),
    "bank debit": (1, lambda stripe, name, dice: stripe.set_debit(name)),
    "by invoice": (1, lambda stripe, name, dice: stripe.set_collection(name, 30)),
    "pause": (1, lambda stripe, name, dice: stripe.pause(name)),
    "cancel": (4, lambda stripe, name, dice: stripe.cancel(name)),
    "cancel now": (2, lambda stripe, name, dice: stripe.cancel_now(name)),
    "revive": (2, lambda stripe, name, dice: stripe.revive(name)),
    "trial": (1, _cut_trial),
    "credit": (1, lambda stripe, name, dice: stripe.set_balance(name, -700)),
    "one-off charge": (1, lambda stripe, name, dice: stripe.add_invoice_item(name, 2500)),
}


@dataclass
class ChangeAtStripe:
    """The action of a happening. Once a subscription has ended at Stripe, nobody can change it there. So the migrated
    world, which is lived first, settles whether the change takes place, and the other world does the same."""

    kind: str
    customer: DrawnCustomer
    subscription: str
    at: datetime
    new_dice: object  # gives both worlds the same choices
    happened: bool = False

    def __call__(self, world):
        if isinstance(world, MigratedWorld):
            self.happened = all(
                world.stripe.subscription(name)["status"] not in _ENDED for name in self.customer.subscriptions
            )
        if self.happened:
            try:
                CHANGES[self.kind][1](world.stripe, self.subscription, self.new_dice())
            except StripeError:
                if not isinstance(world, MigratedWorld):
                    raise
                self.happened = False
