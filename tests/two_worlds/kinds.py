"""The kinds of customer that a company is drawn from, with their shares. To judge a new kind, add a row to KINDS."""

from collections.abc import Callable
from datetime import timedelta
from enum import Enum
from functools import partial
from itertools import islice
from random import Random
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

# What the kinds that are meant to move may need, besides consent to e-mail.
CONSENTS = ("--accept-flat-terms", "--accept-status-change", "--accept-product-copy")


class Moves(Enum):
    AT_ONCE = "must move in the first wave"
    IN_TIME = "must move once it has renewed or been paid"
    MAYBE = "may be held"


class Kind(NamedTuple):
    """`terms` gives the arguments of `StripeStandIn.add`, or a list of them for a customer with several."""

    name: str
    share: int  # against the sum of all shares
    moves: Moves
    terms: Callable[["Dice"], dict | list[dict]]
    adds_a_seat: bool = False


class Dice(Random):
    """Seeded choices of the terms that kinds share."""

    def __init__(self, seed, now):
        super().__init__(seed)
        self.now = now

    def plan(self, interval="month", count=1, *, product="app", currency="eur", amounts=(1900, 4900), **anchor):
        """A price, seats and an anchor. Round amounts leave no cent for the two systems to round differently."""
        amount = self.choice(amounts) * (10 if interval == "year" else 1)
        return {
            "price": f"price_{product}_{amount}{currency}_{count}{interval}",
            "product": f"prod_{product}",
            "amount": amount,
            "currency": currency,
            "interval": interval,
            "interval_count": count,
            "quantity": self.choice([1, 1, 2, 7]),
            "anchor": self.anchor(interval, count, **anchor),
        }

    def anchor(self, interval, count, days=range(1, 29), soonest=None):
        """A time in the past whose next renewal is far enough off that UniBee has not yet begun to invoice it."""
        soonest = timedelta(days=soonest or (20 if interval == "year" else 6))
        for _ in range(1000):
            anchor = self.now - timedelta(days=self.randrange(400, 800), minutes=self.randrange(1440))
            anchor += relativedelta(day=self.choice(days))
            renewals = (anchor + relativedelta(**{f"{interval}s": count * cycle}) for cycle in range(1000))
            if next(time for time in renewals if time > self.now) > self.now + soonest:
                return anchor
        raise ValueError(f"no {interval}ly renewal on these days is {soonest} after {self.now}")

    def within(self, first_day, last_day):
        return self.now + timedelta(minutes=self.randrange(first_day * 1440, last_day * 1440))

    def tax(self):
        return {"tax_percent": self.choice([7, 19, 21])}

    def percent_off(self, duration="forever"):
        return self._coupon("percent_off", self.choice([10, 20, 50]), duration)

    def amount_off(self, duration="forever"):
        return self._coupon("amount_off", self.choice([300, 500]), duration)

    def _coupon(self, field, value, duration):
        ends = {"end": self.within(35, 150)} if duration == "repeating" else {}
        return {"id": f"{field}_{value}_{duration}", field: value, "duration": duration, **ends}

    def any_coupon(self):
        return self.choice([self.percent_off, self.amount_off])(self.choice(["once", "repeating", "forever"]))

    def add_on(self, amount=500):
        return {"extra_items": [{"price": f"price_extra_{amount}", "amount": amount, "quantity": self.randint(1, 3)}]}

    def credit(self):
        return {"balance": -self.choice([500, 1500, 12000])}


def _unanchored(dice, **dates):
    return dice.plan() | {"anchor": None} | dates


def _month_end(dice):
    return dice.plan("month", 1 if dice.now.day < 22 else 3, days=(29, 30, 31))


def _odd_cents(dice):
    coupon = dice.choice([None, {"id": "eighth", "percent_off": 12.5}, {"id": "fifteen", "percent_off": 15}])
    tax = {"tax_percent": dice.choice([None, 7.7, 19, 25.5]), "tax_inclusive": dice.random() < 0.25}
    return dice.plan(amounts=(999, 4950)) | tax | {"coupon": coupon} | dice.choice([{}, dice.add_on(350)])


def _two_products(dice):
    return [dice.plan(), dice.plan(product="backup")]


def _credit_and_a_held_sibling(dice):
    return [dice.plan() | {"balance": -12000}, dice.plan("year", 2, product="backup")]


def _coupon_on_the_customer(dice):
    return dice.plan() | {"customer_coupon": dice.choice([dice.percent_off(), dice.percent_off("repeating")])}


def _own_coupon_over_the_customers(dice):
    return dice.plan() | {"customer_coupon": dice.percent_off(), "coupon": dice.amount_off()}


