"""Stripe's wire format on loopback: forms in, JSON out, on connections that are kept open."""

import json
from collections.abc import Callable
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from migrate.sandbox.http_server import BackgroundServer
from migrate.sandbox.stripe.account_store import Json


class StripeRequest(NamedTuple):
    method: str
    path: str
    params: dict[str, str]
    key: str
    idempotency_key: str = ""
    account: str = ""
    version: str = ""


Answer = Callable[[StripeRequest], tuple[int, Json] | None]


class StripeServer(BackgroundServer):
    """`answer` returns None to close the connection without a reply."""

    def __init__(self, port: int, answer: Answer, clock: Callable[[], int]) -> None:
        self.answer, self.clock = answer, clock
        super().__init__(port, _StripeHandler)


class _StripeHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1
    server: StripeServer

    def _serve(self) -> None:
        url = urlsplit(self.path)
        pairs = parse_qsl(self._body().decode(errors="replace") or url.query, keep_blank_values=True)
        params = {name.replace("[]", f"[{index}]"): text for index, (name, text) in enumerate(pairs)}
        key = self.headers.get("Authorization", "").removeprefix("Bearer ")
        headers = (self.headers.get(name, "") for name in ("Idempotency-Key", "Stripe-Account", "Stripe-Version"))
        reply = self.server.answer(StripeRequest(self.command, url.path, params, key, *headers))
        if reply is None:
            self.close_connection = True
            return
        body = json.dumps(reply[1], default=float).encode()
        self.send_response(reply[0])
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_DELETE = _serve

    def _body(self) -> bytes:
        """UniBee's client sends its forms in chunks."""
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.rfile.read(int(self.headers.get("Content-Length") or 0))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size)
            self.rfile.readline()
        self.rfile.readline()
        return body

    def date_time_string(self, timestamp: float | None = None) -> str:
        return formatdate(self.server.clock(), usegmt=True)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are kept in `StripeStandIn.requests`, off the user's terminal."""
