"""Customers change things between the import and the stop. Whoever follows the printed advice leaves one biller."""

from tests.cutover.row_outcomes import row_outcomes
from tests.reconcile.report_rows import problems, told
from tests.support.billing import charged_until
from tests.support.export import api_row, at, write_csv
from tests.support.server import Server

TEN_OFF = {"id": "TEN", "percent_off": 10, "duration": "forever"}


def only(names):
    return [option for name in names for option in ("--only", f"sub_{name}")]


def names_with(result, outcome):
    return {name.removeprefix("sub_") for name, found in result.outcomes.items() if found == outcome}


def advice(result):
    """Everything that a command tells the user to do."""
    groups = (group for key in ("reasons", "differences", "warnings") for group in result.json.get(key, ()))
    return " ".join(group.get("fix") or group["next_step"] for group in groups)


def test_no_change_is_stopped_on_its_old_terms(migrate, stripe, reconcile):
    at_stripe = stripe.stand_in
    changes = {
        "seats": lambda sub: at_stripe.set_seats(sub, 3, proration="none"),
        "price": lambda sub: at_stripe.set_price(sub, "price_pro", 4900, proration="none"),
        "tax": lambda sub: at_stripe.set_tax(sub, 19),
        "coupon": lambda sub: at_stripe.set_coupon(sub, TEN_OFF),
        "addon": lambda sub: at_stripe.add_item(sub, "price_extra", 500, proration="none"),
        "card": lambda sub: at_stripe.set_card(sub, "pm_new"),
        "invoice": lambda sub: at_stripe.set_collection(sub, days_until_due=30),
        "pause": at_stripe.pause,
        "prorated": lambda sub: at_stripe.add_invoice_item(sub, 7600),
        "locked": lambda sub: at_stripe.set_seats(sub, 2, proration="none"),
    }
    stripe.add("richer", *(changes.keys() - {"locked"}))
    stripe.add("locked", tax_percent=19, quantity=3)
    stripe.migrate()
    for name, change in changes.items():
        change(f"sub_{name}")
    at_stripe.set_balance("sub_richer", -500)

    stopped = stripe.stop()
    assert row_outcomes(stopped) == dict.fromkeys(changes, "held changed_at_source") | {"richer": "stopped"}
    assert "`migrate undo FILE... --only ID` and run again" in advice(stopped)
    fresh = stripe.export()
    found = reconcile(*fresh)
    assert problems(found).keys() == changes.keys()
    assert told(found, "seats")[0] == ("quantity 1", "3 at the source")

    rerun = migrate.move(fresh)
    held = names_with(rerun, "held")
    assert (held, names_with(rerun, "unchanged")) == ({"invoice", "pause", "prorated", "locked"}, {"richer"})
    assert set(row_outcomes(stripe.undo(*fresh, *only(held))).values()) == {"undone"}
    assert names_with(migrate.move(fresh), "imported") == {"locked"}
    assert stripe.stop().code == 0
    assert reconcile(*stripe.export(), "--expect-stopped").json["standing"] == "clean"
    in_unibee = {"seats": 5700, "price": 4900, "tax": 2261, "coupon": 1710, "addon": 2400, "card": 1900, "locked": 4522}
    paid = stripe.paid_until("2026-03-03")
    assert set(paid.pop("invoice", ())) <= {("stripe", 1900)}
    assert paid == {name: [("unibee", amount)] for name, amount in (in_unibee | {"richer": 1400}).items()} | {
        "prorated": [("stripe", 9500)]
    }
    assert {charge.card for charge in at_stripe.charges if charge.customer == "cus_card"} == {"pm_new"}


