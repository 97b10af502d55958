from decimal import Decimal

import pytest

from migrate.model.errors import InputError
from migrate.model.records import OVER, Discount, Price, Status, Tax
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import CASES, Read, codes, prices_of, rows_of, stripe_row, utc

NOW = utc("2026-02-10 12:00")


def sample(name, **options):
    return Read(*sorted((SAMPLES / name).iterdir()), **options)


def woo(table, **cells):
    return Read(table(rows_of(SAMPLES / "woocommerce" / "subscriptions.csv")[0] | cells)).only


@pytest.mark.parametrize(
    ("folder", "source"),
    [
        *(
            (name, name)
            for name in ("stripe", "generic", "unibee-workbook", "woocommerce", "recurly", "chargebee", "paddle")
        ),
        ("stripe-short", "stripe"),
        ("stripe-api", "stripe"),
        ("woocommerce-import", "woocommerce"),
    ],
)
def test_every_sample_is_recognised_unaided_and_is_live(folder, source):
    read = sample(folder)
    assert read.export.source == source
    assert sample(folder, mapping=source) == read
    for sub in read.values():
        assert sub.problems == ()
        assert sub.status in OVER or sub.period_start <= NOW < sub.period_end


def test_the_api_columns_and_the_workbook_count_money_in_their_own_units():
    api, workbook = sample("generic")["G-0002"], sample("unibee-workbook")["W-0002"]
    assert (api.stated_total, api.tax) == (workbook.stated_total, workbook.tax) == (13804, Tax(Decimal(19)))
    assert workbook.items[0].price == Price("team", plan="team")
    assert (api.features, api.customer.id) == ('{"projects": 25}', "00018")
    assert sample("generic")["G-0004"].payment.paypal_vault == "vault_G004"


def test_headers_that_fit_both_need_the_mapping_named(table):
    row = {name.upper(): text for name, text in rows_of(SAMPLES / "generic" / "subscriptions.csv")[0].items()}
    with pytest.raises(InputError, match=r"--mapping generic .* or --mapping unibee-workbook"):
        Read(table(row))
    assert Read(table(row), mapping="generic").only.stated_total == 1250


def test_a_generic_row_may_name_its_plan_by_number(table):
    row = {"externalSubscriptionId": "a", "email": "a@example.com", "planId": "42"}
    sub = Read(table(row | {"currentPeriodStart": "2026-02-01", "currentPeriodEnd": "2026-03-01"})).only
    assert (sub.items[0].price, sub.status, sub.tax, sub.problems) == (Price("42", plan=42), Status.ACTIVE, None, ())


def test_woocommerces_total_is_taken_apart_into_items_shipping_and_a_tax_rate():
    for read in (sample("woocommerce"), sample("woocommerce-import")):
        plain, shipped, ending = list(read.values())[:3]
        assert prices_of(plain) == [("70", 1800, "month", 1)]
        assert prices_of(shipped) == [("72", 2800, "2 months", 2), ("shipping", 490, "2 months", 1)]
        assert (shipped.tax, shipped.stated_total) == (Tax(Decimal(19)), 7247)
        assert shipped.items[0].price.product_name == "Tea box | large"
        assert (plain.trial_end, plain.ends_at, plain.payment.stripe_method) == (None, None, "pm_W001")
        assert (ending.period_end, ending.ends_at_period_end) == (utc("2026-02-24 17:40"), True)


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ({"order_total": "20.00"}, "bad_value"),
        ({"order_items": "product_id:70|quantity:7|total:18.00"}, "unsupported_terms"),
        ({"order_shipping": "5.00", "order_shipping_tax": "1.00", "order_total": "24.00"}, "unsupported_terms"),
        ({"fee_items": "name:Rebate|total:-3.00|tax:0", "order_total": "15.00"}, "unsupported_terms"),
        ({"next_payment_date": "0"}, "missing_value"),
    ],
)
def test_a_woocommerce_order_that_cannot_be_repeated_is_a_problem(table, cells, code):
    assert codes(woo(table, **cells)) == [code]


def test_a_woocommerce_coupon_has_unknown_terms(table):
    assert woo(table, coupon_items="code:spring|description:|amount:2.00").discounts == (Discount("spring"),)


