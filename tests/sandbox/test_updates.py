from datetime import timedelta

import pytest

from tests.sandbox.merchant import IMPORT, Refused, at


def test_a_switch_is_free_and_uses_one_of_the_codes_cycles(merchant):
    merchant.code("HALF", discountPercentage=5000, cycleLimit=3)
    merchant.switched(discountCode="HALF", taxPercentage=1000)
    assert merchant.sandbox.charges == []
    assert [email.kind for email in merchant.sandbox.emails] == ["updated"]
    assert merchant.bills_until("2026-05-02") == [1100, 1100, 2200]


def test_a_switch_clears_the_ending(merchant):
    row = merchant.paying(externalPlanId="twin")
    merchant.act("cancel_at_period_end", row)
    merchant.update(row, merchant.basic, taxPercentage=1900)
    assert merchant.bills_until("2026-03-02") == [2380]


def test_the_tax_of_a_switch_reaches_the_customers_other_subscriptions(merchant):
    product = merchant.call("product/new", productName="Other")["product"]["id"]
    merchant.plan("other", 1000, productId=product)
    merchant.imported(externalSubscriptionId="sub_other", externalPlanId="other")
    merchant.switched(taxPercentage=1000)
    assert sorted(merchant.bills_until("2026-03-02")) == [1100, 2200]


def test_a_switch_that_overflows_the_metadata_reports_success_and_changes_nothing(merchant):
    row = merchant.paying(externalPlanId="twin", metadata={"note": "x" * 1900})
    assert merchant.update(row, merchant.basic, taxPercentage=1900)["note"] == "Success"
    assert merchant.bills_until("2026-03-02") == [2000]


@pytest.mark.parametrize(("wait_s", "bill"), [(0, 2000), (601, 2500)])
def test_an_add_on_scheduled_too_soon_after_a_switch_vanishes(open_merchant, wait_s, bill):
    merchant = open_merchant(switch_lag_s=600)
    seat = merchant.plan("seat", 500, type=2)
    row = merchant.switched()
    merchant.sandbox.advance_to(merchant.sandbox.now() + timedelta(seconds=wait_s))
    merchant.update(row, merchant.basic, effectImmediate=2, addonParams=[{"addonPlanId": seat, "quantity": 1}])
    assert merchant.act("preview_subscription_next_invoice", row)["invoice"]["totalAmount"] == 2500
    assert merchant.bills_until("2026-03-02") == [bill]


def test_appending_a_trial_drops_a_scheduled_change(merchant):
    row = merchant.paying()
    merchant.update(row, merchant.plan("big", 5000), effectImmediate=2)
    merchant.act("add_new_trial_start", row, appendTrialEndHour=1)
    assert merchant.bills_until("2026-03-02") == [2000]


def test_an_upgrade_charges_the_card_at_once(merchant):
    halfway = int(at("2026-02-15 09:00").timestamp())
    merchant.update(merchant.paying(), merchant.plan("big", 5000), prorationDate=halfway)
    assert [(charge.kind, charge.amount) for charge in merchant.sandbox.charges] == [("update", 1500)]


def test_a_longer_interval_starts_a_new_period_less_the_unused_time(merchant):
    halfway = int(at("2026-02-15 09:00").timestamp())
    merchant.update(merchant.paying(), merchant.plan("yearly", 20000, intervalUnit="year"), prorationDate=halfway)
    assert merchant.bills_until("2027-02-16") == [19000, 20000]


def test_an_unpaid_upgrade_changes_nothing(merchant):
    row = merchant.paying()
    merchant.sandbox.decline("cus_ann")
    assert merchant.update(row, merchant.plan("big", 5000))["paid"] is False
    assert merchant.sandbox.subscriptions()[0]["planId"] == merchant.basic


def test_a_scheduled_change_drops_its_code_and_brings_its_tax_one_renewal_late(merchant):
    merchant.code("HALF", discountPercentage=5000)
    big = merchant.plan("big", 5000)
    merchant.update(merchant.paying(), big, effectImmediate=2, discountCode="HALF", taxPercentage=1000)
    assert merchant.bills_until("2026-04-02") == [5000, 5500]