def test_changes_after_the_stop_are_seen_by_every_command(migrate, stripe, reconcile):
    stripe.add("upgraded", "left", "card")
    stripe.add("revived", cancel_at_period_end=True)
    stripe.migrate()
    assert stripe.stop().counts == {"stopped": 3, "skipped": 1}
    stripe.stand_in.set_seats("sub_upgraded", 5)
    stripe.stand_in.cancel("sub_left")
    stripe.stand_in.set_card("sub_card", "pm_new")
    stripe.stand_in.revive("sub_revived")

    fresh = stripe.export()
    assert {name: found[1] for name, found in problems(reconcile(*fresh, "--expect-stopped")).items()} == {
        **dict.fromkeys(("upgraded", "card", "revived"), "changed_at_source"),
        "left": "cancelled_at_source",
    }
    assert set(row_outcomes(stripe.stop()).values()) == {"held changed_at_source"}
    assert row_outcomes(stripe.resume("--only", "sub_left")) == {"left": "held cancelled_after_stop"}

    rerun = migrate.move(fresh)
    assert (names_with(rerun, "imported"), names_with(rerun, "held")) == ({"left", "card"}, {"upgraded", "revived"})
    assert stripe.undo(*fresh, *only(("upgraded", "revived"))).counts == {"undone": 2}
    assert names_with(migrate.move(stripe.export()), "imported") == {"revived"}
    stripe.stop()
    due = stripe.stand_in.preview("sub_upgraded")["total"]
    assert due > 9500
    assert stripe.paid_until("2026-03-03") == {
        "upgraded": [("stripe", due)],
        "card": [("unibee", 1900)],
        "revived": [("unibee", 1900)],
    }


def test_a_trial_that_is_cut_to_an_hour_is_not_updated_into_a_second_charge(migrate, stripe):
    stripe.add("open", "stopped", trial_end=at("2026-03-02 09:30"))
    stripe.migrate()
    stripe.stop("--only", "sub_stopped")
    for name in ("open", "stopped"):
        stripe.stand_in.set_trial_end(f"sub_{name}", at("2026-02-10 13:00"))
    fresh = stripe.export()
    result = migrate.move(fresh)
    assert (result.reasons("open"), result.reasons("stopped")) == (["changed_at_source"], ["changed_at_source"])
    assert stripe.undo(*fresh).counts == {"undone": 2}
    assert migrate.run(stripe.export()).reasons("open") == ["renews_soon"]
    assert stripe.paid_until("2026-03-05") == {"open": [("stripe", 1900)], "stopped": [("stripe", 1900)]}


def test_a_change_that_run_holds_for_another_reason_does_not_match(migrate, sandbox, export, reconcile):
    migrate.move(export.add("consent").add("conflict").add("faulty").files)
    sandbox.tamper_user("cus_conflict", paymentMethod="pm_chosen_in_unibee")
    export.change("consent", exclusive_tax_rate=19).change("conflict", quantity=2)
    export.change("faulty", quantity=3, current_period_start="soon")
    migrate.create_plans(export.files)
    result = migrate.run(export.files)
    assert [result.reasons(name)[0] for name in ("consent", "conflict", "faulty")] == [
        "needs_email_consent",
        "card_conflict",
        "bad_value",
    ]
    sandbox.tamper_user("cus_conflict", paymentMethod="pm_conflict")
    found = reconcile()
    assert {name: codes[:2] for name, codes in problems(found).items()} == dict.fromkeys(
        ("consent", "conflict", "faulty"), ("differs", "changed_at_source")
    )
    assert told(found, "consent") == [("tax 0%", "19% at the source")]


def test_an_update_is_shown_as_old_and_new_and_going_back_needs_consent(migrate, sandbox, export):
    migrate.move(export.add("ann").files)
    foretold = migrate.dry_run(export.change("ann", quantity=3).files)
    assert foretold.rows["sub_ann"]["warnings"] == [{"code": "updated", "message": "quantity: 1 → 3"}]
    assert "quantity: 1 → 3" in migrate("run", *export.files, "--dry-run").out
    migrate.run(export.files)
    older = migrate.run(export.change("ann", quantity=1).files)
    assert (older.reasons("ann"), sandbox.subscriptions()[0]["quantity"]) == (["reverts_update"], 3)
    assert "--allow-revert" in advice(older)
    assert migrate.run(export.files, "--allow-revert").counts == {"imported": 1}
    assert sandbox.subscriptions()[0]["quantity"] == 1


