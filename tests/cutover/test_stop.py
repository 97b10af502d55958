import pytest

from migrate.model.errors import TargetError
from migrate.stripe.writer import StripeWriter
from tests.cutover.row_outcomes import row_outcomes
from tests.reconcile.report_rows import problems, warned
from tests.support.billing import charged_until
from tests.support.export import api_row, at, write_csv


def reconcile(migrate, *arguments):
    return migrate("reconcile", *arguments, "--json", "--report", "report.jsonl")


def test_after_a_stop_each_customer_is_billed_once_and_by_unibee(migrate, sandbox, stripe):
    stripe.add("ann")
    stripe.add("taxed", tax_percent=19)
    stripe.add("trial", trial_end=at("2026-03-02 09:30"))
    stripe.add("ending", cancel_at_period_end=True)
    stripe.migrate()
    ledger = migrate.ledger.read_bytes()
    assert stripe.stop("--dry-run").counts == {"ready": 3, "skipped": 1}
    assert (stripe.stand_in.writes, migrate.ledger.read_bytes()) == (0, ledger)

    result = stripe.stop()
    assert (result.counts, result.code) == ({"stopped": 3, "skipped": 1}, 0)
    assert (stripe.stop().counts, stripe.stand_in.writes) == ({"unchanged": 3, "skipped": 1}, 3)
    assert stripe.stand_in.key.encode() not in migrate.ledger.read_bytes()
    for time in ("2026-02-11", "2026-04-05"):
        stripe.stand_in.advance_to(at(time))
        bills = charged_until(sandbox, time)
        for files in ((), stripe.export("fresh.jsonl")):
            after = reconcile(migrate, *files, "--expect-stopped")
            assert (after.counts, after.json["standing"]) == ({"match": 4}, "clean")
    assert (stripe.own_charges, [len(each) for each in bills.values()]) == ([], [2, 2, 2])
    assert stripe.stop().counts == {"unchanged": 3, "skipped": 1}


def test_stop_leaves_alone_whatever_is_not_safe_to_stop(migrate, sandbox, stripe):
    stripe.add("fine", "differs", "gone", "left", "late", "moved", "dated", "deleted")
    stripe.migrate()
    sandbox.tamper_user("cus_differs", paymentMethod="pm_other")
    sandbox.remove("sub_gone")
    stripe["left"].update(cancel_at_period_end=True)
    stripe["late"].update(status="past_due")
    stripe["dated"].update(cancel_at=int(at("2026-06-01").timestamp()))
    stripe["moved"]["items"]["data"][0]["current_period_end"] += 86400
    stripe.stand_in.delete("subscription", "sub_deleted")
    expected = {
        **dict.fromkeys(("differs", "gone"), "held not_a_match"),
        **dict.fromkeys(("left", "late", "dated"), "held changed_at_source"),
        "moved": "held period_moved",
        "deleted": "held not_at_stripe",
    }
    assert row_outcomes(stripe.stop("--dry-run")) == expected | {"fine": "ready"}
    result = stripe.stop()
    assert (row_outcomes(result), result.code, stripe.stand_in.writes) == (expected | {"fine": "stopped"}, 1, 1)

    assert row_outcomes(stripe.resume()) == {"fine": "resumed"}
    assert (stripe["fine"]["cancel_at_period_end"], stripe["left"]["cancel_at_period_end"]) == (False, True)


def test_ids_may_have_a_prefix_and_another_billers_are_reported(migrate, stripe):
    stripe.add("ann")
    stripe.migrate("--default", "id_prefix=eu-")
    migrate.move([write_csv(migrate.folder / "other.csv", [api_row("bo", externalSubscriptionId="1042")])])
    assert (row_outcomes(stripe.stop()), stripe.ending) == (
        {"eu-sub_ann": "stopped", "1042": "held not_at_stripe"},
        {"ann"},
    )


def test_both_commands_warn_and_then_need_a_yes(migrate, stripe):
    stripe.add("ann", "bo")
    stripe.migrate()
    asked = migrate("stripe", "stop")
    assert (asked.code, "customer.subscription.deleted" in asked.err, stripe.ending) == (2, True, set())
    assert "1 stopped" in migrate("stripe", "stop", "--yes", "--only", "sub_bo").out
    migrate.env |= {"UNIBEE_URL": None, "UNIBEE_API_KEY": None}
    asked = migrate("stripe", "resume")
    assert (asked.code, "both Stripe and UniBee will bill" in asked.err, stripe.ending) == (2, True, {"bo"})
    assert (row_outcomes(stripe.resume("--dry-run")), stripe.ending) == ({"bo": "ready"}, {"bo"})
    assert (row_outcomes(stripe.resume()), stripe.ending, stripe["bo"]["metadata"]) == ({"bo": "resumed"}, set(), {})
    assert stripe.resume().counts == {}


