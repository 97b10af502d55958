"""What Stripe does to UniBee's charges, and what UniBee does to later changes, judged by what leaves each card."""

import pytest

from tests.support.billing import paid_by_card
from tests.support.export import api_row, at, write_csv
from tests.support.server import Server

PERIOD = {"period_start": at("2026-02-02 09:30"), "period_end": at("2026-03-02 09:30")}
LATER = {"period_start": at("2026-02-09 09:30"), "period_end": at("2026-03-09 09:30")}
YEAR = {"interval": "year", "period_start": at("2025-03-02 09:30"), "period_end": at("2026-03-02 09:30")}
BACKUP = {"price": "price_backup", "product": "prod_backup", "amount": 1000, **LATER}
SEATS = [{"price": "price_seat", "amount": 500, "quantity": 2, "product": "prod_seats"}]
QUARTER_OFF = {"id": "VIP", "percent_off": 25, "duration": "forever"}
FIVE_OFF = {"id": "FIVE", "amount_off": 500, "duration": "forever"}


@pytest.fixture
def exported(stand_in, migrate, tmp_path):
    """Adds subscriptions at 20.00 EUR a month to the Stripe account, and returns its export."""

    def export(**subscriptions):
        for name, terms in subscriptions.items():
            who = terms.pop("of", name)
            usual = {"customer": f"cus_{who}", "email": f"{who}@example.com", "country": "DE", "card": f"pm_{who}"}
            usual |= {"price": "price_basic", "product": "prod_app", "amount": 2000, "currency": "eur", **PERIOD}
            stand_in.add(f"sub_{name}", **(usual | terms))
        assert migrate("stripe", "export", "stripe.jsonl").code == 0
        return [tmp_path / "stripe.jsonl"]

    return export


def held(result):
    return {name[4:]: result.reasons(name[4:]) for name, outcome in result.outcomes.items() if outcome == "held"}


def add_a_seat(sandbox, name, **kept):
    """One more seat now, as the merchant would order it."""
    api = Server(sandbox.url, sandbox.key)
    row = api.row(f"cus_{name}", f"sub_{name}")["subscription"]
    change = {"newPlanId": row["planId"], "quantity": row["quantity"] + 1, "effectImmediate": 1, **kept}
    assert api.call("subscription/update_submit", subscriptionId=row["subscriptionId"], **change)["code"] == 0


def test_a_signed_up_merchant_without_a_vat_gateway_keeps_each_rate(exported, migrate, sandbox):
    files = exported(
        taxed={"price": "price_pro", "amount": 4900, "tax_percent": 19}, numbered={"vat_id": "DE123456789"}
    )
    assert migrate.move(files, "--accept-tax-change").counts == {"imported": 2}
    assert paid_by_card(sandbox, "2026-03-03") == {"taxed": [5831], "numbered": [2000]}


def test_a_balance_stays_at_stripe_and_comes_off_once(exported, migrate, sandbox, reconcile):
    files = exported(
        credit={"balance": -1500},
        taxed={"balance": -1500, "tax_percent": 19},
        percent={"balance": -1000, "coupon": QUARTER_OFF},
        debt={"balance": 29},
        first={"of": "both", "balance": -2500},
        second={"of": "both", "balance": -2500, **BACKUP},
        free={"balance": 29, "coupon": {"id": "ALL", "percent_off": 100, "duration": "once"}},
    )
    result = migrate.move(files)
    assert held(result) == {"free": ["customer_owes"]}
    foretold = {name[4:]: row["next_bill"]["total"] for name, row in result.rows.items() if "next_bill" in row}
    assert foretold == {"credit": 500, "taxed": 880, "percent": 500, "debt": 2029, "first": 0, "second": 500}
    assert "UniBee's invoice will show the full 20.00 EUR" in result.rows["sub_credit"]["warnings"][0]["message"]
    assert (sandbox.calls["credit/promo_credit_increment"], reconcile(*files).counts) == (0, {"match": 6})
    migrate.lose_ledger()
    assert migrate.run(files).counts == {"unchanged": 6, "held": 1}
    assert migrate("stripe", "stop", "--yes").code == 0
    assert paid_by_card(sandbox, "2026-04-03") == {
        "credit": [500, 2000],
        "taxed": [880, 2380],
        "percent": [500, 1500],
        "debt": [2029, 2000],
        "both": [500, 2000],
    }


