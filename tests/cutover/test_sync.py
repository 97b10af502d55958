"""What a pass of `stripe sync` hands over, what it leaves, and how it is started and repeated."""

import json
from datetime import timedelta

import pytest

from migrate import api
from migrate.cli import stripe_sync, sync_output
from tests.cutover.sync_support import QUICK, live_in_unibee, paid, twice
from tests.support.export import NOW, at
from tests.two_worlds.world import on_the_sandbox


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


def test_automatic_tax_at_the_rate_of_the_vat_gateway_needs_no_consent(tmp_path, short_waits):
    with on_the_sandbox(NOW, tmp_path, vat_rates={"DE": 1900}) as world:
        world.stripe.add("sub_ann", automatic_tax=True, period_end=at("2026-03-02 09:30"))
        result = world.migrate("stripe", "sync", "--yes", "--json", "--allow-customer-email", *QUICK)
        assert (result.counts, paid(world.stripe)) == ({"imported": 1}, {"ann": twice(2261)})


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
