"""Draws a company from the kinds, and puts it into a Stripe stand-in."""

from collections.abc import Callable
from datetime import datetime, timedelta
from operator import methodcaller
from typing import NamedTuple

from tests.two_worlds.kinds import KINDS, Dice, Kind
from tests.two_worlds.world import World

SEAT_ADDED_AFTER = timedelta(days=2)  # within the period of the import, where a moved start would show


class Happening(NamedTuple):
    at: datetime
    action: Callable[[World], object]


class DrawnCustomer(NamedTuple):
    id: str
    kind: Kind
    subscriptions: dict[str, dict]  # the terms of each, by its id
    adds_a_seat_at: datetime | None


class DrawnCompany(NamedTuple):
    """`happenings` take place in both worlds. A test may append its own."""

    now: datetime
    customers: list[DrawnCustomer]
    happenings: list[Happening]

    def put_into(self, stripe):
        for customer in self.customers:
            for subscription_id, terms in customer.subscriptions.items():
                stripe.add(subscription_id, customer=customer.id, name="Ann Example", **terms)


def draw(seed, size, now, kinds=KINDS):
    """About `size` customers: each kind in its share, and at least once. Every other one who may add a seat does."""
    dice, customers, all_shares = Dice(seed, now), [], sum(kind.share for kind in kinds)
    for kind in kinds:
        for nth in range(max(1, round(size * kind.share / all_shares))):
            name, terms = f"s{seed}n{len(customers)}", kind.terms(dice)
            listed = terms if isinstance(terms, list) else [terms]
            subscriptions = {f"sub_{name}x{number}": each for number, each in enumerate(listed)}
            seat_at = now + SEAT_ADDED_AFTER if kind.adds_a_seat and nth % 2 == 0 else None
            customers.append(DrawnCustomer(f"cus_{name}", kind, subscriptions, seat_at))
    seats = [
        Happening(each.adds_a_seat_at, methodcaller("add_seat", next(iter(each.subscriptions))))
        for each in customers
        if each.adds_a_seat_at
    ]
    return DrawnCompany(now, customers, seats)
