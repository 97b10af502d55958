from datetime import timedelta

import pytest
from dateutil.relativedelta import relativedelta
from hypothesis import given, settings
from hypothesis import strategies as st

from migrate.sandbox import Charge, entities, invoice_arithmetic
from tests.sandbox.merchant import NOW, Refused, at


def test_a_renewal_is_invoiced_three_days_and_charged_two_hours_ahead(merchant):
    merchant.paying()
    merchant.sandbox.advance_to(at("2026-03-02"))
    charged_at = at("2026-03-01 07:00:01")
    assert merchant.sandbox.charges == [
        Charge("sub_ann", "cus_ann", charged_at, at("2026-03-01 09:00"), 2000, "EUR", "pm_ann", True, "renewal")
    ]
    assert merchant.sandbox.emails == [
        ("ann@example.com", "invoice", at("2026-02-26 09:00"), ""),
        ("ann@example.com", "invoice_paid", charged_at, ""),
    ]


def test_the_clock_runs_many_periods_of_many_subscriptions_in_order(merchant):
    merchant.plan("weekly", 500, intervalUnit="week")
    merchant.plan("daily", 100, intervalUnit="day")
    merchant.plan("yearly", 9900, intervalUnit="year")
    for name in ("basic", "weekly", "daily", "yearly"):
        merchant.paying(name, externalPlanId=name)
    amounts = merchant.bills_until("2027-02-28")
    assert [amounts.count(price) for price in (2000, 500, 100, 9900)] == [12, 52, 364, 1]
    times = [charge.at for charge in merchant.sandbox.charges]
    assert times == sorted(times)


def test_an_anchor_on_the_31st_comes_back_after_february(merchant):
    anchor = "2026-01-31 09:00:00"
    merchant.paying(currentPeriodStart=anchor, billingCycleAnchor=anchor, currentPeriodEnd="2026-02-28 09:00:00")
    merchant.sandbox.advance_to(at("2026-06-01"))
    assert [charge.period_start.day for charge in merchant.sandbox.charges] == [28, 31, 30, 31]


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 1500), st.integers(1, 12), st.integers(1, 30))
def test_periods_never_drift_from_the_anchor(days, months, periods):
    anchor = NOW + timedelta(days=days)
    plan = entities.StoredPlan(1, 1, "plan", 100, "EUR", "month", months, entities.MAIN_PLAN, "plan", 0, 0)
    end = int(anchor.timestamp())
    for _ in range(periods):
        end = invoice_arithmetic.period_end(end, int(anchor.timestamp()), plan)
    assert end == (anchor + relativedelta(months=months * periods)).timestamp()


def test_the_clock_never_goes_back_and_dates_every_reply(merchant):
    merchant.sandbox.advance_to(at("2026-05-05 10:00"))
    merchant.sandbox.advance_to(NOW)
    assert merchant.sandbox.now().date() == at("2026-05-05").date()
    assert merchant.send("no/such/route").headers["Date"].startswith("Tue, 05 May 2026 10:")


def test_a_row_imported_just_before_its_renewal_is_invoiced_at_once(merchant):
    merchant.imported(currentPeriodEnd="2026-02-12 09:00:00")
    assert [email.kind for email in merchant.sandbox.emails] == ["invoice"]


def test_an_unbound_customer_goes_unpaid_and_can_no_longer_be_bound(merchant):
    row = merchant.imported()
    assert merchant.bills_until("2026-03-01 10:00") == []
    assert {charge.card for charge in merchant.sandbox.charges} == {None}
    assert merchant.sandbox.subscriptions()[0]["status"] == 7
    assert merchant.act("detail", row)["subscription"]["status"] == 2
    assert merchant.call("subscription/list", status=[7])["total"] == 1
    with pytest.raises(Refused, match="another gateway user exist"):
        merchant.bind(row, "cus_ann")


def test_a_declined_card_is_retried_and_the_subscription_expires_a_day_late(merchant):
    merchant.paying()
    merchant.sandbox.decline("cus_ann")
    assert merchant.bills_until("2026-05-01") == []
    assert [charge.card for charge in merchant.sandbox.charges] == ["pm_ann"] * 3
    assert merchant.sandbox.subscriptions()[0]["status"] == 5


def test_the_named_card_is_charged_and_a_missing_one_refused(merchant):
    row = merchant.imported()
    with pytest.raises(Refused, match="paymentMethod not found"):
        merchant.bind(row, "cus_ann", "pm_missing_1")
    merchant.bind(row, "cus_ann", "card_123")
    merchant.sandbox.advance_to(at("2026-03-02"))
    assert [charge.card for charge in merchant.sandbox.charges] == ["card_123"]


