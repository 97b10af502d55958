"""The one comparison of an imported record with a later read of its source."""

from datetime import timedelta
from decimal import Decimal

import pytest

from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import (
    Account,
    Customer,
    Discount,
    Interval,
    Item,
    Payment,
    Price,
    ScheduledChange,
    SourceInvoice,
    SourceRow,
    Status,
    Subscription,
    Tax,
)
from migrate.model.unibee_state import Catalogue
from migrate.precheck.decider import Decider
from migrate.precheck.record_fields import FIELD_USES
from migrate.precheck.source_changes import source_changes
from tests.support.export import NOW, at

START, END = at("2026-02-02 09:30"), at("2026-03-02 09:30")
TABLE, OBJECT = (SourceRow("a.csv", 2, ("id",), ["sub_a"]),), (SourceRow("a.jsonl", 1, (), ["{}"]),)
BASIC = Price("price_basic", 1900, "EUR", Interval("month"), "prod_app", "App")
ANN, CARD = Customer("cus_a", "ann@example.com", "DE"), Payment(stripe_customer="cus_a", stripe_method="pm_a")
TEN = Discount("TEN", "forever", Decimal(10))
PLAIN = Subscription("sub_a", 0, OBJECT, ANN, Status.ACTIVE, "active", (Item(BASIC),), START, END, CARD, tax=Tax())
LATER = ScheduledChange(END, (Item(BASIC, 2),))
ENDS = {"ends_at_period_end": True, "ends_at": END}
OVER = {"status": Status.ENDED, "ends_at": END, "tax": None, "discounts": (), "payment": Payment()}


def changes(then, now, **hints):
    imported = PLAIN._replace(**then)
    decider = Decider(Catalogue(), Choices(allow_customer_email=True), NOW, {})
    (decision,) = decider.decide(Account("cus_a", [imported]))
    found = source_changes(imported, decision.spec, imported._replace(position=7, **now), **hints)
    return [f"{change.kind} {change}" for change in found]


@pytest.mark.parametrize("record", FIELD_USES, ids=lambda record: record.__name__)
def test_every_field_of_a_record_is_classified(record):
    assert set(record._fields) == FIELD_USES[record].keys(), "say in precheck/record_fields.py how to compare it"


@pytest.mark.parametrize(
    ("then", "now", "expected"),
    [
        ({}, {"items": (Item(BASIC, 3),)}, "terms quantity: 1 → 3"),
        ({}, {"items": (Item(BASIC._replace(amount=2500)),)}, "terms price: 19.00 EUR → 25.00 EUR"),
        ({}, {"items": (Item(BASIC._replace(interval=Interval("month", 3))),)}, "terms interval: month → 3 months"),
        ({"tax": None}, {"tax": Tax(Decimal(19))}, "terms tax: 0% → 19%"),
        ({}, {"discounts": (TEN,)}, "terms discount: none → TEN"),
        ({"discounts": (TEN,)}, {"discounts": (TEN._replace(percent=Decimal(15)),)}, "terms discount percent: 10 → 15"),
        ({}, {"customer": ANN._replace(coupon=TEN)}, "terms customer's coupon: none → TEN"),
        ({}, {"payment": CARD._replace(stripe_method="")}, "terms card: pm_a → none"),
        ({}, {"payment": CARD._replace(by_invoice=True)}, "terms by invoice: no → yes"),
        ({}, {"status": Status.UNPAID, "source_status": "past_due"}, "terms status: active → past_due"),
        ({}, {"ends_at": at("2026-06-01")}, "terms ending: renews → ends on 2026-06-01 00:00 UTC"),
        ({}, ENDS, "terms ending: renews → ends with its period"),
        (ENDS, {"ends_at_period_end": False, "ends_at": None}, "terms ending: ends with its period → renews"),
        ({}, {"anchor": at("2025-01-20")}, "terms renewal day: 2 → 20"),
        ({}, {"source_invoice": SourceInvoice(END, 9500)}, "terms next bill: 19.00 EUR → 95.00 EUR"),
        ({}, {"problems": (Code.UNSUPPORTED_TERMS.because("a proration"),)}, "terms terms: as imported → a proration"),
        (
            {"payment": Payment("paypal", paypal_vault="v")},
            {"customer": ANN._replace(credit=500, credit_currency="EUR")},
            "terms credit: none → 5.00 EUR",
        ),
        # What a read does not show cannot be called the same.
        ({}, {"rows": TABLE, "payment": CARD._replace(stripe_method="")}, "unknown card: pm_a → not shown"),
        ({"tax": Tax(Decimal(19))}, {"rows": TABLE, "tax": None}, "unknown tax: 19% → not shown"),
        ({"tax": Tax(Decimal(19))}, {"tax": Tax(automatic=True)}, "unknown tax: 19% → automatic"),
        ({}, {"problems": (Code.BAD_VALUE.because("a bad cell"),)}, "unknown row: as imported → a bad cell"),
        (
            {"scheduled": LATER},
            {"rows": TABLE, "scheduled": None},
            "unknown scheduled: at 2026-03-02 09:30 UTC, items 2 x price_basic at 19.00 EUR → not shown",
        ),
        ({}, {"customer": ANN._replace(name="Ann")}, "detail name: none → Ann"),
    ],
)
def test_a_change_is_named_with_its_old_and_new_value(then, now, expected):
    assert changes(then, now) == [expected]


@pytest.mark.parametrize(
    ("then", "now"),
    [
        # The API after a CSV: seconds, an anchor on the same day, no tax, Stripe's own total, and no default country.
        ({"tax": None}, {"tax": Tax(), "period_end": END + timedelta(seconds=41), "anchor": at("2025-06-02")}),
        ({}, {"source_invoice": SourceInvoice(END, 1900), "customer": ANN._replace(country="")}),
        ({}, {"items": (Item(BASIC._replace(product_name="Renamed")),)}),
        # Our stop, and what time does.
        ({}, ENDS | {"stopped_by_us": True}),
        ({"discounts": (TEN,), "tax": Tax(Decimal(19))}, OVER | {"stopped_by_us": True}),
        (ENDS, OVER),
        ({"customer": ANN._replace(credit=500, credit_currency="EUR")}, {"customer": ANN}),
        ({"discounts": (TEN._replace(duration="repeating", ends_at=at("2026-02-20")),)}, {"discounts": ()}),
    ],
)
def test_what_leaves_the_bill_as_it_was_is_no_change(then, now):
    assert changes(then, now) == []


def test_a_known_stop_excuses_an_end_with_the_period_and_no_other_cancellation():
    assert changes({}, ENDS, stopped=True) == changes({}, OVER, stopped=True) == []
    assert changes({}, ENDS | {"cancelled_after_stop": True}, stopped=True) == [
        "terms ending: renews → ends with its period"
    ]
    assert changes({}, OVER | {"ends_at": NOW}, stopped=True) == ["terms ending: renews → ends on 2026-02-10 12:00 UTC"]
