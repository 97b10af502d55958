"""How `stripe sync` follows what changes at Stripe or in UniBee after the handover."""

from datetime import timedelta

from tests.cutover.sync_support import CANCELLED, QUARTER_OFF, alerts, live_in_unibee, paid, twice
from tests.support.export import NOW, at
from tests.support.server import Server


def test_changes_at_stripe_are_followed_without_a_charge(migrate, sandbox, stripe, sync):
    stand_in = stripe.stand_in
    stripe.add("seats", "card", "left", "gone", "revived", "coupon", "extra", "prorated", "paused", "renamed")
    stripe.add("switched", "switched_card", "switched_left", "new_rate", "no_tax", tax_percent=19)
    stripe.add("fewer", "dearer", "switched_extra", tax_percent=19, coupon=QUARTER_OFF, quantity=4)
    stripe.add("back", cancel_at_period_end=True)
    assert sync().counts == {"imported": 19}
    stand_in.advance_to(at("2026-02-16 09:30"))
    for name in ("seats", "switched"):
        stand_in.set_seats(f"sub_{name}", 3, proration="none")
    for name in ("card", "switched_card"):
        stand_in.set_card(f"sub_{name}", f"pm_new_{name}")
    for name in ("left", "switched_left"):
        stand_in.cancel(f"sub_{name}")
    for name in ("revived", "back"):
        stand_in.revive(f"sub_{name}")
    stand_in.set_seats("sub_fewer", 2, proration="none")
    stand_in.set_price("sub_dearer", "price_pro", 5000, proration="none")
    stand_in.add_item("sub_switched_extra", "price_support", 400, proration="none")
    stand_in.cancel_now("sub_gone")
    stand_in.set_coupon("sub_coupon", QUARTER_OFF)
    stand_in.add_item("sub_extra", "price_extra", 500, proration="none")
    stand_in.set_seats("sub_prorated", 2)
    stand_in.pause("sub_paused")
    stand_in.set_tax("sub_new_rate", 7)
    stand_in.set_tax("sub_no_tax", None)
    stand_in.get("customer", "cus_renamed")["name"] = "Ann Example"

    writes = sandbox.writes, stand_in.writes
    foretold = {each["id"]: each["changes"] for each in sync("--dry-run").json["followed"]}
    assert (foretold["sub_seats"][0], (sandbox.writes, stand_in.writes)) == ("quantity: 1 → 3", writes)
    assert foretold["sub_paused"][0] == "status: active → paused"
    result = sync()
    assert (result.code, result.json["alerts"], stand_in.charges) == (0, [], [])
    assert {each["id"] for each in result.json["followed"] if each["billed_by"] == "stripe"} == {
        "sub_prorated",
        "sub_paused",
    }
    anew = {f"sub_{name}" for name in ("fewer", "new_rate", "no_tax", "back")}
    assert {each["id"] for each in result.json["replaced"]} == anew
    assert {name for name in live_in_unibee(sandbox) if "~" in name} == {f"{name}~copy2" for name in anew}
    writes = sandbox.writes, stand_in.writes
    assert (sync().json["followed"], (sandbox.writes, stand_in.writes)) == ([], writes)
    assert migrate("reconcile", *stripe.export(), "--expect-stopped").code == 0
    assert paid(stand_in) == {
        **dict.fromkeys(("card", "revived", "back", "renamed", "no_tax"), twice(1900)),
        "seats": twice(5700),
        "switched": twice(6783),
        "switched_card": twice(2261),
        "fewer": twice(3392),
        "dearer": twice(17850),
        "switched_extra": twice(7140),
        "new_rate": twice(2033),
        "coupon": twice(1425),
        "extra": twice(2400),
        "prorated": [(4750, "stripe"), (3800, "stripe")],
    }
    assert {charge.card for charge in stand_in.charges if "card" in charge.customer} == {
        "pm_new_card",
        "pm_new_switched_card",
    }


