"""How calls leave: through the environment's proxy, unless they are for this machine."""

import time

import pytest

from migrate.sandbox.listener import Listener, json_reply
from migrate.unibee.connection import Connection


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
