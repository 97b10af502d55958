"""Makes HTTP calls to UniBee: throttled, logged, retried where that is safe, and given up when the server is gone."""

import json
import logging
import re
import ssl
import threading
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx
import tenacity

from migrate.model.errors import InputError, TargetError
from migrate.system.log import log_call
from migrate.system.loopback import is_loopback
from migrate.unibee import replies
from migrate.unibee.replies import (
    CallError,
    Faulted,
    KeyRefused,
    Lost,
    NotSent,
    RateLimited,
    Redirected,
    Reply,
    WebPage,
)
from migrate.unibee.throttle import Throttle

_HEADERS = {"Content-Type": "application/json", "Accept-Encoding": "gzip", "User-Agent": "unibee-migrate"}
_RATE_UNTIL_KNOWN = 10
_READ_TRIES = 8
_RATE_TRIES = 60
_FAILURES_BEFORE_GIVING_UP = 3
_PATIENCE_S = 20  # long enough for a server to restart
_BACKOFF = tenacity.wait_exponential(0.1, max=4) + tenacity.wait_random(0, 0.1)
_API_NOT_PORTAL = "Give the API's address, under which /merchant/get answers with JSON."
_log = logging.getLogger(__name__)
_encode = json.JSONEncoder(default=str).encode


class GivenUp(TargetError):
    """No further call can succeed, so the command stops. `last` is the error of the call that showed this."""

    def __init__(self, message: str, last: CallError) -> None:
        super().__init__(message)
        self.last = last


def checked_url(url: str, allow_http: bool) -> str:
    """The API's base address from --url, without a trailing /merchant. Errors never repeat a secret from it."""
    try:
        parts = httpx.URL(url.strip())
    except httpx.InvalidURL:
        parts = httpx.URL()
    if parts.scheme not in ("http", "https") or not parts.host:
        raise InputError(
            "--url or UNIBEE_URL must be UniBee's API address, starting with https:// or http://, as in "
            "https://billing.example.com."
        )
    if parts.userinfo:
        raise InputError("--url or UNIBEE_URL must have no user or key in it. Put the key in UNIBEE_API_KEY.")
    if mark := re.search("[?#]", url):
        part = "a query" if mark[0] == "?" else "a fragment"
        raise InputError(
            f"--url or UNIBEE_URL has {part} (from the {mark[0]} on), as the address of a portal's page does. "
            f"{_API_NOT_PORTAL}"
        )
    if parts.scheme == "http" and not allow_http and not is_loopback(parts.host):
        raise InputError(
            f"Plain HTTP would show the API key on its way to {parts.host}. Use https://, or add --allow-http."
        )
    return str(parts).rstrip("/").removesuffix("/merchant")


def _proxy_for(url: httpx.URL) -> str | None:
    """From HTTPS_PROXY, HTTP_PROXY, ALL_PROXY and NO_PROXY."""
    if is_loopback(url.host) or proxy_bypass(url.netloc.decode()):
        return None
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    return proxy if not proxy or "://" in proxy else f"http://{proxy}"


