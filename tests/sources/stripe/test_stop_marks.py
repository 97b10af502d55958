"""What a later read tells from the marks that a stop leaves."""

from datetime import timedelta

from migrate.model.records import SourceRow
from migrate.sources.stripe import stripe_subscription
from migrate.sources.stripe.stop_marks import PERIOD_MARK, TIME_MARK
from migrate.stripe.reader import StripeReader
from migrate.stripe.writer import StripeWriter
from tests.support.export import NOW, at


def test_our_stop_is_told_from_whatever_the_customer_does_after_it(stand_in, connection):
    reader, writer = StripeReader(connection), StripeWriter(connection)
    names = ("untouched", "asked", "silent", "quit", "revived", "renewed", "released_by_0_1")
    for name in names:
        stand_in.add(f"sub_{name}", metadata={"theirs": "kept"}, period_end=at("2026-03-02"))
        writer.stop(reader.subscription(f"sub_{name}"))

    def seen():
        row = SourceRow("Stripe", 1, (), [])
        subs = [stripe_subscription.subscription(each, None, 0, row, {}) for each in reader.subscriptions(True)]
        assert all(sub.metadata == {"theirs": "kept"} for sub in subs)
        return {sub.id[4:]: "ours" * sub.stopped_by_us + "theirs" * sub.cancelled_after_stop for sub in subs}

    stand_in.cancel("sub_asked")
    stand_in.advance_to(NOW + timedelta(days=1))
    stand_in.subscription("sub_silent")["canceled_at"] += 86400  # cancelled again through the API, without a reason
    stand_in.cancel_now("sub_quit")
    stand_in.revive("sub_revived")
    stand_in.revive("sub_renewed")
    del stand_in.subscription("sub_released_by_0_1")["metadata"][TIME_MARK]
    expected = dict.fromkeys(("untouched", "released_by_0_1"), "ours") | dict.fromkeys(("revived", "renewed"), "")
    expected |= dict.fromkeys(("asked", "silent", "quit"), "theirs")
    assert seen() == expected
    stand_in.advance_to(at("2026-03-05"))
    stand_in.cancel("sub_renewed")
    assert seen() == expected


def test_a_stop_that_arrives_late_is_still_ours(stand_in, connection):
    reader = StripeReader(connection)
    stand_in.add("sub_a")
    sub = reader.subscription("sub_a")
    stand_in.advance_to(NOW + timedelta(minutes=5))
    StripeWriter(connection).stop(sub)
    row = SourceRow("Stripe", 1, (), [])
    assert stripe_subscription.subscription(reader.subscription("sub_a"), None, 0, row, {}).stopped_by_us


def test_the_marks_in_a_dashboard_csv_restore_the_stop_and_stay_out_of_unibee(migrate, sandbox, export):
    migrate.move(export.add("ann").files)
    migrate.lose_ledger()
    writes = sandbox.writes
    export.change("ann", cancel_at_period_end="true", **{f"{PERIOD_MARK} (metadata)": "2026-03-02T09:30:41Z"})
    assert (migrate.run(export.files).counts, sandbox.writes) == ({"unchanged": 1}, writes)
    assert migrate("reconcile", "--expect-stopped", "--json").json["standing"] == "clean"


def test_one_subscription_is_read_as_the_export_has_it_also_with_a_released_schedule(stand_in, connection):
    stand_in.add("sub_a", coupon={"id": "TEN", "percent_off": 10, "duration": "forever"}, schedule={"quantity": 2})
    stand_in.add_invoice_item("sub_a", 700)
    reader = StripeReader(connection)
    StripeWriter(connection).stop(reader.subscription("sub_a"))
    (listed,) = reader.subscriptions(include_ended=True)
    assert (listed["pending_invoice_items"][0]["amount"], len(listed["released_schedule"]["phases"])) == (700, 2)
    assert (reader.subscription("sub_a"), reader.subscription("sub_none")) == (listed, None)
