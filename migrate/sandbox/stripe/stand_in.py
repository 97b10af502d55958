"""`StripeStandIn`: starts and stops the Stripe stand-in, moves its clock, and answers its calls."""

import re
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Self
from urllib.parse import unquote

from migrate.model.errors import InputError
from migrate.sandbox.stripe import clock, forms, invoicing, objects, rendering, route_table
from migrate.sandbox.stripe.account_store import Json, StripeError, StripeStore
from migrate.sandbox.stripe.actions import CustomerActions
from migrate.sandbox.stripe.billing_dates import to_seconds
from migrate.sandbox.stripe.http_api import StripeRequest, StripeServer
from migrate.sandbox.stripe.write_routes import EMPTY_CUSTOMER

_FIRST_VERSION_WITHOUT_PAYMENT_INTENT = "2025-03-31"


class StripeStandIn(CustomerActions):
    """Serves at `url` inside a `with` block, to callers that have `key`. The package's docstring has the dials.

    The clock stands still until `advance_to` moves it, unless `clock` gives a time to follow at every call.
    With `invents_customers`, any `cus_X` exists and owns the card `pm_X`, for rows that come from a file alone.
    """

    def __init__(
        self,
        now: datetime | None = None,
        *,
        port: int = 0,
        key: str = "sk_test_standin",
        clock: Callable[[], float] | None = None,
        invents_customers: bool = False,
    ) -> None:
        super().__init__(now)
        self.port, self.key, self.clock, self.invents_customers = port, key, clock, invents_customers
        self.on_advance: Callable[[datetime], None] | None = None
        self.on_call: Callable[[str, str, dict[str, str], str], None] | None = None
        self.rate_limit: int | None = None
        self.rate_limit_next = self.lose_next_replies = 0
        self.latency_ms = 0.0
        self.forbidden: set[str] = set()
        self.requests: list[tuple[str, str, dict[str, str]]] = []
        self.calls: Counter[str] = Counter()
        self.writes = self.rate_limited = 0
        self._caught_up_to = self.time
        self._admitted: deque[float] = deque()
        self._replies: dict[str, tuple[StripeRequest, Json]] = {}

    def __enter__(self) -> Self:
        try:
            self._server = StripeServer(self.port, self.answer, lambda: self.time)
        except OSError as error:
            raise InputError(f"Port {self.port} cannot be opened ({error.strerror}): choose another.") from error
        self.port = self._server.port
        return self

    def __exit__(self, *_: object) -> None:
        self._server.close()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def advance_to(self, when: datetime) -> None:
        """Moves the clock forward, never back, with that of a UniBee sandbox that charges through this account."""
        (self.on_advance or self.run_until)(when)

    def run_until(self, when: datetime) -> None:
        """Moves this clock alone, and does all that falls due on the way."""
        with self.lock:
            clock.run_until(self, to_seconds(when), self.all("customer"))
            self._caught_up_to = self.time

    def preview(self, subscription_id: str) -> Json | None:
        """The subscription's next invoice, or None if there will be none."""
        with self.lock:
            return clock.preview(self, self.subscription(subscription_id))

    def find(self, kind: str, object_id: str) -> Json | None:
        found = super().find(kind, object_id)
        if found or not self.invents_customers:
            return found
        if kind == "customer" and re.match(r"cus_(?!missing)", object_id):
            card = object_id.replace("cus_", "pm_", 1)
            if super().find("payment_method", card):
                self.delete("payment_method", card)
            objects.payment_method(self, card, object_id)["_invented"] = True
            return objects.customer(self, object_id)
        if kind == "payment_method" and re.match(r"(pm|card)_(?!missing)", object_id):
            found = objects.payment_method(self, object_id, None)
            found["_invented"] = True
        return found

    # What a UniBee in this process asks of Stripe. A real one does the same over HTTP.

    def new_customer(self, email: str) -> str:
        with self.lock:
            return str(objects.customer(self, self.new_id(EMPTY_CUSTOMER), email=email)["id"])

    def is_card(self, method_id: str) -> bool:
        with self.lock:
            return (self.find("payment_method", method_id) or {}).get("type") == "card"

    def cards_of(self, customer_id: str) -> list[str]:
        """The newest first."""
        with self.lock:
            methods = self.of_customer("payment_method", self.get("customer", customer_id)["id"])[::-1]
            return [each["id"] for each in methods if each["customer"] == customer_id and self.is_card(each["id"])]

    def first_card(self, customer_id: str, *preferred: str) -> str | None:
        """The first of these that is a card of the customer's; else its default card, else its newest."""
        with self.lock:
            default = self.get("customer", customer_id)["invoice_settings"]["default_payment_method"]
            for card in filter(self.is_card, filter(None, (*preferred, default, *self.cards_of(customer_id)))):
                method = self.get("payment_method", card)
                if method["customer"] == customer_id or method.get("_invented"):
                    return str(card)
            return None

    def charge_one_off(self, customer_id: str, amount: int, currency: str, card: str | None, at: int) -> Json:
        """Makes, finalizes and tries to pay an invoice at that time. Without a card, the default method is tried."""
        with self.lock:
            clock.run_until(self, at, [self.get("customer", customer_id)])
            invoice = invoicing.open_one_off(self, customer_id, currency.lower(), default_payment_method=card)
            invoicing.add_line(self, invoice, amount)
            invoicing.finalize(self, invoice)
            with suppress(StripeError):
                invoicing.pay(self, invoice)
            return invoice

    def void_if_possible(self, invoice_id: str) -> None:
        with self.lock, suppress(StripeError):
            invoicing.void(self, self.get("invoice", invoice_id))

    # HTTP

    def answer(self, request: StripeRequest) -> tuple[int, Json] | None:
        """The status and body of the reply. None is a lost reply."""
        self._tell(request, "before")
        if self.latency_ms:
            time.sleep(self.latency_ms / 1000)
        name, object_id = route_table.match(request.method, request.path)
        with self.lock:
            self.requests.append(request[:3])
            self.calls[name] += 1
            reply: tuple[int, Json] | None
            try:
                self._admit(name, request)
                reply = 200, self._once(name, unquote(object_id), request)
                if name in route_table.WRITES and self.lose_next_replies:
                    self.lose_next_replies, reply = self.lose_next_replies - 1, None
            except StripeError as error:
                reply = error.status, error.body
        self._tell(request, "after")
        return reply

    def _tell(self, request: StripeRequest, phase: str) -> None:
        if hook := self.on_call:
            hook(request.method, request.path, request.params, phase)

    def _admit(self, name: str, request: StripeRequest) -> None:
        if request.key != self.key:
            raise StripeError(f"Invalid API Key provided: {request.key}", 401)
        if self._over_rate_limit():
            self.rate_limited += 1
            raise StripeError("Too many requests.", 429, "rate_limit")
        if name not in route_table.ROUTES:
            raise StripeError(f"Unrecognized request URL ({request.method}: {request.path}).", 404)
        shown = f"{request.key[:8]}***{request.key[-4:]}"
        if request.account not in ("", self.account_id):
            raise StripeError(
                f"The key '{shown}' has no access to account '{request.account}'.", 403, "account_invalid"
            )
        path = request.path.removeprefix("/v1/")
        resource = path.partition("/")[0]
        if self.forbidden & {resource, path, f"{request.method} {resource}"}:
            raise StripeError(f"The key '{shown}' has no permission for {resource}.", 403)

    def _over_rate_limit(self) -> bool:
        if self.rate_limit_next:
            self.rate_limit_next -= 1
            return True
        if self.rate_limit is None:
            return False
        while self._admitted and self._admitted[0] <= time.monotonic() - 1:
            self._admitted.popleft()
        if len(self._admitted) >= self.rate_limit:
            return True
        self._admitted.append(time.monotonic())
        return False

    def _once(self, name: str, object_id: str, request: StripeRequest) -> Json:
        """A write that is sent again with its idempotency key gets its first reply."""
        if name not in route_table.WRITES:
            return self._carry_out(name, object_id, request)
        if request.idempotency_key in self._replies:
            first, reply = self._replies[request.idempotency_key]
            if first != request:
                raise StripeError("An idempotency key can only be used again with the same parameters.")
            return reply
        reply = self._carry_out(name, object_id, request)
        self.writes += 1
        if request.idempotency_key:
            self._replies[request.idempotency_key] = request, reply
        return reply

    def _carry_out(self, name: str, object_id: str, request: StripeRequest) -> Json:
        if self.clock and (now := int(self.clock())) > self._caught_up_to:
            clock.run_until(self, now, self.all("customer"))
            self._caught_up_to = self.time
        store = self if request.account == (self.account_id or "") else StripeStore(self.now)  # the platform's own
        form = forms.nested(request.params)
        paths = rendering.expand_paths(form)
        form.pop("expand", None)
        reply = rendering.rendered(store, route_table.ROUTES[name](store, object_id, form), paths)
        old_version = "" < request.version < _FIRST_VERSION_WITHOUT_PAYMENT_INTENT
        if old_version and reply["object"] == "invoice" and reply["status"] != "draft" and reply["amount_due"]:
            reply["payment_intent"] = reply["id"].replace("in_", "pi_", 1)
        return reply
