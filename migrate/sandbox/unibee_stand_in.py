"""`Sandbox`: starts and stops the UniBee stand-in, moves its clock, and lets tests inspect and alter its data."""

import copy
import errno
import random
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any, Self, get_args

from migrate.model.errors import InputError
from migrate.sandbox import invoice_arithmetic, openapi, responses
from migrate.sandbox.api_protocol import Json, fold
from migrate.sandbox.dispatcher import KEY, Hook, RequestDispatcher
from migrate.sandbox.entities import Charge, Email, StoredSubscription, StoredUser, SubscriptionConfig, api_names
from migrate.sandbox.faults import Faults
from migrate.sandbox.http_server import HOST, HttpReply, HttpRequest, LoopbackServer, json_reply
from migrate.sandbox.store import EditionName, Store, moment
from migrate.sandbox.stripe import StripeStandIn


class Sandbox:
    """One UniBee merchant on a loopback port. Use it as a context manager; the package's docstring has the details."""

    key = KEY

    def __init__(
        self,
        *,
        port: int = 0,
        edition: EditionName = "self-hosted",
        now: datetime | None = None,
        rate_limit: int = 500,
        latency_ms: float = 0,
        vat_rates: dict[str, int] | None = None,
        gateways: Sequence[str] = ("stripe", "paypal", "wire_transfer"),
        merchant_id: int | None = None,
        signed_up: bool = True,
        switch_lag_s: float = 0.2,
        seed: int = 0,
        stripe: StripeStandIn | None = None,
    ) -> None:
        if edition not in get_args(EditionName):
            raise ValueError(f"The edition is 'self-hosted' or 'cloud', not {edition!r}.")
        self.port = port
        self.edition = edition
        self.merchant_id = random.SystemRandom().randrange(10_000, 10**9) if merchant_id is None else merchant_id
        self.faults = Faults(seed)
        self._offset = (time.time() if now is None else _seconds(now)) - time.monotonic()
        self.stripe = stripe or StripeStandIn(self.now(), invents_customers=True)
        self.stripe.on_advance = self.advance_to
        store = Store(
            merchant_id=self.merchant_id,
            edition=edition,
            vat_rates=vat_rates,
            gateways=gateways,
            switch_lag_s=switch_lag_s,
            rate_limit=rate_limit,
            seed=seed,
            time=self._clock(),
            stripe=self.stripe,
        )
        store.has_country_list = signed_up
        self._dispatcher = RequestDispatcher(store, self.faults, self._clock, latency_ms)
        self._server: LoopbackServer | None = None
        self._switch = threading.Lock()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"

    def start(self) -> Self:
        self._dispatcher.stopped.clear()
        self._listen()
        return self

    def stop(self) -> None:
        self._dispatcher.stopped.set()
        self._stop_listening()

    def restart(self, down_s: float = 0) -> None:
        """Drops every connection, refuses new ones for a while, and returns once it listens again."""
        self._stop_listening()
        self._dispatcher.stopped.wait(down_s)
        self._listen()

    def _listen(self) -> None:
        with self._switch:
            if self._server or self._dispatcher.stopped.is_set():
                return
            try:
                self._server = LoopbackServer(self.port, self._answer, self._clock)
            except OSError as error:
                why = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
                raise InputError(f"Port {self.port} {why}: choose another with --port.") from error
            self.port = self._server.port

    def _stop_listening(self) -> None:
        with self._switch:
            if self._server:
                self._server.close()
            self._server = None

    def _clock(self) -> float:
        return time.monotonic() + self._offset

    def now(self) -> datetime:
        return moment(self._clock())

    def advance_to(self, when: datetime) -> None:
        """Moves the clock forward, never back, and runs all billing that falls due on the way, here and at Stripe."""
        with self._dispatcher.state():
            self._offset += max(_seconds(when) - self._clock(), 0)
            with self._dispatcher.state():
                self.stripe.run_until(moment(_seconds(when)))

    @property
    def charges(self) -> list[Charge]:
        with self._dispatcher.state() as store:
            return list(store.charges)

    @property
    def emails(self) -> list[Email]:
        with self._dispatcher.state() as store:
            return list(store.emails)

    @property
    def calls(self) -> Counter[str]:
        return self._dispatcher.calls

    @property
    def writes(self) -> int:
        return self._dispatcher.writes

    @property
    def rate_limited(self) -> int:
        return self._dispatcher.rate_limited

    @property
    def overlaps(self) -> int:
        return self._dispatcher.overlaps

    @property
    def on_call(self) -> Hook | None:
        return self._dispatcher.on_call

    @on_call.setter
    def on_call(self, hook: Hook | None) -> None:
        self._dispatcher.on_call = hook

    def subscriptions(self) -> list[Json]:
        """Oldest first, with the true status, and the `discountCode` that replies leave out."""
        with self._dispatcher.state() as store:
            return [
                responses.subscription(store, row)
                | {"status": row.status, "discountCode": row.discount_code, "metadata": copy.deepcopy(row.metadata)}
                for row in store.subscriptions
            ]

    def users(self) -> list[Json]:
        """Oldest first, with the bound Stripe customer as `gatewayUserId`, which replies leave out."""
        with self._dispatcher.state() as store:
            return [
                responses.user_detail(store, row)
                | {"gatewayUserId": row.gateway_user_id, "metadata": copy.deepcopy(row.metadata)}
                for row in store.users
            ]

    def credit_of(self, external_user_id: str) -> int:
        """What the customer's promo credit is worth, in minor units."""
        with self._dispatcher.state() as store:
            user = store.find_user(external_user_id)
            accounts = user.credit.values() if user else ()
            return sum(invoice_arithmetic.worth_of(each.amount, store.promo_config(each.currency)) for each in accounts)

    def configure(self, **settings: object) -> None:
        """Changes the merchant's `subscription/config`, by API name, as in `incompleteExpireTime=30 * 86400`."""
        with self._dispatcher.state() as store:
            _assign(store.config, _changes(SubscriptionConfig, settings))
            store.reconsider_all()

    def set_mail(self, *, on: bool) -> None:
        """Gives the merchant a mail gateway, as at the start, or takes it away."""
        with self._dispatcher.state() as store:
            store.email_key = "SG.sandbox_key" if on else ""

    def set_slow_queue(self, *, on: bool) -> None:
        """While on, a lapsed renewal invoice is issued again before its credit and its use of a code are returned."""
        with self._dispatcher.state() as store:
            store.slow_queue = on

    def decline(self, external_user_id: str) -> None:
        with self._dispatcher.state() as store:
            store.declined.add(fold(external_user_id))

    def tamper(self, external_subscription_id: str, **fields: object) -> None:
        with self._dispatcher.state() as store:
            row = _subscription(store, external_subscription_id)
            changes = _changes(StoredSubscription, fields)
            store.unindex(row)
            _assign(row, changes)
            if "current_period_end" in changes and "dunning_time" not in changes:
                row.dunning_time = invoice_arithmetic.invoice_time(row.ends, store.plans[row.plan_id])
            store.index(row)

    def tamper_user(self, external_user_id: str, **fields: object) -> None:
        with self._dispatcher.state() as store:
            user = store.user_by_external_id[fold(external_user_id)]
            changes = _changes(StoredUser, fields)
            external_id = changes.get("external_user_id", user.external_user_id)
            store.rename_user(user, external_id, changes.get("email", user.email))
            _assign(user, changes)

    def duplicate(self, external_subscription_id: str) -> None:
        """Adds a second subscription with the same external id, as two racing imports do."""
        with self._dispatcher.state() as store:
            row = _subscription(store, external_subscription_id)
            twin = replace(row, id=store.next_id("subscription"), subscription_id=store.token("sub"), due=None)
            twin.updates, twin.pending_update_id, twin.discount_uses = [], "", dict(row.discount_uses)
            store.add_subscription(twin)

    def remove(self, external_subscription_id: str) -> None:
        with self._dispatcher.state() as store:
            store.remove_subscription(_subscription(store, external_subscription_id))

    def _answer(self, request: HttpRequest) -> HttpReply | None:
        try:
            match request.method, request.path:
                case "GET", "/api.json":
                    return json_reply(200, openapi.document(cloud=self.edition == "cloud"))
                case "POST", "/sandbox/advance":
                    self.advance_to(_iso_time(request.body.get("to")))
                case "POST", "/sandbox/faults":
                    self.faults.set(request.body)
                case "GET", "/sandbox/state":
                    pass
                case _:
                    return self._dispatcher.answer(request)
        except ValueError as error:
            return json_reply(400, {"error": str(error)})
        return json_reply(200, self._report())

    def _report(self) -> Json:
        with self._dispatcher.state() as store:
            tables = ("subscriptions", "users", "plans", "invoices", "emails")
            return {
                "now": self.now().isoformat(),
                "counts": {table: len(getattr(store, table)) for table in tables},
                "charges": [_charge_as_json(charge) for charge in store.charges],
                "calls": dict(self.calls),
                "writes": self.writes,
                "rate_limited": self.rate_limited,
                "overlaps": self.overlaps,
            }


def _seconds(when: datetime) -> float:
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def _iso_time(text: object) -> datetime:
    try:
        return datetime.fromisoformat(str(text))
    except ValueError:
        raise ValueError(f'"to" must be a time such as 2026-03-01T00:00:00Z, not {text!r}.') from None


def _charge_as_json(charge: Charge) -> Json:
    return {name: value.isoformat() if isinstance(value, datetime) else value for name, value in asdict(charge).items()}


def _subscription(store: Store, external_id: str) -> StoredSubscription:
    row = store.find_subscription(external_id)
    if row is None:
        raise KeyError(external_id)
    return row


def _changes(kind: Any, fields: dict[str, object]) -> Json:
    names = api_names(kind, hidden=True)
    if unknown := fields.keys() - names.keys():
        raise ValueError(f"{kind.__name__} stores no {', '.join(sorted(unknown))}. It has {', '.join(names)}.")
    return {names[name]: int(_seconds(new)) if isinstance(new, datetime) else new for name, new in fields.items()}


def _assign(row: object, changes: Json) -> None:
    for attribute, value in changes.items():
        setattr(row, attribute, value)
