"""Terms that a table export states in a column of their own, and the list of each biller's columns."""

from decimal import Decimal

import pytest

from migrate.model.money import round_half_up
from migrate.model.records import Interval, Tax
from migrate.sources.tables.mapping_loader import built_in
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import Read, codes, rows_of, stripe_row, utc

WOO = rows_of(SAMPLES / "woocommerce" / "subscriptions.csv")[0]
RECURLY = rows_of(SAMPLES / "recurly" / "subscriptions.csv")[0]
CHARGEBEE = rows_of(SAMPLES / "chargebee" / "Subscriptions.csv")[0]
NEW_CARDS = ["--default", "gateway=stripe", "--default", "country=DE"]

# Recurly's come from its documentation, WooCommerce's from the exporter's source, Stripe's from real exports, and
# Chargebee's are the plain fields of a subscription in its SDK.
DOCUMENTED = {
    ("recurly", "subscriptions"): """
        uuid account_code email plan_code state auto_renew currency quantity unit_amount add_on_amount
        total_recurring_amount current_period_started_at current_period_ends_at trial_started_at trial_ends_at
        total_billing_cycles remaining_billing_cycles activated_at modified_at canceled_at expires_at maintenance_url
        net_terms po_number collection_method plan_name started_with_gift no_billing_info_reason converted_at paused_at
        remaining_pause_cycles current_term_started_at current_term_ends_at renewal_billing_cycles
        shipping_amount_in_cents shipping_method_code pricing_model current_ramp_id tax_inclusive subscription_api_id
        gateway_code price_segment_id price_segment_code""",
    ("recurly", "customers"): """
        account_code account_email account_username account_company_name account_first_name account_last_name
        account_has_billing_info account_created_at account_address1 account_address2 account_city account_state
        account_postal_code account_country account_phone account_vat_number account_tax_exempt modified_at closed_at
        account_acquisition_cost account_acquisition_currency account_acquisition_channel account_acquisition_subchannel
        account_acquisition_campaign account_acquisition_created_at account_acquisition_modified_at
        location_validation_tax_type account_geo_code parent_account_code primary_payment_method billing_info_id
        dunning_campaign_code dunning_campaign_id preferred_locale account_api_id cc_emails""",
    ("recurly", "addons"): """
        subscription_uuid add_on_add_on_code subscription_add_on_quantity subscription_add_on_unit_amount_in_cents
        subscription_add_on_created_at subscription_add_on_modified_at subscription_add_on_deleted_at account_code
        add_on_name add_on_type subscription_currency subscription_add_on_percentage measured_unit_internal_name
        measured_unit_display_name external_sku subscription_add_on_tier_type subscription_add_on_total_amount_in_cents
        subscription_add_on_source subscription_add_on_unit_amount_in_decimal_cents subscription_add_on_billing_model
        subscription_add_on_api_id subscription_api_id""",
    ("recurly", "discounts"): """
        coupon_code account_code discount discount_percent total_discount applied_at expires_at timeframe uuid currency
        coupon_id subscription_id coupon_type discount_type free_trial_coupon_amount free_trial_coupon_unit
        coupon_redemption_api_id""",
    ("woocommerce", "subscriptions"): """
        subscription_id subscription_status customer_id start_date trial_end_date next_payment_date last_payment_date
        cancelled_date end_date billing_period billing_interval order_shipping order_shipping_tax fee_total
        fee_tax_total order_tax cart_discount cart_discount_tax order_total order_currency payment_method
        payment_method_title payment_method_post_meta payment_method_user_meta requires_manual_renewal shipping_method
        billing_first_name billing_last_name billing_email billing_phone billing_address_1 billing_address_2
        billing_postcode billing_city billing_state billing_country billing_company shipping_first_name
        shipping_last_name shipping_address_1 shipping_address_2 shipping_postcode shipping_city shipping_state
        shipping_country shipping_company customer_note order_items order_notes coupon_items fee_items tax_items
        download_permissions""",
    ("chargebee", "subscriptions"): """
        id currency_code plan_id plan_quantity plan_unit_price setup_fee billing_period billing_period_unit start_date
        trial_end remaining_billing_cycles po_number auto_collection plan_quantity_in_decimal plan_unit_price_in_decimal
        customer_id plan_amount plan_free_quantity status trial_start trial_end_action current_term_start
        current_term_end next_billing_at created_at started_at activated_at gift_id
        contract_term_billing_cycle_on_renewal override_relationship pause_date resume_date cancelled_at cancel_reason
        affiliate_token created_from_ip resource_version updated_at has_scheduled_advance_invoices has_scheduled_changes
        payment_source_id plan_free_quantity_in_decimal plan_amount_in_decimal cancel_schedule_created_at
        offline_payment_method channel net_term_days active_id due_invoices_count due_since total_dues mrr arr
        exchange_rate base_currency_code coupon invoice_notes meta_data deleted changes_scheduled_at cancel_reason_code
        free_period free_period_unit create_pending_invoices auto_close_invoices business_entity_id decommissioned
        brand_id""",
    ("stripe", "subscriptions"): (
        "id,Customer ID,Customer Description,Customer Email,Plan,Product,Product ID,Quantity,Currency,"
        "Cancellation Reason,Cancellation Feedback,Interval,Amount,Status,Created (UTC),Start (UTC),Start Date (UTC),"
        "Current Period Start (UTC),Current Period End (UTC),Trial Start (UTC),Trial End (UTC),Application Fee Percent,"
        "Coupon,Tax Percent,Canceled At (UTC),Cancel At Period End,Ended At (UTC),Exclusive Tax Rate,"
        "Inclusive Tax Rate,Customer Name,Automatic Tax Enabled,Tax Location Recognized"
    ),
    ("stripe", "customers"): (
        "id,Description,Email,Name,Created (UTC),Delinquent,Card ID,Card Name,Card Address Line1,Card Address Line2,"
        "Card Address City,Card Address State,Card Address Country,Card Address Zip,Card AVS Line1 Status,"
        "Card AVS Zip Status,Card Brand,Card CVC Status,Card Exp Month,Card Exp Year,Card Fingerprint,Card Funding,"
        "Card Issue Country,Card Last4,Card Tokenization Method,Plan,Status,Cancel At Period End,Account Balance,"
        "Currency,Total Spend,Payment Count,Average Order,Refunded Volume,Dispute Losses,Business Vat ID,"
        "Tax Location Recognized"
    ),
    ("stripe", "prices"): (
        "Price ID,Product ID,Product Name,Product Statement Descriptor,Product Tax Code,Description,Created (UTC),"
        "Amount,Currency,Interval,Interval Count,Usage Type,Aggregate Usage,Billing Scheme,Trial Period Days,"
        "Tax Behavior"
    ),
    ("stripe", "coupons"): (
        "id,Created (UTC),Valid,Duration,Duration In Months,Percent Off,Amount Off,Currency,Redeem By (UTC),"
        "Max Redemptions,Times Redeemed"
    ),
}


