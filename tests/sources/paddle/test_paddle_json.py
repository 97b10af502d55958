import json
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from migrate.model.records import Discount, SourceRow, Tax
from migrate.sources import ReadOptions, open_export
from migrate.sources.paddle import paddle_subscription

SAMPLES = Path(__file__).parents[3] / "samples" / "paddle"
TEAM = json.loads((SAMPLES / "subscriptions.json").read_text())["data"][0]
ANN = json.loads((SAMPLES / "customers.json").read_text())["data"][0]
NO_RATE = {"recurring_transaction_details": None}


def read(price=(), customer=ANN, defaults=(), **fields):
    items = [item | {"price": item["price"] | dict(price)} for item in TEAM["items"]]
    row = SourceRow("p.json", 1, (), [])
    return paddle_subscription.subscription(TEAM | {"items": items} | fields, customer, 0, row, dict(defaults))


def test_the_sample_is_recognised_and_joined():
    with open_export([str(path) for path in sorted(SAMPLES.iterdir())], ReadOptions()) as export:
        ann, bo, cy = sorted(sub for account in export.accounts() for sub in account.subscriptions)
    assert ann.customer[:3] == ("ctm_ann", "ann@example.com", "DE")
    assert (ann.customer.company, ann.customer.vat_number) == ("Example GmbH", "DE123456789")
    assert (ann.items[0].price.amount, ann.items[0].quantity, ann.stated_total) == (2000, 3, 7140)
    assert ann.period_end == datetime(2026, 3, 3, 9, 30, tzinfo=UTC)
    assert (ann.tax, bo.tax) == (Tax(Decimal(19)), Tax(Decimal(20), inclusive=True))
    assert (ann.ends_at_period_end, cy.ends_at_period_end) == (False, True)
    assert ann.problems == bo.problems == cy.problems == ()


def test_customers_addresses_and_businesses_may_come_in_files_of_their_own(tmp_path):
    bare = {key: value for key, value in ANN.items() if key not in ("addresses", "businesses")}
    for name, data in {"a": ANN["addresses"], "b": ANN["businesses"], "c": [bare], "s": [TEAM]}.items():
        (tmp_path / name).write_text(json.dumps({"data": data}))
    with open_export([str(path) for path in sorted(tmp_path.iterdir())], ReadOptions()) as export:
        (account,) = export.accounts()
    assert account.subscriptions[0].customer == read().customer


def test_cards_cannot_follow_so_the_user_chooses_the_gateway():
    assert read().payment.gateway == ""
    assert read(defaults={"gateway": "stripe"}).payment[:3] == ("stripe", "", "")


def test_only_the_address_that_the_subscription_names_is_used():
    assert read(address_id="add_other").customer.country == ""
    assert read(address_id="add_other", defaults={"country": "FR"}).customer.country == "FR"


def test_without_paddles_rate_the_tax_is_unknown_unless_the_user_gives_it():
    assert read(**NO_RATE).tax.automatic
    assert read(defaults={"tax_percent": "19"}, **NO_RATE).tax == Tax(Decimal(19))
    unclear = read({"tax_mode": "account_setting"}, defaults={"tax_percent": "19"}, **NO_RATE)
    assert "tax_inclusive" in unclear.problems[0].message


def test_a_price_for_the_customers_country_replaces_the_base_price():
    override = {"country_codes": ["AT", "DE"], "unit_price": {"amount": "1500", "currency_code": "EUR"}}
    assert read({"unit_price_overrides": [override]}).items[0].price.amount == 1500
    assert "depends on the country" in read({"unit_price_overrides": [override]}, customer=None).problems[0].message


def test_a_discount_has_terms_only_where_they_were_merged_in():
    terms = {"id": "dsc_a", "code": "TEN", "type": "percentage", "amount": "10", "recur": True}
    assert read(discount={"id": "dsc_a"}).discounts == (Discount("dsc_a"),)
    assert read(discount=terms).discounts == (Discount("TEN", "forever", Decimal(10)),)
    assert read(discount=terms | {"ends_at": "2026-03-01T00:00:00Z"}).discounts == ()


@pytest.mark.parametrize(
    ("fields", "finding"),
    [
        ({"currency_code": "GBP"}, "Paddle converts it"),
        ({"scheduled_change": {"action": "pause"}}, "scheduled to pause"),
        ({"next_billed_at": "2026-04-01T00:00:00Z"}, "not the end of its period"),
        ({"next_transaction": {"details": {"totals": {"grand_total": "9000"}}}}, "prorations"),
        ({"discount": {"id": "dsc_a", "starts_at": "2026-06-01T00:00:00Z"}}, "starts after"),
    ],
)
def test_what_would_bill_differently_is_a_problem(fields, finding):
    (problem,) = read(**fields).problems
    assert problem.code == "unsupported_terms" and finding in problem.message
