"""A Stripe account, through Stripe's own SDK. Only this package talks to Stripe."""

import json
import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import stripe
from stripe.params import SubscriptionItemListParams, SubscriptionListParams, SubscriptionUpdateParams
from tenacity import RetryCallState, Retrying, retry_if_exception, wait_exponential, wait_random

from migrate.model.errors import InputError, MigrateError, TargetError
from migrate.sources.json_node import id_in
from migrate.sources.stripe.stripe_subscription import PENDING_ITEMS, STOP_MARK, stop_mark
from migrate.system.loopback import is_loopback

Json = dict[str, Any]

ENDED = ("canceled", "incomplete_expired")

_PAGE = 100
_TIMEOUT = (10, 80)  # seconds to connect, and to answer
_ATTEMPTS = 10
_ATTEMPTS_AT_FIRST_CONTACT = 3  # a wrong address should fail in seconds, a hiccup in a long export should not
_CACHED = 10_000
_KEY = re.compile(r"\b[sr]k_(live|test)_[\w*]+")
_EXPANDED = [  # Stripe expands four levels at most, and `data` is one
    "data.customer",
    "data.customer.default_source",
    "data.customer.invoice_credit_balance",
    "data.customer.invoice_settings.default_payment_method",
    "data.customer.tax_ids",
    "data.default_payment_method",
    "data.default_source",
    "data.discounts.source.coupon",
    "data.schedule",
]


class StripeRefused(MigrateError):
    """Stripe will not do this for one subscription. The others are not affected."""


class _Missing(StripeRefused):
    pass


class StripeState(NamedTuple):
    status: str
    period_end: datetime
    cancel_at_period_end: bool
    cancel_at: datetime | None
    schedule_id: str
    stopped_by_us: bool

    @property
    def will_not_renew(self) -> bool:
        ends_in_time = self.cancel_at is not None and self.cancel_at <= self.period_end
        return self.status in ENDED or self.cancel_at_period_end or ends_in_time