@pytest.mark.parametrize(("source", "role"), DOCUMENTED)
def test_every_documented_column_is_read_or_ignored_or_holds_the_row(source, role):
    layout = built_in(source).layouts()[role]
    read = {column.column for columns in layout.columns.values() for column in columns}
    lists = (read, layout.ignored, layout.unsupported)
    prefix = "subscriptions." if source == "chargebee" else ""
    names = [prefix + name for name in DOCUMENTED[source, role].split("," if source == "stripe" else None)]
    assert [name for name in names if sum(name in each for each in lists) != 1] == []


def numbered(row, id_column, customer_column, email_column, **rows):
    return [
        row | {id_column: f"sub_{name}", customer_column: name, email_column: f"{name}@example.com"} | cells
        for name, cells in rows.items()
    ]


def verdicts(result):
    """For each row, its next bill (None if it ends), or else why it is held."""
    return {
        name[4:]: " ".join(result.reasons(name[4:])) or (row["next_bill"] and row["next_bill"]["total"])
        for name, row in result.rows.items()
    }


@pytest.fixture
def dry_run(offline):
    return lambda *files, options=(): offline(files, "--allow-customer-email", *options)


def test_recurlys_terms(table, dry_run):
    canceled, gift = {"state": "canceled", "remaining_billing_cycles": "8"}, {"started_with_gift": "TRUE"}
    rows = numbered(
        RECURLY | {"unit_amount": "20", "total_recurring_amount": "20", "started_with_gift": "FALSE"},
        *("uuid", "account_code", "email"),
        taxed={},
        exempt={},
        business={},
        child={},
        trialcoupon={},
        term=canceled | {"expires_at": "2026-10-19 08:15:00 UTC"},
        undated=canceled,
        period=canceled | {"expires_at": RECURLY["current_period_ends_at"]},
        gift=gift,
        converted=gift | {"converted_at": "2025-05-19 08:15:00 UTC"},
        cardless={"no_billing_info_reason": "plan_free_trial"},
    )
    cells = {"exempt": {"account_tax_exempt": "TRUE"}, "business": {"account_vat_number": "FR1"}}
    cells["child"] = {"parent_account_code": "taxed"}
    accounts = [{"account_code": name, "account_email": "", "account_country": "DE"} | cells[name] for name in cells]
    coupon = {"coupon_code": "t14", "account_code": "trialcoupon", "discount_percent": "0", "timeframe": "single_use"}
    files = table(*rows), table(*accounts), table(coupon | {"discount_type": "free_trial"})
    result = dry_run(*files, options=[*NEW_CARDS, "--default", "tax_percent=19"])
    assert verdicts(result) == {
        **dict.fromkeys(("taxed", "business", "trialcoupon", "converted"), 2380),
        **dict.fromkeys(("term", "undated"), "ends_later"),
        **dict.fromkeys(("gift", "cardless"), "ends_without_card"),
        "exempt": 2000,
        "period": None,
        "child": "unsupported_terms",
    }
    assert "tax_assumed" in result.warnings("business") and "tax_assumed" not in result.warnings("taxed")