def _with(**terms):
    """A monthly plan with these terms. Those that belong to the price give it an id of its own."""

    def drawn(dice):
        plan = dice.plan()
        of_price = sorted(terms.keys() & {"amount", "tiers", "tiers_mode", "package", "metered", "tax_behavior"})
        return plan | {"price": "_".join([plan["price"], *of_price])} | terms

    return drawn


def _automatic_tax(dice):
    where = dice.choice([{}, {"country": "FR"}, {"country": "FR", "vat_id": "FR12345678901"}, {"country": "BR"}])
    return dice.choice([_with(), _with(tax_behavior="inclusive")])(dice) | {"automatic_tax": True} | where


def _trial_with_its_own_anchor(dice):
    return dice.plan("year") | {"trial_end": dice.within(20, 30), "anchor": dice.within(60, 300)}


def _trial_that_needs_a_card(dice):
    return _unanchored(dice, trial_end=dice.within(6, 25)) | {"card": None, "missing_payment_method": "cancel"}


def _coupon_for_one_product(dice):
    coupon = {"id": "app_only", "percent_off": 20, "applies_to": {"products": ["prod_app"]}}
    return dice.plan() | {
        "coupon": coupon,
        "extra_items": [{"price": "price_sms", "product": "prod_sms", "amount": 500}],
    }


def _lines_that_round_apart(dice):
    """Stripe charges 92.75. UniBee's invoice says the same, and its lines, which the card pays, add up to 92.74."""
    add_on = {"price": "price_extra_350", "amount": 350, "quantity": 2}
    coupon = {"id": "eighth", "percent_off": 12.5}
    return dice.plan(amounts=[4950]) | {"quantity": 2, "extra_items": [add_on], "coupon": coupon}


def _one_of_two_without_a_card(dice):
    return [dice.plan(), dice.plan(product="backup") | {"card": None}]


def _stacked_coupons(dice):
    second = dice.choice([dice.amount_off(), {"id": "partner", "percent_off": 5}])
    return dice.plan() | {"coupon": [dice.percent_off(), second]}


def _change_at_second_renewal(direction, dice):
    plan = dice.plan()
    renewals = (plan["anchor"] + relativedelta(months=cycle) for cycle in range(1000))
    _, second = islice((time for time in renewals if time > dice.now), 2)
    amount = plan["amount"] + 500 * direction
    return plan | {"schedule": {"price": f"price_app_next_{amount}", "amount": amount, "at": second}}


_TENTH = {"id": "tenth", "percent_off": 10}
_WELCOME = {"id": "welcome", "amount_off": 500, "duration": "once"}
_TIERS = [(1, 2000), (5, 1500), (None, 1000)]

AT_ONCE, IN_TIME, MAYBE = Moves

