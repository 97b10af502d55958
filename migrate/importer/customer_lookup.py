"""Finds what UniBee holds for each customer: by one call each, or from its whole list where that is cheaper."""

import pickle
import sqlite3
from collections.abc import Mapping, Sequence
from functools import cached_property

from migrate.ledger.entries import Entry
from migrate.model.decisions import PriorImport
from migrate.model.identity import fold
from migrate.model.records import Account, Customer
from migrate.model.unibee_state import NOT_IN_UNIBEE, CustomerState, RemoteCustomer, RemoteSubscription
from migrate.system.scratch_database import scratch_database
from migrate.unibee.client import UniBee

# Listing this many of UniBee's customers costs about as much as looking one of ours up.
_LISTED_PER_LOOKUP = 20
_SCHEMA = """CREATE TABLE customers (id PRIMARY KEY, external_id, email, customer);
CREATE INDEX by_id ON customers (external_id); CREATE INDEX by_email ON customers (email)"""


class CustomerLookup:
    def __init__(self, unibee: UniBee, expected: int) -> None:
        """`expected` is about how many customers will be asked for."""
        self._unibee, self._expected = unibee, expected

    def close(self) -> None:
        if directory := self.__dict__.get("_directory"):
            directory.close()

    def customer_states(self, accounts: Sequence[Account], priors: Mapping[str, PriorImport]) -> list[CustomerState]:
        if not accounts:
            return []
        sources = [account.subscriptions[0].customer for account in accounts]
        if (directory := self._directory) is None:
            customers = self._unibee.pool.map(self._unibee.find_customer, sources)
        else:
            customers = [_listed(directory, source) for source in sources]
        known = [
            (customer, _has_credit(account, priors))
            for customer, account in zip(customers, accounts, strict=True)
            if customer
        ]
        found = iter(
            self._unibee.pool.map(lambda each: self._unibee.customer_state(each[0], with_credit=each[1]), known)
        )
        return [next(found) if customer else NOT_IN_UNIBEE for customer in customers]

    @cached_property
    def _directory(self) -> sqlite3.Connection | None:
        """All of UniBee's customers; None if they are too many to be worth it, or the pages did not add up."""
        if self._unibee.customer_count() > self._expected * _LISTED_PER_LOOKUP:
            return None
        directory, most = scratch_database(_SCHEMA), 0
        for customers, total in self._unibee.customer_pages():
            rows = [(each.id, fold(each.external_id), fold(each.email), pickle.dumps(each)) for each in customers]
            directory.executemany("INSERT OR REPLACE INTO customers VALUES (?, ?, ?, ?)", rows)
            most = max(most, total)
        if directory.execute("SELECT count(*) FROM customers").fetchone()[0] == most:
            return directory
        directory.close()
        return None


def copy_in_unibee(entry: Entry, unibee: UniBee) -> RemoteSubscription | None:
    """Found by its customer, for an entry that lacks UniBee's ids."""
    assert entry.subscription
    return unibee.customer_state(unibee.find_customer(entry.subscription.customer)).find(entry.id)


def _listed(directory: sqlite3.Connection, source: Customer) -> RemoteCustomer | None:
    for column, value in (("external_id", source.id), ("email", source.email)):
        query = f"SELECT customer FROM customers WHERE {column} = ? ORDER BY id"
        if value and (row := directory.execute(query, (fold(value),)).fetchone()):
            customer: RemoteCustomer = pickle.loads(row[0])
            return customer
    return None


def _has_credit(account: Account, priors: Mapping[str, PriorImport]) -> bool:
    return any(
        sub.customer.credit > 0 or (sub.id in priors and priors[sub.id].written.spec.terms.credits)
        for sub in account.subscriptions
    )
