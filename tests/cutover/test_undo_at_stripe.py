"""Going back to Stripe: with a schedule, close to a renewal, after a kill, and without the ledger."""

from migrate.model.errors import TargetError
from migrate.stripe.sdk_connection import StripeConnection
from tests.cutover.row_outcomes import row_outcomes
from tests.reconcile.report_rows import problems
from tests.support.export import at


def test_a_rollback_close_to_the_renewal_leaves_one_biller(migrate, sandbox, stripe):
    stripe.add("whole", "halves", "changed", "refused")
    stripe.add("charging", period_end=at("2026-02-28 11:00"))
    stripe.migrate()
    stripe.stop()
    sandbox.advance_to(at("2026-02-28 09:30"))
    sandbox.tamper("sub_changed", quantity=2)

    resumed = stripe.resume("--only", "sub_halves", "--only", "sub_charging")
    assert row_outcomes(resumed) == {"halves": "resumed", "charging": "held already_billed"}
    assert row_outcomes(resumed, "warnings")["halves"] == "resumed both_will_bill"
    assert "before 2026-03-02 06:30 UTC" in resumed.json["warnings"][0]["example"]["message"]

    stubborn = next(row for row in sandbox.subscriptions() if row["externalSubscriptionId"] == "sub_refused")
    sandbox.on_call = lambda route, body, _: (
        route == "subscription/cancel"
        and body["subscriptionId"] == stubborn["subscriptionId"]
        and body.update(subscriptionId="none")
    )
    writes = stripe.stand_in.writes
    assert stripe.undo("--dry-run").counts == {"ready": 3, "held": 2}
    assert stripe.stand_in.writes == writes
    assert row_outcomes(stripe.undo()) == {
        **dict.fromkeys(("whole", "halves"), "undone"),
        "changed": "held changed_in_unibee",
        "charging": "held already_billed",
        "refused": "failed undo_cut_short",
    }
    billers = {name: " ".join(by for by, _ in paid) for name, paid in stripe.paid_until("2026-03-04").items()}
    staying = dict.fromkeys(("changed", "charging", "refused"), "unibee")
    assert billers == staying | {"whole": "stripe", "halves": "stripe"}


def test_scheduled_rows_are_stopped_and_rolled_back_from_the_marks_alone(migrate, stripe, reconcile):
    coupon = {"id": "TEN", "percent_off": 10, "duration": "forever"}
    stripe.add("stays", "returns", schedule={"quantity": 2}, tax_percent=20, coupon=coupon)
    stripe.add("plain")
    stripe.migrate()
    assert stripe.stop().counts == {"stopped": 3}
    migrate.lose_ledger()
    fresh = stripe.export()
    assert migrate.run(fresh).counts == {"unchanged": 3}
    assert reconcile(*fresh, "--expect-stopped").json["standing"] == "clean"
    assert stripe.undo("--only", "sub_returns", "--only", "sub_plain").counts == {"undone": 2}
    assert stripe["returns"]["metadata"] == stripe["plain"]["metadata"] == {}
    assert stripe.paid_until("2026-04-03") == {
        "stays": [("unibee", 4104)] * 2,
        "returns": [("stripe", 4104)] * 2,
        "plain": [("stripe", 1900)] * 2,
    }

    migrate.lose_ledger()
    fresh = stripe.export()
    assert migrate.dry_run(fresh).reasons("stays") == ["taken_over"]
    migrate.run(fresh, "--only", "sub_stays")
    assert problems(reconcile(*fresh)) == {"stays": ("extra", "taken_over")}


def test_a_schedule_survives_a_stop_and_a_resume_that_break_off_after_any_write(migrate, stripe, monkeypatch):
    stripe.add("ann", schedule={"quantity": 2})
    stripe.migrate()
    call = StripeConnection.call

    def one_write_only(connection, request):
        before = stripe.stand_in.writes
        reply = call(connection, request)
        if stripe.stand_in.writes > before:
            raise TargetError("Cannot reach Stripe.")
        return reply

    def break_off_until_done(command):
        with monkeypatch.context() as patch:
            patch.setattr(StripeConnection, "call", one_write_only)
            codes = [command().code]
            while codes[-1] == 3 and len(codes) < 8:
                codes.append(command().code)
        assert codes[-1] == 0

    break_off_until_done(stripe.stop)
    assert (stripe.ending, stripe["ann"]["schedule"]) == ({"ann"}, None)
    break_off_until_done(stripe.resume)
    assert (stripe.undo().counts, stripe["ann"]["metadata"]) == ({"undone": 1}, {})
    assert stripe.paid_until("2026-03-03") == {"ann": [("stripe", 3800)]}