KINDS = (
    Kind("monthly", 16, AT_ONCE, Dice.plan, adds_a_seat=True),
    Kind("yearly", 5, AT_ONCE, lambda dice: dice.plan("year"), adds_a_seat=True),
    Kind("other interval", 4, AT_ONCE, lambda dice: dice.plan(*dice.choice([("month", 3), ("week", 2), ("day", 28)]))),
    Kind("month end", 4, AT_ONCE, _month_end),
    Kind("other currency", 3, AT_ONCE, lambda dice: dice.plan(currency=dice.choice(["usd", "jpy"]))),
    Kind("card on the customer", 3, AT_ONCE, lambda dice: dice.plan() | {"card_on": "customer"}),
    Kind("two products", 3, AT_ONCE, _two_products),
    Kind("trial", 3, AT_ONCE, lambda dice: _unanchored(dice, trial_end=dice.within(6, 25))),
    Kind("ending", 3, AT_ONCE, lambda dice: dice.plan() | {"cancel_at_period_end": True}),
    Kind("taxed", 8, AT_ONCE, lambda dice: dice.plan() | dice.tax(), adds_a_seat=True),
    Kind("taxed yearly", 3, AT_ONCE, lambda dice: dice.plan("year") | dice.tax(), adds_a_seat=True),
    Kind("VAT number", 2, AT_ONCE, lambda dice: dice.plan() | dice.tax() | {"vat_id": "DE123456789"}),
    Kind("percent off", 3, AT_ONCE, lambda dice: dice.plan() | {"coupon": dice.percent_off()}, adds_a_seat=True),
    Kind("any coupon", 6, AT_ONCE, lambda dice: dice.plan() | {"coupon": dice.any_coupon()}),
    Kind("coupon and tax", 3, AT_ONCE, lambda dice: dice.plan() | {"coupon": dice.amount_off()} | dice.tax()),
    Kind("add-on", 4, AT_ONCE, lambda dice: dice.plan() | dice.add_on(), adds_a_seat=True),
    Kind("add-on and tax", 2, AT_ONCE, lambda dice: dice.plan() | dice.add_on() | dice.tax(), adds_a_seat=True),
    Kind("credit", 4, AT_ONCE, lambda dice: dice.plan() | dice.credit()),
    Kind("credit and tax", 2, AT_ONCE, lambda dice: dice.plan() | dice.credit() | dice.tax()),
    Kind("small debt", 1, AT_ONCE, lambda dice: dice.plan() | {"balance": 29}),
    Kind("renews soon", 3, IN_TIME, lambda dice: _unanchored(dice, period_end=dice.within(1, 2))),
    Kind("past due", 1, MAYBE, lambda dice: dice.plan() | {"status": "past_due"}),
    Kind("odd cents", 5, MAYBE, _odd_cents),
    Kind("credit and a held sibling", 1, MAYBE, _credit_and_a_held_sibling),
    Kind("coupon on the customer", 2, MAYBE, _coupon_on_the_customer),
    Kind("own coupon over the customer's", 1, MAYBE, _own_coupon_over_the_customers),
    Kind("bank debit", 2, MAYBE, lambda dice: dice.plan() | {"debit": dice.choice(["sepa_debit", "us_bank_account"])}),
    Kind("pays by invoice", 2, MAYBE, lambda dice: dice.plan() | {"days_until_due": 30}),
    Kind("scheduled change", 1, AT_ONCE, lambda dice: dice.plan() | {"schedule": {"quantity": 9}}),
    Kind("later change", 1, MAYBE, lambda dice: dice.plan() | {"schedule": [{"quantity": 8}, {"quantity": 9}]}),
    Kind("free", 2, AT_ONCE, _with(amount=0)),
    Kind("automatic tax", 3, MAYBE, _automatic_tax),
    Kind("two tax rates", 1, AT_ONCE, _with(tax_percent=[5, 7])),
    Kind("tax included", 1, MAYBE, _with(tax_percent=19, tax_inclusive=True)),
    Kind("tax exempt", 1, MAYBE, _with(tax_percent=19, tax_exempt="exempt")),
    Kind("stacked coupons", 1, AT_ONCE, _stacked_coupons),
    Kind("stacked, one runs out", 1, IN_TIME, _with(coupon=[_TENTH, _WELCOME])),
    Kind("free and taxed", 1, AT_ONCE, _with(amount=0, tax_percent=19)),
    Kind("free without a card", 1, AT_ONCE, _with(amount=0, card=None)),
    Kind("later price rise", 1, AT_ONCE, partial(_change_at_second_renewal, 1)),
    Kind("later price cut", 1, IN_TIME, partial(_change_at_second_renewal, -1)),
    Kind("item's coupon", 1, AT_ONCE, lambda dice: dice.plan() | dice.add_on() | {"item_coupon": dice.any_coupon()}),
    Kind("coupon for one product", 1, AT_ONCE, _coupon_for_one_product),
    Kind("add-on and coupon", 1, MAYBE, lambda dice: dice.plan() | dice.add_on() | {"coupon": dice.any_coupon()}),
    Kind("paused until a date", 1, AT_ONCE, lambda dice: dice.plan() | {"paused_until": dice.within(35, 100)}),
    Kind("ends inside the period", 1, AT_ONCE, lambda dice: dice.plan() | {"cancel_at": dice.within(4, 6)}),
    Kind("ends in a later period", 1, MAYBE, lambda dice: dice.plan() | {"cancel_at": dice.within(60, 200)}),
    Kind("twice in one product", 1, AT_ONCE, lambda dice: [dice.plan(), dice.plan()]),
    Kind("graduated tiers", 1, AT_ONCE, _with(tiers=_TIERS)),
    Kind("volume tiers", 1, AT_ONCE, _with(tiers=_TIERS, tiers_mode="volume")),
    Kind("package", 1, AT_ONCE, _with(package=5)),
    Kind("metered", 1, MAYBE, _with(metered=True)),
    Kind("two-year plan", 1, MAYBE, lambda dice: dice.plan("year", 2)),
    Kind("missing currency", 1, MAYBE, lambda dice: dice.plan(currency="dkk")),
    Kind("trial with its own anchor", 1, MAYBE, _trial_with_its_own_anchor),
    Kind("trial that needs a card", 1, MAYBE, _trial_that_needs_a_card),
    Kind("lines that round apart", 1, MAYBE, _lines_that_round_apart),
    Kind("one of two without a card", 1, MAYBE, _one_of_two_without_a_card),
)


def named(*names):
    by_name = {kind.name: kind for kind in KINDS}
    return [by_name[name] for name in names]