class StripeAccount:
    """Can be shared by threads. `first_wait` is the pause in seconds before a first retry; each later one doubles."""

    def __init__(self, key: str, api_base: str | None = None, *, first_wait: float = 0.25) -> None:
        self._key = _checked_key(key)
        self.is_test = "_test_" in self._key
        self.is_live = "_live_" in self._key
        self._first_wait = first_wait
        self._has_answered = False
        self._address = api_base or stripe.DEFAULT_API_BASE
        # A proxy from the environment would see the key of a plain HTTP call.
        http = stripe.RequestsClient(_TIMEOUT, proxy={"http": "", "https": ""} if _is_local(self._address) else None)
        stripe.enable_telemetry = False
        self._api = stripe.StripeClient(
            self._key, base_addresses={"api": self._address.rstrip("/")}, http_client=http, max_network_retries=0
        ).v1
        self._product = lru_cache(_CACHED)(self._fetch_product)
        self._price = lru_cache(_CACHED)(self._fetch_price)
        self._coupon = lru_cache(_CACHED)(self._fetch_coupon)

    def subscriptions(self, include_ended: bool) -> Iterator[Json]:
        """Every subscription, newest first, with all that decides its next bill in place of the ids."""
        pending = self._pending_items()
        params: SubscriptionListParams = {"expand": _EXPANDED}
        if include_ended:
            params["status"] = "all"
        for sub in self._pages(self._api.subscriptions.list, params):
            if sub["status"] not in ENDED:
                self._complete_discounts(sub)
                if waiting := pending.get(sub["id"], []) + pending.get(id_in(sub["customer"]), []):
                    sub[PENDING_ITEMS] = waiting
            elif not include_ended:
                continue
            self._complete_prices(sub)
            yield sub

    def look(self, subscription_id: str) -> StripeState | None:
        try:
            return _state(self._call(lambda: self._api.subscriptions.retrieve(subscription_id)))
        except _Missing:
            return None

    def stop(self, subscription_id: str, just_seen: StripeState | None = None) -> StripeState:
        """End it with its current period. One that ends by then anyway is left alone, so `resume` cannot revive it."""
        state = just_seen or self._existing(subscription_id)
        if state.will_not_renew:
            return state
        if state.schedule_id:
            raise StripeRefused(f"Schedule {state.schedule_id} manages {subscription_id}; end it there.")
        if state.cancel_at:
            raise StripeRefused(
                f"{subscription_id} is set to end on {state.cancel_at:%Y-%m-%d}, a date that stopping it would lose; "
                "change it at Stripe."
            )
        return self._set_cancellation(subscription_id, mark=stop_mark(state.period_end))

    def resume(self, subscription_id: str, just_seen: StripeState | None = None) -> StripeState:
        """Reverse `stop`. A cancellation that is not ours stays."""
        state = just_seen or self._existing(subscription_id)
        if not state.stopped_by_us:
            return state
        if state.status in ENDED:
            raise StripeRefused(f"{subscription_id} has already ended at Stripe, which cannot restart it.")
        return self._set_cancellation(subscription_id, mark="")

    def _existing(self, subscription_id: str) -> StripeState:
        if state := self.look(subscription_id):
            return state
        raise StripeRefused(f"Stripe has no subscription {subscription_id}; check the key's account and mode.")

    def _set_cancellation(self, subscription_id: str, mark: str) -> StripeState:
        params: SubscriptionUpdateParams = {
            "cancel_at_period_end": bool(mark),
            "metadata": {STOP_MARK: mark},  # an empty value removes the key
            "proration_behavior": "none",
        }
        options: stripe.RequestOptions = {"idempotency_key": str(uuid.uuid4())}
        return _state(self._call(lambda: self._api.subscriptions.update(subscription_id, params, options)))

    def _pending_items(self) -> dict[str, list[Json]]:
        """Charges that wait for the next invoice, by the id of their subscription, or else of their customer."""
        found = defaultdict(list)
        for item in self._pages(self._api.invoice_items.list, {"pending": True}):
            details = (item.get("parent") or {}).get("subscription_details") or {}
            if item["amount"]:
                owner = details.get("subscription") or id_in(item["customer"])
                found[owner].append({key: item.get(key) for key in ("id", "amount", "currency", "description")})
        return found

    def _complete_discounts(self, sub: Json) -> None:
        """The coupons of a customer's discount and of items' discounts lie too deep to expand in the list."""
        customer = sub["customer"]
        if isinstance(customer, dict) and customer.get("discount"):
            fuller = self._call(
                lambda: self._api.customers.retrieve(customer["id"], {"expand": ["discount.source.coupon"]})
            )
            customer["discount"] = fuller.get("discount")
        if sub["items"]["has_more"] or any(item.get("discounts") for item in sub["items"]["data"]):
            params: SubscriptionItemListParams = {"subscription": sub["id"], "expand": ["data.discounts.source.coupon"]}
            sub["items"].update(data=list(self._pages(self._api.subscription_items.list, params)), has_more=False)
        discounts = [found for holder in (sub, *sub["items"]["data"]) for found in holder.get("discounts") or ()]
        if isinstance(customer, dict) and customer.get("discount"):
            discounts.append(customer["discount"])
        for discount in discounts:
            if isinstance(coupon := (discount.get("source") or {}).get("coupon"), dict):
                # A discount outlives its coupon, and a new coupon can take a deleted one's id.
                current = self._coupon(coupon["id"])
                if current and current["created"] == coupon.get("created"):
                    coupon.update(current)

    def _complete_prices(self, sub: Json) -> None:
        phases = (sub.get("schedule") or {}).get("phases", ())
        for item in (*sub["items"]["data"], *(item for phase in phases for item in phase["items"])):
            price = item["price"]
            if isinstance(price, str) or price["currency"] != sub["currency"]:
                price = self._price(id_in(price)) or price
            if isinstance(price, dict):
                item["price"] = price | {"product": self._product(id_in(price["product"])) or price["product"]}

    def _fetch_product(self, product_id: str) -> Json | None:
        product = self._if_there(lambda: self._api.products.retrieve(product_id))
        return product and {key: product.get(key) for key in ("id", "object", "name")}

    def _fetch_price(self, price_id: str) -> Json | None:
        return self._if_there(lambda: self._api.prices.retrieve(price_id, {"expand": ["currency_options"]}))

    def _fetch_coupon(self, coupon_id: str) -> Json | None:
        return self._if_there(
            lambda: self._api.coupons.retrieve(coupon_id, {"expand": ["applies_to", "currency_options"]})
        )

    def _if_there(self, request: Callable[[], stripe.StripeObject]) -> Json | None:
        try:
            return self._call(request)
        except _Missing:
            return None

    def _pages(self, list_objects: Callable[[Any], stripe.StripeObject], params: Any) -> Iterator[Json]:
        page_params = {**params, "limit": _PAGE}
        while True:
            page = self._call(lambda: list_objects(page_params))
            if not isinstance(page.get("data"), list) or (page.get("has_more") and not page["data"]):
                raise TargetError(f"{self._address} sent a page without its objects; try again.")
            yield from page["data"]
            if not page.get("has_more"):
                return
            page_params["starting_after"] = page["data"][-1]["id"]

    def _call(self, request: Callable[[], stripe.StripeObject]) -> Json:
        retrying = Retrying(
            retry=retry_if_exception(_is_transient),
            wait=wait_exponential(self._first_wait, max=20) + wait_random(0, self._first_wait),
            stop=self._out_of_attempts,
            reraise=True,
        )
        try:
            reply = retrying(request).last_response
        except stripe.StripeError as error:
            raise self._explained(error) from None
        self._has_answered = True
        found: Json = json.loads(reply.body) if reply else {}
        return found

    def _out_of_attempts(self, attempt: RetryCallState) -> bool:
        unreached = attempt.outcome and isinstance(attempt.outcome.exception(), stripe.APIConnectionError)
        most = _ATTEMPTS_AT_FIRST_CONTACT if unreached and not self._has_answered else _ATTEMPTS
        return attempt.attempt_number >= most

    def _explained(self, error: stripe.StripeError) -> MigrateError:
        said = _KEY.sub("(the key)", (error.user_message or "").replace(self._key, "(the key)"))
        said = " ".join(said.split())[:400]
        if isinstance(error, stripe.AuthenticationError):
            return TargetError("Stripe refused the key. Set STRIPE_API_KEY to a current secret or restricted key.")
        if isinstance(error, stripe.PermissionError):
            return TargetError(f"The key in STRIPE_API_KEY lacks a permission. Stripe says: {said}")
        if isinstance(error, stripe.APIConnectionError):
            cause = type(error.__cause__ or error).__name__
            return TargetError(f"Cannot reach Stripe at {self._address} ({cause}). Check the network, and try again.")
        if _is_transient(error):
            return TargetError(f"Stripe keeps answering HTTP {error.http_status}. Wait a while, and try again.")
        return (_Missing if error.code == "resource_missing" else StripeRefused)(f"Stripe says: {said}")


