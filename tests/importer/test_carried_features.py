"""Tax, discounts, add-ons, scheduled changes, credit, history and gateways, each judged by what is then charged."""

import pytest

from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn
from tests.support.billing import amounts, charged_until
from tests.support.command import Migrate
from tests.support.export import NOW, api_row, at, credit_row, write_csv
from tests.support.server import Server


@pytest.fixture
def with_vat(tmp_path, short_waits):
    with Sandbox(now=NOW, vat_rates={"DE": 1900, "FR": 2000}, switch_lag_s=0.03) as sandbox:
        yield Migrate(tmp_path, sandbox), sandbox


def test_a_vat_gateway_carries_its_own_rate_without_a_mail(with_vat, export):
    migrate, sandbox = with_vat
    export.add("same", exclusive_tax_rate=19).add("other", exclusive_tax_rate=7).add("none").add(
        "auto", automatic_tax_enabled="true"
    )
    export.add("inside", price="price_gross", inclusive_tax_rate=20, details={"card_address_country": "FR"})
    export.add("abroad", details={"card_address_country": "US"})
    migrate.create_plans(export.files)
    result = migrate.run(export.files)
    assert [result.reasons(name) for name in ("other", "none", "auto")] == [["tax_differs"]] * 3
    accepted = migrate.run(export.files, "--accept-tax-change")
    assert (accepted.code, accepted.warnings("other"), sandbox.emails) == (0, ["tax_changed"], [])
    firsts = {name: amounts(sandbox, name)[0] for name in ("same", "other", "auto", "inside", "abroad")}
    assert firsts == {"same": 2261, "other": 2261, "auto": 2261, "inside": 1200, "abroad": 1900}


def test_a_vat_number_is_sent_only_where_it_keeps_the_bill(with_vat, export):
    migrate, sandbox = with_vat
    export.add("reverse", details={"business_vat_id": "DE123456789"})
    export.add("domestic", exclusive_tax_rate=19, details={"business_vat_id": "DE123456789"})
    result = migrate.move(export.files)
    assert (result.counts, result.warnings("domestic")) == ({"imported": 2}, ["left_behind"])
    assert result.rows["sub_reverse"]["request"]["vatNumber"] == "DE123456789"
    assert (amounts(sandbox, "reverse")[0], amounts(sandbox, "domestic")[0]) == (1900, 2261)


def test_without_a_vat_gateway_the_number_is_left_out(migrate, export):
    result = migrate.move(export.add("it", details={"business_vat_id": "DE123456789"}).files)
    assert (result.counts, result.warnings("it")) == ({"imported": 1}, ["left_behind"])


def test_a_percentage_that_unibee_would_round_down_becomes_an_exact_amount(migrate, sandbox, export):
    export.add_price("price_odd", amount="19.99").add("it", price="price_odd", coupon="LOYAL20")
    assert migrate.move(export.files).warnings("it") == ["discount_as_amount"]
    assert amounts(sandbox, "it") == [1599] * 3


def test_a_discount_on_a_price_that_includes_tax_keeps_the_total(migrate, sandbox, export):
    export.add("it", price="price_gross", inclusive_tax_rate=20, coupon="FIVEOFF")
    migrate.move(export.files)
    assert amounts(sandbox, "it") == [700] * 3


def test_a_total_that_no_net_price_gives_is_held_until_accepted(migrate, sandbox, export):
    export.add_price("price_999", amount="9.99").add("it", price="price_999", inclusive_tax_rate=19)
    assert migrate.move(export.files).reasons("it") == ["rounding_differs"]
    assert migrate.move(export.files, "--accept-rounding").warnings("it") == ["rounded"]
    assert abs(amounts(sandbox, "it")[0] - 999) == 1


@pytest.mark.parametrize(("percentage", "code"), [(2000, "LOYAL20"), (5000, "LOYAL20-20PCT")])
def test_a_code_is_reused_only_on_the_same_terms(percentage, code, migrate, sandbox, export):
    api = Server(sandbox.url, sandbox.key)
    terms = {"billingType": 2, "discountType": 1, "discountPercentage": percentage, "startTime": 1, "endTime": 2**31}
    api.call(
        "discount/activate",
        id=api.call("discount/new", code="LOYAL20", name="Loyal", **terms)["data"]["discount"]["id"],
    )
    migrate.move(export.add("it", coupon="LOYAL20").files)
    assert (sandbox.subscriptions()[0]["discountCode"], amounts(sandbox, "it")) == (code, [1520] * 3)