@pytest.mark.parametrize(
    ("method", "meta", "gateway"),
    [
        ("paypal", "_paypal_subscription_id:B-1AB", "paypal"),
        ("paypal", "_paypal_subscription_id:I-1AB", ""),
        ("woocommerce_payments", "_stripe_customer_id:cus_1", ""),
    ],
)
def test_only_woocommerce_gateways_that_can_follow_are_named(table, method, meta, gateway):
    assert woo(table, payment_method=method, payment_method_post_meta=meta).payment.gateway == gateway


def test_a_period_that_ends_in_february_keeps_a_late_billing_day(table):
    sub = woo(table, last_payment_date="2026-01-31 08:20:00", next_payment_date="2026-02-28 08:15:00")
    assert sub.period_start == utc("2026-01-31 08:15")


def test_recurlys_canceled_is_still_live_and_its_companions_are_joined():
    used_coupon, team, yearly, canceled, trial = sample("recurly").values()
    assert (canceled.status, canceled.ends_at_period_end, canceled.payment.gateway) == (Status.ACTIVE, True, "")
    assert prices_of(team) == [("team", 3200, "month", 3), ("storage", 500, "month", 2)]
    assert (team.period_end, team.customer.country) == (utc("2026-03-03 14:05"), "DE")
    assert (yearly.discounts, used_coupon.discounts) == ((Discount("friends10", "forever", Decimal(10)),), ())
    assert (trial.status, trial.ends_at) == (Status.TRIALING, None)


def test_recurly_rows_are_held_for_missing_add_ons_and_pending_changes(table):
    subscriptions = SAMPLES / "recurly" / "subscriptions.csv"
    change = {"subscription_uuid": rows_of(subscriptions)[0]["uuid"], "change_type": "plan", "change_scheduled_at": ""}
    read = Read(subscriptions, table(change))
    assert [codes(sub) for sub in read.values()] == [["unsupported_terms"], ["missing_value"], [], [], []]


def test_a_recurly_term_that_does_not_renew_ends_after_its_remaining_cycles(table):
    row = rows_of(SAMPLES / "recurly" / "subscriptions.csv")[0] | {
        "auto_renew": "FALSE",
        "remaining_billing_cycles": "2",
    }
    sub = Read(table(row)).only
    assert (sub.ends_at, sub.ends_at_period_end) == (utc("2026-04-19 08:15"), False)


def test_chargebee_takes_the_sites_time_zone_and_a_gateway_from_the_options():
    read = sample("chargebee", timezone="Europe/Berlin", defaults={"gateway": "wire_transfer"})
    assert prices_of(read["cb-1002"]) == [("team", 2900, "month", 4), ("storage", 400, "month", 2)]
    assert (read["cb-1001"].period_end, read["cb-1001"].payment.gateway) == (utc("2026-02-19 07:15"), "wire_transfer")
    assert (read["cb-1003"].ends_at_period_end, read["cb-1004"].status) == (True, Status.TRIALING)
    assert "--timezone" in sample("chargebee").notices
    assert "--timezone" not in read.notices


def test_an_add_on_that_belongs_to_nobody_stops_the_run(table):
    addons = table({"Subscription Id": "", "Addon Id": "storage"})
    with pytest.raises(InputError, match="line 2 does not say which subscription"):
        Read(SAMPLES / "chargebee" / "Subscriptions.csv", addons)


def test_paddles_addresses_reach_their_customer():
    assert [sub.customer.country for sub in sample("paddle").values()] == ["DE", "FR", "NL"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("id,Amount,Amount Refunded,Captured,Status", "looks like a payments export; the subscriptions export"),
        ("id,Amount Due,Amount Paid,Subscription", "looks like an invoices export"),
        ("id,Email,Card ID", "looks like a customers export from Stripe; give the subscriptions export"),
        ("id,Customer ID,Plan,Status,Current Period Start (UTC)", r'has no column "Current Period End \(UTC\)"'),
        ("id,email,plan,next bill", "`migrate init .*file1.csv` writes a mapping"),
    ],
)
def test_a_wrong_file_is_refused_with_what_it_looks_like(table, columns, message):
    with pytest.raises(InputError, match=message):
        Read(table(dict.fromkeys(columns.split(","), "1")))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (SAMPLES / "recurly" / "accounts.csv", "one source at a time"),
        (SAMPLES / "stripe-api" / "subscriptions.jsonl", "one kind or the other"),
        (CASES / "expected.csv", "none of the files that go together"),
    ],
)
def test_a_file_that_does_not_belong_is_never_ignored(table, other, message):
    with pytest.raises(InputError, match=message):
        Read(table(stripe_row()), other)
