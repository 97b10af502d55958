"""What the Stripe stand-in charges. Each amount is worked out by hand from the rules in Stripe's documents."""

from datetime import timedelta

import pytest

from migrate.sandbox.stripe import StripeStandIn
from migrate.sandbox.stripe.account_store import StripeError
from tests.support.export import at

START, HALFWAY, RENEWAL = at("2026-04-01"), at("2026-04-16"), at("2026-05-01")
TENTH, FIVE = {"id": "TENTH", "percent_off": 10}, {"id": "FIVE", "amount_off": 500}
TIERS = [(5, 700), (10, 650), (None, 600)]
EXTRA = {"price": "price_extra", "product": "prod_extra", "amount": 1000}
YEARLY = {"price": "price_year", "amount": 20000, "interval": "year"}


def account(**terms):
    """One subscription of 20.00 a month, halfway through April."""
    stripe = StripeStandIn(HALFWAY)
    stripe.add("sub_a", **{"amount": 2000, "period_start": START} | terms)
    return stripe


def charged(stripe, until="2026-07-02"):
    stripe.advance_to(at(until))
    return [(f"{charge.at:%m-%d}", charge.amount) for charge in stripe.charges]


def monthly(*amounts):
    return [(f"0{month}-01", amount) for month, amount in enumerate(amounts, start=5) if amount]


TERMS = {
    "seats": ({"quantity": 3}, monthly(6000, 6000, 6000)),
    "free": ({"amount": 0}, []),
    "graduated tiers": ({"tiers": TIERS, "quantity": 20}, monthly(12750, 12750, 12750)),
    "volume tiers": ({"tiers": TIERS, "tiers_mode": "volume", "quantity": 6}, monthly(3900, 3900, 3900)),
    "tiers with a flat fee": ({"tiers": [(2, 0, 1000), (None, 100, 50)], "quantity": 3}, monthly(1150, 1150, 1150)),
    "package": ({"package": 5, "quantity": 6}, monthly(4000, 4000, 4000)),
    "coupon once": ({"coupon": FIVE | {"duration": "once"}}, monthly(1500, 2000, 2000)),
    "for two months": (
        {"coupon": FIVE | {"duration": "repeating", "duration_in_months": 2}},
        monthly(1500, 1500, 2000),
    ),
    "percent, then amount": ({"coupon": [TENTH, FIVE]}, monthly(1300, 1300, 1300)),
    "amount, then percent": ({"coupon": [FIVE, TENTH]}, monthly(1350, 1350, 1350)),
    "an item's coupon first": ({"item_coupon": FIVE, "coupon": TENTH, "extra_items": [EXTRA]}, monthly(*[2250] * 3)),
    "coupon for one product": (
        {"coupon": TENTH | {"applies_to": {"products": ["prod_extra"]}}, "extra_items": [EXTRA]},
        monthly(2900, 2900, 2900),
    ),
    "the customer's coupon returns": (
        {"coupon": FIVE | {"duration": "once"}, "customer_coupon": TENTH},
        monthly(1500, 1800, 1800),
    ),
    "two tax rates": ({"tax_percent": [5, 9.975]}, monthly(2300, 2300, 2300)),
    "tax included": ({"tax_percent": 25, "tax_inclusive": True}, monthly(2000, 2000, 2000)),
    "exempt from included tax": (
        {"tax_percent": 10, "tax_inclusive": True, "tax_exempt": "exempt"},
        monthly(*[1818] * 3),
    ),
    "automatic tax": ({"automatic_tax": True, "country": "FR"}, monthly(2400, 2400, 2400)),
    "automatic and included": ({"automatic_tax": True, "tax_behavior": "inclusive"}, monthly(2000, 2000, 2000)),
    "reverse charge": ({"automatic_tax": True, "country": "FR", "vat_id": "FR123"}, monthly(2000, 2000, 2000)),
    "not collecting": ({"automatic_tax": True, "country": "BR"}, monthly(2000, 2000, 2000)),
    "credit after tax": ({"balance": -3000, "tax_percent": 19}, monthly(0, 1760, 2380)),
    "debt": ({"balance": 29}, monthly(2029, 2000, 2000)),
    "too little to charge": ({"balance": -1990}, monthly(0, 2010, 2000)),
    "by invoice": ({"days_until_due": 30}, []),
    "paused": ({"paused_until": at("2026-06-10")}, monthly(0, 0, 2000)),
    "ending": ({"cancel_at_period_end": True}, []),
    "ending in a later period": ({"cancel_at": at("2026-06-16")}, monthly(2000, 1000)),
    "trial": ({"trial_end": at("2026-05-20")}, [("05-20", 2000), ("06-20", 2000)]),
    "trial with a later anchor": (
        {"trial_end": at("2026-04-25"), "anchor": RENEWAL},
        [("04-25", 400), *monthly(2000, 2000, 2000)],
    ),
    "schedule": ({"schedule": [{"quantity": 2}, {"coupon": FIVE}]}, monthly(4000, 3500, 3500)),
    "schedule that cancels": ({"schedule": {"quantity": 2, "end_behavior": "cancel"}}, monthly(4000)),
    "schedule to a year": ({"schedule": YEARLY}, monthly(20000)),
    "phase in mid-period": ({"schedule": {"quantity": 2, "at": at("2026-06-16")}}, monthly(2000, 2000, 5000)),
}


@pytest.mark.parametrize("name", TERMS)
def test_renewals_and_their_previews(name):
    terms, expected = TERMS[name]
    stripe = account(**terms)
    preview = stripe.preview("sub_a")
    assert charged(stripe) == expected
    first = next(iter(stripe.all("invoice")), None)
    for field in ("total", "amount_due", "lines"):
        assert (preview and preview[field]) == (first and first[field])


