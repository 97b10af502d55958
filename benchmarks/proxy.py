"""A proxy on loopback that breaks calls in the ways a network and a gateway do."""

import contextlib
import http.client
import json
import queue
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Self
from urllib.parse import urlencode, urlsplit

from migrate.sandbox.http_server import HOST, HttpReply, HttpRequest, LoopbackServer, json_reply
from migrate.sandbox.routes import ROUTES

_BAD_GATEWAY = HttpReply(502, b"<html><body><h1>502 Bad Gateway</h1></body></html>", "text/html")
_NEVER_FORWARDED = {
    "reset": None,
    "502 before the call": _BAD_GATEWAY,
    "429": HttpReply(429, b"Too Many Requests", "text/plain", retry_after_s=1),
    "database error": json_reply(400, {"code": 52, "message": "Server Error", "data": {}}),
    "key revoked": json_reply(401, {"code": 61, "message": "invalid token", "data": {}}),
}
ON_WRITES = ("write lands after a reset", "write lands after the timeout")
ON_ANY_CALL = ("reset", "502 before the call", "502 after the call", "database error", "reply lost", "JSON cut off")


class FaultyProxy:
    """A late write reaches the server `late_s` after the client has lost the connection, or waited `timeout_s`."""

    def __init__(
        self, upstream: str, shares: Mapping[str, float], *, seed: int, timeout_s: float, late_s: float
    ) -> None:
        self.met: Counter[str] = Counter()
        self.calls = self.writes = 0
        self.key_revoked = False
        self.on_call: Callable[[], None] = lambda: None
        self._upstream, self._shares, self._dice = urlsplit(upstream), shares, random.Random(seed)
        # Calls until each kind is next due, so that even a short run meets every kind.
        self._due_in = {kind: self._dice.uniform(0, 1 / share) for kind, share in shares.items()}
        self._timeout_s, self._late_s = timeout_s, late_s
        self._lock = threading.Lock()
        self._idle: queue.SimpleQueue[http.client.HTTPConnection] = queue.SimpleQueue()
        self._under_way: set[threading.Event] = set()
        self._listener = LoopbackServer(0, self._answer, time.time)
        self.url = f"http://{HOST}:{self._listener.port}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Returns once every late write has landed."""
        self._listener.close()
        for done in self._under_way.copy():
            done.wait(self._timeout_s + self._late_s + 60)
        while not self._idle.empty():
            self._idle.get().close()

    def restart(self, while_down: Callable[[], None]) -> None:
        self._listener.close()
        while_down()
        self._listener = LoopbackServer(self._listener.port, self._answer, time.time)

    def _answer(self, request: HttpRequest) -> HttpReply | None:
        done = threading.Event()
        self._under_way.add(done)
        fault = self._draw(request)
        self.on_call()

        def meet() -> HttpReply | None:
            try:
                return self._meet(fault, request)
            finally:
                self._under_way.discard(done)
                done.set()

        if fault == "write lands after a reset":
            threading.Timer(self._late_s, meet).start()
            return None
        return meet()

    def _draw(self, request: HttpRequest) -> str:
        route = ROUTES.get(request.path.removeprefix("/merchant/"))
        writes = bool(route and route.writes)
        with self._lock:
            self.calls += 1
            self.writes += writes
            if fault := "key revoked" if self.key_revoked else self._next_due(writes):
                self.met[fault] += 1
        return fault

    def _next_due(self, writes: bool) -> str:
        possible = [kind for kind in self._shares if writes or kind not in ON_WRITES]
        for kind in possible:
            self._due_in[kind] -= 1
        if due := next((kind for kind in possible if self._due_in[kind] <= 0), ""):
            self._due_in[due] = self._dice.uniform(0, 2 / self._shares[due])
        return due

    def _meet(self, fault: str, request: HttpRequest) -> HttpReply | None:
        if fault in _NEVER_FORWARDED:
            return _NEVER_FORWARDED[fault]
        if fault == "write lands after the timeout":
            time.sleep(self._timeout_s + self._late_s)
        reply = self._forward(request)
        if reply and fault == "JSON cut off":
            return reply._replace(body=reply.body[: len(reply.body) // 2])
        return {"reply lost": None, "502 after the call": _BAD_GATEWAY}.get(fault, reply)

    def _forward(self, request: HttpRequest) -> HttpReply | None:
        try:
            connection = self._idle.get_nowait()
        except queue.Empty:
            kind = http.client.HTTPSConnection if self._upstream.scheme == "https" else http.client.HTTPConnection
            connection = kind(self._upstream.netloc, timeout=60)
        path = self._upstream.path.rstrip("/") + request.path
        is_get = request.method == "GET"
        headers = {"Authorization": f"Bearer {request.key}", "Content-Type": "application/json"}
        reply = None
        with contextlib.suppress(OSError, http.client.HTTPException):
            target, body = (f"{path}?{urlencode(request.body)}", None) if is_get else (path, json.dumps(request.body))
            connection.request(request.method, target, body, headers)
            response = connection.getresponse()
            reply = HttpReply(response.status, response.read(), response.getheader("Content-Type", "text/plain"))
        if reply is None:
            connection.close()
        self._idle.put(connection)
        return reply
