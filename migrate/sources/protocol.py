"""What the later stages need from anything that yields subscriptions."""

from collections.abc import Iterator
from typing import Protocol

from migrate.model.records import Account, Price
from migrate.sources.row_counts import InputFile


class SubscriptionSource(Protocol):
    title: str
    rows: int
    notices: list[str]
    files: list[InputFile]
    price_list: list[Price]

    def accounts(self) -> Iterator[Account]: ...

    def changed(self) -> list[str]: ...