class Connection:
    """Safe to share between threads. Each has its own httpx transport, since one shared pool slows as threads grow."""

    def __init__(self, url: str, key: str, *, rate: float | None, timeout: float) -> None:
        if not (key.isascii() and key.isprintable()):
            raise InputError("UNIBEE_API_KEY has characters that no API key has. Copy it again.")
        self.url, self.timeout = url, timeout
        self.throttle = Throttle(rate or _RATE_UNTIL_KNOWN)
        self.clock_offset = timedelta(0)
        self._key = key
        origin = httpx.URL(url)
        self._headers = httpx.Headers(
            {"Host": origin.netloc.decode(), **_HEADERS, "Authorization": f"Bearer {key}"}
        ).raw
        self._extensions = {"timeout": httpx.Timeout(timeout, connect=min(5, timeout)).as_dict()}
        self._address = cache(lambda path: httpx.URL(f"{url}/{path}"))
        self._proxy = _proxy_for(origin)
        self._tls = httpx.create_ssl_context() if origin.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._reading, self._writing = _retrying(NotSent, Faulted, Lost), _retrying(NotSent)
        self._local = threading.local()
        self._transports: list[httpx.HTTPTransport] = []
        self._ever_answered = False
        self._failures, self._failing_since = 0, 0.0

    def close(self) -> None:
        for transport in self._transports:
            transport.close()

    def now(self) -> datetime:
        """The time by the server's clock, against which it validates an import's dates."""
        return datetime.now(UTC) + self.clock_offset

    def read(self, route: str, body: dict[str, Any] | None = None, *, method: str = "POST") -> dict[str, Any]:
        """Returns the reply's data. A read changes nothing, so it is retried after any temporary failure."""
        query = body or {}
        # One route answers both a lookup and a whole page, at very different costs.
        return self._reading(self._call, method, route, query, kind=" ".join((route, *query))).data

    def write(self, route: str, body: dict[str, Any]) -> Reply:
        """Retried only where the call certainly did not reach UniBee's handler."""
        return self._writing(self._call, "POST", route, body, kind=route)

    def document(self, path: str) -> str:
        """The text of a page outside /merchant, or "" where the server does not offer it."""
        for _ in range(3):
            started = time.monotonic()
            try:
                response = self._exchange("GET", path, {})
            except httpx.HTTPError as error:
                _log_call("GET", path, None, started, "", type(error).__name__)
                continue
            _log_call("GET", path, response, started, "", "ok" if response.is_success else "Refused")
            if response.status_code < 500 and response.status_code != 429:
                return response.text if response.is_success else ""
        return ""

    def _call(self, method: str, route: str, body: dict[str, Any], *, kind: str) -> Reply:
        self.throttle.take_turn()
        started, response = time.monotonic(), None
        try:
            response = self._send(method, route, body)
            reply = replies.classify(response)
        except CallError as error:
            # Only the kind of error is logged: UniBee's message can quote a customer's details.
            _log_call(method, route, response, started, error.request_id, type(error).__name__)
            error.args = (str(error).replace(self._key, "[key]") if len(self._key) > 8 else str(error),)
            self._handle_error(error)
            raise
        _log_call(method, route, response, started, reply.request_id, "ok")
        self._failures, self._ever_answered = 0, True
        self.throttle.answered(kind, time.monotonic() - started)
        return reply

    def _send(self, method: str, route: str, body: dict[str, Any]) -> httpx.Response:
        try:
            response = self._exchange(method, f"merchant/{route}", body)
        except httpx.HTTPError as error:
            raise replies.classify_failure(error) from None
        if not self._ever_answered:
            self._set_clock(response.headers.get("date", ""))
        return response

    def _handle_error(self, error: CallError) -> None:
        """Tells the throttle of a failed call, and raises `GivenUp` if no further call can succeed."""
        if isinstance(error, KeyRefused):
            raise GivenUp(f"UniBee at {self.url} refused the API key ({error}). Check UNIBEE_API_KEY.", error)
        if isinstance(error, Redirected | WebPage) and not self._ever_answered:
            raise GivenUp(_wrong_address(self.url, error), error)
        if isinstance(error, RateLimited):
            self.throttle.refused(error.retry_after)
        elif isinstance(error, NotSent | Lost | Faulted):
            self.throttle.failed()
            self._count_failure(error)
        else:
            self._failures = 0

    def _count_failure(self, error: CallError) -> None:
        if not self._failures:
            self._failing_since = time.monotonic()
        self._failures += 1
        patience = _PATIENCE_S if self._ever_answered else 0
        if self._failures > _FAILURES_BEFORE_GIVING_UP and time.monotonic() - self._failing_since >= patience:
            raise GivenUp(f"UniBee at {self.url} is not answering: {error}. Check --url and the server.", error)

    def _set_clock(self, date: str) -> None:
        try:
            offset = parsedate_to_datetime(date).replace(tzinfo=UTC) - datetime.now(UTC)
        except ValueError:
            return
        self.clock_offset = offset if abs(offset) > timedelta(seconds=5) else timedelta(0)

    def _exchange(self, method: str, path: str, body: dict[str, Any]) -> httpx.Response:
        # Straight to the transport, with headers that are prepared once: through httpx.Client, which merges URLs,
        # headers and cookies for each call, an import takes 21% more CPU time.
        request = self._request(method, self._address(path), body)
        with closing(self._transport().handle_request(request)) as response:
            response.request = request
            response.read()
        return response

    def _request(self, method: str, url: httpx.URL, body: dict[str, Any]) -> httpx.Request:
        if method == "GET":
            return httpx.Request(method, url, params=body, headers=self._headers, extensions=self._extensions)
        content = _encode(body).encode()
        headers = [*self._headers, (b"Content-Length", b"%d" % len(content))]
        # Given a stream, httpx takes the headers as they are.
        return httpx.Request(
            method, url, headers=headers, stream=httpx.ByteStream(content), extensions=self._extensions
        )

    def _transport(self) -> httpx.HTTPTransport:
        transport: httpx.HTTPTransport | None = getattr(self._local, "transport", None)
        if transport is None:
            transport = self._local.transport = httpx.HTTPTransport(verify=self._tls, proxy=self._proxy)
            self._transports.append(transport)
        return transport


def _log_call(
    method: str, route: str, response: httpx.Response | None, started: float, request_id: str, result: str
) -> None:
    log_call(_log, f"unibee {method} {route}", response.status_code if response else None, started, request_id, result)


def _wrong_address(url: str, error: Redirected | WebPage) -> str:
    if isinstance(error, WebPage):
        return f"{url} answers with a web page, so it is a portal and not UniBee's API. {_API_NOT_PORTAL}"
    moved_to, found, _ = error.location.rpartition("/merchant/get")
    if found and moved_to != url:
        advice = f"If that is your UniBee, use --url {moved_to}"
        return f"{url} redirects to {moved_to}, and the API key is never sent on through a redirect. {advice}"
    return f"{url} redirects to {error.location}, as a portal or a sign-in page does. {_API_NOT_PORTAL}"


def _retrying(*retried: type[CallError]) -> tenacity.Retrying:
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(retried), wait=_wait, stop=_out_of_tries, reraise=True
    )


def _error(state: tenacity.RetryCallState) -> BaseException | None:
    return state.outcome.exception() if state.outcome else None


def _wait(state: tenacity.RetryCallState) -> float:
    error = _error(state)
    backoff = min(1, _BACKOFF(state)) if isinstance(error, RateLimited) else _BACKOFF(state)
    return max(backoff, error.retry_after if isinstance(error, CallError) else 0)


def _out_of_tries(state: tenacity.RetryCallState) -> bool:
    """A server that stays unreachable is given up by the connection as a whole, not call by call."""
    return state.attempt_number >= (_RATE_TRIES if isinstance(_error(state), NotSent) else _READ_TRIES)
