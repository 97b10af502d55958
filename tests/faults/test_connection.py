"""How calls leave: through the environment's proxy, and as many at once as the server bears."""

import os
import sys
import time
from contextlib import closing

import pytest

from migrate.sandbox.listener import Listener, json_reply
from migrate.unibee import throttle
from migrate.unibee.connection import Connection
from migrate.unibee.crew import Crew
from migrate.unibee.throttle import Throttle


@pytest.fixture
def proxied(monkeypatch):
    """The addresses that a proxy named in the environment is asked for."""
    asked = []
    proxy = Listener(0, lambda request: asked.append(request.path) or json_reply(200, {"code": 0}), time.time)
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{proxy.port}")
    monkeypatch.setenv("no_proxy", "other.example.com")
    yield asked
    proxy.close()


def read_profile(url, key):
    connection = Connection(url, key, rate=None, timeout=5)
    try:
        return connection.read("get", method="GET")
    finally:
        connection.close()


def test_a_proxy_in_the_environment_is_used_except_for_loopback(proxied, sandbox):
    assert read_profile(sandbox.url, sandbox.key)["merchant"]
    assert read_profile("http://billing.localhost", "key") == {}
    assert proxied == ["http://billing.localhost/merchant/get"]


def widths_against(latency_at):
    pace, widths = Throttle(1000), []
    for _ in range(3000):
        pace.answered("import", latency_at(pace.width))
        widths.append(pace.width)
    return widths[-1000:]


def test_a_distant_server_with_room_gets_many_calls_at_once():
    assert set(widths_against(lambda width: 0.3)) == {throttle.MOST_IN_FLIGHT}


@pytest.mark.parametrize("workers", [2, 8])
def test_a_server_that_queues_gets_enough_to_be_busy_and_little_more(workers):
    widths = widths_against(lambda width: 0.1 * max(1, width / workers))
    assert workers <= min(widths) <= max(widths) <= 3 * workers


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a thread choose its core")
def test_calls_share_one_core_and_the_caller_gets_its_own_back():
    before = os.sched_getaffinity(0)
    with closing(Crew(Throttle(1000))) as crew:
        used = crew.map(lambda _: os.sched_getaffinity(0), range(50))
    assert len(set().union(*used)) == 1
    assert os.sched_getaffinity(0) == before
