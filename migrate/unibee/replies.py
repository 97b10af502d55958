"""Classifies an HTTP reply from UniBee as a success or as one kind of error, which decides whether to retry.

UniBee answers HTTP 400 to nearly everything, so the code and the message in the body decide.
"""

import re
from typing import Any, NamedTuple

import httpx

_INTERNAL_CODES = {50, 52, 68}
_KEY_CODE = 61
_RATE_LIMITED = "Reached max api qps"
_PASSING_FAULT = re.compile(
    r"Server Error|System Error|(Save|Update) subscription error|Create Latest Invoice Error|Duplicate entry"
    r"|email exist|Get (subscription detail|last insert id) error|record insert failure|Deadlock|Lock wait timeout"
    r"|connection refused|network is unreachable|i/o timeout|bad connection|Too many connections",
    re.IGNORECASE,
)
_BAD_DATA = re.compile(r"Data too long|Incorrect \w+ value|Out of range value")
_SQL = re.compile(r"\b(INSERT INTO|UPDATE `|SELECT ).*?(?=Error \d+|Duplicate entry|Data too long|$)", re.DOTALL)
_LONGEST_MESSAGE = 300


class Reply(NamedTuple):
    data: dict[str, Any]
    request_id: str


class CallError(Exception):
    def __init__(self, message: str, request_id: str = "", retry_after: float = 0) -> None:
        super().__init__(message)
        self.request_id = request_id
        self.retry_after = retry_after


class Refused(CallError):
    """The same call would be refused again."""


class KeyRefused(CallError):
    pass


class NoSuchRoute(Refused):
    pass


class Redirected(NoSuchRoute):
    """Redirects are not followed, since that would hand the API key to another address."""

    def __init__(self, status: int, location: str) -> None:
        super().__init__(f"HTTP {status}, a redirect to {location}")
        self.location = location


class UnexpectedReply(CallError):
    """A successful reply lacks a field that the tool reads, or has another type in it."""


class NotSent(CallError):
    """It never reached UniBee's handler, so any call can safely be made again."""


class RateLimited(NotSent):
    pass


class Faulted(CallError):
    """UniBee gave up partway. A write may have left something behind, but nothing more will happen."""


class Lost(CallError):
    """No usable answer. A write may have happened, or may yet happen."""


class TimedOut(Lost):
    pass


class WebPage(Lost):
    """An HTML page with a status of success: a portal's address, or a maintenance page in front of UniBee."""


def classify_failure(error: httpx.HTTPError) -> CallError:
    """The error for a call that got no HTTP reply."""
    cause = str(error) or type(error).__name__
    if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout | httpx.ProxyError):
        return NotSent(f"no connection ({cause})")
    if isinstance(error, httpx.TimeoutException):
        return TimedOut("no answer in time")
    return Lost(f"the connection broke ({cause})")


def classify(response: httpx.Response) -> Reply:
    """Returns the data of a successful reply, and raises a `CallError` for any other."""
    status = response.status_code
    if status == 429:
        raise RateLimited("HTTP 429", retry_after=_retry_after(response))
    body = _envelope(response)
    if body is None:
        raise _without_envelope(response)
    code, message, request_id = body["code"], str(body.get("message") or ""), str(body.get("requestId") or "")
    if code == 0 and status == 200:
        data = body.get("data")
        return Reply(data if isinstance(data, dict) else {}, request_id)
    if code == _KEY_CODE or status == 401:
        raise KeyRefused(_without_sql(message), request_id)
    if _RATE_LIMITED in message:
        raise RateLimited(message, request_id)
    passing = code in _INTERNAL_CODES or status >= 500 or _PASSING_FAULT.search(message)
    raise (Faulted if passing and not _BAD_DATA.search(message) else Refused)(_without_sql(message), request_id)


def _envelope(response: httpx.Response) -> dict[str, Any] | None:
    try:
        body = response.json()
    except ValueError:
        return None
    return body if isinstance(body, dict) and "code" in body else None


def _without_envelope(response: httpx.Response) -> CallError:
    status = response.status_code
    if status in (401, 403):
        return KeyRefused(f"HTTP {status}")
    if response.is_redirect:
        return Redirected(status, _location(response))
    if response.is_success and response.content.lstrip().startswith(b"<"):
        return WebPage(f"HTTP {status} with a web page instead of a reply from UniBee")
    if status in (404, 405):
        return NoSuchRoute(f"HTTP {status} for {response.url.path}")
    if 400 <= status < 500 and status != 408 and not response.content.startswith(b"{"):
        return Refused(f"HTTP {status} from something in front of UniBee")
    return Lost(f"HTTP {status} without a whole reply from UniBee", retry_after=_retry_after(response))


def _location(response: httpx.Response) -> str:
    """Where a redirect leads, without the parts of an address that can hold a token."""
    try:
        url = response.url.join(response.headers.get("location", ""))
    except httpx.InvalidURL:
        return "an invalid address"
    return str(url.copy_with(userinfo=b"", query=None, fragment=None))


def _retry_after(response: httpx.Response) -> float:
    seconds = response.headers.get("retry-after", "")
    return min(float(seconds), 120) if re.fullmatch(r"\d+(\.\d+)?", seconds) else 0


def _without_sql(message: str) -> str:
    """A database error can quote the whole statement, customer data included."""
    return _SQL.sub("[SQL] ", message).strip()[:_LONGEST_MESSAGE]
