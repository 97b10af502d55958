"""The cases that docs/performance.md lists as billing differently. One that starts to pass fails, to be unlisted."""

from datetime import timedelta

import pytest

from tests.two_worlds.test_changes_after_handover import NINE_SEATS_NEXT, PLAN, charges_after

pytestmark = [pytest.mark.usefixtures("short_waits"), pytest.mark.xfail(strict=True, raises=AssertionError)]


def test_a_cancellation_that_is_taken_back_removes_the_scheduled_change(tmp_path):
    cancel, revive = (1, lambda stripe: stripe.cancel("sub_1")), (1.5, lambda stripe: stripe.revive("sub_1"))
    charges = charges_after(tmp_path, "scheduled change", {"sub_1": NINE_SEATS_NEXT}, cancel, revive)
    assert [amount for amount, _ in charges] == [4900, 4900]


def test_a_held_sibling_that_renews_just_before_uses_the_shared_credit_first(tmp_path):
    earlier = PLAN["anchor"] - timedelta(hours=1)
    held = PLAN | {"price": "price_backup", "product": "prod_backup", "amount": 9000, "anchor": earlier}
    held["schedule"] = [{"quantity": seats} for seats in (1, 2, 1)]  # several later changes keep it at Stripe
    subscriptions = {"sub_1": PLAN | {"balance": -1500}, "sub_2": held}
    charges = charges_after(tmp_path, "credit and a held sibling", subscriptions)
    assert [amount for amount, _ in charges[:2]] == [7500, 4900]