def test_chargebees_terms(table, dry_run):
    trial = {"status": "In Trial", "trial_end": CHARGEBEE["subscriptions.current_term_end"]}
    cases = {
        "plain": {"has_scheduled_changes": "false", "next_billing_at": "19-Feb-2026 08:15", "channel": "web"},
        "term": {"status": "Non Renewing", "cancelled_at": "19-Oct-2026 08:15"},
        "changing": {"has_scheduled_changes": "true"},
        "advance": {"next_billing_at": "19-May-2026 08:15"},
        "free": {"plan_free_quantity": "2"},
        "trial": trial | {"trial_end_action": "cancel_subscription"},
        "wastrial": {"trial_end_action": "cancel_subscription"},
        "store": {"channel": "app_store"},
        "tiers": {"plan_quantity": "4", "plan_amount": "40.00"},
        "fraction": {"plan_quantity": "", "plan_quantity_in_decimal": "2.5"},
        "setup": trial | {"setup_fee": "99.00"},
        "wassetup": {"setup_fee": "99.00", "plan_amount": "12.50"},
        "nosetup": trial | {"setup_fee": "0.00"},
    }
    cases = {name: {f"subscriptions.{key}": text for key, text in cells.items()} for name, cells in cases.items()}
    rows = numbered(CHARGEBEE, "subscriptions.id", "customers.id", "customers.email", **cases)
    result = dry_run(table(*rows), options=NEW_CARDS)
    assert verdicts(result) == {
        **dict.fromkeys(("plain", "wastrial", "store", "wassetup", "nosetup"), 1250),
        **dict.fromkeys(("changing", "advance", "free", "tiers"), "unsupported_terms"),
        "fraction": "bad_value",
        "setup": "pending_charges",
        "term": "ends_later",
        "trial": None,
    }
    assert "billed_elsewhere" in result.warnings("store")


def test_a_default_rate_reaches_only_stripes_rows_with_automatic_tax(table, dry_run):
    automatic = {"Automatic_Tax_Enabled": "true", "Exclusive_Tax_Rate": ""}
    rows = table(
        stripe_row("manual", Automatic_Tax_Enabled="false", Exclusive_Tax_Rate=""),
        stripe_row("net", Plan="price_net", **automatic),
        stripe_row("unsaid", **automatic),
        stripe_row("nowhere", Plan="price_net", Tax_Location_Recognized="false", **automatic),
    )
    price = {"Amount": "19.00", "Currency": "eur", "Interval": "month", "Interval Count": "1"}
    behaviours = {"price_net": "exclusive", "price_a": "unspecified"}
    prices = table(*(price | {"Price ID": id_, "Tax Behavior": word} for id_, word in behaviours.items()))
    options = ["--default", "country=DE", "--default", "tax_percent=19"]
    right = {"manual": 1900, "net": 2261, "unsaid": "tax_unconfirmed", "nowhere": "tax_unconfirmed"}
    assert verdicts(dry_run(rows, prices, options=options)) == right
    advised = dry_run(rows, prices, options=[*options, "--default", "tax_inclusive=true"])
    assert verdicts(advised) == right | {"unsaid": 1900}


