"""`SubscriptionSource`: the interface that an export, a Stripe snapshot and the ledger offer to the precheck."""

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
