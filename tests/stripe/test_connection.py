import traceback
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from migrate.model.errors import InputError, TargetError
from migrate.sandbox.stripe import StripeStandIn
from migrate.stripe.connection import StripeConnection, StripeRefused
from migrate.stripe.writer import StripeWriter


@pytest.fixture
def account(connection):
    return StripeWriter(connection)


def day(month, number):
    return datetime(2026, month, number, 12, tzinfo=UTC)


def test_a_stopped_subscription_ends_without_a_charge_and_a_resumed_one_renews(stand_in, account):
    stand_in.add("sub_stopped")
    stand_in.add("sub_resumed")["metadata"]["theirs"] = "kept"
    assert account.stop("sub_stopped") == ("active", day(3, 10), True, day(3, 10), "", True)
    account.stop("sub_resumed")
    assert account.resume("sub_resumed") == ("active", day(3, 10), False, None, "", False)
    assert stand_in.subscription("sub_resumed")["metadata"] == {"theirs": "kept"}
    assert {params["proration_behavior"] for method, _, params in stand_in.requests if method == "POST"} == {"none"}
    stand_in.advance_to(day(3, 11))
    assert [charge.subscription for charge in stand_in.charges] == ["sub_resumed"]
    assert account.look("sub_stopped").status == "canceled"
    with pytest.raises(StripeRefused, match="already ended"):
        account.resume("sub_stopped")


def test_a_customers_own_cancellation_is_never_claimed_or_reversed(stand_in, account):
    stand_in.add("sub_flag", cancel_at_period_end=True)
    stand_in.add("sub_portal")["cancel_at"] = int(day(3, 10).timestamp())
    for id_ in ("sub_flag", "sub_portal"):
        assert not account.stop(id_).stopped_by_us
        assert account.resume(id_).cancel_at == day(3, 10)
    assert stand_in.writes == 0


def test_our_mark_from_an_earlier_period_does_not_claim_a_later_cancellation(stand_in, account):
    sub = stand_in.add("sub_a")
    account.stop("sub_a")
    sub.update(cancel_at_period_end=False, cancel_at=None)
    stand_in.advance_to(day(3, 11))
    sub["cancel_at_period_end"] = True
    assert not account.look("sub_a").stopped_by_us


def test_what_could_not_be_put_back_is_not_stopped(stand_in, account):
    stand_in.add("sub_scheduled", schedule={"quantity": 2})
    stand_in.add("sub_dated")["cancel_at"] = int(day(9, 1).timestamp())
    for id_, finding in {"sub_scheduled": "sub_sched_", "sub_dated": "2026-09-01", "sub_none": "has no"}.items():
        with pytest.raises(StripeRefused, match=finding):
            account.stop(id_)
    assert account.look("sub_none") is None
    assert stand_in.writes == 0


def test_rate_limits_and_lost_replies_still_give_one_write(stand_in, account):
    stand_in.add("sub_a")
    stand_in.rate_limit_next, stand_in.lose_next_replies = 5, 2
    assert account.stop("sub_a").stopped_by_us and account.stop("sub_a").stopped_by_us
    assert (stand_in.writes, stand_in.rate_limit_next, stand_in.lose_next_replies) == (1, 0, 0)


def test_threads_can_share_an_account(stand_in, account):
    ids = [stand_in.add(f"sub_{number}")["id"] for number in range(24)]
    with ThreadPoolExecutor(8) as pool:
        assert all(state.stopped_by_us for state in pool.map(account.stop, ids))
    assert stand_in.writes == 24


def test_a_refused_key_stops_at_once_and_is_not_shown(stand_in):
    key = "sk_test_" + "secret"
    with pytest.raises(TargetError, match="refused the key") as raised:
        StripeWriter(StripeConnection(key, stand_in.url)).look("sub_a")
    assert key not in "".join(traceback.format_exception(raised.value))
    assert len(stand_in.requests) == 1


def test_a_missing_permission_is_named_without_any_part_of_the_key(stand_in, account):
    stand_in.forbidden.add("subscriptions")
    with pytest.raises(TargetError, match="no permission for subscriptions") as raised:
        account.look("sub_a")
    assert "sk_test" not in str(raised.value)


def test_an_endless_rate_limit_ends_the_command(stand_in, account):
    stand_in.rate_limit_next = 1000
    with pytest.raises(TargetError, match="HTTP 429"):
        account.look("sub_a")


def test_a_dead_server_ends_the_command():
    with StripeStandIn() as gone:
        account = StripeWriter(StripeConnection(gone.key, gone.url, first_wait=0))
    with pytest.raises(TargetError, match="Cannot reach Stripe"):
        account.look("sub_a")


def test_a_proxy_in_the_environment_never_sees_a_plain_http_call(stand_in, account, monkeypatch):
    stand_in.add("sub_a")
    with StripeStandIn() as proxy:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert account.look("sub_a")
        assert not proxy.requests


@pytest.mark.parametrize("address", ["http://stripe.example.com", "ftp://127.0.0.1", "127.0.0.1", "http://[bad"])
def test_an_address_that_would_expose_the_key_is_refused_before_any_call(address):
    with pytest.raises(InputError, match="STRIPE_API_BASE"):
        StripeConnection("sk_test_x", address)


@pytest.mark.parametrize("key", ["", "pk_test_x", "sk_test_a\nb", "“sk_test_x”"])
def test_what_cannot_be_a_secret_key_is_refused(stand_in, key):
    with pytest.raises(InputError, match="STRIPE_API_KEY"):
        StripeConnection(key, stand_in.url)
