import traceback
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from migrate.model.errors import InputError, TargetError
from migrate.sandbox.stripe import StripeStandIn
from migrate.stripe.reader import StripeReader
from migrate.stripe.sdk_connection import StripeConnection
from migrate.stripe.writer import StripeWriter


@pytest.fixture
def reader(connection):
    return StripeReader(connection)


def day(month, number):
    return datetime(2026, month, number, 12, tzinfo=UTC)


def test_rate_limits_and_lost_replies_still_give_one_write(stand_in, connection, reader):
    stand_in.add("sub_a")
    sub = reader.subscription("sub_a")
    stand_in.rate_limit_next, stand_in.lose_next_replies = 5, 2
    assert StripeWriter(connection).stop(sub) == day(3, 10)
    assert (stand_in.writes, stand_in.rate_limit_next, stand_in.lose_next_replies) == (1, 0, 0)


def test_threads_can_share_a_connection(stand_in, connection, reader):
    ids = [stand_in.add(f"sub_{number}")["id"] for number in range(24)]
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(StripeWriter(connection).stop, pool.map(reader.subscription, ids))) == {day(3, 10)}
    assert stand_in.writes == 24


def test_a_connected_account_is_seen_only_under_its_id(stand_in):
    stand_in.add("sub_a")
    stand_in.account_id = "acct_1"
    own, connected = (StripeConnection(stand_in.key, stand_in.url, account=name) for name in (None, "acct_1"))
    assert StripeReader(connected).subscription("sub_a")["id"] == "sub_a"
    assert StripeReader(own).subscription("sub_a") is None
    with pytest.raises(InputError, match="--stripe-account"):
        StripeConnection(stand_in.key, stand_in.url, account="cus_1")


def test_a_refused_key_stops_at_once_and_is_not_shown(stand_in):
    key = "sk_test_" + "secret"
    with pytest.raises(TargetError, match="refused the key") as raised:
        StripeReader(StripeConnection(key, stand_in.url)).subscription("sub_a")
    assert key not in "".join(traceback.format_exception(raised.value))
    assert len(stand_in.requests) == 1


def test_a_missing_permission_is_named_without_any_part_of_the_key(stand_in, reader):
    stand_in.forbidden.add("subscriptions")
    with pytest.raises(TargetError, match="no permission for subscriptions") as raised:
        reader.subscription("sub_a")
    assert "sk_test" not in str(raised.value)


def test_an_endless_rate_limit_ends_the_command(stand_in, reader):
    stand_in.rate_limit_next = 1000
    with pytest.raises(TargetError, match="HTTP 429"):
        reader.subscription("sub_a")


def test_a_dead_server_ends_the_command():
    with StripeStandIn() as gone:
        reader = StripeReader(StripeConnection(gone.key, gone.url, first_wait=0))
    with pytest.raises(TargetError, match="Cannot reach Stripe"):
        reader.subscription("sub_a")


def test_a_proxy_in_the_environment_never_sees_a_plain_http_call(stand_in, reader, monkeypatch):
    stand_in.add("sub_a")
    with StripeStandIn() as proxy:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert reader.subscription("sub_a")
        assert not proxy.requests


@pytest.mark.parametrize("address", ["http://stripe.example.com", "ftp://127.0.0.1", "127.0.0.1", "http://[bad"])
def test_an_address_that_would_expose_the_key_is_refused_before_any_call(address):
    with pytest.raises(InputError, match="STRIPE_API_BASE"):
        StripeConnection("sk_test_x", address)


@pytest.mark.parametrize("key", ["", "pk_test_x", "sk_test_a\nb", "“sk_test_x”"])
def test_what_cannot_be_a_secret_key_is_refused(stand_in, key):
    with pytest.raises(InputError, match="STRIPE_API_KEY"):
        StripeConnection(key, stand_in.url)
