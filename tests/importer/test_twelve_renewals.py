"""Drawn subscriptions are migrated and renewed twelve times, beside a calculation that shares nothing with the tool."""

import math
import random
from datetime import timedelta
from fractions import Fraction

import pytest
from dateutil.relativedelta import relativedelta

from migrate.sandbox import Sandbox
from tests.support.billing import charged_until
from tests.support.command import Migrate
from tests.support.export import NOW, api_row, write_csv

INTERVALS = [("month", 1)] * 4 + [("month", 3), ("month", 6), ("year", 1), ("week", 2), ("day", 28)]
HONEST_HOLDS = {"credit_differs", "rounding_differs", "renews_soon"}


def draw(chance, number):
    unit, length = chance.choice(INTERVALS)
    day = chance.choice([1, 15, 20, 28, 29, 30, 31])
    anchor = NOW.replace(year=2024, month=chance.randint(1, 12), hour=chance.randrange(24)) + relativedelta(day=day)
    return {
        "name": f"n{number}",
        "unit": unit,
        "length": length,
        "anchor": anchor,
        "currency": chance.choice(["EUR", "EUR", "JPY"]),
        "items": [(chance.choice([999, 1900, 4950]), chance.randint(1, 7))]
        + [(350, chance.randint(1, 3))] * (chance.random() < 0.3),
        "tax": chance.choice([0, 0, 770, 1900, 2550]),
        "discount": chance.choice([None, None, ("Percent", 15), ("Percent", 100), ("Percent", 12.5), ("Amount", 500)]),
        "discounted_renewals": chance.choice([None, 1, 3]),
        "credit": chance.choice([0, 0, 0, 29, 500, 12000]),
    }


def renewal_dates(sub):
    """The start of the current period, and the twelve renewals after it."""
    dates = (sub["anchor"] + relativedelta(**{f"{sub['unit']}s": sub["length"] * n}) for n in range(200))
    past = [date for date in dates if date <= NOW]
    cycles = range(len(past) - 1, len(past) + 12)
    return [sub["anchor"] + relativedelta(**{f"{sub['unit']}s": sub["length"] * n}) for n in cycles]


def source_bills(sub):
    def nearest(value):
        return math.floor(value + Fraction(1, 2))

    credit = sub["credit"]
    for number, date in enumerate(renewal_dates(sub)[1:]):
        due = sum(price * quantity for price, quantity in sub["items"])
        if sub["discount"] and number < (sub["discounted_renewals"] or 99):
            kind, value = sub["discount"]
            due -= nearest(due * Fraction(value) / 100) if kind == "Percent" else value
        due += nearest(Fraction(due * sub["tax"], 10000))
        spent = min(due, credit)
        credit -= spent
        yield date, due - spent


def rows_of(sub):
    start, end = renewal_dates(sub)[:2]
    shared = {
        "currency": sub["currency"],
        "intervalUnit": sub["unit"],
        "intervalCount": sub["length"],
        "currentPeriodStart": f"{start:%F %T}",
        "currentPeriodEnd": f"{end:%F %T}",
        "createTime": f"{sub['anchor']:%F %T}",
        "taxPercentage": sub["tax"],
        "credit": sub["credit"],
    }
    if sub["discount"]:
        duration = {None: "forever", 1: "once"}.get(sub["discounted_renewals"], "repeating")
        shared |= {
            f"discount{sub['discount'][0]}": sub["discount"][1],
            "discountCode": "DEAL",
            "discountDuration": duration,
        }
        shared |= {"discountRenewalsLeft": 3} if duration == "repeating" else {}
    for index, (price, quantity) in enumerate(sub["items"]):
        plan = f"p{price}{sub['currency']}{sub['length']}{sub['unit']}"
        yield api_row(
            sub["name"],
            externalPlanId=plan,
            unitAmount=price,
            quantity=quantity,
            role=["main", "addon"][index],
            **shared,
        )


@pytest.mark.parametrize(("seed", "edition"), [(1, "self-hosted"), (2, "self-hosted"), (3, "cloud")])
def test_twelve_renewals_are_what_the_source_would_have_billed(seed, edition, tmp_path, short_waits):
    chance = random.Random(seed)
    subs = [draw(chance, number) for number in range(70)]
    export = write_csv(tmp_path / "export.csv", [row for sub in subs for row in rows_of(sub)])
    with Sandbox(now=NOW, edition=edition, switch_lag_s=0.03) as sandbox:
        result = Migrate(tmp_path, sandbox).move([export])
        assert sandbox.charges == []
        bills = charged_until(sandbox, NOW + timedelta(days=13 * 366))
    assert result.counts["imported"] >= 35
    for sub in subs:
        name = f"sub_{sub['name']}"
        if result.outcomes[name] == "imported":
            assert [(date, amount) for date, amount, _ in bills[name][:12]] == list(source_bills(sub)), sub
            assert {card for _, amount, card in bills[name] if amount} <= {f"pm_{sub['name']}"}
        else:
            assert set(result.reasons(sub["name"])) <= HONEST_HOLDS, result.rows[name]
            assert name not in bills
