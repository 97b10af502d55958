"""HTTP/1.1 on loopback: keep-alive, one write per reply, and connections that can be dropped at will."""

import contextlib
import json
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from email.utils import formatdate
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from migrate.sandbox.api_protocol import Json

HOST = "127.0.0.1"
BODY_LIMIT = 8 * 1024 * 1024


class HttpRequest(NamedTuple):
    method: str
    path: str
    body: Json
    key: str


class HttpReply(NamedTuple):
    status: int
    body: bytes
    content_type: str = "application/json"
    retry_after_s: int | None = None


def json_reply(status: int, content: object) -> HttpReply:
    return HttpReply(status, json.dumps(content, separators=(",", ":")).encode())


def _fields(query: str, content: bytes) -> Json:
    """A repeated query key keeps its last value unless it ends in brackets. Broken JSON reads as no fields."""
    fields: Json = {}
    for name, value in parse_qsl(query):
        if name.endswith("]"):
            fields.setdefault(name.partition("[")[0] + "[]", []).append(value)
        else:
            fields[name] = value
    with contextlib.suppress(ValueError, RecursionError):
        if content and isinstance(body := json.loads(content), dict):
            fields |= body
    return fields


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: "LoopbackServer"

    def _serve(self) -> None:
        length = self.headers.get("Content-Length", "0")
        if not length.isdecimal() or int(length) > BODY_LIMIT:
            self.close_connection = True
            self._send(HttpReply(400, b"Bad Request", "text/plain"))
            return
        content = self.rfile.read(int(length))
        path, _, query = self.path.partition("?")
        key = self.headers.get("Authorization", "").removeprefix("Bearer").strip()
        whole = len(content) == int(length)
        reply = self.server.answer(HttpRequest(self.command, path, _fields(query, content), key)) if whole else None
        if reply is None:
            self.close_connection = True
        else:
            self._send(reply)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _serve

    def _send(self, reply: HttpReply) -> None:
        head = (
            f"HTTP/1.1 {reply.status} {HTTPStatus(reply.status).phrase}\r\n"
            f"Date: {self.date_time_string()}\r\n"
            f"Content-Type: {reply.content_type}\r\n"
            f"Content-Length: {len(reply.body)}\r\n"
        )
        if reply.retry_after_s is not None:
            head += f"Retry-After: {reply.retry_after_s}\r\n"
        self.wfile.write(head.encode() + b"\r\n" + reply.body)

    def date_time_string(self, timestamp: float | None = None) -> str:
        return formatdate(self.server.clock(), usegmt=True)

    def log_message(self, format: str, *args: Any) -> None:
        pass


class BackgroundServer(socketserver.ThreadingTCPServer):
    """Serves on loopback from a thread of its own. Closing it also drops the connections that are kept open."""

    # On Windows this option would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    daemon_threads = True
    request_queue_size = 1024

    def __init__(self, port: int, handler: type[BaseHTTPRequestHandler]) -> None:
        super().__init__((HOST, port), handler)
        self.port: int = self.socket.getsockname()[1]
        self._connections: set[Any] = set()
        threading.Thread(target=self.serve_forever, args=(0.01,), name="sandbox", daemon=True).start()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._connections.add(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class LoopbackServer(BackgroundServer):
    """`answer` returns None to close the connection without a reply."""

    def __init__(
        self, port: int, answer: Callable[[HttpRequest], HttpReply | None], clock: Callable[[], float]
    ) -> None:
        self.answer, self.clock = answer, clock
        super().__init__(port, _Handler)
