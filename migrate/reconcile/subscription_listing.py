"""Reads UniBee's whole subscription list into a temporary database, and checks that no row is missing."""

import pickle
from collections.abc import Callable, Iterator

from migrate.model.errors import TargetError
from migrate.model.identity import fold
from migrate.system.scratch_database import scratch_database
from migrate.unibee.client import ListedSubscription, UniBee

# Rows that one pass loses between two pages lie inside a page of another size.
_PAGE_SIZES = (200, 173, 139, 101)
_SCHEMA = "CREATE TABLE listed (number INTEGER PRIMARY KEY, key, live, row); CREATE INDEX by_key ON listed (key)"


class SubscriptionListing:
    def __init__(self) -> None:
        self._database = scratch_database(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    def read(self, unibee: UniBee, advance: Callable[[int], None]) -> None:
        """Reads the list, again with another page size if rows are missing. Raises if they still are."""
        for size in _PAGE_SIZES:
            total = 0
            for rows, stated in unibee.subscription_pages(size):
                self._database.executemany("INSERT OR REPLACE INTO listed VALUES (?, ?, ?, ?)", map(_stored, rows))
                total = max(total, stated)
                advance(len(rows))
            if len(self) >= total and (total or not len(self)):
                return
        raise not_adding_up(f"gave {len(self):,} subscriptions and says it has {total:,}")

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM listed").fetchone()[0])

    def under(self, key: str) -> list[ListedSubscription]:
        """The subscriptions with this folded external id."""
        return [pickle.loads(row) for (row,) in self._database.execute("SELECT row FROM listed WHERE key = ?", (key,))]

    def live_keys(self) -> Iterator[str]:
        """The folded external ids under which a subscription is live."""
        return (key for (key,) in self._database.execute("SELECT DISTINCT key FROM listed WHERE live AND key != ''"))

    def count_born_there(self) -> int:
        """How many live subscriptions have no external id, and so were not imported."""
        return int(self._database.execute("SELECT count(*) FROM listed WHERE live AND key = ''").fetchone()[0])


def not_adding_up(how: str) -> TargetError:
    return TargetError(f"UniBee's list does not add up: it {how}. There is no verdict; try again.")


def _stored(row: ListedSubscription) -> tuple[int, str, bool, bytes]:
    remote = row.subscription
    return remote.number, fold(remote.external_id), remote.live, pickle.dumps(row)
