"""What a pass and `undo` say about subscriptions whose import only a lost ledger knew, and that their advice works."""

from tests.support.export import at
from tests.support.server import Server


def problems(result):
    return {alert["id"].removeprefix("sub_"): alert["problem"] for alert in result.json["alerts"]}


def test_the_advice_for_a_change_at_stripe_leaves_one_biller_and_the_right_bill(migrate, sandbox, stripe, sync):
    stand_in, server = stripe.stand_in, Server(sandbox.url, sandbox.key)
    stripe.add("seats", "prorated", "left", tax_percent=19)
    sync()
    migrate.lose_ledger()
    stand_in.advance_to(at("2026-02-16 09:30"))
    stand_in.set_seats("sub_seats", 2, proration="none")
    stand_in.set_seats("sub_prorated", 2)
    stand_in.cancel("sub_left")
    named = problems(sync())
    ids = {name: server.row(f"cus_{name}", f"sub_{name}")["subscription"]["subscriptionId"] for name in named}
    for name in ("seats", "prorated"):
        assert named[name].endswith("cancel it in UniBee with the reason CancelledByAnotherCreation")
        stand_in.revive(f"sub_{name}")
        server.call("subscription/cancel", subscriptionId=ids[name], reason="CancelledByAnotherCreation")
    assert named["left"].endswith("end it in UniBee too") and "renew there again" not in named["left"]
    server.call("subscription/cancel_at_period_end", subscriptionId=ids["left"])
    assert problems(sync()) == {}
    assert stripe.paid_until("2026-03-05") == {"seats": [("unibee", 4522)], "prorated": [("stripe", 5652)]}


def test_one_that_ends_on_both_sides_is_not_named_for_its_last_charges_at_stripe(migrate, stripe, sync):
    stripe.add("ending", cancel_at_period_end=True)
    sync()
    migrate.lose_ledger()
    stripe.stand_in.add_invoice_item("sub_ending", 500)
    assert problems(sync()) == {}


def test_undo_names_what_unibee_goes_on_billing(migrate, stripe, sync):
    stripe.add("renewed", period_end=at("2026-02-20 09:30"))
    stripe.add("running")
    sync()
    stripe.stand_in.advance_to(at("2026-02-21 09:30"))
    migrate.lose_ledger()
    sync()
    named = stripe.undo("--only", "sub_renewed")
    assert (named.counts, named.code) == ({"held": 1}, 1)
    assert stripe.undo().counts == {"undone": 1, "held": 1}


def test_reconcile_shows_no_gain_in_revenue_for_what_unibee_took_over(migrate, stripe, sync):
    stripe.add("renewed", period_end=at("2026-02-20 09:30"))
    sync()
    stripe.stand_in.advance_to(at("2026-02-21 09:30"))
    migrate.lose_ledger()
    sync()
    for files in ([], stripe.export()):
        assert "19.00 EUR before, 19.00 EUR in UniBee" in migrate("reconcile", *files).out
