"""Each reason that the files alone can give."""

import pytest

CREDIT = {"account_balance": "-5.00"}
LATER = {"current_period_start": "2026-02-09 09:30", "current_period_end": "2026-03-09 09:30"}


@pytest.mark.parametrize(
    ("row", "reasons"),
    [
        ({"status": "paused"}, ["paused"]),
        ({"status": "incomplete"}, ["unpaid"]),
        ({"customer_email": "two@example.com, three@example.com"}, ["bad_email"]),
        ({"current_period_start": "2026-02-11 09:30", "current_period_end": "2026-03-11 09:30"}, ["not_started"]),
        (
            {
                "price": "price_year",
                "current_period_start": "2025-02-24 09:30",
                "current_period_end": "2026-02-24 09:30",
            },
            ["renews_soon"],
        ),
        (
            {
                "price": "price_days",
                "current_period_start": "2026-01-13 14:30",
                "current_period_end": "2026-02-10 14:30",
            },
            ["renews_soon"],
        ),
        (
            {
                "price": "price_days",
                "current_period_start": "2026-01-13 15:30",
                "current_period_end": "2026-02-10 15:30",
            },
            [],
        ),
        ({"plan": ""}, []),
        ({"plan": "", "amount": ""}, ["no_price"]),
        ({"coupon": "UNLISTED"}, ["discount_unknown"]),
        ({"automatic_tax_enabled": "true"}, ["tax_unknown"]),
        ({"exclusive_tax_rate": "8.875"}, ["tax_differs"]),
        ({"cancel_at_period_end": "true", "coupon": "THREEMONTHS", "automatic_tax_enabled": "true"}, []),
    ],
)
def test_one_row(row, reasons, offline, export):
    assert offline(export.add("it", **row).files, "--allow-customer-email").reasons("it") == reasons


def test_all_reasons_come_at_once(offline, export):
    export.add(
        "it",
        price="price_meter",
        status="past_due",
        customer_email="",
        details={"card_address_country": "", "card_issue_country": ""},
    )
    assert offline(export.files).reasons("it") == ["unpaid", "no_email", "no_country", "not_flat_price"]


@pytest.mark.parametrize(
    ("first", "second", "reasons"),
    [
        ({}, {"price": "price_pro"}, [[], ["second_in_product"]]),
        ({"status": "past_due"}, {"price": "price_pro"}, [["unpaid"], []]),
        ({"status": "canceled"}, {"price": "price_pro"}, [["ended"], []]),
        ({"exclusive_tax_rate": 19}, {"price": "price_backup"}, [["tax_conflict"]] * 2),
        ({"exclusive_tax_rate": 19}, {"price": "price_backup", "exclusive_tax_rate": 19}, [[], []]),
    ],
)
def test_two_rows_of_one_customer(first, second, reasons, offline, export):
    export.add("first", customer="both", **first).add("second", customer="both", **second)
    result = offline(export.files, "--allow-customer-email")
    assert [result.reasons("first"), result.reasons("second")] == reasons


def test_promo_credit_must_give_the_same_bills_and_a_balance_at_stripe_always_does(offline, export):
    backup = {"price": "price_backup", **LATER}
    export.add("owes", details={"account_balance": "5.00"}).add("cent", details={"account_balance": "-10.03"})
    export.add("taxed", details=CREDIT, exclusive_tax_rate=19).add("percent", details=CREDIT, coupon="LOYAL20")
    export.add("amount", details=CREDIT, coupon="FIVEOFF")
    export.add("rich", details={"account_balance": "-25.00"}).add("rich2", customer="rich", **backup)
    export.add("late", details=CREDIT, status="past_due").add("late2", customer="late", **backup)
    export.add("tie", details=CREDIT).add("tie2", customer="tie", price="price_backup")

    def reasons(*options):
        result = offline(export.files, "--allow-customer-email", *options)
        return {name[4:]: codes for name in result.rows if (codes := result.reasons(name[4:]))}

    assert reasons() == {"late": ["unpaid"]}
    assert reasons("--default", "gateway=wire_transfer") == {
        "owes": ["customer_owes"],
        "cent": ["rounding_differs"],
        "late": ["unpaid"],
        **{name: ["credit_differs"] for name in ("taxed", "percent", "rich", "rich2", "late2", "tie", "tie2")},
    }


def test_items_on_different_intervals_are_held(offline, export):
    assert offline(export.add("it").add("it", price="price_year").files).outcomes == {"sub_it": "held"}


def test_a_row_without_a_card_moves_with_a_warning(offline, export):
    result = offline(export.add("it", details={"card_id": ""}).files)
    assert (result.code, result.warnings("it")) == (0, ["no_card"])


def test_a_date_at_the_end_of_time_holds_its_own_row_only(offline, export):
    export.add(
        "it", current_period_start="9999-11-30 09:30", current_period_end="9999-12-31 09:30", price="price_days"
    ).add("other")
    assert offline(export.files).outcomes == {"sub_it": "held", "sub_other": "ready"}
