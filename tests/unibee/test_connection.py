"""How calls leave: through the environment's proxy, unless they are for this machine, and through a gateway."""

import threading
import time
from contextlib import closing, suppress

import pytest

from migrate.sandbox.http_server import HttpReply, LoopbackServer, json_reply
from migrate.unibee.connection import Connection
from migrate.unibee.job_pool import JobPool
from migrate.unibee.replies import Lost


@pytest.fixture
def proxied(monkeypatch):
    """The addresses that a proxy named in the environment is asked for."""
    asked = []
    proxy = LoopbackServer(0, lambda request: asked.append(request.path) or json_reply(200, {"code": 0}), time.time)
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


def test_a_gateway_that_turns_away_all_but_six_calls_at_once_loses_few_writes():
    slots, written = threading.Semaphore(6), []

    def answer(request):
        if not slots.acquire(blocking=False):
            return HttpReply(503, b"Too many connections", "text/plain")
        time.sleep(0.03)
        slots.release()
        return json_reply(200, {"code": 0})

    def job():
        with suppress(Lost):
            written.append(connection.write("import", {}))
        yield from ()

    with (
        closing(LoopbackServer(0, answer, time.time)) as gateway,
        closing(Connection(f"http://127.0.0.1:{gateway.port}", "key", rate=1000, timeout=5)) as connection,
        closing(JobPool(connection.throttle)) as pool,
    ):
        pool.run(job() for _ in range(400))
    assert len(written) > 340
