"""What the later stages need from anything that yields subscriptions."""

from collections.abc import Iterator
from typing import Protocol

from migrate.model.records import Account, Price


class SubscriptionSource(Protocol):
    title: str
    rows: int
    notices: list[str]
    price_list: list[Price]

    def accounts(self) -> Iterator[Account]: ...

    def changed(self) -> list[str]: ...
