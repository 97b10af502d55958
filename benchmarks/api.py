"""Calls UniBee through plain httpx, with none of the tool's client, for checks and baselines."""

import os
from typing import Any, NamedTuple, Self

import httpx

Json = dict[str, Any]


class Server(NamedTuple):
    url: str
    key: str


def real_server() -> Server | None:
    url, key = os.environ.get("UNIBEE_TEST_URL"), os.environ.get("UNIBEE_TEST_KEY")
    return Server(url, key) if url and key else None


class Api:
    def __init__(self, server: Server) -> None:
        headers = {"Authorization": f"Bearer {server.key}"}
        self.http = httpx.Client(base_url=server.url, headers=headers, timeout=60, trust_env=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.http.close()

    def call(self, route: str, **body: Any) -> Json:
        reply = self.http.post(f"/merchant/{route}", json=body).json()
        if reply["code"]:
            raise RuntimeError(f"{route}: {reply['message']}")
        data: Json = reply["data"]
        return data

    def listed(self, route: str, name: str, **query: Any) -> list[Json]:
        return self.call(route, count=100, **query)[name] or []

    def subscription_count(self) -> int:
        return int(self.call("subscription/list", count=1)["total"])