def test_what_cannot_follow_goes_back_while_there_is_time_and_is_named_after_that(sandbox, stripe, sync):
    stand_in, unibee = stripe.stand_in, Server(sandbox.url, sandbox.key)
    stripe.add("in_time", "last_minute", period_end=at("2026-02-21 09:30"))
    stripe.add("too_late", period_end=at("2026-02-20 09:30"))
    stripe.add("both_changed", "card_in_unibee", "only_in_unibee")
    sync()
    stand_in.advance_to(at("2026-02-20 08:00"))
    sandbox.tamper("sub_both_changed", quantity=4)
    sandbox.tamper("sub_only_in_unibee", quantity=4)
    sandbox.tamper_user("cus_card_in_unibee", paymentMethod="pm_from_the_portal")
    for name in ("in_time", "too_late", "both_changed", "card_in_unibee"):
        stand_in.set_seats(f"sub_{name}", 2, proration="none")

    named = {"too_late", "both_changed", "card_in_unibee"}
    assert alerts(sync("--dry-run")).keys() == named
    result = sync()
    assert (result.code, alerts(result).keys(), result.reasons("in_time")) == (1, named, ["renews_soon"])
    alert = alerts(result)["both_changed"]
    assert (alert["customer"], alert["deadline"]) == ("cus_both_changed@example.com", "2026-03-02T07:30:00+00:00")
    assert unibee.row("cus_both_changed", "sub_both_changed")["subscription"]["quantity"] == 4

    stand_in.advance_to(at("2026-02-21 09:00"))
    stand_in.cancel("sub_last_minute")
    charges = paid(stand_in, "2026-02-22")
    assert (charges["in_time"], charges["too_late"]) == ([(3800, "stripe")], [(1900, "unibee")])
    assert alerts(sync()).keys() == named | {"last_minute"}
    for name in ("too_late", "last_minute"):
        row = unibee.row(f"cus_{name}", f"sub_{name}")["subscription"]
        unibee.call("subscription/cancel_at_period_end", subscriptionId=row["subscriptionId"])
    assert alerts(sync()).keys() == named - {"too_late"}


def test_a_cancelled_subscription_whose_period_then_moves_ends_on_the_new_day(sandbox, stripe, sync):
    stripe.add("ann", tax_percent=19)
    sync()
    stripe.stand_in.cancel("sub_ann")
    sync()
    stripe.stand_in.set_price("sub_ann", "price_year", 19000, "none", interval="year")
    stripe.stand_in.advance_to(NOW + timedelta(days=1))
    assert (sync().code, live_in_unibee(sandbox)) == (0, ["sub_ann~copy2"])


def test_automatic_tax_never_makes_a_pass_take_back_what_it_has_handed_over(sandbox, stripe, sync):
    runs_out = QUARTER_OFF | {"duration": "repeating", "end": at("2026-02-20")}
    stripe.add("ann", automatic_tax=True, customer_coupon=runs_out)
    sync("--accept-tax-change")
    assert sync("--accept-tax-change").counts == {"unchanged": 1}
    stripe.stand_in.advance_to(at("2026-03-01"))
    stripe.stand_in.set_card("sub_ann", "pm_new")
    stripe.stand_in.set_customer_coupon("sub_ann", None)
    assert sync("--accept-tax-change").code == 0
    assert [mail.kind for mail in sandbox.emails] == ["updated", "invoice"]
    assert paid(stripe.stand_in) == {"ann": twice(2261)}


def test_one_that_is_cancelled_in_unibee_and_renews_at_stripe_has_one_biller_in_both_kinds_of_run(
    sandbox, stripe, sync
):
    stripe.add("ann")
    sync()
    stripe.resume()
    sandbox.tamper("sub_ann", status=CANCELLED)
    for result in (sync("--dry-run"), sync()):
        assert (result.code, result.json["billed_by"]) == (1, {"stripe": 1})
        assert "only if the customer has left" in alerts(result)["ann"]["problem"]
    assert paid(stripe.stand_in) == {"ann": twice(1900, "stripe")}


def test_a_new_subscription_moves_in_place_of_a_cancelled_one_and_never_beside_one_that_only_seems_over(stripe, sync):
    stand_in = stripe.stand_in
    stripe.add("ann")
    stripe.add("bob", period_end=at("2026-02-15 09:30"))
    sync()
    stand_in.advance_to(at("2026-02-16"))
    stand_in.cancel_now("sub_ann")
    stand_in.subscribe("sub_bigger", customer="cus_ann", price="price_big", amount=5000)
    stand_in.subscribe("sub_again", customer="cus_bob")
    result = sync("--accept-product-copy")
    assert (result.outcomes["sub_bigger"], result.reasons("again"), result.code) == ("imported", ["product_taken"], 1)


def test_an_end_date_that_is_set_after_the_stop_outlasts_the_return_of_its_schedule(stripe, sync):
    stripe.add("ann", quantity=2, schedule={"quantity": 1})
    sync()
    stripe.stand_in.cancel_at("sub_ann", at("2026-05-02 09:30"))
    assert sync().reasons("ann") == ["ends_later"]
    assert paid(stripe.stand_in, until="2026-07-05") == {"ann": twice(1900, "stripe")}


def test_a_debt_that_arises_after_the_handover_is_collected_on_the_day_also_where_unibee_bills_nothing(stripe, sync):
    stripe.add("paying")
    stripe.add("gifted", coupon={"id": "gift", "percent_off": 100})
    stripe.add("free", price="price_free", amount=0)
    assert sync("--accept-status-change").counts == {"imported": 3}
    for name in ("paying", "gifted", "free"):
        stripe.stand_in.set_balance(f"sub_{name}", 700)
    sync("--accept-status-change")
    assert paid(stripe.stand_in, "2026-03-05") == {
        "paying": [(1900 + 700, "unibee")],
        "gifted": [(700, "stripe")],
        "free": [(700, "stripe")],
    }
