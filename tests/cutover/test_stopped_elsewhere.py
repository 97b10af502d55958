"""Subscriptions that someone else stopped or ended, at Stripe or in UniBee, and those that have left Stripe."""

from tests.support.export import at
from tests.support.server import Server

YEARLY = {"price": "price_year", "product": "prod_year", "interval": "year", "period_end": at("2026-09-01 09:30")}


def named(result):
    return {alert["id"].removeprefix("sub_") for alert in result.json["alerts"]}


def end_in_unibee(sandbox, name, route="subscription/cancel_at_period_end"):
    server = Server(sandbox.url, sandbox.key)
    subscription = server.row(f"cus_{name}", f"sub_{name}")["subscription"]
    assert server.call(route, subscriptionId=subscription["subscriptionId"])["code"] == 0


def test_sync_names_a_stop_by_hand_and_does_not_take_it_for_a_cancellation(sandbox, stripe, sync):
    stripe.add("byhand", "left", "gone", "unstopped", tax_percent=19)
    stripe.migrate()
    for name in ("byhand", "left", "gone"):
        stripe.stand_in.cancel(f"sub_{name}")
    first = sync()
    assert (first.code, named(first)) == (1, {"byhand", "left", "gone"})

    end_in_unibee(sandbox, "left")
    end_in_unibee(sandbox, "gone", "subscription/cancel")
    assert named(sync()) == {"byhand"}
    assert sync("--expect-stopped").code == 0
    assert sync().code == 0
    assert stripe.paid_until("2026-03-05") == {"byhand": [("unibee", 2261)], "unstopped": [("unibee", 2261)]}


def test_a_customer_who_left_is_named_after_a_lost_ledger_and_the_end_at_stripe(migrate, stripe, sync, reconcile):
    stripe.add("left", "stays")
    sync()
    stripe.stand_in.cancel("sub_left")
    migrate.lose_ledger()
    stripe.stand_in.advance_to(at("2026-03-05"))
    assert named(sync()) == {"left"}
    found = reconcile(*stripe.export())
    assert (found.reasons("left"), found.reasons("stays")) == (["cancelled_at_source"], ["taken_over"])


def test_a_new_way_to_pay_does_not_reach_a_sibling_that_has_left_stripe(stripe, sync):
    cards_on = {"own": "subscription", "invoice": "subscription", "shared": "customer", "default": "customer"}
    for name, card_on in cards_on.items():
        stripe.add(name, customer=f"cus_{name}", card_on=card_on)
        stripe.add(f"{name}2", customer=f"cus_{name}", card_on=card_on, **YEARLY)
    sync()
    stand_in = stripe.stand_in
    stand_in.advance_to(at("2026-03-15"))
    stand_in.set_card("sub_own2", "pm_new")
    stand_in.set_card("sub_default2", "pm_only_for_this")
    stand_in.set_collection("sub_invoice2", 1)
    stand_in.set_card("sub_shared2", "pm_shared_new", on="customer")
    sync()
    stand_in.advance_to(at("2026-04-05"))
    april = {charge.customer: charge.card for charge in stand_in.charges if charge.at.month == 4}
    kept = {f"cus_{name}": f"pm_cus_{name}" for name in ("own", "invoice", "default")}
    assert april == kept | {"cus_shared": "pm_shared_new"}