def test_a_balance_from_elsewhere_is_carried_once_and_never_dropped(migrate, sandbox, tmp_path):
    def row(name, who, **cells):
        ids = {"externalUserId": f"crm_{who}", "StripeUserId": f"cus_{who}", "StripePaymentMethod": f"pm_{who}"}
        return api_row(name, email=f"{who}@example.com", externalProductId="app", status="active", **ids) | cells

    backup = {"externalPlanId": "backup", "externalProductId": "backup", "unitAmount": 900}
    backup |= {"currentPeriodStart": "2026-02-09 09:30:00", "currentPeriodEnd": "2026-03-09 09:30:00"}
    rows = [
        row("blank", "one"),
        row("stated", "one", credit=500, **backup),
        row("five", "two", credit=500),
        row("seven", "two", credit=700, **backup),
        row("spender", "split", credit=500),
        row("paused", "split", credit=500, status="paused", **backup),
        row("quiet", "mail", credit=500),
        row("mailed", "mail", credit=500, discountCode="X", discountAmount=100, discountDuration="forever", **backup),
        row("same", "same", credit=500),
        row("more", "more", credit=500),
    ]
    files = [write_csv(tmp_path / "rows.csv", rows)]
    migrate.create_plans(files)
    assert held(migrate.run(files)) == {
        "five": ["credit_differs"],
        "seven": ["credit_differs"],
        "spender": ["credit_differs"],
        "paused": ["paused"],
        "quiet": ["credit_differs"],
        "mailed": ["needs_email_consent"],
    }
    wave = [row("same2", "same", credit=500, **backup), row("more2", "more", credit=800, **backup)]
    assert held(migrate.run([write_csv(tmp_path / "wave.csv", wave)])) == {"more2": ["credit_differs"]}
    assert paid_by_card(sandbox, "2026-03-10") == {"one": [1400, 900], "same": [1400, 900], "more": [1400]}


def test_a_customers_coupon_comes_off_once_or_the_row_is_held(exported, migrate, sandbox, reconcile):
    timed = {"id": "TIMED", "percent_off": 50, "duration": "repeating"}
    files = exported(
        percent={"customer_coupon": QUARTER_OFF},
        taxed={"customer_coupon": QUARTER_OFF, "tax_percent": 19},
        amount={"customer_coupon": FIVE_OFF},
        timed={"customer_coupon": timed | {"end": at("2026-03-20")}},
        first={"of": "both", "customer_coupon": FIVE_OFF},
        second={"of": "both", **BACKUP},
        amount_taxed={"customer_coupon": FIVE_OFF, "tax_percent": 19},
        replaced={"customer_coupon": QUARTER_OFF, "coupon": FIVE_OFF},
        ends_at_renewal={"customer_coupon": timed | {"end": at("2026-04-02 09:30")}},
        invoiced={"customer_coupon": QUARTER_OFF, "days_until_due": 1},
    )
    result = migrate.move(files)
    assert held(result) == {name: ["customer_coupon"] for name in ("amount_taxed", "replaced", "ends_at_renewal")}
    assert (result.rows["sub_percent"]["next_bill"]["total"], result.warnings("percent")) == (
        1500,
        ["applied_at_stripe"],
    )
    assert {row["externalSubscriptionId"] for row in sandbox.subscriptions() if row["discountCode"]} == {"sub_invoiced"}
    assert reconcile(*files).counts == {"match": 7}
    migrate.lose_ledger()
    assert migrate.run(files).counts == {"unchanged": 7, "held": 3}
    assert migrate("stripe", "stop", "--yes").code == 0
    assert paid_by_card(sandbox, "2026-04-10") == {
        "percent": [1500, 1500],
        "taxed": [1785, 1785],
        "amount": [1500, 1500],
        "timed": [1000, 2000],
        "both": [1500, 500, 1500, 500],
    }


def test_a_coupon_that_is_moved_to_the_subscription_as_advised_is_carried(exported, migrate, sandbox, stand_in):
    assert held(migrate.move(exported(it={"customer_coupon": FIVE_OFF, "tax_percent": 19}))) == {
        "it": ["customer_coupon"]
    }
    stand_in.set_customer_coupon("sub_it", None)
    stand_in.set_coupon("sub_it", FIVE_OFF)
    assert migrate.move(exported()).counts == {"imported": 1}
    assert paid_by_card(sandbox, "2026-03-03") == {"it": [1785]}


