"""Faults that a release once had are put back into the tool, and the two worlds must show each at the card."""

import sys

import pytest

from migrate.model import records
from migrate.model.unibee_state import Edition
from migrate.precheck import row_checks, stripe_customer
from migrate.unibee import writes
from migrate.unibee.catalogue_models import VatCountriesReply
from tests.support.export import NOW
from tests.two_worlds.company import Happening, draw
from tests.two_worlds.kinds import named
from tests.two_worlds.verdict import judge
from tests.two_worlds.world import on_the_sandbox


@pytest.fixture
def put_back(monkeypatch):
    """Replaces a function of the tool in every module that has imported it."""

    def replace(function, faulty):
        for module in [module for name, module in sys.modules.items() if name.startswith("migrate.")]:
            if vars(module).get(function.__name__) is function:
                monkeypatch.setattr(module, function.__name__, faulty)

    return replace


@pytest.fixture
def verdict_on(tmp_path):
    """Two months of one customer of a kind, with these terms in place of the drawn ones."""

    def verdict(kind, *options, **terms):
        company = draw(1, 1, NOW, named(kind))
        for drawn in company.customers[0].subscriptions.values():
            drawn.update(terms)
        with on_the_sandbox(NOW, tmp_path) as world:
            wave = Happening(NOW, lambda world: world.hand_over(*options))
            return judge(company, world, [wave], days=62)

    return verdict


def total(charges):
    return sum(charge.amount for charge in charges)


@pytest.mark.parametrize("advice_followed", [False, True])
def test_the_default_country_list_is_taken_for_a_vat_gateway(monkeypatch, verdict_on, advice_followed):
    read = VatCountriesReply.value
    monkeypatch.setattr(VatCountriesReply, "value", lambda reply, rules, edition: read(reply, rules, Edition.CLOUD))
    if advice_followed:
        (card,) = verdict_on("taxed", "--accept-tax-change").wrong
        assert 0 < total(card.extra) < total(card.missing)
    else:
        assert len(verdict_on("taxed").held_back()) == 1


def test_credit_is_given_in_unibee_and_again_at_stripe(put_back, verdict_on):
    put_back(records.balance_stays_at_stripe, lambda sub: False)
    (card,) = verdict_on("credit", balance=-1500).wrong
    assert total(card.missing) - total(card.extra) == 1500


def test_a_customers_coupon_is_applied_in_unibee_and_again_at_stripe(put_back, verdict_on):
    put_back(stripe_customer.coupon_at_stripe, lambda *_: None)
    (card,) = verdict_on("coupon on the customer").wrong
    assert 0 < total(card.extra) < total(card.missing)


def test_a_bank_debit_is_bound_and_taken_again_while_pending(put_back, verdict_on):
    check = row_checks.check_way_to_pay
    put_back(check, lambda payment, *others: check(payment._replace(bank_debit=False), *others))
    (card,) = verdict_on("bank debit", "--default", "gateway=stripe").wrong
    assert [charge.by for charge in card.extra] == ["unibee", "unibee"]


def test_the_switch_moves_the_periods_start_so_that_a_seat_costs_a_whole_period(put_back, verdict_on):
    switch = writes.switch

    def undated(*arguments, **settings):
        write = switch(*arguments, **settings)
        del write.body["prorationDate"]
        return write

    put_back(switch, undated)
    (card,) = verdict_on("taxed yearly").wrong
    assert card.since == card.customer.adds_a_seat_at
    assert card.extra[0].amount > card.missing[0].amount
