"""UniBee settings under which a step would charge or bill wrongly, and terms that only an API export has."""

from decimal import Decimal

import pytest

from migrate.model.decisions import Choices
from migrate.model.records import (
    Account,
    Customer,
    Discount,
    Interval,
    Item,
    Payment,
    Price,
    ScheduledChange,
    Status,
    Subscription,
    Tax,
)
from migrate.model.unibee_state import Catalogue, CreditSetup, Vat, VatRule
from migrate.precheck.decider import Decider
from tests.support.export import NOW, at

END = at("2026-03-02")
BASIC = Price("basic", 1900, "EUR", Interval("month"), "app")
LITE = ScheduledChange(END, (Item(BASIC._replace(id="lite", amount=900)),))
CUSTOMER = Customer("cus_1", "one@example.com", "DE")
PLAIN = Subscription(
    "sub_1",
    0,
    (),
    CUSTOMER,
    Status.ACTIVE,
    "active",
    (Item(BASIC),),
    at("2026-02-02"),
    END,
    Payment("stripe", "cus_1", "pm_1"),
)
IN_CREDIT = {"customer": CUSTOMER._replace(id="crm_1", credit=550, credit_currency="EUR")}


def decide(catalogue, *subs):
    return Decider(catalogue, Choices(allow_customer_email=True), NOW, {}).decide(Account("cus_1", list(subs)))


@pytest.mark.parametrize(
    ("settings", "fields", "reasons"),
    [
        ({"prorates_upgrades": False}, {"tax": Tax(Decimal(19))}, ["setting_conflict"]),
        ({"prorates_upgrades": False}, {}, []),
        ({"downgrades_at_once": True}, {"scheduled": LITE}, ["setting_conflict"]),
        ({}, {"scheduled": LITE}, []),
        ({}, {"scheduled": LITE._replace(at=at("2026-06-02"))}, ["changes_later"]),
        (
            {},
            {"scheduled": ScheduledChange(END, (Item(BASIC._replace(id="other", product_id="other")),))},
            ["schedule_pending"],
        ),
        ({}, {"ends_at": at("2026-06-02")}, ["ends_later"]),
        (
            {},
            {"discounts": (Discount("A", "forever", Decimal(5)), Discount("B", "once", amount=100))},
            ["discount_changes"],
        ),
        ({"credit": {"EUR": CreditSetup(100)}}, IN_CREDIT, ["credit_differs"]),
        (
            {"credit": {"EUR": CreditSetup(1, True, True)}},
            IN_CREDIT | {"discounts": (Discount("A", "forever", amount=100),)},
            ["setting_conflict"],
        ),
        ({"vat": Vat({"DE": 1900}, (VatRule("paypal", "*", 0, False),))}, {"tax": Tax(Decimal(19))}, ["tax_differs"]),
        ({"vat": Vat({"DE": 1900}, (VatRule("*", "AT,DE", 700, False),))}, {"tax": Tax(Decimal(7))}, []),
        ({"vat": Vat({"DE": 1900})}, {"tax": None}, ["tax_differs"]),
    ],
)
def test_reasons(settings, fields, reasons):
    (decision,) = decide(Catalogue(**settings), PLAIN._replace(**fields))
    assert [reason.code for reason in decision.reasons] == reasons


def test_a_cancel_date_on_the_period_end_ends_it_unless_the_stop_was_ours():
    theirs, ours = (
        decide(Catalogue(), PLAIN._replace(ends_at=END, stopped_by_us=stopped))[0] for stopped in (False, True)
    )
    assert (theirs.spec.terms.ends, ours.spec.terms.ends) == (True, False)


def test_two_cards_for_one_customer_hold_both():
    other = PLAIN._replace(
        id="sub_2", items=(Item(BASIC._replace(id="b", product_id="b")),), payment=Payment("stripe", "cus_1", "pm_2")
    )
    assert [decision.reasons[0].code for decision in decide(Catalogue(), PLAIN, other)] == ["card_conflict"] * 2