def test_a_csv_import_is_stopped_unless_the_api_shows_what_the_csv_hid(migrate, stripe, export):
    export.add("plain").add("taxed", exclusive_tax_rate=19).add("off", coupon="LOYAL20").add("scheduled")
    migrate.move(export.add("cardless", details={"card_id": ""}).files)
    for name, terms in {
        "plain": {"period_end": at("2026-03-02 09:30:41")},
        "taxed": {"tax_percent": 19},
        "off": {"coupon": {"id": "LOYAL20", "percent_off": 20, "duration": "forever"}},
        "scheduled": {"schedule": {"quantity": 2}},
        "cardless": {},
    }.items():
        stripe.add(name, product="prod_app", card=f"pm_{name}", email=f"{name}@example.com", **terms)
    assert row_outcomes(stripe.stop()) == {
        **dict.fromkeys(("plain", "taxed", "off", "cardless"), "stopped"),
        "scheduled": "held changed_at_source",
    }
    assert migrate.move(stripe.export()).code == 0
    assert stripe.stop().counts == {"unchanged": 4, "stopped": 1}
    amounts = {"plain": 1900, "taxed": 2261, "off": 1520, "scheduled": 3800, "cardless": 1900}
    assert stripe.paid_until("2026-03-03") == {name: [("unibee", amount)] for name, amount in amounts.items()}


def test_after_a_stop_by_hand_no_advice_cancels_a_paying_customer(migrate, sandbox, reconcile):
    def wave(*rows):
        return [write_csv(migrate.folder / "wave.csv", rows)]

    def row(name, ends="false"):
        ids = {"externalSubscriptionId": f"sub_{name}", "externalUserId": f"ctm_{name}"}  # as Paddle has them
        return api_row(name, **ids, cancelAtPeriodEnd=ends)

    migrate.move(wave(row("ann")))
    before = reconcile()
    second = wave(row("ann", ends="true"), row("bo"))
    unsure = migrate.run(second, "--allow-customer-email")
    assert unsure.outcomes == {"sub_ann": "held", "sub_bo": "imported"}
    assert advice(unsure).startswith("If you stopped it there yourself, add --expect-stopped.")
    assert migrate.run(second, "--expect-stopped").counts == migrate.run(second).counts == {"unchanged": 2}
    assert reconcile(*second).counts == {"match": 2}
    refused = migrate("undo", "--yes", "--json", "--only", "sub_ann")
    assert row_outcomes(refused) == {"ann": "held ends_at_source"}

    migrate.lose_ledger()
    migrate.run(second, "--allow-customer-email")
    lost = reconcile(*second)
    assert (problems(lost), "Leave it live" in advice(lost)) == ({"ann": ("extra", "taken_over")}, True)
    assert migrate.run(second, "--expect-stopped").counts == {"unchanged": 2}
    assert reconcile(*second).counts == {"match": 2}
    assert not any("migrate stripe" in advice(result) for result in (before, unsure, refused, lost))
    assert len(charged_until(sandbox, "2026-03-03")["sub_ann"]) == 1


def test_a_customers_own_upgrade_in_unibee_is_not_a_reason_to_refund(migrate, sandbox, stripe, reconcile):
    stripe.add("ann")
    stripe.migrate()
    stripe.stop()
    (remote,) = sandbox.subscriptions()
    upgrade = {"subscriptionId": remote["subscriptionId"], "newPlanId": remote["planId"], "quantity": 3}
    assert (
        Server(sandbox.url, sandbox.key).call("subscription/update_submit", **upgrade, effectImmediate=1)["code"] == 0
    )
    sandbox.advance_to(at("2026-03-03"))
    found = reconcile()
    assert problems(found) == {"ann": ("differs", "changed_in_unibee")}
    assert "do nothing" in advice(found) and "efund" not in advice(found)