def test_a_bank_debit_is_never_bound_and_long_terms_need_consent(exported, migrate, sandbox):
    files = exported(
        sepa={"debit": "sepa_debit", "card": None}, net30={"days_until_due": 30}, net1={"days_until_due": 1}, card={}
    )
    migrate.create_plans(files)
    result = migrate.dry_run(files, "--default", "gateway=stripe")
    assert held(result) == {"sepa": ["bank_debit"], "net30": ["payment_terms"]}
    assert result.warnings("net1") == ["no_auto_charge", "expires_unpaid"]
    assert "gateway=stripe" not in str(migrate.dry_run(files).json["reasons"])
    sandbox.configure(incompleteExpireTime=30 * 86400)
    assert migrate.dry_run(files).outcomes["sub_net30"] == "ready"
    sandbox.configure(incompleteExpireTime=86400)
    screen = migrate("run", *files, "--yes", "--default", "gateway=wire_transfer", "--accept-payment-terms").out
    counted = [" ".join(line.split()) for line in screen.splitlines() if "imported" in line]
    assert counted[0] == "1 imported in UniBee, with the same next bill"
    assert counted[1].startswith("3 imported in UniBee, without a known card")
    assert [user["externalUserId"] for user in sandbox.users() if user["gatewayUserId"]] == ["cus_card"]
    assert paid_by_card(sandbox, "2026-03-05") == {"card": [2000]}


def test_a_csv_that_names_no_card_leaves_no_subscription_that_debits_a_bank(migrate, sandbox, export):
    sandbox.stripe.add("sub_sepa", customer="cus_sepa", debit="sepa_debit", card=None, **PERIOD)
    export.add("sepa", details={"card_id": ""}).add("card", details={"card_id": ""})
    result = migrate.move(export.files)
    assert (result.outcomes, result.reasons("sepa")) == ({"sub_sepa": "failed", "sub_card": "imported"}, ["bank_debit"])
    assert migrate.run(export.files, "--default", "gateway=wire_transfer", "--only", "sub_sepa").counts == {
        "imported": 1
    }
    assert paid_by_card(sandbox, "2026-03-05") == {"card": [1900]}


def test_a_seat_after_the_switch_costs_its_share_and_add_ons_are_there_at_once(exported, migrate, sandbox, reconcile):
    yearly = {"price": "price_year", "amount": 36500, "tax_percent": 10, **YEAR}
    files = exported(yearly=yearly, addon={"extra_items": SEATS, "name": "Ann Lee"})
    assert migrate.move(files).warnings("addon") == []
    assert (sandbox.charges, reconcile(*files).counts) == ([], {"match": 2})
    assert [mail.name for mail in sandbox.emails if mail.to == "addon@example.com"] == ["Ann Lee"]
    (addon,) = Server(sandbox.url, sandbox.key).row("cus_addon", "sub_addon")["addons"]
    assert addon["quantity"] == 2
    migrate.lose_ledger()
    assert migrate.run(files).counts == {"unchanged": 2}
    sandbox.advance_to(at("2026-02-12 09:30"))  # 18 days are left: of 365, and of 28
    add_a_seat(sandbox, "yearly")
    add_a_seat(sandbox, "addon", addonParams=[{"addonPlanId": addon["addonPlan"]["id"], "quantity": 2}])
    assert paid_by_card(sandbox, "2026-03-03") == {
        "yearly": [pytest.approx(1980, abs=5), 80300],
        "addon": [pytest.approx(1286, abs=1), 5000],
    }


def test_without_consent_to_mail_add_ons_wait_for_the_renewal_and_say_so(exported, migrate, sandbox):
    files = exported(addon={"extra_items": SEATS})
    migrate.create_plans(files)
    assert (migrate.run(files).warnings("addon"), sandbox.emails) == (["addons_at_renewal"], [])
    migrate.lose_ledger()
    assert migrate.move(files).counts == {"unchanged": 1}
    assert paid_by_card(sandbox, "2026-03-03") == {"addon": [3000]}


def test_a_discount_over_several_lines_is_judged_by_their_sum(exported, migrate, sandbox):
    def with_add_on(name, amount, **terms):
        add_on = {"price": f"price_{name}_extra", "amount": amount, "quantity": 1, "product": "prod_seats"}
        return {"price": f"price_{name}", "amount": 1000, "extra_items": [add_on], **terms}

    files = exported(
        halves=with_add_on("halves", 1000, coupon={"id": "ODD", "amount_off": 301, "duration": "forever"}),
        exact=with_add_on("exact", 500, coupon={"id": "EVEN", "amount_off": 300, "duration": "forever"}),
    )
    assert held(migrate.move(files)) == {"halves": ["rounding_differs"]}
    accepted = migrate.move(files, "--accept-rounding").rows["sub_halves"]
    assert accepted["next_bill"]["total"] == 1698
    assert paid_by_card(sandbox, "2026-03-03") == {"exact": [1200], "halves": [1698]}