def test_a_free_plan_expires_without_an_invoice(merchant):
    merchant.plan("free", 0)
    merchant.paying(externalPlanId="free")
    assert merchant.bills_until("2026-03-03") == []
    assert merchant.sandbox.subscriptions()[0]["status"] == 5


def test_an_ending_subscription_is_cancelled_unbilled_unless_resumed(merchant):
    ann, bo = merchant.paying(), merchant.paying("bo")
    for row in (ann, bo):
        merchant.act("cancel_at_period_end", row)
    merchant.act("cancel_last_cancel_at_period_end", bo)
    assert merchant.bills_until("2026-03-02") == [2000]
    assert [row["status"] for row in merchant.sandbox.subscriptions()] == [4, 2]


def test_only_one_reason_cancels_without_an_email(merchant):
    merchant.act("cancel", merchant.imported(), reason="CancelledByAnotherCreation")
    merchant.act("cancel", merchant.imported("bo"), reason="undo")
    assert [email.to for email in merchant.sandbox.emails] == ["bo@example.com"]


def test_an_appended_trial_moves_the_renewal_and_the_anchor(merchant):
    merchant.act("add_new_trial_start", merchant.paying(), appendTrialEndHour=48)
    merchant.sandbox.advance_to(at("2026-04-04"))
    starts = [charge.period_start for charge in merchant.sandbox.charges]
    assert starts == [at("2026-03-03 09:00"), at("2026-04-03 09:00")]


def test_imported_tax_is_lost_without_a_vat_gateway(merchant):
    assert merchant.paying(taxPercentage=1900)["amount"] == 2380
    assert merchant.bills_until("2026-03-02") == [2000]


@pytest.mark.parametrize(
    ("fields", "total"), [({}, 2380), ({"countryCode": "US"}, 2000), ({"vatNumber": "DE123456789"}, 2000)]
)
def test_a_vat_gateway_picks_the_rate_itself(open_merchant, fields, total):
    merchant = open_merchant(vat_rates={"DE": 1900})
    assert merchant.paying(taxPercentage=500, **fields)["amount"] == total
    assert merchant.bills_until("2026-03-02") == [total]


@pytest.mark.parametrize(("number", "why"), [("DE000000000", "validation failed"), ("FR12345678901", "is FR")])
def test_a_vat_gateway_refuses_a_bad_or_foreign_number(open_merchant, number, why):
    with pytest.raises(Refused, match=why):
        open_merchant(vat_rates={"DE": 1900}).imported(vatNumber=number)


def test_credit_comes_off_before_the_discount_and_tax_goes_on_last(merchant):
    merchant.code("EIGHTH", discountPercentage=1250)
    merchant.allow_credit()
    merchant.credit(merchant.switched(discountCode="EIGHTH", taxPercentage=1900), 550)
    # 14.50 is left; 1.8125 off is cut to 1.81; tax of 2.4111 on 12.69 rounds to 2.41.
    assert merchant.bills_until("2026-04-02") == [1510, 2083]


def test_credit_that_covers_a_renewal_gives_a_charge_of_zero(merchant):
    merchant.allow_credit()
    merchant.credit(merchant.paying(), 2500)
    assert merchant.bills_until("2026-03-02") == [0]
    assert merchant.sandbox.credit_of("cus_ann") == 500


def test_some_balances_lose_a_cent_as_on_the_real_server(merchant):
    merchant.allow_credit()
    merchant.credit(merchant.paying(), 29)
    assert merchant.bills_until("2026-03-02") == [2000 - 28]


def test_a_yearly_invoice_that_lapses_gives_back_its_credit_and_discount_use(merchant):
    yearly = merchant.plan("yearly", 20000, intervalUnit="year")
    merchant.plan("yearly_twin", 20000, intervalUnit="year")
    merchant.code("ONCE_MORE", discountAmount=3000, cycleLimit=2)
    merchant.allow_credit()
    row = merchant.paying(externalPlanId="yearly_twin")
    merchant.update(row, yearly, discountCode="ONCE_MORE")
    merchant.credit(row, 500)
    assert merchant.bills_until("2027-03-02") == [16500, 20000]
    assert merchant.call("invoice/list", userId=row["userId"], status=[4])["total"] == 8


