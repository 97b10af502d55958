"""How `stripe sync` recovers from a disturbed handover, a kill or a lost ledger."""

from tests.cutover.sync_support import QUARTER_OFF, alerts, live_in_unibee, paid, twice
from tests.support.export import at
from tests.support.kills import killed_at
from tests.support.server import Server


def test_a_change_between_import_and_stop_leaves_it_with_stripe_until_the_next_pass(sandbox, stripe, sync):
    stripe.add("ann", tax_percent=19)
    sandbox.on_call = lambda route, *_: (
        route.endswith("update_submit") and stripe["ann"]["items"]["data"][0].update(quantity=2)
    )
    result = sync()
    assert (result.reasons("ann"), result.code, result.json["billed_by"]) == (["given_back"], 0, {"stripe": 1})
    assert (stripe.ending, live_in_unibee(sandbox)) == (set(), [])
    assert (sync().counts, paid(stripe.stand_in)) == ({"imported": 1}, {"ann": twice(4522)})


def test_a_handover_that_does_not_verify_is_taken_back_and_not_repeated_unasked(sandbox, stripe, sync):
    stripe.add("ann")

    def spoil(route, body, _):
        if route.endswith("change_gateway"):
            sandbox.tamper_user("cus_ann", taxPercentage=700)

    sandbox.on_call = spoil
    result = sync()
    assert (result.reasons("ann"), result.code, stripe.ending) == (["handover_failed"], 1, set())
    sandbox.on_call, writes = None, sandbox.writes
    sandbox.tamper_user("cus_ann", taxPercentage=0)
    assert (sync().reasons("ann"), sandbox.writes, live_in_unibee(sandbox)) == (["handover_failed"], writes, [])
    assert (sync("--retry-failed").counts, paid(stripe.stand_in)) == ({"imported": 1}, {"ann": twice(1900)})


def test_a_discount_that_unibee_drops_after_the_stop_is_given_again(sandbox, stripe, sync):
    """UniBee voids a code when a later invoice happens to draw the id of the one that attached it."""
    stripe.add("ann", coupon=QUARTER_OFF, period_end=at("2026-02-25 09:30"))
    stripe.add("ann_backup", customer="cus_ann", card="pm_cus_ann", product="prod_backup", price="price_backup")

    def collide(route, body, when):
        if body.get("externalSubscriptionId") == "sub_ann_backup" and not sandbox.faults.met:
            sandbox.faults.once(route, "invoice_collision")

    sandbox.on_call = collide
    assert (sync().counts, sandbox.faults.met["invoice_collision"]) == ({"imported": 2}, 1)
    assert paid(stripe.stand_in, "2026-03-05") == {"ann": [(1425, "unibee"), (1900, "unibee")]}


def test_a_key_that_cannot_stop_names_who_is_left_with_two_billers(stripe, sync):
    stripe.add("ann")
    stripe.stand_in.forbidden = {"POST subscriptions"}
    result = sync()
    assert (result.code, result.json["billed_by"], list(alerts(result))) == (3, {"both": 1}, ["ann"])
    stripe.stand_in.forbidden = set()
    assert (sync().json["billed_by"], paid(stripe.stand_in)) == ({"unibee": 1}, {"ann": twice(1900)})


def test_without_the_ledger_a_change_is_named_and_nothing_is_overwritten(migrate, sandbox, stripe, sync):
    stripe.add("same", "seats", "gone")
    sync()
    migrate.lose_ledger()
    stripe.stand_in.set_seats("sub_seats", 2, proration="none")
    stripe.stand_in.cancel_now("sub_gone")
    writes = sandbox.writes, stripe.stand_in.writes
    assert (alerts(sync()).keys(), (sandbox.writes, stripe.stand_in.writes)) == ({"seats", "gone"}, writes)
    stripe.stand_in.set_seats("sub_same", 3, proration="none")
    assert sync().outcomes["sub_same"] == "imported"


def test_a_new_ledger_gives_the_ids_of_all_that_unibee_bills(migrate, sandbox, stripe, sync):
    stripe.add("renewed", period_end=at("2026-02-20 09:30"))
    stripe.add("same", "seats")
    stripe.add("late", status="past_due")
    sync()
    before = migrate("ids", "-").out
    server = Server(sandbox.url, sandbox.key)
    copy = server.row("cus_seats", "sub_seats")["subscription"]
    upgrade = {"subscriptionId": copy["subscriptionId"], "newPlanId": copy["planId"], "quantity": 2}
    assert server.call("subscription/update_submit", **upgrade, effectImmediate=1)["code"] == 0
    stripe.stand_in.advance_to(at("2026-02-21 09:30"))
    migrate.lose_ledger()
    assert "make the same change at Stripe" in alerts(sync())["seats"]["problem"]
    after = migrate("ids", "-").out
    assert (after.count("taken_over"), after.replace("taken_over", "imported")) == (2, before)
    stripe.stand_in.set_seats("sub_seats", 2, proration="none")
    assert (alerts(sync()), migrate("ids", "ids.csv", "--json").counts) == ({}, {"imported": 2, "taken_over": 1})


def test_killed_at_any_write_the_next_pass_leaves_one_biller(migrate, stripe, sync):
    """Each customer is handed over, and later replaced, by passes that die later than the last customer's did."""
    moments = range(4, 26, 7)
    for moment in moments:
        stripe.add(moment, tax_percent=19)
        for seats, share in ((3, 2), (2, 1)):
            stripe.stand_in.set_seats(f"sub_{moment}", seats, proration="none")
            with killed_at(moment // share) as kill:
                sync()
            if seats == 3 and moment % 2:
                migrate.lose_ledger()
            assert (kill.happened, list(sync().json["billed_by"])) == (True, ["unibee"]), (moment, seats)
            assert migrate("reconcile", "--expect-stopped", "--only", f"sub_{moment}").code == 0, (moment, seats)
    assert paid(stripe.stand_in) == {str(moment): twice(4522) for moment in moments}


def test_after_a_killed_pass_status_sends_the_user_back_to_sync(migrate, stripe, sync):
    stripe.add("taxed", tax_percent=19)
    stripe.add("soon", period_end=at("2026-02-11 09:30"))
    with killed_at(14):
        sync()
    status = migrate("status").out
    assert "Unfinished: `migrate stripe sync` before" in status
    assert "migrate retry" not in status and "export again" not in status