def test_a_subscription_without_a_card_is_not_charged_to_its_siblings(exported, migrate, sandbox):
    result = migrate.move(exported(own={}, none={"of": "own", "card": None, **BACKUP}))
    assert held(result) == {"none": ["card_conflict"]}
    assert paid_by_card(sandbox, "2026-03-10") == {"own": [2000]}


def test_a_refused_card_leaves_nothing_that_charges(migrate, sandbox, export):
    export.add("gone", exclusive_tax_rate=19, details={"card_id": "pm_missing"}).add("late", exclusive_tax_rate=19)
    sandbox.on_call = lambda route, body, phase: (
        body.update(paymentMethodId="pm_missing") if route == "user/change_gateway" else None
    )
    result = migrate.move(export.files)
    assert (result.counts, result.reasons("gone"), result.reasons("late")) == ({"failed": 2}, *[["card_refused"]] * 2)
    assert [(row["externalSubscriptionId"], row["status"]) for row in sandbox.subscriptions()] == [("sub_late", 4)]
    sandbox.on_call = None
    assert migrate("retry", "--yes", "--json").counts == {"imported": 1, "failed": 1}
    assert paid_by_card(sandbox, "2026-03-03") == {"late": [2261]}


def test_a_code_that_another_rows_invoice_collision_voids_is_given_again(migrate, sandbox, export):
    files = export.add("loyal", coupon="LOYAL20").add("other", customer="loyal", price="price_backup").files
    sandbox.faults.once("subscription/active_subscription_import", "invoice_collision", skip=1)
    assert migrate.move(files).counts == {"imported": 2}
    assert sandbox.calls["subscription/update_submit"] == 3
    assert sorted(paid_by_card(sandbox, "2026-03-03")["loyal"]) == [900, 1520]


def test_a_yearly_invoice_that_lost_its_code_is_found_while_it_can_be_put_right(exported, migrate, sandbox, reconcile):
    once = {"id": "ONCE", "percent_off": 25, "duration": "once"}
    files = exported(it={"price": "price_year", "amount": 20000, "coupon": once, **YEAR})
    assert migrate.move(files).warnings("it") == ["reissue_risk"]
    sandbox.set_slow_queue(on=True)
    sandbox.advance_to(at("2026-02-19"))
    assert [each["code"] for each in reconcile().rows["sub_it"]["reasons"]] == ["reissued"]
    sandbox.set_slow_queue(on=False)
    api = Server(sandbox.url, sandbox.key)
    api.call("invoice/cancel", invoiceId=api.row("cus_it", "sub_it")["latestInvoice"]["invoiceId"])
    assert paid_by_card(sandbox, "2026-03-03") == {"it": [15000]}


def test_what_unibee_cannot_bill_is_held_offline_too(offline, exported):
    trial = {"status": "trialing", "trial_end": PERIOD["period_end"]}
    files = exported(
        danish={"price": "price_dkk", "currency": "dkk"},
        stub={**trial, "anchor": at("2026-03-20")},
        trial={**trial, "anchor": PERIOD["period_end"]},
        escaped={"metadata": {"note": "<>" * 150}},
        umlauts={"metadata": {"note": "ü" * 450}},
    )
    result = offline(files)
    assert (result.reasons("danish"), result.reasons("stub")) == (["currency_unsupported"], ["stub_after_trial"])
    assert "in the server's code" in result.rows["sub_danish"]["reasons"][0]["message"]
    assert (result.counts["ready"], result.warnings("escaped"), result.warnings("umlauts")) == (3, ["left_behind"], [])
    assert offline(files, "--edition", "cloud").warnings("danish") == ["currency_unsupported"]


def test_a_rate_that_an_undone_import_left_on_the_customer_is_replaced(migrate, sandbox, export):
    migrate.move(export.add("it", exclusive_tax_rate=19).files)
    migrate("undo", "--yes")
    assert migrate.move(export.change("it", exclusive_tax_rate="").files).counts == {"imported": 1}
    assert paid_by_card(sandbox, "2026-03-03") == {"it": [1900]}
