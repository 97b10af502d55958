from decimal import Decimal

import pytest

from migrate.model.records import Discount, Status, Tax
from tests.sources.small_exports import CASES, Read, codes, customer, price, prices_of, rows_of, stripe_row, utc

ALL_CASES = [CASES / f"{name}.csv" for name in ("coupons", "subscriptions", "prices", "customers")]


def test_the_cases_are_read_with_their_companions_joined_in():
    read = Read(*ALL_CASES)
    assert set(read) == {row["id"] for row in rows_of(CASES / "expected.csv")}
    assert [file.role for file in read.export.files] == ["coupons", "subscriptions", "prices", "customers"]
    assert {id_: codes(sub) for id_, sub in read.items() if sub.problems} == {"sub_conflict": ["conflicting_rows"]}
    assert prices_of(read["sub_addon"]) == [("price_basic", 1900, "month", 1), ("price_seat", 500, "month", 2)]
    assert prices_of(read["sub_yen"]) == [("price_yen", 980, "month", 1)]
    assert read["sub_metered"].items[0].price.scheme == "metered"
    assert (read["sub_tax"].tax, read["sub_taxinside"].tax) == (Tax(Decimal(19)), Tax(Decimal(20), inclusive=True))
    assert read["sub_amountoff"].discounts == (Discount("FIVEOFF", "forever", amount=500, currency="EUR"),)
    assert (read["sub_credit"].customer.credit, read["sub_namibia"].customer.country) == (500, "NA")
    assert read["sub_plain"].payment[:3] == ("stripe", "cus_plain", "pm_plain")
    assert read["sub_day31"].period_end == utc("2026-02-28 09:30")
    assert read["sub_ending"].ends_at_period_end
    assert [read[id_].status for id_ in ("sub_pastdue", "sub_neverpaid")] == [Status.UNPAID, Status.NEVER_BEGAN]
    assert read["sub_plain"].items is read["sub_namibia"].items
    shared = {account.key: account.email_shared_with for account in read.accounts if account.email_shared_with}
    assert shared == {"cus_twina": ("cus_twinb",), "cus_twinb": ("cus_twina",)}


def test_without_a_prices_export_the_periods_and_other_rows_give_the_same_intervals():
    alone, joined = Read(CASES / "subscriptions.csv"), Read(*ALL_CASES)
    assert {id_: prices_of(sub) for id_, sub in alone.items()} == {id_: prices_of(sub) for id_, sub in joined.items()}
    assert alone["sub_percentoff"].discounts == (Discount("LOYAL20"),)
    assert "Add the prices export" in alone.notices
    assert "Add the prices export" not in joined.notices


def test_the_short_column_set_leaves_tax_unknown_and_says_so(table):
    read = Read(table(stripe_row()))
    assert read.only.tax is None
    assert "all columns" in read.notices


@pytest.mark.parametrize(
    ("amount", "quantity", "unit_amount", "problems"),
    [("19.00", "3", 1900, []), ("57.00", "3", 1900, []), ("40.00", "3", 4000, ["bad_value"]), ("15.00", "1", 1500, [])],
)
def test_the_listed_price_settles_what_amount_means(table, amount, quantity, unit_amount, problems):
    sub = Read(table(stripe_row(Amount=amount, Quantity=quantity)), table(price())).only
    assert (sub.items[0].price.amount, codes(sub), sub.warnings) == (unit_amount, problems, ())


@pytest.mark.parametrize(
    ("other_amount", "unit_amount", "warnings"),
    [("57.00", 5700, []), ("19.00", 1900, []), ("7", 5700, ["amount_unconfirmed"])],
)
def test_other_rows_of_the_price_settle_it_next(table, other_amount, unit_amount, warnings):
    sub = Read(table(stripe_row(Amount="57.00", Quantity="3"), stripe_row(2, Amount=other_amount)))["sub_1"]
    assert (sub.items[0].price.amount, [warning.code for warning in sub.warnings]) == (unit_amount, warnings)


