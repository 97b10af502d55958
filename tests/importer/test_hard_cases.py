"""The hard cases, on their own date."""

import pytest

from migrate.sandbox import Sandbox
from tests.support.billing import charged_until, give_balance
from tests.support.cases import EXPECTED
from tests.support.command import Migrate
from tests.support.export import CASE_FILES, NOW, at

MAILED = {"sub_tax", "sub_taxinside", "sub_percentoff", "sub_amountoff", "sub_ending"}
REASONS = {
    "pastdue": "unpaid",
    "renewsoon": "renews_soon",
    "stale": "stale_period",
    "metered": "not_flat_price",
    "free": "free_plan",
    "timedcoupon": "discount_unknown",
    "noemail": "no_email",
    "nocountry": "no_country",
    "twina": "shared_email",
    "twinb": "shared_email",
    "conflict": "conflicting_rows",
    "canceled": "ended",
    "neverpaid": "never_began",
}


@pytest.mark.parametrize("edition", ["self-hosted", "cloud"])
def test_every_case_bills_as_expected(edition, tmp_path, short_waits):
    with Sandbox(now=NOW, edition=edition, switch_lag_s=0.03) as sandbox:
        give_balance(sandbox, "credit", -500)
        result = Migrate(tmp_path, sandbox).move(CASE_FILES)
        # The cloud applies its default country list, at 0%, as a VAT gateway.
        untaxable = {"sub_tax", "sub_taxinside"} if edition == "cloud" else set()
        assert {name for name in result.rows if "tax_differs" in result.reasons(name[4:])} == untaxable
        assert result.counts == {"imported": 20 - len(untaxable), "held": 11 + len(untaxable), "skipped": 2}
        assert (sandbox.charges, sandbox.overlaps, sandbox.calls["credit/new_credit_recharge"]) == ([], 0, 0)
        assert sandbox.calls["subscription/apply_subscription_next_invoice"] == 0
        bills = charged_until(sandbox, "2027-03-03")
    renewing = [case for case in EXPECTED if case["renews_at"] and case["id"] not in untaxable]
    assert set(bills) == {case["id"] for case in renewing}
    for case in renewing:
        card = "pm_plain" if case["id"] == "sub_twoproducts" else case["id"].replace("sub_", "pm_")
        first, second, *_ = bills[case["id"]]
        paid = [each.amount for each in sandbox.stripe.charges if each.card == card and each.at <= first[0]]
        assert (first[0], first[2], int(case["renewal_total"]) in paid) == (at(case["renews_at"]), card, True), case[
            "id"
        ]
        assert second[0] == at(case["then_renews_at"]), case["id"]


def test_the_cloud_takes_card_and_discount_in_the_import_itself(tmp_path, export):
    export.add("plain").add("loyal", coupon="LOYAL20")
    with Sandbox(now=NOW, edition="cloud") as sandbox:
        migrate = Migrate(tmp_path, sandbox)
        migrate.create_plans(export.files)
        writes = sandbox.writes
        result = migrate.run(export.files)
        assert (result.counts, sandbox.writes - writes, sandbox.emails) == ({"imported": 2}, 2, [])
    assert result.rows["sub_loyal"]["request"]["discount"] == {"recurring": True, "discountPercentage": 2000}


def test_nobody_is_mailed_without_consent(migrate, sandbox):
    migrate.create_plans(CASE_FILES)
    result = migrate.run(CASE_FILES)
    assert {name for name in result.rows if result.reasons(name[4:]) == ["needs_email_consent"]} == MAILED
    assert sandbox.emails == []


def test_the_dry_run_counts_the_mails_that_the_live_run_sends(migrate, sandbox):
    foretold = migrate.dry_run(CASE_FILES, "--allow-customer-email").json["customer_emails"]
    migrate.move(CASE_FILES)
    assert foretold == {"subscription updated": 5, "cancellation notice": 1}
    assert sorted(mail.to for mail in sandbox.emails) == sorted(
        f"{name[4:]}@example.com" for name in {*MAILED, "sub_addon"}
    )


def test_the_offline_dry_run_needs_no_configuration_and_accounts_for_every_row(offline, tmp_path):
    result = offline(CASE_FILES, "--allow-customer-email")
    outcomes = {"import": "ready", "carry": "ready", "hold": "held", "skip": "skipped"}
    assert list(result.outcomes.items()) == [(case["id"], outcomes[case["must"]]) for case in EXPECTED]
    assert {name: result.reasons(name) for name in REASONS} == {name: [code] for name, code in REASONS.items()}
    assert sorted(line for row in result.rows.values() for line in row["lines"]) == list(range(2, 38))
    assert result.json["monthly_revenue"]["JPY"] == {"moving": 980, "staying": 0}
    assert result.json["first_renewal"] == "2026-02-22T12:00:00+00:00"
    assert [path.name for path in tmp_path.iterdir()] == ["report.jsonl"]


def test_the_request_has_unibees_names_and_units(offline):
    assert offline(CASE_FILES, "--allow-customer-email").rows["sub_tax"]["request"] == {
        "externalSubscriptionId": "sub_tax",
        "externalPlanId": "price_basic-twin",
        "externalUserId": "cus_tax",
        "email": "tax@example.com",
        "quantity": 1,
        "countryCode": "DE",
        "taxPercentage": 1900,
        "expectedTotalAmount": 2261,
        "gateway": "stripe",
        "currentPeriodStart": "2026-02-02 09:30:00",
        "currentPeriodEnd": "2026-03-02 09:30:00",
        "billingCycleAnchor": "2026-02-02 09:30:00",
        "createTime": "2025-12-02 09:30:00",
        "firstPaidTime": "2025-12-02 09:30:00",
        "StripeUserId": "cus_tax",
        "StripePaymentMethod": "pm_tax",
    }


def test_the_summary_gives_counts_reasons_revenue_and_the_first_renewal(tmp_path):
    result = Migrate(tmp_path)("run", *CASE_FILES, "--dry-run", "--as-of", "2026-02-10 12:00")
    assert (result.code, result.err) == (1, "")
    for text in (
        "15 ready",
        "16 held",
        "2 shared_email: Give each",
        "sub_twina:",
        "980 JPY a month",
        "2026-02-22 12:00",
    ):
        assert text in result.out


def test_a_dry_run_with_a_target_writes_nothing(migrate, sandbox):
    result = migrate.dry_run(CASE_FILES)
    assert result.reasons("plain") == ["plan_missing"]
    assert (sandbox.writes, migrate.ledger.exists()) == (0, False)


def test_a_second_run_writes_nothing_and_needs_no_consent(migrate, sandbox):
    migrate.move(CASE_FILES)
    writes = sandbox.writes
    again = migrate("run", *CASE_FILES, "--json")
    assert (again.counts, sandbox.writes) == ({"unchanged": 20, "held": 11, "skipped": 2}, writes)
    migrate.lose_ledger()
    assert (migrate.run(CASE_FILES).counts, sandbox.writes) == (again.counts, writes)
    assert migrate("status", "--json").counts == {"imported": 20, "held": 11, "skipped": 2}
