"""Keeps an export on disk during a reconciliation, and says for each ledger entry what it shows of the source."""

import pickle
import threading
from collections.abc import Callable, Container, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from migrate.ledger.entries import STOP_DONE, STOP_STEP, Entry, Stop
from migrate.ledger.ledger import Ledger
from migrate.model import dates
from migrate.model.changes import ENDING, Change, ChangeKind, blocking
from migrate.model.differences import Difference, Kind
from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import OVER, Status, Subscription, charged_at_stripe
from migrate.precheck.source_changes import next_renewal, source_changes
from migrate.sources.protocol import SubscriptionSource
from migrate.system.scratch_database import scratch_database

_SCHEMA = "CREATE TABLE exported (key TEXT PRIMARY KEY, position INTEGER, record BLOB)"
_MINUTE = timedelta(minutes=1)
_ONE_BILLER = "only UniBee to bill"
_UNSTOPPED = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "no record that the source was stopped")
_STILL_RENEWS = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "it still renews at the source")
_RESTARTED = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "it was stopped, and renews at the source again")
MAYBE_STALE = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "it renews in this export, which may be older than its stop")


class SourceFindings(NamedTuple):
    differences: tuple[Difference, ...] = ()
    warnings: tuple[Difference, ...] = ()


class SourceSnapshot:
    """The export, if there is one, and the ledger's record of stops. Can be shared by threads once it is read."""

    def __init__(self, ledger: Ledger, expect_stopped: bool) -> None:
        self._ledger, self._expect_stopped = ledger, expect_stopped
        self._database, self._lock = scratch_database(_SCHEMA), threading.Lock()
        self._stop_runs = ledger.last_runs(STOP_STEP)
        self._seen_run = 0  # the latest `stripe stop` whose work the export shows
        self._given = False

    def close(self) -> None:
        self._database.close()

    def read(self, source: SubscriptionSource, advance: Callable[[int], None]) -> None:
        self._given = True
        self._database.executemany("INSERT OR REPLACE INTO exported VALUES (?, ?, ?)", self._stored(source, advance))

    def _stored(self, source: SubscriptionSource, advance: Callable[[int], None]) -> Iterator[tuple[str, int, bytes]]:
        for account in source.accounts():
            for sub in account.subscriptions:
                key = fold(sub.id)
                if sub.will_not_renew:
                    self._seen_run = max(self._seen_run, self._stop_runs.get(key, 0))
                place = tuple(row._replace(header=row.header[:1], cells=[]) for row in sub.rows[:1])
                yield key, sub.position, pickle.dumps(sub._replace(rows=place))
                advance(len(sub.rows))

    def __contains__(self, key: str) -> bool:
        with self._lock:
            return bool(self._database.execute("SELECT 1 FROM exported WHERE key = ?", (key,)).fetchone())

    def record(self, key: str) -> Subscription | None:
        if not self._given:
            return None
        with self._lock:
            found = self._database.execute("SELECT record FROM exported WHERE key = ?", (key,)).fetchone()
        return pickle.loads(found[0]) if found else None

    def keys_beyond(self, known: Container[str]) -> list[str]:
        """The export's keys that are not among `known`, in its own order."""
        keys = self._database.execute("SELECT key FROM exported ORDER BY position")
        return [key for (key,) in keys if key not in known]

    def state_of(self, entry: Entry) -> "SourceState":
        key = fold(entry.id)
        row, run = self.record(key), self._stop_runs.get(key)
        changes = entry.changes
        if row and entry.subscription and entry.spec:
            stopped = self._ledger.is_stop_expected(row, entry.stop, by_hand=self._expect_stopped)
            changes = blocking(source_changes(entry.subscription, entry.spec, row, stopped=stopped))
        # An export that shows the work of the same `stripe stop`, or of a later one, cannot be older than this stop.
        after_stop = entry.stop == Stop.STOPPED and run is not None and run <= self._seen_run
        restarted = bool(row and after_stop and not row.will_not_renew and row.status != Status.UNKNOWN)
        return SourceState(entry, row, changes, restarted, self._expect_stopped)