@pytest.mark.parametrize("lands", [True, False])
def test_a_stop_or_resume_that_broke_off_is_finished_by_the_next(migrate, stripe, monkeypatch, lands):
    stripe.add("ann")
    stripe.migrate()
    update = StripeWriter._update

    def break_off(*arguments, **settings):
        if lands:
            update(*arguments, **settings)
        raise TargetError("Cannot reach Stripe.")

    for writes, (command, done, ending) in enumerate(
        ((stripe.stop, "stopped", {"ann"}), (stripe.resume, "resumed", set()))
    ):
        with monkeypatch.context() as patch:
            patch.setattr(StripeWriter, "_update", break_off)
            assert command().code == 3
        assert migrate.run(stripe.export()).counts == {"unchanged": 1}
        with monkeypatch.context() as patch:
            patch.setitem(migrate.env, "STRIPE_API_KEY", None)
            assert row_outcomes(migrate("undo", "--yes", "--json")) == {"ann": "held stopped_at_stripe"}
        assert row_outcomes(command()) == {"ann": "unchanged" if lands else done}
        assert (stripe.ending, stripe.stand_in.writes) == (ending, writes + 1)
        assert warned(reconcile(migrate)) == {"ann"} - ending


def test_stop_outlasts_rate_limits_and_lost_replies(stripe):
    stripe.add("ann", "bo", "cy")
    stripe.migrate()
    stripe.stand_in.rate_limit_next = stripe.stand_in.lose_next_replies = 1
    assert (stripe.stop().counts, stripe.stand_in.writes) == ({"stopped": 3}, 3)


@pytest.mark.parametrize("ledger", ["kept", "lost"])
@pytest.mark.parametrize("form", ["csv", "json"])
def test_an_export_made_after_the_stop_never_ends_anything_in_unibee(migrate, sandbox, stripe, export, form, ledger):
    stripe.add("ann", card="pm_ann", email="ann@example.com", product="prod_app")
    export.add("ann")
    migrate.move(export.files if form == "csv" else stripe.export())
    assert stripe.stop().counts == {"stopped": 1}
    writes = sandbox.writes
    for time, columns in (("2026-02-11", {}), ("2026-03-03", {"status": "canceled", "ended_at": "2026-03-02 09:30"})):
        stripe.stand_in.advance_to(at(time))
        sandbox.advance_to(at(time))
        for files in (export.change("ann", cancel_at_period_end="true", **columns).files, stripe.export()):
            if ledger == "lost":
                migrate.lose_ledger()
            result = migrate.run(files, "--allow-customer-email", "--include-history")
            assert ledger == "lost" or (result.counts, problems(reconcile(migrate, *files))) == ({"unchanged": 1}, {})
            assert not sandbox.subscriptions()[0]["cancelAtPeriodEnd"]
    assert ledger == "lost" or sandbox.writes == writes
    assert len(charged_until(sandbox, "2026-04-03")["sub_ann"]) == 2


def test_an_export_proves_double_billing_only_if_it_shows_that_it_is_newer_than_the_stop(migrate, stripe):
    stripe.add("first", "ann", "restarted")
    stripe.migrate()
    stripe.stop("--only", "sub_first")
    between = stripe.export("between.jsonl")
    stripe.stop()
    for stale in ([migrate.folder / "stripe.jsonl"], between):
        result = reconcile(migrate, *stale)
        assert (problems(result), warned(result) >= {"ann", "restarted"}) == ({}, True)
        assert "may be older than the stop" in result.json["notices"][0]

    stripe["restarted"].update(cancel_at_period_end=False, cancel_at=None)
    assert problems(reconcile(migrate, *stripe.export())) == {"restarted": ("differs", "double_billing")}
    assert row_outcomes(stripe.stop())["restarted"] == "stopped"
    assert reconcile(migrate, *stripe.export()).json["standing"] == "clean"


def test_after_a_stop_reconcile_finds_nobody_billing_and_a_customer_who_left(migrate, sandbox, stripe):
    stripe.add("ann", "lost", "quit", "left")
    stripe.migrate()
    stripe["left"].update(cancel_at_period_end=True)
    stripe.stop()
    sandbox.tamper("sub_lost", status=4)
    stripe["quit"].update(status="canceled", ended_at=int(at("2026-02-10 12:00").timestamp()))
    assert problems(reconcile(migrate)) == {"lost": ("differs", "nobody_billing", "status")}
    assert problems(reconcile(migrate, *stripe.export(), "--expect-stopped")) == {
        "lost": ("differs", "nobody_billing", "status"),
        **dict.fromkeys(("quit", "left"), ("differs", "cancelled_at_source")),
    }
    stripe["quit"].update(cancel_at_period_end=False)
    assert row_outcomes(stripe.stop())["quit"] == "held changed_at_source"
    assert row_outcomes(stripe.resume()) == {"ann": "resumed", "lost": "resumed", "quit": "held cancelled_after_stop"}


def test_a_rollback_leaves_stripe_billing_alone(migrate, sandbox, stripe):
    stripe.add("ann")
    stripe.migrate()
    stripe.stop()
    stripe.resume()
    assert migrate("undo", *stripe.export(), "--yes", "--json").counts == {"undone": 1}
    assert row_outcomes(stripe.stop("--only", "sub_ann")) == {"ann": "held not_a_match"}
    stripe.stand_in.advance_to(at("2026-03-03"))
    assert ([charge.amount for charge in stripe.own_charges], charged_until(sandbox, "2026-03-03")) == ([1900], {})


def test_live_subscriptions_are_not_stopped_after_a_rehearsal_on_the_sandbox(migrate, stripe):
    stripe.add("ann")
    stripe.migrate()
    migrate.env["STRIPE_API_KEY"] = "sk_live_invented"
    result = migrate("stripe", "stop", "--yes")
    assert (result.code, "sandbox" in result.err, stripe.stand_in.writes) == (2, True, 0)
