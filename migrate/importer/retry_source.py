"""The ledger as a source of subscriptions, for trying again without the export."""

from collections.abc import Iterator

from migrate.ledger.entries import Entry
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Outcome
from migrate.model.reasons import Code
from migrate.model.records import Account, Price, Subscription
from migrate.sources import InputFile

_AGAIN = (Outcome.FAILED, Outcome.UNFINISHED)


class RetrySource:
    """Failed and unfinished rows. What their customers' other subscriptions demand is known from UniBee."""

    title = "the ledger"

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.rows = sum(ledger.counts()[outcome] for outcome in _AGAIN)
        self.notices: list[str] = []
        self.files: list[InputFile] = []
        self.price_list: list[Price] = []
        self._keys = ledger.accounts_with(_AGAIN)

    def accounts(self) -> Iterator[Account]:
        for key in self._keys:
            entries = [entry for entry in self._ledger.entries_of(key) if entry.outcome in _AGAIN]
            if subscriptions := [_as_last_seen(entry, entry.subscription) for entry in entries if entry.subscription]:
                yield Account(key, subscriptions)

    def changed(self) -> list[str]:
        return []


def _as_last_seen(entry: Entry, sent: Subscription) -> Subscription:
    """The ledger keeps what was sent. Finishing that after a change at the source could bill someone who has left."""
    outdated = any(reason.code == Code.CHANGED_AT_SOURCE for reason in entry.reasons)
    return sent._replace(problems=entry.reasons) if outdated else sent
