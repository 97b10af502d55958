import json
from datetime import timedelta

import pytest

from migrate import api
from migrate.cli import stripe_sync, sync_output
from tests.support.export import NOW, at
from tests.support.kills import killed_at
from tests.support.server import Server
from tests.two_worlds.world import on_the_sandbox

QUICK = ("--stripe-rate", 1000, "--settle", 0)
QUARTER_OFF = {"id": "quarter", "percent_off": 25}
ACTIVE, CANCELLED = 2, 4


def paid(stand_in, until="2026-04-05"):
    """By customer, what left their card and who took it."""
    stand_in.advance_to(at(until))
    found = {}
    for charge in stand_in.charges:
        found.setdefault(charge.customer.removeprefix("cus_"), []).append((charge.amount, charge.by))
    return found


def twice(amount, biller="unibee"):
    return [(amount, biller)] * 2


def alerts(result):
    return {alert["id"].removeprefix("sub_"): alert for alert in result.json["alerts"]}


def live_in_unibee(sandbox):
    return sorted(row["externalSubscriptionId"] for row in sandbox.subscriptions() if row["status"] == ACTIVE)


def test_passes_hand_over_what_can_move_when_it_can_and_then_have_nothing_to_do(migrate, sandbox, stripe, sync):
    stand_in = stripe.stand_in
    stripe.add("ann", period_end=at("2026-02-20 09:30"))
    stripe.add("taxed", tax_percent=19)
    stripe.add("ending", cancel_at_period_end=True)
    stripe.add("soon", period_end=at("2026-02-11 09:30"))
    stripe.add("late", status="past_due")

    plan = sync("--dry-run", "--html", "plan.html")
    assert (plan.counts, plan.code, migrate.ledger.exists()) == ({"ready": 3, "held": 2}, 0, False)
    assert "sub_taxed" in (migrate.folder / "plan.html").read_text()
    assert (migrate("stripe", "sync", *QUICK).code, sandbox.writes, stand_in.writes) == (2, 0, 0)

    trial = sync("--limit", 1)
    assert (trial.outcomes["sub_ann"], stripe.ending) == ("imported", {"ann", "ending"})
    assert sync("--dry-run").outcomes == migrate.dry_run(stripe.export(), "--allow-customer-email").outcomes
    first = sync()
    assert (first.counts, first.code) == ({"imported": 2, "unchanged": 1, "held": 2}, 0)
    assert first.json["billed_by"] == {"unibee": 2, "stripe": 2, "ending": 1}
    assert first.json["next_pass"] == "2026-02-11T11:30:00+00:00"

    writes, stand_in.requests[:] = (sandbox.writes, stand_in.writes), []
    idle = migrate("stripe", "sync", "--allow-customer-email", *QUICK)
    assert (idle.code, (sandbox.writes, stand_in.writes)) == (0, writes)
    assert not [path for _, path, _ in stand_in.requests if "sub_" in path or "preview" in path]
    assert (
        "export again" not in idle.out and "2 UniBee" in idle.out and "run it again by 2026-02-11 11:30 UTC" in idle.out
    )

    stand_in.advance_to(at("2026-02-11 11:30"))
    stand_in.pay("sub_late")
    stand_in.subscribe("sub_new")
    assert sync().counts == {"imported": 3, "unchanged": 3}
    assert migrate("reconcile", *stripe.export(), "--expect-stopped", "--json").counts == {"match": 6}
    first_at_stripe = [(1900, "stripe"), (1900, "unibee")]
    assert paid(stand_in) == {
        "ann": twice(1900),
        "taxed": twice(2261),
        "soon": first_at_stripe,
        "new": first_at_stripe,
        "late": [(1900, "stripe"), *twice(1900)],
    }
    for _ in ("with the ledger", "without it"):
        last = sync()
        assert (last.code, last.json["next_pass"], last.json["billed_by"]["unibee"]) == (0, None, 5)
        migrate.lose_ledger()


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