def _is_transient(error: BaseException) -> bool:
    return isinstance(error, stripe.RateLimitError | stripe.APIConnectionError | stripe.APIError)


def _checked_key(key: str) -> str:
    key = key.strip()
    if key.startswith("pk_") or not re.fullmatch(r"[A-Za-z0-9_-]+", key):
        raise InputError("Set STRIPE_API_KEY to a secret key (sk_...) or a restricted key (rk_...) of your account.")
    return key


def _is_local(address: str) -> bool:
    """Also refuses an address to which the key would travel unencrypted."""
    try:
        parts = urlsplit(address)
        host = parts.hostname or ""
        scheme = parts.scheme if host and not parts.username else ""
    except ValueError:
        host = scheme = ""
    local = is_loopback(host)
    if scheme != "https" and not (scheme == "http" and local):
        raise InputError("STRIPE_API_BASE must be an https:// address, or an http:// one on this machine.")
    return local


def _state(sub: Json) -> StripeState:
    ends = [item.get("current_period_end") or sub["current_period_end"] for item in sub["items"]["data"]]
    period_end = datetime.fromtimestamp(min(ends), UTC)
    return StripeState(
        status=sub["status"],
        period_end=period_end,
        cancel_at_period_end=sub["cancel_at_period_end"],
        cancel_at=datetime.fromtimestamp(sub["cancel_at"], UTC) if sub["cancel_at"] else None,
        schedule_id=id_in(sub["schedule"]),
        # A mark from an earlier period is left over from a stop that someone reversed at Stripe.
        stopped_by_us=sub["cancel_at_period_end"] and sub["metadata"].get(STOP_MARK) == stop_mark(period_end),
    )
