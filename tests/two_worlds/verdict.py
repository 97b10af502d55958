"""Lives a company's year in both worlds, and compares what left each card."""

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

from migrate.sandbox.stripe import CardCharge, StripeStandIn
from tests.two_worlds.company import DrawnCustomer
from tests.two_worlds.kinds import Moves
from tests.two_worlds.world import World

# UniBee charges from two hours before a renewal, and Stripe an hour after it.
EARLY = timedelta(hours=3)
# A server's clock runs on while the calls are made.
LATE = timedelta(minutes=10)


class WrongCard(NamedTuple):
    customer: DrawnCustomer
    missing: list[CardCharge]  # what Stripe would have charged, and nobody did
    extra: list[CardCharge]  # what was charged, and Stripe would not have

    @property
    def since(self) -> datetime:
        return min(charge.at for charge in self.missing + self.extra)

    def __repr__(self):
        def shown(charges):
            return [f"{each.at:%F %R} {each.amount} from {each.card} by {each.by}" for each in charges[:3]]

        who = f"{self.customer.id} ({self.customer.kind.name})"
        return f"{who} should have paid {shown(self.missing)}, and paid {shown(self.extra)}"


class Verdict(NamedTuple):
    wrong: list[WrongCard]
    moved: list[DrawnCustomer]
    stayed: list[DrawnCustomer]
    charges: Counter[str]  # how many the migrated world made, by "stripe" and "unibee"

    def held_back(self, *meant_to_move):
        """The customers that stayed at Stripe although their kind is meant to move: by default, at once."""
        return [each for each in self.stayed if each.kind.moves in (meant_to_move or [Moves.AT_ONCE])]


def judge(company, migrated, migration, days=366):
    """`migration` is the happenings of the migrated world alone. Who has moved is read after the last of them."""
    until = company.now + timedelta(days=days)
    left = World(StripeStandIn(company.now))
    for world in (left, migrated):
        company.put_into(world.stripe)
    done = max(step.at for step in migration)
    _live(migrated, [*migration, *(each for each in company.happenings if each.at <= done)], done)
    active = migrated.active_in_unibee().keys()
    _live(migrated, [each for each in company.happenings if each.at > done], until)
    _live(left, company.happenings, until + EARLY)  # second, so that a happening can repeat what it did in the first

    due, paid = _by_customer(left.stripe.charges), _by_customer(migrated.stripe.charges)
    compared = (_compare(each, due[each.id], paid[each.id], until) for each in company.customers)
    return Verdict(
        wrong=[each for each in compared if each.missing or each.extra],
        moved=[each for each in company.customers if each.subscriptions.keys() <= active],
        stayed=[each for each in company.customers if not each.subscriptions.keys() <= active],
        charges=Counter(charge.by for charge in migrated.stripe.charges),
    )


def _live(world, happenings, until):
    for happening in sorted(happenings, key=lambda each: each.at):
        if happening.at > world.stripe.now:
            world.advance_to(happening.at)
        happening.action(world)
    if until > world.stripe.now:
        world.advance_to(until)


def _by_customer(charges):
    found = defaultdict(list)
    for charge in charges:
        found[charge.customer].append(charge)
    return found


def _compare(customer, due, paid, until):
    missing, extra = [], list(paid)
    for expected in due:
        if match := next((charge for charge in extra if _agree(customer, expected, charge)), None):
            extra.remove(match)
        elif expected.at <= until - LATE:
            missing.append(expected)
    return WrongCard(customer, missing, extra)


def _agree(customer, expected, charge):
    leeway = _proration_leeway(customer) if expected.at == customer.adds_a_seat_at else 0
    return (
        (charge.card, charge.currency) == (expected.card, expected.currency)
        and expected.at - EARLY <= charge.at <= expected.at + LATE
        and abs(charge.amount - expected.amount) <= leeway
    )


def _proration_leeway(customer):
    """Stripe prorates to the second and rounds; UniBee cuts the share to four decimals, and the amount to a cent."""
    return 3 + max(terms["amount"] for terms in customer.subscriptions.values()) // 5000