@pytest.mark.parametrize(("edition", "balance"), [("self-hosted", 1000), ("cloud", 500)])
def test_only_the_cloud_honours_an_idempotency_key(open_merchant, edition, balance):
    merchant = open_merchant(edition=edition)
    merchant.allow_credit()
    row = merchant.imported()
    for _ in range(2):
        merchant.credit(row, 500, idempotencyKey="once")
    assert merchant.sandbox.credit_of("cus_ann") == balance


def test_credit_can_be_taken_back_but_not_overdrawn(merchant):
    merchant.allow_credit()
    row = merchant.imported()
    merchant.credit(row, 500)
    merchant.call("credit/promo_credit_decrement", userId=row["userId"], currency="EUR", amount=300)
    with pytest.raises(Refused, match="no enough amount"):
        merchant.call("credit/promo_credit_decrement", userId=row["userId"], currency="EUR", amount=300)
    assert merchant.sandbox.credit_of("cus_ann") == 200


def test_a_recharge_invoices_the_customer_and_adds_no_credit(merchant):
    row = merchant.imported()
    merchant.call("credit/new_credit_recharge", userId=row["userId"], currency="EUR", gatewayId=51, rechargeAmount=900)
    assert [(charge.kind, charge.amount) for charge in merchant.sandbox.charges] == [("recharge", 900)]
    assert merchant.sandbox.credit_of("cus_ann") == 0


def test_a_slow_queue_costs_the_last_yearly_invoice_its_credit_and_code_until_it_is_cancelled(merchant):
    yearly = merchant.plan("yearly", 20000, intervalUnit="year")
    merchant.plan("yearly_twin", 20000, intervalUnit="year")
    merchant.code("ONCE_MORE", discountAmount=3000, cycleLimit=2)
    merchant.allow_credit()
    rows = [merchant.paying(name, externalPlanId="yearly_twin") for name in ("ann", "bo")]
    for row in rows:
        merchant.update(row, yearly, discountCode="ONCE_MORE")
        merchant.credit(row, 500)
    merchant.sandbox.advance_to(at("2026-02-25"))
    merchant.sandbox.set_slow_queue(on=True)
    merchant.sandbox.advance_to(at("2026-02-27"))
    issued = merchant.act("detail", rows[1])["latestInvoice"]
    previewed = merchant.act("preview_subscription_next_invoice", rows[1])["invoice"]
    assert (issued["totalAmount"], previewed["totalAmount"]) == (20000, 16500)
    merchant.call("invoice/cancel", invoiceId=issued["invoiceId"])
    merchant.sandbox.advance_to(at("2026-03-02"))
    assert {charge.customer: charge.amount for charge in merchant.sandbox.charges} == {
        "cus_ann": 20000,
        "cus_bo": 16500,
    }
    kinds = [email.kind for email in merchant.sandbox.emails if email.to == "ann@example.com"]
    assert kinds == ["updated", *["invoice"] * 5, "invoice_paid"]


def test_muting_invoices_leaves_other_mail_and_no_gateway_sends_none(merchant):
    merchant.sandbox.configure(invoiceEmail=False)
    row = merchant.switched()
    assert merchant.bills_until("2026-03-02") == [2000]
    merchant.sandbox.set_mail(on=False)
    merchant.act("cancel_at_period_end", row)
    assert [email.kind for email in merchant.sandbox.emails] == ["updated"]
    assert merchant.call("get")["sendGridKey"] == ""


def test_a_plan_whose_name_is_too_long_for_an_invoice_leaves_a_row_that_is_never_billed(merchant):
    terms = {"amount": 100, "currency": "EUR", "intervalUnit": "month", "intervalCount": 1}
    plan_id = merchant.call("plan/new", planName="x" * 201, **terms)["plan"]["id"]
    merchant.call("plan/activate", planId=plan_id)
    with pytest.raises(Refused, match="Data too long for column 'product_name'"):
        merchant.imported(planId=plan_id)
    merchant.sandbox.advance_to(at("2026-03-02"))
    assert (len(merchant.sandbox.subscriptions()), merchant.sandbox.charges) == (1, [])


@pytest.mark.parametrize(("edition", "total"), [("self-hosted", 2380), ("cloud", 2000)])
def test_only_the_cloud_applies_the_default_country_list(open_merchant, edition, total):
    merchant = open_merchant(edition=edition)
    assert {country["gateway"] for country in merchant.call("vat/country_list")["vatCountryList"]} == {"default"}
    merchant.switched(taxPercentage=1900)
    assert merchant.bills_until("2026-03-02") == [total]