def test_what_the_user_has_undone_stays_at_stripe_until_they_move_it_again(migrate, stripe, sync):
    stripe.add("kept", "again", "other")
    sync()
    assert migrate("undo", "--yes", "--only", "sub_kept", "--only", "sub_again", *QUICK).code == 0
    assert sync().json["billed_by"] == {"unibee": 1, "stripe": 2}
    assert sync("--retry-failed", "--only", "sub_again").outcomes == {"sub_again": "imported"}
    for time in ("2026-03-01 00:00", "2026-03-10 00:00"):  # about to renew, and renewed
        stripe.stand_in.advance_to(at(time))
        assert sync().reasons("kept") == ["undone"]
    assert paid(stripe.stand_in) == {"kept": twice(1900, "stripe"), "again": twice(1900), "other": twice(1900)}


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


def test_the_command_for_the_next_pass_has_no_option_that_was_meant_for_one_pass(migrate, stripe):
    stripe.add("ann", "bob")
    one_row = migrate("stripe", "sync", "--yes", "--only", "sub_ann", *QUICK).out
    assert "go on with your usual passes" in one_row and "--only sub_ann" not in one_row
    once = migrate("stripe", "sync", "--yes", "--retry-failed", "--expect-stopped", *QUICK).out
    assert once.endswith("UTC.\n  migrate stripe sync --stripe-rate 1000 --settle 0\n")


def test_the_advice_for_a_bank_debit_moves_it_for_good(sandbox, stripe, sync):
    sandbox.configure(incompleteExpireTime=40 * 86400)
    stripe.add("debit", debit="sepa_debit")
    (reason,) = sync().json["reasons"]
    assert "paid by invoice at Stripe" in reason["next_step"] and "--default" not in reason["next_step"]
    stripe.stand_in.set_collection("sub_debit", 30)
    assert [sync().counts for _ in range(2)] == [{"imported": 1}, {"unchanged": 1}]
    assert paid(stripe.stand_in, until="2026-03-20") == {}


def test_a_payment_that_is_slow_to_arrive_gives_no_date_in_the_past_and_no_hourly_passes(stripe, sync):
    stand_in = stripe.stand_in
    stripe.add("slow", debit="sepa_debit", period_end=at("2026-02-11 09:30"))
    stand_in.advance_to(at("2026-02-13 09:30"))
    result = sync()
    assert (result.reasons("slow"), result.rows["sub_slow"]["movable_from"]) == (["renewal_pending"], None)
    assert result.json["staying"]["waits"]["by_date"] == {"unknown": 1}
    assert result.json["next_pass"].startswith("2026-02-14T09:30")


def test_automatic_tax_on_a_row_that_only_waits_asks_for_no_decision_and_keeps_the_passes_going(stripe, sync):
    stripe.add("soon", automatic_tax=True, period_end=at("2026-02-11 09:30"))
    stripe.add("late", automatic_tax=True, status="past_due")
    stripe.add("sibling", automatic_tax=True, customer="cus_late", product="prod_other", price="price_other")
    assert sync("--accept-tax-change").outcomes["sub_sibling"] == "imported"
    stripe.stand_in.requests.clear()
    result = sync("--accept-tax-change")
    assert (result.reasons("soon"), result.reasons("late"), result.code) == (["renews_soon"], ["unpaid"], 0)
    assert result.json["next_pass"] == "2026-02-11T11:30:00+00:00"
    assert [path for _, path, _ in stripe.stand_in.requests if "preview" in path] == []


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


def test_automatic_tax_at_the_rate_of_the_vat_gateway_needs_no_consent(tmp_path, short_waits):
    with on_the_sandbox(NOW, tmp_path, vat_rates={"DE": 1900}) as world:
        world.stripe.add("sub_ann", automatic_tax=True, period_end=at("2026-03-02 09:30"))
        result = world.migrate("stripe", "sync", "--yes", "--json", "--allow-customer-email", *QUICK)
        assert (result.counts, paid(world.stripe)) == ({"imported": 1}, {"ann": twice(2261)})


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