def test_what_stripes_csv_leaves_open_about_coupons_and_cards(table, dry_run):
    just_renewed = {"start": "2026-02-10 11:30", "end": "2026-03-10 11:30"}
    began = {"Start Date (UTC)": "2025-02-10 11:30"}
    rows = table(
        stripe_row("two", Coupon="HALF", Product_ID="prod_a"),
        stripe_row("two", Coupon="HALF", Product_ID="prod_b", Plan="price_b"),
        stripe_row("one", Coupon="HALF", Product_ID="prod_a"),
        stripe_row("draft", Coupon="ONCE", Product_ID="prod_a", **just_renewed) | began,
    )
    coupon = {"Percent Off": "50", "Amount Off": ""}
    coupons = table(coupon | {"id": "HALF", "Duration": "forever"}, coupon | {"id": "ONCE", "Duration": "once"})
    card = {"Email": "", "Card ID": "pm_1", "Card Exp Year": "2026"}
    customers = table(card | {"id": "cus_one", "Card Exp Month": "2"}, card | {"id": "cus_two", "Card Exp Month": "3"})
    right = {"two": "coupon_scope_unknown", "one": 950, "draft": "renewal_pending"}
    options = ["--default", "country=DE"]
    assert verdicts(dry_run(rows, coupons, customers, options=options)) == right
    advised = dry_run(rows, coupons, customers, options=[*options, "--default", "coupons_cover_all_items=true"])
    assert verdicts(advised) == right | {"two": 1900}
    assert ["card_expires" in advised.warnings(name) for name in ("one", "two")] == [True, False]


def test_a_row_without_a_price_id_keeps_its_amount_and_interval(table):
    price = Read(table(stripe_row(Plan=""))).only.items[0].price
    assert price[:4] == ("", 1900, "EUR", Interval("month"))


def test_woocommerces_deleted_product_manual_renewal_postponed_payment_and_paypal(table, dry_run):
    rows = numbered(
        WOO,
        *("subscription_id", "customer_id", "billing_email"),
        deleted={"order_items": "product_id:0|name:Old club|quantity:1|total:18.00|meta:|tax:0.00"},
        manual={"payment_method": "", "payment_method_post_meta": "", "requires_manual_renewal": ""},
        postponed={"next_payment_date": "2026-06-01 10:00:00", "last_payment_date": "0"},
        paypal={"payment_method": "paypal", "payment_method_post_meta": "_paypal_subscription_id:I-1AB"},
        debit={"payment_method": "stripe_sepa"},
        aftertrial={"trial_end_date": "2026-02-14 08:15:00"},
        dollars={"order_items": "product_id:70|total:$18.00"},
        quoted={"billing_email": '"quoted@example.com"'},
    )
    result = dry_run(table(*rows))
    held = {"paypal": "gateway_unknown", "debit": "bank_debit", "aftertrial": "stub_after_trial"}
    held |= {"dollars": "bad_value", "quoted": "bad_email"}
    assert verdicts(result) == dict.fromkeys(("deleted", "manual", "postponed"), 1800) | held
    assert "billed_elsewhere" in result.warnings("paypal")
    requests = {name[4:]: row.get("request") for name, row in result.rows.items()}
    assert (requests["deleted"]["externalPlanId"], requests["manual"]["gateway"]) == (
        "deleted-old-club",
        "wire_transfer",
    )
    assert result.rows["sub_postponed"]["next_bill"]["at"] == utc("2026-06-01 10:00").isoformat()


@pytest.mark.parametrize("rate", [Decimal(19), Decimal(20), Decimal(7), Decimal("5.5")])
def test_woocommerces_rate_is_the_shops_whether_its_prices_include_tax_or_not(table, rate):
    orders = {}
    for price in range(999, 20000, 100):
        inside = round_half_up(price * rate / (100 + rate))
        orders[f"gross{price}"] = price - inside, inside
        orders[f"net{price}"] = price, round_half_up(price * rate / 100)
    cells = {
        name: {"order_items": f"product_id:70|total:{net / 100}|tax:{tax / 100}", "order_total": f"{(net + tax) / 100}"}
        for name, (net, tax) in orders.items()
    }
    subs = Read(table(*numbered(WOO, "subscription_id", "customer_id", "billing_email", **cells)))
    assert {(sub.tax.percent, *codes(sub)) for sub in subs.values()} == {(rate,)}
    if rate == 19:
        assert (subs["sub_gross999"].tax, subs["sub_gross999"].items[0].price.amount) == (Tax(19, inclusive=True), 999)
