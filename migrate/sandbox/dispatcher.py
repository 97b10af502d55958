"""Serves one API call: checks its key and the rate limit, applies faults and latency, then runs its route."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from migrate.sandbox import billing
from migrate.sandbox.api_protocol import DATABASE_ERROR, FAILED, INTERNAL, REFUSED, Finish, Json, Params, Refusal, fold
from migrate.sandbox.faults import Faults
from migrate.sandbox.http_server import HttpReply, HttpRequest, json_reply
from migrate.sandbox.routes import ROUTES, Route
from migrate.sandbox.store import Store

KEY = "sandbox"
INVALID_TOKEN = 61
NOT_FOUND = HttpReply(404, b"Not Found", "text/plain")
BAD_GATEWAY = HttpReply(
    502, b"<html><head><title>502 Bad Gateway</title></head><body>Bad Gateway</body></html>", "text/html"
)

Hook = Callable[[str, Json, str], None]


class RequestDispatcher:
    """Answers calls to the merchant API, counts them, and holds the lock on the store."""

    def __init__(self, store: Store, faults: Faults, clock: Callable[[], float], latency_ms: float) -> None:
        self.faults = faults
        self.latency_ms = latency_ms
        self.on_call: Hook | None = None
        self.calls: Counter[str] = Counter()
        self.writes = self.rate_limited = self.overlaps = 0
        self.stopped = threading.Event()
        self._store, self._clock = store, clock
        self._lock = threading.RLock()
        self._window_opened, self._window_calls = float("-inf"), 0
        self._serving, self._turn = 0, threading.Condition()
        self._in_flight: Counter[str] = Counter()
        self._landing_late: Counter[str] = Counter()

    @contextmanager
    def state(self) -> Iterator[Store]:
        """The store, locked, with everything done that has fallen due."""
        with self._lock:
            billing.run_until(self._store, self._clock())
            yield self._store

    def answer(self, request: HttpRequest) -> HttpReply | None:
        name = request.path.removeprefix("/merchant/")
        route = ROUTES.get(name)
        if route is None or request.method not in route.methods:
            return NOT_FOUND
        if turned_away := self._admit(name, route, request.key):
            return turned_away
        self._tell(name, request.body, "before")
        reply = self._meet_fault(self.faults.draw(name, route.writes), route, Params(request.body))
        self._tell(name, request.body, "after")
        return reply

    def _tell(self, name: str, body: Json, phase: str) -> None:
        if hook := self.on_call:
            hook(name, body, phase)

    def _admit(self, name: str, route: Route, key: str) -> HttpReply | None:
        with self._lock:
            self.calls[name] += 1
            self.writes += route.writes
            if not key:
                return self._envelope(200, INVALID_TOKEN, "invalid token", None)
            if key != KEY or self.faults.key_revoked:
                return self._envelope(401, INVALID_TOKEN, "invalid token", {})
            if time.monotonic() - self._window_opened >= 1:
                self._window_opened, self._window_calls = time.monotonic(), 0
            self._window_calls += 1
            if self._window_calls <= self._store.rate_limit:
                return None
            self.rate_limited += 1
        message = f"Reached max api qps limitation, please upgrade your plan, current qps:{self._store.rate_limit}"
        return self._envelope(400, REFUSED, message, {})

    def _meet_fault(self, fault: str | None, route: Route, params: Params) -> HttpReply | None:
        match fault:
            case "reset":
                return None
            case "html_502_before":
                return BAD_GATEWAY
            case "http_429":
                return HttpReply(429, b"Too Many Requests", "text/plain", self.faults.retry_after_s)
            case "database_error":
                return self._refusal(Refusal("Server Error", DATABASE_ERROR))
            case "late_write":
                self._land_late(route, params)
                return None
        with self._tracked(route, params), self._queued():
            finish = self._begin(route, params)
            if self.latency_ms:
                self.stopped.wait(self.latency_ms / 1000)
            reply = self._finish(finish, fault)
        if fault == "cut_json":
            return reply._replace(body=reply.body[: len(reply.body) // 2])
        return {"lose_reply": None, "html_502_after": BAD_GATEWAY}.get(fault or "", reply)

    def _begin(self, route: Route, params: Params) -> Finish | Refusal:
        """A route that checks and then writes does so in two halves, so overlapping calls race as the real ones do."""
        with self.state() as store:
            try:
                return route.begin(store, params)
            except Refusal as refusal:
                return refusal
            except (OverflowError, ValueError):
                return Refusal("Server Error", INTERNAL)

    def _finish(self, finish: Finish | Refusal, fault: str | None = None) -> HttpReply:
        if isinstance(finish, Refusal):
            return self._refusal(finish)
        with self.state() as store:
            store.invoice_id_taken = fault == "invoice_collision"
            try:
                data = finish()
            except Refusal as refusal:
                return self._refusal(refusal)
            except (OverflowError, ValueError):
                return self._refusal(Refusal("Server Error", INTERNAL))
            finally:
                store.invoice_id_taken = False
            if fault == "empty_list":
                data = {name: 0 if name == "total" else None for name in data}
            return self._envelope(200, 0, "", data)

    def _land_late(self, route: Route, params: Params) -> None:
        with self._lock:
            customer = self._customer_of(params)
            self._count_overlap(route, customer)
            self._landing_late.update(customer)
        finish, delay = self._begin(route, params), self.faults.late_write_s

        def land() -> None:
            self.stopped.wait(delay)
            with self._lock:
                self._finish(finish)
                self._landing_late -= Counter(customer)

        threading.Thread(target=land, name="sandbox-late-write", daemon=True).start()

    @contextmanager
    def _queued(self) -> Iterator[None]:
        with self._turn:
            self._turn.wait_for(lambda: self._serving < (self.faults.slow_when_pushed or self._serving + 1))
            self._serving += 1
        try:
            yield
        finally:
            with self._turn:
                self._serving -= 1
                self._turn.notify_all()

    @contextmanager
    def _tracked(self, route: Route, params: Params) -> Iterator[None]:
        with self._lock:
            customer = self._customer_of(params)
            self._count_overlap(route, customer)
            self._in_flight.update(customer)
        try:
            yield
        finally:
            with self._lock:
                self._in_flight -= Counter(customer)

    def _count_overlap(self, route: Route, customer: set[str]) -> None:
        """Looking for an abandoned write is what a careful client does, so only another write overlaps one."""
        self.overlaps += any(self._in_flight[key] or (route.writes and self._landing_late[key]) for key in customer)

    def _customer_of(self, params: Params) -> set[str]:
        store = self._store
        external_id, email = params.text("externalUserId"), params.text("email")
        subscription = store.subscription_by_id.get(params.text("subscriptionId"))
        user = store.user_by_id.get(subscription.user_id if subscription else params.number("userId"))
        user = user or store.find_user(external_id, email)
        names = (external_id, email, user.external_user_id, user.email) if user else (external_id, email)
        return {fold(name) for name in names if name}

    def _refusal(self, refusal: Refusal) -> HttpReply:
        return self._envelope(400, refusal.code, refusal.message, {})

    def _envelope(self, status: int, code: int, message: str, data: Json | None) -> HttpReply:
        with self._lock:
            request_id = f"req{self._store.next_id('request'):023d}"
        if code in (FAILED, INTERNAL, DATABASE_ERROR):
            message = f"{message}-{request_id}-{code}"
        redirect = "/login" if data is None else ""
        return json_reply(
            status, {"code": code, "message": message, "data": data, "redirect": redirect, "requestId": request_id}
        )