def test_an_update_whose_preview_is_not_zero_is_never_submitted(migrate, sandbox, export):
    files = export.add("it", coupon="LOYAL20").files
    migrate.create_plans(files)
    sandbox.on_call = lambda route, body, phase: (
        body.update(quantity=9) if route == "subscription/update_preview" else None
    )
    result = migrate.run(files, "--allow-customer-email")
    assert (result.outcomes, result.reasons("it")) == ({"sub_it": "unfinished"}, ["not_read_back"])
    assert (sandbox.calls["subscription/update_submit"], sandbox.calls["user/change_gateway"]) == (0, 0)


def test_a_discount_that_a_supposed_cloud_drops_is_noticed_and_then_carried(migrate, sandbox, export):
    files = export.add("it", coupon="LOYAL20").add("plain").files
    result = migrate.move(files, "--edition", "cloud")
    assert (result.outcomes, result.reasons("it")) == (
        {"sub_it": "unfinished", "sub_plain": "imported"},
        ["not_read_back"],
    )
    assert migrate.move(files).counts == {"imported": 1, "unchanged": 1}
    assert (amounts(sandbox, "it"), amounts(sandbox, "plain")) == ([1520] * 3, [1900] * 3)


def test_the_mapping_can_choose_the_main_plan(migrate, sandbox, export, tmp_path):
    mapping = tmp_path / "ours.toml"
    mapping.write_text('version = 1\nextends = "stripe"\n[plans.price_seat]\nrole = "main"\n')
    export.add("it").add("it", price="price_seat", quantity=2)
    assert (
        migrate.move(export.files, "--mapping", mapping).rows["sub_it"]["request"]["externalPlanId"]
        == "price_seat-twin"
    )
    assert amounts(sandbox, "it") == [2900] * 3


def test_terms_that_only_stripes_api_shows_are_carried(migrate, sandbox, tmp_path):
    period = {"period_start": at("2026-02-02 09:30"), "period_end": at("2026-03-02 09:30")}
    with StripeStandIn(NOW) as stripe:
        for name, terms in {
            "upgrade": {"schedule": {"price": "price_pro", "amount": 2500, "quantity": 2}},
            "downgrade": {"schedule": {"price": "price_lite", "amount": 900, "quantity": 1}, "tax_percent": 19},
            "timed": {"coupon": {"id": "TWO", "percent_off": 50, "duration": "repeating", "end": at("2026-04-20")}},
        }.items():
            who = {"customer": f"cus_{name}", "email": f"{name}@example.com", "country": "DE", "card": f"pm_{name}"}
            stripe.add(
                f"sub_{name}",
                price="price_basic",
                product="prod_app",
                amount=1900,
                currency="eur",
                **who,
                **period,
                **terms,
            )
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        assert migrate("stripe", "export", "stripe.jsonl").code == 0
    assert migrate.move([tmp_path / "stripe.jsonl"]).counts == {"imported": 3}
    assert sandbox.charges == []
    bills = {name: amounts(sandbox, name) for name in ("upgrade", "downgrade", "timed")}
    assert bills == {"upgrade": [5000] * 3, "downgrade": [1071] * 3, "timed": [950, 950, 1900]}


def test_promo_credit_goes_once_to_the_first_renewal(migrate, sandbox, tmp_path):
    backup = {"externalPlanId": "backup", "externalProductId": "backup", "unitAmount": 900}
    later = {"currentPeriodStart": "2026-02-09 09:30:00", "currentPeriodEnd": "2026-03-09 09:30:00"}
    rows = [
        credit_row("both", 500, externalSubscriptionId="sub_late", **backup, **later),
        credit_row("both", 500, externalSubscriptionId="sub_early"),
        credit_row("rich", 4000),
        credit_row("yen", 300, externalPlanId="yen", currency="JPY", unitAmount=980),
        credit_row("it", 500, externalSubscriptionId="sub_free", externalPlanId="free", unitAmount=0),
        credit_row("it", 500, **backup),
    ]
    assert migrate.move([write_csv(tmp_path / "rows.csv", rows)]).counts == {"imported": 5, "held": 1}
    assert {name: amounts(sandbox, name, "2026-05-10") for name in ("early", "late", "rich", "yen", "it")} == {
        "early": [1400, 1900, 1900],
        "late": [900] * 3,
        "rich": [0, 0, 1700],
        "yen": [680, 980, 980],
        "it": [400, 900, 900],
    }


def test_history_is_kept_on_request_and_never_under_a_live_id(migrate, sandbox, export):
    migrate.move(export.add("live").files)
    migrate.lose_ledger()
    over = {"status": "canceled", "current_period_start": "2025-12-02 09:30", "current_period_end": "2026-01-02 09:30"}
    export.change("live", **over).add("past", **over).add("merged", customer_email="past@example.com", **over)
    assert migrate.run(export.files).counts == {"skipped": 3}
    result = migrate.move(export.files, "--include-history")
    assert result.outcomes == {"sub_live": "held", "sub_past": "imported", "sub_merged": "held"}
    assert {row["externalSubscriptionId"]: row["status"] for row in sandbox.subscriptions()} == {
        "sub_live": 2,
        "sub_past": 5,
    }
    assert migrate.run(export.files, "--include-history").outcomes["sub_past"] == "unchanged"
    assert set(charged_until(sandbox, "2026-04-01")) == {"sub_live"}