def test_a_downgrade_waits_for_the_next_period_even_when_told_not_to(merchant):
    reply = merchant.update(merchant.paying(), merchant.plan("small", 1000), effectImmediate=1)
    assert reply["note"] == "Will Effect At Period End"
    assert merchant.bills_until("2026-03-02") == [1000]


def test_a_second_scheduled_change_replaces_the_first(merchant):
    row = merchant.paying()
    for quantity in (2, 3):
        merchant.update(row, merchant.basic, quantity=quantity, effectImmediate=2)
    updates = merchant.act("pending_update_list", row)["subscriptionPendingUpdateDetails"]
    assert [(update["updateQuantity"], update["status"]) for update in updates] == [(3, 1), (2, 3)]


def test_a_code_sent_without_a_change_blocks_every_renewal(merchant):
    merchant.code("HALF", discountPercentage=5000)
    merchant.update(merchant.switched(), merchant.basic, discountCode="HALF")
    assert merchant.bills_until("2026-06-01") == []
    assert merchant.sandbox.subscriptions()[0]["status"] == 7


@pytest.mark.parametrize(
    ("terms", "why"),
    [
        ({"quantity": None}, "The Quantity field is required"),
        ({"discountCode": "UNKNOWN"}, "Server Error-req"),
        ({"discountCode": "OLD"}, "system_assert: Code expired"),
        ({"discountCode": "DOLLARS"}, "Unsupported discount code currency"),
        ({"discount": {"recurring": True, "discountPercentage": 500}}, "invalid endTime"),
        ({"confirmTotalAmount": 1}, "total amount is outdated"),
        ({"addonParams": [{"addonPlanId": 9, "quantity": 1}]}, "AddonPlanId not found"),
    ],
)
def test_a_bad_update_is_refused(merchant, terms, why):
    merchant.code("OLD", discountPercentage=500, endTime=2)
    merchant.code("DOLLARS", discountAmount=500, currency="USD")
    with pytest.raises(Refused, match=why):
        merchant.switched(**terms)


def test_a_switch_replaces_a_renewal_invoice_that_has_already_gone_out(merchant):
    row = merchant.paying(externalPlanId="twin", currentPeriodEnd="2026-02-12 09:00:00")
    merchant.update(row, merchant.basic, taxPercentage=1900)
    assert [email.kind for email in merchant.sandbox.emails] == ["invoice", "invoice_voided", "updated", "invoice"]
    assert merchant.bills_until("2026-02-13") == [2380]


def test_a_colliding_invoice_id_costs_the_row_switched_just_before_its_discount(merchant):
    merchant.code("HALF", discountPercentage=5000)
    row = merchant.switched(discountCode="HALF")
    merchant.sandbox.faults.once(IMPORT, "invoice_collision")
    with pytest.raises(Refused, match="invoice_unique"):
        merchant.imported("bo")
    assert merchant.sandbox.subscriptions()[0]["discountCode"] == "HALF"
    assert merchant.act("preview_subscription_next_invoice", row)["invoice"]["totalAmount"] == 2000
    merchant.update(row, merchant.twin, prorationDate=1)
    merchant.update(row, merchant.basic, prorationDate=1, discountCode="HALF")
    assert merchant.bills_until("2026-03-02") == [1000]


def test_without_proration_a_switch_bills_a_whole_period(merchant):
    merchant.sandbox.configure(upgradeProration=False)
    merchant.switched()
    assert [(charge.kind, charge.amount) for charge in merchant.sandbox.charges] == [("update", 2000)]


def test_an_upgrade_to_be_paid_by_hand_charges_and_changes_nothing(merchant):
    merchant.update(merchant.paying(), merchant.plan("big", 5000), manualPayment=True)
    assert [email.kind for email in merchant.sandbox.emails] == ["invoice"]
    assert merchant.bills_until("2026-03-02") == [2000]


def test_the_preview_shows_a_price_for_a_change_that_an_early_date_makes_free(merchant):
    row, terms = merchant.paying(), {"quantity": 2, "prorationDate": 1}
    assert merchant.act("update_preview", row, newPlanId=merchant.basic, **terms)["totalAmount"] == 1348
    merchant.update(row, merchant.basic, **terms)
    assert merchant.bills_until("2026-03-02") == [4000]