class SourceState(NamedTuple):
    """How one ledger entry stands at the source. Without a row, `changes` are those that the latest run saw."""

    entry: Entry
    row: Subscription | None
    changes: tuple[Change, ...]
    restarted: bool
    expect_stopped: bool

    @property
    def why_stopped(self) -> str:
        """Why the source will not bill a subscription that was renewing when it was read; empty if it may."""
        entry, row = self.entry, self.row
        if row and row.will_not_renew:
            was_renewing = entry.subscription and not entry.subscription.will_not_renew
            return _ending(row) if was_renewing or row.stopped_by_us or entry.stop else ""
        return "it was stopped at the source" if entry.stop in STOP_DONE and not self.restarted else ""

    @property
    def customer_left(self) -> bool:
        """It was imported as renewing, and the source shows a cancellation that is not the cutover's."""
        spec, row = self.entry.spec, self.row
        ending_changed = any(change.field == ENDING for change in self.changes)
        return bool(row and row.will_not_renew and spec and spec.terms.totals and ending_changed)

    def findings(self, *, unibee_bills: bool) -> SourceFindings:
        """For a subscription that is in UniBee as it was imported, or is live there."""
        assert self.entry.spec
        row, renews_at, stopped = self.row, self.entry.spec.renews_at, self.entry.stop in STOP_DONE
        changes = (*(self._added_by_stripe() if unibee_bills else ()), *map(_difference, self.changes))
        if row is None:
            return self._with_double(changes, _UNSTOPPED) if unibee_bills and not stopped else SourceFindings(changes)
        if unibee_bills and (until := _renewed_until(row, renews_at)):
            billed = f"the source has renewed it until {dates.show(until)}"
            return SourceFindings((Kind.DOUBLE_BILLING.between(f"{_ONE_BILLER} from {dates.show(renews_at)}", billed),))
        if self.customer_left:
            left = Kind.CANCELLED_AT_SOURCE.between("UniBee to end it too", _ending(row))
            return SourceFindings((left,) if unibee_bills else ())
        if row.will_not_renew or not unibee_bills:
            return SourceFindings(changes)
        if self.restarted:
            return SourceFindings((_RESTARTED, *changes))
        return self._with_double(changes, MAYBE_STALE if stopped else _STILL_RENEWS)

    def _added_by_stripe(self) -> Iterator[Difference]:
        """What Stripe will do to UniBee's charges that the import did not allow for, by the export or the last run."""
        entry, row = self.entry, self.row
        if not (entry.subscription and entry.spec and charged_at_stripe(entry.subscription.payment)):
            return
        held, coupon = {reason.code for reason in entry.reasons}, row.customer.coupon if row else None
        lasts = coupon and (coupon.ends_at is None or coupon.ends_at > entry.spec.renews_at)
        in_force = lasts and not entry.spec.terms.free
        if (in_force if row else Code.CUSTOMER_COUPON in held) and not entry.spec.terms.coupon_at_stripe:
            yield Kind.CUSTOMER_COUPON.between("no coupon on the Stripe customer", coupon.code if coupon else "one")
        if row.payment.bank_debit if row else Code.BANK_DEBIT in held:
            yield Kind.BANK_DEBIT.between("a card", "a bank debit at Stripe")

    def _with_double(self, changes: tuple[Difference, ...], double: Difference) -> SourceFindings:
        return SourceFindings((double, *changes)) if self.expect_stopped else SourceFindings(changes, (double,))


def _difference(change: Change) -> Difference:
    if change.kind == ChangeKind.UNKNOWN:
        return Kind.NOT_COMPARED.between(f"{change.field} {change.old}", change.new)
    return Kind.CHANGED_AT_SOURCE.between(f"{change.field} {change.old}", f"{change.new} at the source")


def _ending(row: Subscription) -> str:
    when, verb = row.ends_at or next_renewal(row), "ended" if row.status in OVER else "ends"
    return f"it {verb} at the source" + (f" on {dates.show(when)}" if when else "")


def _renewed_until(row: Subscription, renews_at: datetime) -> datetime | None:
    """A trial that was made longer moves the period's end without a bill."""
    end, ended_before = next_renewal(row), row.status in OVER and row.ends_at and row.ends_at <= renews_at
    return end if end and end >= renews_at + _MINUTE and row.status != Status.TRIALING and not ended_before else None
