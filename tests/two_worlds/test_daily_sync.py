"""Customers keep changing things at Stripe while daily passes of `stripe sync` hand them over."""

from collections import Counter
from datetime import timedelta
from functools import partial

import pytest

from migrate.cutover import handover, sync, sync_review
from migrate.reports.sync_summary import Biller
from tests.support.export import NOW
from tests.two_worlds.changes import ChangeAtStripe
from tests.two_worlds.company import Happening, draw
from tests.two_worlds.daily_sync import DailySync, drawn_migration, live
from tests.two_worlds.kinds import Dice, named
from tests.two_worlds.world import on_the_sandbox

pytestmark = pytest.mark.usefixtures("short_waits")
# The long form in benchmarks/sync.py draws every kind.
_KINDS = ("monthly", "other interval", "month end", "card on the customer", "two products", "trial", "ending", "taxed")
_KINDS += ("any coupon", "coupon and tax", "add-on", "credit and tax", "renews soon", "past due", "scheduled change")


def test_every_card_pays_what_it_would_have_at_stripe_or_is_named_in_time(tmp_path):
    with on_the_sandbox(NOW, tmp_path) as world:
        counts, wrong = drawn_migration(world, seed=1, size=1, changes_each=3, kinds=named(*_KINDS))
    assert (wrong, counts["held back"]) == ([], 0)
    assert counts >= Counter({"kills": 2, "followed": 10, "moved": 6, "charges by unibee": 20}), counts
    excused = counts["named before the charge"] + counts["changed after the last pass before the charge"]
    assert excused <= counts["changes"] / 5, counts


def _ignore_changes(monkeypatch):
    monkeypatch.setattr(sync._Pass, "_follow", lambda *_: None)
    monkeypatch.setattr(
        sync_review.SyncReview, "_review_sent", lambda _, decision, sent: decision._replace(outcome="unchanged")
    )


def _give_nothing_back(monkeypatch):
    def keep(self, entry, problem):
        yield from ()
        return handover.HandoverResult(handover.Outcome.UNCHANGED, Biller.UNIBEE)

    monkeypatch.setattr(handover.Handover, "_give_back", keep)


def _forget_unstopped_rows(monkeypatch):
    monkeypatch.setattr(sync_review, "_renews_in_unibee", lambda decision: False)
    monkeypatch.setattr(sync_review.SyncReview, "_review_sent", lambda _, decision, sent: decision)


def _name_nobody(monkeypatch):
    monkeypatch.setattr(sync, "alerts_among", lambda *_: [])


def _lose_ledger(world):
    world.migrate.lose_ledger()


def _stop_nothing(world):
    """As a pass that is killed between an import and its stop leaves things."""
    world.migrate("stripe", "resume", "--yes", "--stripe-rate", 1000)


@pytest.mark.parametrize(
    ("take_out", "kinds", "mishap"),
    [
        (_ignore_changes, ("card", "cancel", "price"), None),
        (_give_nothing_back, ("pause", "cancel now", "one-off charge"), None),
        (_forget_unstopped_rows, ("credit",), _stop_nothing),
        (_name_nobody, ("pause", "cancel now"), _lose_ledger),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_with_a_fix_taken_out_each_of_its_customers_pays_wrongly(tmp_path, monkeypatch, take_out, kinds, mishap):
    """One customer for each kind of change, made on the day between two passes."""
    take_out(monkeypatch)
    company, passes, day = draw(1, len(kinds), NOW, named("taxed")), DailySync(), timedelta(days=1)
    company.happenings.clear()
    changes = [
        ChangeAtStripe(kind, customer, *customer.subscriptions, NOW + day, partial(Dice, 1, NOW))
        for kind, customer in zip(kinds, company.customers, strict=True)
    ]
    steps = [Happening(NOW + number * day, passes.run_pass) for number in (0, 2, 3)]
    steps += [Happening(NOW + day / 2, mishap)] if mishap else []
    with on_the_sandbox(NOW, tmp_path) as world:
        _, wrong = live(world, company, changes, steps, passes, days=40)
    assert len(wrong) == len(kinds)
