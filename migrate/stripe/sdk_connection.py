"""Sends calls to one Stripe account through Stripe's SDK: pacing, retries, paging and errors."""

import json
import logging
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import stripe
from tenacity import RetryCallState, Retrying, retry_if_exception, wait_exponential, wait_random

from migrate.model.errors import InputError, MigrateError, TargetError
from migrate.system.log import log_call
from migrate.system.loopback import is_loopback

Json = dict[str, Any]
Request = Callable[[], stripe.StripeObject]

ENDED = ("canceled", "incomplete_expired")

_PAGE = 100
_TIMEOUT = (10, 80)  # seconds to connect, and to answer
_ATTEMPTS = 10
_ATTEMPTS_AT_FIRST_CONTACT = 3  # a wrong address should fail in seconds, a hiccup in a long export should not
_KEY = re.compile(r"\b[sr]k_(live|test)_[\w*]+")
_CATCH_UP_S = 0.02  # a call that starts this late does not delay the ones after it
_log = logging.getLogger(__name__)


class StripeRefused(MigrateError):
    """Stripe will not do this for one subscription. The others are not affected."""

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.code = code  # Stripe's own error code


class StripeMissing(StripeRefused):
    """Stripe has no object with that id."""


class _LoggingHttpClient(stripe.RequestsClient):
    """Logs each call by its path alone: a query or a body can hold a customer's details."""

    def request(
        self, method: str, url: str, headers: Mapping[str, str] | None, post_data: Any = None, **more: Any
    ) -> tuple[Any, int, Mapping[str, str]]:
        call, started = f"stripe {method.upper()} {urlsplit(url).path}", time.monotonic()
        try:
            content, status, answered = super().request(method, url, headers, post_data, **more)
        except stripe.StripeError as error:
            log_call(_log, call, None, started, "", type(error).__name__)
            raise
        log_call(_log, call, status, started, answered.get("Request-Id", ""), "ok" if status < 400 else "error")
        return content, status, answered


class StripeForbidden(TargetError):
    """The key lacks the permission for this kind of call."""


class StripeFailing(TargetError):
    """Stripe answered every attempt at one call with an error of its own (HTTP 5xx)."""


class StripeConnection:
    """Can be shared by threads.

    `account` is the id of a connected account, for a platform's key. `rate` limits the calls a second, retries
    included. `first_wait` is the pause in seconds before a first retry; each later one doubles.
    """

    def __init__(
        self,
        key: str,
        api_base: str | None = None,
        *,
        account: str | None = None,
        rate: float | None = None,
        first_wait: float = 0.25,
    ) -> None:
        self._key = _checked_key(key)
        self.is_test = "_test_" in self._key
        self.is_live = "_live_" in self._key
        self._first_wait = first_wait
        self._has_answered = False
        self._address = api_base or stripe.DEFAULT_API_BASE
        # A proxy from the environment would see the key of a plain HTTP call.
        http = _LoggingHttpClient(_TIMEOUT, proxy={"http": "", "https": ""} if _is_local(self._address) else None)
        stripe.enable_telemetry = False
        self.api = stripe.StripeClient(
            self._key,
            stripe_account=_checked_account(account),
            base_addresses={"api": self._address.rstrip("/")},
            http_client=http,
            max_network_retries=0,
        ).v1
        self.rate = rate
        self._next_start = 0.0
        self._clock_offset = timedelta()
        self._lock = threading.Lock()

    def call(self, request: Request, *, once: bool = False) -> Json:
        """Make one SDK call, with retries, and return the reply as plain JSON. With `once`, a 5xx is not retried."""
        retrying = Retrying(
            retry=retry_if_exception(
                lambda error: _is_transient(error) and not (once and isinstance(error, stripe.APIError))
            ),
            wait=wait_exponential(self._first_wait, max=20) + wait_random(0, self._first_wait),
            stop=self._out_of_attempts,
            reraise=True,
        )
        try:
            reply = retrying(self._paced, request).last_response
        except stripe.StripeError as error:
            raise self._explained(error) from None
        self._has_answered = True
        if reply and (date := reply.headers.get("Date")):
            self._clock_offset = parsedate_to_datetime(date) - datetime.now(UTC)
        found: Json = json.loads(reply.body) if reply else {}
        return found

    def now(self) -> datetime:
        """The time by Stripe's clock, as of its latest reply."""
        return datetime.now(UTC) + self._clock_offset

    def if_there(self, request: Request) -> Json | None:
        """Like `call`, but None where Stripe has no such object."""
        try:
            return self.call(request)
        except StripeMissing:
            return None

    def pages(self, list_objects: Callable[[Any], stripe.StripeObject], params: Any) -> Iterator[Json]:
        """Every object of a list, fetched a page at a time."""
        page_params = {**params, "limit": _PAGE}
        while True:
            page = self.call(lambda: list_objects(page_params))
            if not isinstance(page.get("data"), list) or (page.get("has_more") and not page["data"]):
                raise TargetError(f"{self._address} sent a page without its objects; try again.")
            yield from page["data"]
            if not page.get("has_more"):
                return
            page_params["starting_after"] = page["data"][-1]["id"]

    def _paced(self, request: Request) -> stripe.StripeObject:
        if self.rate:
            with self._lock:
                now = time.monotonic()
                start = max(self._next_start, now - _CATCH_UP_S)
                self._next_start = start + 1 / self.rate
            time.sleep(max(0, start - now))
        return request()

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
            return StripeForbidden(f"The key in STRIPE_API_KEY lacks a permission. Stripe says: {said}")
        if isinstance(error, stripe.APIConnectionError):
            cause = type(error.__cause__ or error).__name__
            return TargetError(f"Cannot reach Stripe at {self._address} ({cause}). Check the network, and try again.")
        if _is_transient(error):
            kind = StripeFailing if isinstance(error, stripe.APIError) else TargetError
            return kind(f"Stripe keeps answering HTTP {error.http_status}. Wait a while, and try again.")
        refusal = StripeMissing if error.code == "resource_missing" else StripeRefused
        return refusal(f"Stripe says: {said}", error.code)


def _is_transient(error: BaseException) -> bool:
    return isinstance(error, stripe.RateLimitError | stripe.APIConnectionError | stripe.APIError)


def _checked_key(key: str) -> str:
    key = key.strip()
    if key.startswith("pk_") or not re.fullmatch(r"[A-Za-z0-9_-]+", key):
        raise InputError("Set STRIPE_API_KEY to a secret key (sk_...) or a restricted key (rk_...) of your account.")
    return key


def _checked_account(account: str | None) -> str | None:
    if account and not re.fullmatch(r"acct_[A-Za-z0-9_]+", account):
        raise InputError("--stripe-account must be the id of a connected account, such as acct_1A2b3C.")
    return account or None


def _is_local(address: str) -> bool:
    """Whether the address is on this machine. Raises for one to which the key would travel unencrypted."""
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