def test_a_product_that_is_left_out_stays_at_stripe_and_still_counts_for_its_customer(stripe, sync):
    other = {"product": "prod_other", "price": "price_other"}
    stripe.add("ann", "two_cards")
    stripe.add("ann_other", customer="cus_ann", email="ann@example.com", card="pm_cus_ann", **other)
    stripe.add("two_cards_other", customer="cus_two_cards", email="two_cards@example.com", card="pm_second", **other)
    result = sync("--exclude-product", "prod_other")
    assert (stripe.ending, result.reasons("two_cards")) == ({"ann"}, ["card_conflict"])
    assert (result.counts["skipped"], result.json["billed_by"]) == (2, {"unibee": 1, "stripe": 3})


def test_a_subscription_without_a_card_never_borrows_that_of_a_sibling_that_has_left_stripe(stripe, sync):
    stripe.add("ann", period_end=at("2026-02-20 09:30"))
    stripe.add("ann_backup", customer="cus_ann", card=None, product="prod_backup", price="price_backup")
    sync()
    stripe.stand_in.advance_to(at("2026-02-21"))
    assert sync().reasons("ann_backup") == ["card_conflict"]


def test_one_answer_covers_a_whole_pass(migrate, stripe, monkeypatch):
    stripe.add("ann")
    questions = []
    monkeypatch.setattr(sync_output, "ask", lambda question, yes: questions.append(question))
    assert (migrate("stripe", "sync", *QUICK).code, stripe.ending) == (0, {"ann"})
    assert ["hands 1 subscription over" in question for question in questions] == [True]


def test_every_repeats_until_nothing_is_left_and_outlives_an_outage(stripe, sync, monkeypatch):
    stand_in, pauses = stripe.stand_in, []
    stripe.add("soon", period_end=at("2026-02-11 09:30"))

    def pause(duration):
        pauses.append(duration)
        stand_in.forbidden = {"subscriptions"} if len(pauses) == 1 else set()
        stand_in.advance_to(NOW + duration * len(pauses))

    monkeypatch.setattr(stripe_sync, "_pause", pause)
    result = sync("--every", "10d")
    passes = [json.loads(line)["billed_by"] for line in result.out.splitlines()]
    assert (result.code, pauses, passes) == (0, [timedelta(days=10)] * 3, [{"stripe": 1}, {"unibee": 1}, {"unibee": 1}])
    assert [sync("--every", text).code for text in ("soon", "0h")] == [2, 2]


def test_the_api_runs_a_pass_on_a_connected_account(migrate, sandbox, stripe):
    stripe.add("ann")
    stand_in, target = stripe.stand_in, api.Target(sandbox.url, sandbox.key)
    stand_in.account_id = "acct_1"
    access = api.StripeAccess(stand_in.key, "acct_1", 1000, stand_in.url)
    assert api.sync(access, dry_run=True).counts == {"ready": 1}
    result = api.sync(access, target, ledger=migrate.ledger, reading=api.ReadOptions(defaults={"id_prefix": "eu_"}))
    assert (result.counts, result.needs_attention, stripe.ending) == ({"imported": 1}, False, {"ann"})
    assert live_in_unibee(sandbox) == ["eu_sub_ann"]


def test_live_subscriptions_are_not_handed_over_to_the_sandbox(migrate, sandbox, stripe, sync):
    migrate.env["STRIPE_API_KEY"] = key = "sk_live_invented"
    result = sync()
    assert (result.code, "sandbox" in result.err) == (2, True)
    with pytest.raises(api.InputError, match="sandbox"):
        api.sync(api.StripeAccess(key, api_base=stripe.stand_in.url), api.Target(sandbox.url, sandbox.key))
    assert (stripe.stand_in.requests, sandbox.writes) == ([], 0)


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
