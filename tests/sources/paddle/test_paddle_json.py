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


def test_a_trial_that_has_no_next_bill_or_a_pending_consent_is_held():
    cases = {"status": "trialing", "next_billed_at": None}, {"consent_requirements": [{"status": "pending"}]}
    assert [[problem.code for problem in read(**fields).problems] for fields in cases] == [
        ["ends_without_card"],
        ["unsupported_terms"],
    ]


def test_a_pause_has_its_end_and_a_default_rate_is_doubted_for_a_business():
    resume = {"action": "resume", "effective_at": "2026-05-01T00:00:00Z"}
    assert read(status="paused", scheduled_change=resume).pause == (datetime(2026, 5, 1, tzinfo=UTC), "restart")
    assert [doubt.code for doubt in read(defaults={"tax_percent": "19"}, **NO_RATE).doubts] == ["tax_unconfirmed"]
    assert read().doubts == ()


# The fields of Paddle's Python SDK 1.16: those that are read, and those that have no effect on a bill.
FIELDS = {
    "subscription": (
        "id status customer_id address_id business_id currency_code created_at started_at first_billed_at canceled_at "
        "next_billed_at discount collection_mode billing_details current_billing_period billing_cycle scheduled_change "
        "items next_transaction recurring_transaction_details consent_requirements custom_data management_urls",
        "updated_at paused_at import_meta",
    ),
    "item": (
        "quantity recurring trial_dates price product",
        "status created_at updated_at previously_billed_at next_billed_at",
    ),
    "price": (
        "id product_id name description billing_cycle tax_mode unit_price unit_price_overrides",
        "type trial_period quantity status custom_data import_meta product created_at updated_at",
    ),
}


def test_the_reader_names_the_fields_that_bear_on_a_bill_and_the_others_change_nothing():
    code = Path(paddle_subscription.__file__).read_text(encoding="utf-8")
    names = {name for used, _ in FIELDS.values() for name in used.split()} - {"address_id", "business_id"}
    assert [name for name in names - {"id"} if f'"{name}"' not in code] == []
    odd = {kind: dict.fromkeys(unused.split(), "odd") for kind, (_, unused) in FIELDS.items()}
    items = [item | odd["item"] | {"price": item["price"] | odd["price"]} for item in TEAM["items"]]
    assert read(items=items, **odd["subscription"]) == read()