@pytest.mark.parametrize(("edition", "paypal_warnings"), [("self-hosted", ["no_auto_charge"]), ("cloud", [])])
def test_the_gateway_is_chosen_per_row(edition, paypal_warnings, tmp_path):
    no_card = {"StripeUserId": "", "StripePaymentMethod": ""}
    rows = [
        api_row(
            "paypal",
            gateway="paypal",
            paypalVaultId="vault_1",
            features='{"seats": 3}',
            metadata='{"crm": "42"}',
            **no_card,
        ),
        api_row("wire", gateway="wire_transfer", **no_card),
        api_row("crypto", gateway="changelly", **no_card),
    ]
    with Sandbox(now=NOW, edition=edition) as sandbox:
        result = Migrate(tmp_path, sandbox).move([write_csv(tmp_path / "rows.csv", rows)])
        assert len({user["gatewayId"] for user in sandbox.users()}) == 2
    assert (result.warnings("paypal"), result.warnings("wire")) == (
        paypal_warnings,
        ["no_auto_charge", "expires_unpaid"],
    )
    assert result.reasons("crypto") == ["gateway_missing"]
    request = result.rows["sub_paypal"]["request"]
    assert (request["paypalVaultId"], request["metadata"], request["features"]) == (
        "vault_1",
        {"crm": "42"},
        '{"seats": 3}',
    )


def test_a_row_that_only_names_a_plan_is_checked_against_it(migrate, sandbox, tmp_path):
    migrate.create_plans([write_csv(tmp_path / "priced.csv", [api_row("any")])])
    unpriced = dict.fromkeys(("unitAmount", "currency", "intervalUnit", "intervalCount"), "")
    rows = [
        api_row("right", **unpriced, quantity=2, taxPercentage=1000, expectedTotalAmount=4180),
        api_row("wrong", **unpriced, expectedTotalAmount=1899),
        api_row("blank", **unpriced),
        api_row("lost", **unpriced, externalPlanId="nowhere"),
    ]
    result = migrate.move([write_csv(tmp_path / "rows.csv", rows)])
    assert (result.reasons("wrong"), result.reasons("lost")) == (["total_differs"], ["plan_unpriced", "plan_missing"])
    assert (result.warnings("blank"), result.rows["sub_blank"]["request"]["expectedTotalAmount"]) == (
        ["price_unchecked"],
        1900,
    )
    assert amounts(sandbox, "right") == [4180] * 3


def test_a_shorter_lead_needs_consent_to_the_early_invoice_and_is_for_plain_rows(migrate, sandbox, export):
    soon = {"current_period_start": "2026-01-11 12:00", "current_period_end": "2026-02-11 12:00"}
    files = export.add("plain", **soon).add("taxed", exclusive_tax_rate=19, **soon).files
    migrate.create_plans(files)
    assert migrate.run(files, "--lead-hours", 6).reasons("plain") == ["needs_email_consent"]
    result = migrate.move(files, "--lead-hours", 6)
    assert (result.outcomes["sub_plain"], result.reasons("taxed")) == ("imported", ["renews_soon"])
    assert charged_until(sandbox, "2026-02-12")["sub_plain"] == [(at("2026-02-11 12:00"), 1900, "pm_plain")]


def test_a_vat_number_never_takes_the_tax_off_a_subscription_in_unibee(with_vat, export):
    migrate, sandbox = with_vat
    migrate.move(export.add("first", exclusive_tax_rate=19).files)
    export.subscriptions.clear()
    export.add("it", customer="first", price="price_backup", details={"business_vat_id": "DE123456789"})
    export.add("abroad", details={"business_vat_id": "FR12345678901"})
    result = migrate.move(export.files)
    assert (result.reasons("it"), result.reasons("abroad")) == (["tax_conflict"], ["bad_value"])
    assert amounts(sandbox, "first") == [2261] * 3


def test_no_card_is_bound_while_a_refused_vat_number_leaves_the_bill_wrong(with_vat, export):
    migrate, sandbox = with_vat
    over = {"status": "canceled", "current_period_start": "2025-12-02 09:30", "current_period_end": "2026-01-02 09:30"}
    migrate.move(export.add("past", customer="it", **over).files, "--include-history")
    sandbox.on_call = lambda route, body, phase: body.update(vATNumber="junk") if route == "user/update" else None
    result = migrate.move(export.add("it", details={"business_vat_id": "DE123456789"}).files)
    assert (result.outcomes["sub_it"], sandbox.calls["user/change_gateway"]) == ("unfinished", 0)