CHANGES = {
    "a seat": (lambda stripe: stripe.set_seats("sub_a", 2), monthly(5000, 4000, 4000)),
    "a seat, not prorated": (lambda stripe: stripe.set_seats("sub_a", 2, "none"), monthly(4000, 4000, 4000)),
    "a seat, charged at once": (
        lambda stripe: stripe.set_seats("sub_a", 2, "always_invoice"),
        [("04-16", 1000), *monthly(4000, 4000, 4000)],
    ),
    "a lower price": (lambda stripe: stripe.set_price("sub_a", "price_lite", 1000), monthly(500, 1000, 1000)),
    "another interval": (lambda stripe: stripe.set_price("sub_a", **YEARLY), [("04-16", 19000)]),
    "an add-on": (lambda stripe: stripe.add_item("sub_a", **EXTRA), monthly(3500, 3000, 3000)),
    "tax": (lambda stripe: stripe.set_tax("sub_a", 19), monthly(2380, 2380, 2380)),
    "a coupon": (lambda stripe: stripe.set_coupon("sub_a", FIVE), monthly(1500, 1500, 1500)),
    "by invoice": (lambda stripe: stripe.set_collection("sub_a", 14), []),
    "a pause": (lambda stripe: stripe.pause("sub_a"), []),
    "a one-time charge": (lambda stripe: stripe.add_invoice_item("sub_a", 300), monthly(2300, 2000, 2000)),
    "a seat, then the end": (lambda stripe: (stripe.set_seats("sub_a", 2), stripe.cancel("sub_a")), monthly(1000)),
    "a seat, then the end at once": (lambda stripe: (stripe.set_seats("sub_a", 2), stripe.cancel_now("sub_a")), []),
    "revived": (lambda stripe: (stripe.cancel("sub_a"), stripe.revive("sub_a")), monthly(2000, 2000, 2000)),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_halfway_through_the_period(name):
    change, expected = CHANGES[name]
    stripe = account()
    change(stripe)
    assert charged(stripe) == expected


def test_the_anchor_survives_a_short_month():
    stripe = StripeStandIn(at("2026-02-10"))
    stripe.add("sub_a", anchor=at("2025-10-31"))
    assert [day for day, _ in charged(stripe, "2026-05-01")] == ["02-28", "03-31", "04-30"]


def test_a_renewal_is_a_draft_for_an_hour_and_has_not_used_balance_or_coupon():
    stripe = account(balance=-100, coupon=FIVE | {"duration": "once"})
    sub, customer = stripe.subscription("sub_a"), stripe.get("customer", "cus_a")
    stripe.advance_to(RENEWAL + timedelta(minutes=59))
    invoice = stripe.get("invoice", sub["latest_invoice"])
    assert (invoice["status"], customer["balance"], len(sub["discounts"]), stripe.charges) == ("draft", -100, 1, [])
    stripe.advance_to(RENEWAL + timedelta(hours=1))
    assert (invoice["status"], customer["balance"], sub["discounts"]) == ("paid", 0, [])
    assert stripe.charges == [("sub_a", stripe.now, 1400, "eur", "pm_cus_a", "cus_a", "stripe")]


def test_a_declined_renewal_is_past_due_until_the_customer_pays_with_a_new_card():
    stripe = account()
    stripe.decline("sub_a")
    assert (charged(stripe, "2026-05-20"), stripe.subscription("sub_a")["status"]) == ([], "past_due")
    stripe.set_card("sub_a", "pm_new", on="customer", detach_old=True)
    stripe.pay("sub_a")
    assert stripe.subscription("sub_a")["status"] == "active"
    assert charged(stripe, "2026-06-02") == [("05-20", 2000), ("06-01", 2000)]
    assert {charge.card for charge in stripe.charges} == {"pm_new"}


def test_usage_is_billed_in_arrears_also_at_the_end():
    stripe = account(metered=True, amount=5)
    stripe.report_usage("sub_a", 100)
    stripe.advance_to(at("2026-05-10"))
    stripe.report_usage("sub_a", 30)
    stripe.cancel("sub_a")
    assert charged(stripe) == monthly(500, 150)


@pytest.mark.parametrize(
    ("setting", "status"), [("cancel", "canceled"), ("pause", "paused"), ("create_invoice", "past_due")]
)
def test_a_trial_that_ends_without_a_card(setting, status):
    stripe = account(trial_end=RENEWAL, card=None, missing_payment_method=setting)
    assert (charged(stripe), stripe.subscription("sub_a")["status"]) == ([], status)


def test_a_trial_that_is_cut_short_moves_the_billing_day():
    stripe = account(trial_end=RENEWAL)
    stripe.set_trial_end("sub_a", HALFWAY + timedelta(hours=1))
    assert charged(stripe, "2026-06-01") == [("04-16", 2000), ("05-16", 2000)]


def test_new_subscriptions_start_now_or_on_their_date():
    stripe = StripeStandIn(HALFWAY)
    stripe.subscribe("sub_now")
    stripe.subscribe_later("sub_later", RENEWAL, quantity=2, tax_percent=10)
    assert stripe.find("subscription", "sub_later") is None
    assert charged(stripe, "2026-06-02") == [("04-16", 1900), ("05-01", 4180), ("05-16", 1900), ("06-01", 4180)]


def test_a_second_cancellation_shows_as_later_and_an_ended_subscription_cannot_change():
    stripe = account(cancel_at_period_end=True)
    first = stripe.subscription("sub_a")["canceled_at"]
    stripe.cancel("sub_a")
    assert stripe.subscription("sub_a")["canceled_at"] > first
    stripe.advance_to(RENEWAL)
    with pytest.raises(StripeError, match="canceled subscription"):
        stripe.revive("sub_a")