def test_a_trial_of_two_months_does_not_make_a_two_month_price(table):
    trial = stripe_row(1, "2026-01-15 09:30", "2026-03-15 09:30", Status="trialing")
    half_yearly = stripe_row(2, "2025-09-02 09:30", "2026-03-02 09:30")
    assert codes(Read(table(trial)).only) == ["interval_unknown"]
    assert str(Read(table(trial, half_yearly))["sub_1"].items[0].price.interval) == "6 months"
    assert str(Read(table(trial), table(price(count="3"))).only.items[0].price.interval) == "3 months"


def test_the_country_is_the_address_then_the_cards_address_then_its_issuer_then_the_default(table):
    places = [("France", "DE", "US"), ("", "DE", "US"), ("", "", "US"), ("", "", ""), ("Atlantis", "DE", "")]
    customers = table(
        *(
            customer(number, Address_Country=address, Card_Address_Country=card, Card_Issue_Country=issuer)
            for number, (address, card, issuer) in enumerate(places)
        )
    )
    read = Read(table(*map(stripe_row, range(5))), customers, defaults={"country": "ee"})
    assert [sub.customer.country for sub in read.values()] == ["FR", "DE", "US", "EE", ""]
    assert f'{customers}, line 6, column "Address Country": "Atlantis"' in read["sub_4"].problems[0].message
    assert "for 1 of 5 customers" in read.notices


def test_a_customer_whose_id_differs_in_case_does_not_lend_a_card(table):
    assert Read(table(stripe_row()), table(customer(id="CUS_1"))).only.payment.stripe_method == ""


def test_each_file_keeps_its_own_decimal_mark(table):
    sub = Read(table(stripe_row()), table(customer(Account_Balance="1.250,50", Currency="eur"))).only
    assert (sub.items[0].price.amount, sub.customer.credit) == (1900, -125050)


def test_a_customer_listed_twice_with_two_cards_is_held(table):
    assert codes(Read(table(stripe_row()), table(customer(), customer())).only) == []
    assert codes(Read(table(stripe_row()), table(customer(), customer(Card_ID="pm_2"))).only) == ["conflicting_rows"]


def test_automatic_tax_has_no_rate_and_takes_its_side_from_the_price(table):
    files = table(stripe_row(Automatic_Tax_Enabled="TRUE")), table(price(Tax_Behavior="inclusive"))
    assert Read(*files).only.tax == Tax(inclusive=True, automatic=True)


@pytest.mark.parametrize(
    "cells", [{"Application_Fee_Percent": "2.5"}, {"Exclusive_Tax_Rate": "5", "Inclusive_Tax_Rate": "19"}]
)
def test_terms_that_unibee_lacks_are_a_problem(table, cells):
    assert codes(Read(table(stripe_row(**cells))).only) == ["unsupported_terms"]


def test_of_a_repeated_metadata_column_the_filled_one_counts(table):
    path = table(stripe_row() | {"crm (metadata)": "", "other": "A-17"})
    path.write_text(path.read_text().replace("other", "crm (metadata)"))
    assert Read(path).only.metadata == {"crm": "A-17"}


def test_a_prices_export_alone_gives_the_price_list(table):
    products = table({"id": "prod_a", "Name": "Notes", "Tax Code": ""})
    rows = [price("178,20", Product_ID="prod_a"), price("0,005", Price_ID="tiny"), price("lots", Price_ID="broken")]
    read = Read(table(*rows), products)
    listed = [(each.amount, each.scheme, each.product_name) for each in read.export.price_list]
    assert listed == [(17820, "flat", "Notes"), (None, "fractional", "")]
    assert not read.accounts
    assert '"lots" is not an amount' in read.notices


def test_an_unreadable_listed_price_holds_the_rows_that_use_it(table):
    read = Read(table(stripe_row(), stripe_row(2, Plan="price_b")), table(price(count="often")))
    assert [codes(sub) for sub in read.values()] == [["bad_value"], []]
