"""Kills a command that runs in this process, as far as the ledger, UniBee and Stripe can tell."""

import itertools
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import patch

from migrate.ledger.database import LedgerDatabase


class _Killed(BaseException):
    pass


@contextmanager
def killed_at(moment):
    """Every write for a subscription has its intent recorded before it and its outcome after it. Moments 0 and 1 are
    just before and after the first such record, and so on. From the kill on, the ledger takes nothing more, so no
    thread can begin another write. Gives an object whose `happened` says whether the command got that far."""
    kill, moments = SimpleNamespace(happened=False), itertools.count()
    change, transaction = LedgerDatabase.change, LedgerDatabase.transaction

    def tick():
        kill.happened = next(moments) >= moment
        if kill.happened:
            raise _Killed

    def counted_change(*arguments):
        tick()
        return change(*arguments)

    @contextmanager
    def guarded_transaction(database):
        if kill.happened:
            raise _Killed
        changes = database._driver.total_changes
        with transaction(database) as connection:
            yield connection
        if not database._depth and database._driver.total_changes != changes:
            tick()

    with (
        patch.object(LedgerDatabase, "change", counted_change),
        patch.object(LedgerDatabase, "transaction", guarded_transaction),
        suppress(_Killed),
    ):
        yield kill
