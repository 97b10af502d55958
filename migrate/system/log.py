"""Formats the log's two kinds of line: a call to UniBee or Stripe, and a change in a subscription's state.

Lines go to loggers under "migrate" at level INFO. They hold routes, ids and codes, and never a request's body or a
message, since those can quote a customer's details. Only the command line adds handlers.
"""

import json
import logging
import re
import time
from collections.abc import Iterable

from migrate.model.records import Reason

_ADDRESS = re.compile(r"[^\s/]+(@|%40)[^\s/]+")
_PLAIN = re.compile(r"[\w./:,\[\]-]+")


def log_call(log: logging.Logger, call: str, status: int | None, started: float, request_id: str, result: str) -> None:
    """`call` is the system, method and route. `started` is a `time.monotonic()`; `status` is None without a reply."""
    if log.isEnabledFor(logging.INFO):
        took = f"{(time.monotonic() - started) * 1000:.0f}ms"
        fields = _fields(status=status or "none", time=took, request_id=request_id, result=result)
        log.info("call %s %s", _masked(call), fields)


def log_row(log: logging.Logger, subscription_id: str, reasons: Iterable[Reason] = (), **state: object) -> None:
    """`state` holds outcomes, steps and ids; empty ones are left out. Of the reasons, only the codes are logged."""
    if log.isEnabledFor(logging.INFO):
        codes = ",".join(reason.code for reason in reasons)
        log.info("row %s %s", _token(subscription_id), _fields(**state, reasons=codes))


def _fields(**fields: object) -> str:
    return " ".join(f"{name}={_token(str(value))}" for name, value in fields.items() if value)


def _masked(text: str) -> str:
    """Some exports use the customer's e-mail address as an id."""
    return _ADDRESS.sub("[e-mail]", text)


def _token(text: str) -> str:
    """Quoted where it holds a space or a control character, so that one event is always one line."""
    text = _masked(text)
    return text if _PLAIN.fullmatch(text) else json.dumps(text)
