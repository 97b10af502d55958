"""Works through the ledger's queue: customers side by side, each one's subscriptions one after another."""

import threading
import time
from collections.abc import Callable

from migrate.importer import subscription_importer
from migrate.importer.subscription_importer import ImportResult, SubscriptionImporter
from migrate.importer.write_journal import WriteJournal
from migrate.ledger.entries import Entry
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Outcome, Stage
from migrate.model.records import Reason
from migrate.model.unibee_state import NOT_IN_UNIBEE, Catalogue, RemoteSubscription
from migrate.system.progress import Progress
from migrate.unibee.client import UniBee
from migrate.unibee.job_pool import Job

MOST_ROUNDS = 6
Listener = Callable[[Entry, Outcome, tuple[Reason, ...]], None]


class Uploader:
    def __init__(
        self,
        unibee: UniBee,
        catalogue: Catalogue,
        ledger: Ledger,
        progress: Progress,
        listener: Listener,
        settle_s: float,
    ) -> None:
        self._unibee, self._catalogue, self._ledger, self._progress = unibee, catalogue, ledger, progress
        self._listener, self._settle_s = listener, settle_s
        self._lock = threading.Lock()

    def upload(self) -> None:
        """Round one sends. Later rounds look again at rows that UniBee's queue or a late write could still change."""
        if doubts := self._ledger.count_in_doubt():
            wait = (
                f"Any that does not show in UniBee gets {self._settle_s:g} seconds (--settle) before it is sent again."
            )
            self._progress.note(f"An earlier run never heard the answer to {doubts:,} of its writes. {wait}")
        try:
            for number in range(1, MOST_ROUNDS + 1):
                count = self._ledger.queued(number)
                if not count:
                    break
                with self._progress.phase(
                    "Importing" if number == 1 else "Checking again", count, sending=True
                ) as advance:
                    jobs = (self.import_customer(entries, number, advance) for entries in self._ledger.take(number))
                    time.sleep(subscription_importer.SWITCH_LAG_S if number > 1 else 0)
                    # An interruption starts no new row, but those that were begun are still seen through.
                    self._unibee.pool.run(jobs, self._progress.stop if number == 1 else None)
                self._ledger.keep_only_begun(number + 1)
        finally:
            self._report_unfinished()

    def import_customer(self, entries: list[Entry], round_number: int, advance: Callable[[int], None]) -> Job:
        """Import one customer's queued rows in turn. A row that must be checked again stays in the queue."""
        customer_state = None if round_number > 1 or any(entry.look_first for entry in entries) else NOT_IN_UNIBEE
        for entry in entries:
            if round_number == 1 and self._progress.stop.is_set():
                return
            journal = WriteJournal(self._unibee, self._ledger, entry.id, self._settle_s)
            if entry.stage != Stage.UNSENT:
                journal.recall()
            importer = SubscriptionImporter(entry, customer_state, self._unibee, self._catalogue, journal)
            result = yield from importer.run()
            customer_state = importer.customer_state
            if not result.check_again:
                self._settle(entry, result, importer.remote)
            advance(1)

    def _settle(self, entry: Entry, result: ImportResult, remote: RemoteSubscription | None) -> None:
        ids = (remote.id, remote.customer_id) if remote else ("", None)
        self._ledger.settle(entry.id, result.outcome, result.stage, result.reasons, *ids)
        with self._lock:
            self._listener(entry, result.outcome, result.reasons)

    def _report_unfinished(self) -> None:
        """Rows that were begun and are still in the queue when the upload ends."""
        for entry in self._ledger.begun_in_queue():
            self._listener(entry, Outcome.UNFINISHED, entry.reasons)
