"""Changes at Stripe that meet what a handover has left behind: a released schedule, or a card in UniBee."""

from datetime import timedelta

import pytest

from tests.support.export import NOW
from tests.two_worlds.company import DrawnCompany, DrawnCustomer, Happening
from tests.two_worlds.daily_sync import DailySync
from tests.two_worlds.kinds import named
from tests.two_worlds.verdict import judge
from tests.two_worlds.world import on_the_sandbox

pytestmark = pytest.mark.usefixtures("short_waits")
DAY = timedelta(days=1)
PLAN = {"price": "price_app", "product": "prod_app", "amount": 4900, "anchor": NOW - 25 * DAY}
NINE_SEATS_NEXT = PLAN | {"schedule": {"quantity": 9}}


def charges_after(tmp_path, kind, subscriptions, *changes, days=(0, 2, 7, 8)):
    """Each change is a day and an action on Stripe. Passes run on `days`, and no card may pay differently."""
    happenings = [Happening(NOW + day * DAY, lambda world, act=act: act(world.stripe)) for day, act in changes]
    company = DrawnCompany(NOW, [DrawnCustomer("cus_1", *named(kind), subscriptions, None)], happenings)
    passes = [Happening(NOW + day * DAY, DailySync().run_pass) for day in days]
    with on_the_sandbox(NOW, tmp_path) as world:
        assert judge(company, world, passes, days=45).wrong == []
        return [(charge.amount, charge.by) for charge in world.stripe.charges]


@pytest.mark.parametrize(
    "edit",
    [
        lambda stripe: stripe.set_tax("sub_1", 20),
        lambda stripe: stripe.set_coupon("sub_1", {"id": "HALF", "percent_off": 50, "duration": "forever"}),
    ],
    ids=["tax", "coupon"],
)
def test_an_edit_that_the_released_schedule_would_have_reversed_is_not_kept(tmp_path, edit):
    charges = charges_after(tmp_path, "scheduled change", {"sub_1": NINE_SEATS_NEXT}, (1, edit))
    assert charges == [(44100, "stripe"), (44100, "unibee")]


def test_a_released_schedule_outlasts_a_move_of_the_period(tmp_path):
    def to_yearly(stripe):
        stripe.set_price("sub_1", "price_yearly", 19000, "none", interval="year", interval_count=1)

    charges = charges_after(tmp_path, "scheduled change", {"sub_1": NINE_SEATS_NEXT}, (1, to_yearly))
    assert charges[0] == (19000, "stripe")
    assert charges[-1][1] == "unibee"


CARDLESS = PLAN | {"price": "price_backup", "product": "prod_backup", "anchor": NOW - 10 * DAY, "card": None}
SIBLINGS = {"sub_1": PLAN, "sub_2": CARDLESS}
CANCEL = (3, lambda stripe: stripe.cancel("sub_1"))


def test_a_card_left_in_unibee_by_an_ended_sibling_is_not_charged(tmp_path):
    assert charges_after(tmp_path, "one of two without a card", SIBLINGS, CANCEL, days=(0, 4, 7, 8)) == []


def test_the_subscription_moves_once_it_is_given_that_card(tmp_path):
    give_card = (7.5, lambda stripe: stripe.set_card("sub_2", "pm_cus_1"))
    charges = charges_after(tmp_path, "one of two without a card", SIBLINGS, CANCEL, give_card, days=(0, 4, 7, 8))
    assert charges == [(4900, "unibee")]
