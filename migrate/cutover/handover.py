"""Moves one customer's subscriptions between the two billers, so that each ends up with exactly one."""

from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import NamedTuple

from migrate.cutover.rollback import UNDONE, Undo
from migrate.cutover.stop_resume import Cutover, FreshRead
from migrate.cutover.stripe_snapshot import StripeSnapshot
from migrate.importer import subscription_importer
from migrate.importer.migration import Migration
from migrate.importer.uploader import MOST_ROUNDS, Uploader
from migrate.ledger.entries import Entry, Stop
from migrate.model.decisions import NEEDS_ATTENTION, SENT_STAGES, Outcome, Stage
from migrate.model.differences import Kind
from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import OVER, Reason
from migrate.model.unibee_state import Catalogue
from migrate.reconcile.compare import CompareContext, Comparison
from migrate.reports.sync_summary import Biller, ReplacedCopy
from migrate.stripe.sdk_connection import StripeRefused
from migrate.unibee.client import ListedSubscription, UniBee
from migrate.unibee.job_pool import Job
from migrate.unibee.replies import CallError

# Failures that a later pass may not meet. After any other, trying again would only e-mail the customer again.
_PASSING_FAILURES = frozenset(
    {Code.CHANGED_AT_SOURCE, Code.PERIOD_MOVED, Code.OUT_OF_RETRIES, Code.INTERRUPTED, Code.UNDONE}
)
_ONLY_AT_STRIPE = "it is over in UniBee, so Stripe alone bills it. Cancel it at Stripe only if the customer has left"


class HandoverResult(NamedTuple):
    outcome: Outcome
    biller: Biller
    reasons: tuple[Reason, ...] = ()
    replaced: ReplacedCopy | None = None
    voids_invoice: bool = False  # which makes UniBee e-mail the customer

    @property
    def is_back_at_stripe(self) -> bool:
        return self.biller == Biller.STRIPE and all(reason.code != Code.SETTLE_BY_HAND for reason in self.reasons)


_Steps = Generator[float, None, HandoverResult]
Report = Callable[[Entry, HandoverResult], None]


class Handover:
    """Its jobs run side by side in a pool, one for each customer, and tell `report` what became of each row."""

    def __init__(
        self,
        unibee: UniBee,
        catalogue: Catalogue,
        cutover: Cutover,
        snapshot: StripeSnapshot,
        migration: Migration,
        report: Report,
    ) -> None:
        ledger, settle_s = cutover.ledger, migration.settle_s
        self._unibee, self._cutover, self._ledger, self._snapshot = unibee, cutover, ledger, snapshot
        self._tell = report
        self._old_ids: dict[str, str] = {}
        self._undo = Undo(
            unibee, ledger, cutover.dry_run, settle_s=settle_s, cutover=cutover, recorded_as=Code.GIVEN_BACK
        )
        self._uploader = Uploader(unibee, catalogue, ledger, migration.progress, self._note_import, settle_s)
        self._context = CompareContext(unibee, catalogue, unibee.incomplete_ids(), False)
        self._imported: set[str] = set()
        self._to_check_late: list[str] = []

    def hand_over(self, entries: list[Entry]) -> Job:
        """Import a customer's queued rows. Verify each, read it from Stripe again, and stop it there."""
        yield from self._uploader.import_customer(entries, 1, _ignore)
        ids = [entry.id for entry in entries]
        self._old_ids.update((entry.id, entry.unibee_id) for entry in entries if entry.unibee_id)
        doubtful = [entry.id for entry in self._unsettled(ids)]
        for round_number in range(2, MOST_ROUNDS + 1):
            if unsettled := self._unsettled(doubtful):
                yield subscription_importer.SWITCH_LAG_S
                yield from self._uploader.import_customer(unsettled, round_number, _ignore)
        for entry in self._ledger.named(ids):
            if entry.outcome == Outcome.READY:
                continue  # an interruption came before its turn
            result = yield from self._after_import(entry)
            if entry.id in doubtful and result.outcome == Outcome.IMPORTED:
                self._to_check_late.append(entry.id)
            else:
                self._report(entry, result)

    def late_checks(self) -> Iterable[Job]:
        """UniBee can drop a scheduled update or a discount after it has read back right, so those are verified last."""
        entries, self._to_check_late = self._ledger.named(self._to_check_late), []
        return map(self._check_late, entries)

    def stop(self, entries: list[Entry]) -> Job:
        """Finish the handover of rows that an earlier command imported."""
        for entry in entries:
            if (objection := self._objection(entry)) is None:
                result = yield from self._stop_at_stripe(entry)
            elif objection.code == Code.UNDONE:
                result = yield from self._give_back(entry, objection)
            else:
                result = self._stop_despite(entry, objection)
            self._report(entry, result)

    def check_stop(self, entries: list[Entry]) -> Job:
        """For a dry run: name the rows that `stop` would leave to be settled by hand."""
        for entry in entries:
            if (objection := self._objection(entry)) and objection.code != Code.UNDONE:
                self._report(entry, self._stop_despite(entry, objection))
        yield from ()

    def give_back(self, entries: list[Entry], why: dict[str, str]) -> Job:
        """Return rows to Stripe whose changes there UniBee cannot take as an update. `why` is by subscription id."""
        for entry in entries:
            problem = Code.CHANGED_AT_SOURCE.because(why[entry.id])
            self._report(entry, (yield from self._give_back_if_untouched(entry, problem)))

    def check_reissued(self, entries: list[Entry]) -> Job:
        """Name the rows whose open renewal invoice has lost its credit or discount. Only a person can cancel it."""
        for entry in entries:
            with suppress(CallError):  # the next pass looks again
                for copy in self._copies_of(entry):
                    for found in Comparison(entry, copy, self._context).differences(customer_left=False):
                        if found.kind == Kind.REISSUED:
                            problem = f"{found.kind.summary}: {found}. {found.kind.next_step}"
                            self._report(entry, _left_as_it_is(None, problem))
        yield from ()

    def report_cut_short(self, entries: list[Entry]) -> None:
        """For rows whose job an error has ended. Those that reached UniBee may not be stopped at Stripe."""
        reason = Code.INTERRUPTED.because("the pass ended between its import and its stop, so run it again")
        for entry in entries:
            if entry.stage in SENT_STAGES:
                biller = Biller.UNIBEE if entry.stop == Stop.STOPPED else Biller.BOTH
                self._report(entry, HandoverResult(Outcome.UNFINISHED, biller, (reason,)))

    def _report(self, entry: Entry, result: HandoverResult) -> None:
        old_id = self._old_ids.get(entry.id, entry.unibee_id)
        if old_id != entry.unibee_id and result.biller != Biller.STRIPE:
            result = result._replace(replaced=ReplacedCopy(entry.id, old_id, entry.unibee_id))
        self._tell(entry, result)

    def _note_import(self, entry: Entry, outcome: Outcome, reasons: tuple[Reason, ...]) -> None:
        self._imported.add(entry.id)

    def _unsettled(self, ids: list[str]) -> list[Entry]:
        waiting = [name for name in ids if name not in self._imported]
        return [entry for entry in self._ledger.named(waiting) if entry.stage == Stage.BEGUN]

    def _after_import(self, entry: Entry) -> _Steps:
        assert entry.spec
        if entry.stage == Stage.BEGUN:
            return (yield from self._give_back(entry, entry.reasons[0]))
        if entry.stage != Stage.DONE:
            return HandoverResult(entry.outcome, Biller.STRIPE, entry.reasons)
        if objection := self._objection(entry):
            return (yield from self._give_back(entry, objection))
        if not entry.spec.terms.totals:
            return HandoverResult(Outcome.IMPORTED, Biller.ENDING)
        return (yield from self._stop_at_stripe(entry))

    def _check_late(self, entry: Entry) -> Job:
        if objection := self._objection(entry):
            yield from self._uploader.import_customer([entry], 2, _ignore)  # the importer can put either back
            yield subscription_importer.SWITCH_LAG_S
            yield from self._uploader.import_customer(self._ledger.named([entry.id]), 3, _ignore)
            objection = self._objection(entry)
        if objection:
            self._report(entry, (yield from self._give_back(entry, objection)))
        else:
            self._report(entry, HandoverResult(Outcome.IMPORTED, Biller.UNIBEE))

    def _objection(self, entry: Entry) -> Reason | None:
        """How UniBee differs from what the ledger sent, by the comparison that `reconcile` makes."""
        try:
            copies = self._copies_of(entry)
            if not copies:
                return Code.NOT_A_MATCH.because("UniBee does not have it")
            if len(copies) > 1:
                return Code.NOT_A_MATCH.because(f"it is there as {' and '.join(c.subscription.id for c in copies)}")
            if copies[0].subscription.withdrawn:
                return Code.UNDONE.because("an earlier pass was cut short while it was giving it back")
            found = Comparison(entry, copies[0], self._context).differences(customer_left=False)
        except CallError as error:
            return Code.OUT_OF_RETRIES.because(f"UniBee could not be read: {error}")
        shown = "; ".join(f"{each.kind.replace('_', ' ')}: {each}" for each in found if each.kind.affects_renewals)
        return Code.NOT_A_MATCH.because(shown) if shown else None

    def _copies_of(self, entry: Entry) -> list[ListedSubscription]:
        """Its live copies in UniBee, or else the latest one."""
        assert entry.subscription
        if entry.unibee_customer_id:
            rows = self._unibee.rows_by_ids(entry.unibee_customer_id, entry.unibee_id)
        else:
            customer = self._unibee.find_customer(entry.subscription.customer)
            rows = self._unibee.rows_of(customer) if customer else []
        copies = [row for row in rows if fold(row.subscription.external_id) == fold(entry.id)]
        copies.sort(key=lambda row: row.subscription.number)
        return [row for row in copies if row.subscription.live] or copies[-1:]

    def _read_stripe(self, entry: Entry) -> FreshRead | None:
        """None where Stripe will not show this one, which must not end the pass for the others."""
        try:
            return self._cutover.read(entry)
        except StripeRefused:
            return None

    def _stop_at_stripe(self, entry: Entry) -> _Steps:
        fresh = self._read_stripe(entry)
        if fresh is None:
            return (yield from self._give_back(entry, Code.NOT_AT_STRIPE.because("Stripe would not show it again")))
        result = self._cutover.stop_row(entry, fresh)
        if result.outcome in NEEDS_ATTENTION:
            return (yield from self._give_back(entry, result.reasons[0]))
        return HandoverResult(Outcome.IMPORTED, Biller.UNIBEE)

    def _stop_despite(self, entry: Entry, objection: Reason) -> HandoverResult:
        """One that is stopped already is UniBee's, whatever has become of it there. Any other is not stopped."""
        fresh = self._read_stripe(entry)
        if fresh and fresh.record.stopped_by_us:
            self._cutover.stop_row(entry, fresh)
            return HandoverResult(Outcome.UNCHANGED, Biller.UNIBEE)
        return self._disputed(entry, fresh, f"it is not stopped at Stripe, because in UniBee: {objection.message}")

    def _disputed(self, entry: Entry, fresh: FreshRead | None, problem: str) -> HandoverResult:
        """One that is over in UniBee and renews at Stripe must not get the usual advice, which is to stop Stripe."""
        with suppress(CallError):
            renews = fresh and not fresh.record.will_not_renew
            if renews and not any(copy.subscription.live for copy in self._copies_of(entry)):
                return HandoverResult(Outcome.HELD, Biller.STRIPE, (Code.SETTLE_BY_HAND.because(_ONLY_AT_STRIPE),))
        return _left_as_it_is(fresh, problem)

    def _give_back_if_untouched(self, entry: Entry, problem: Reason) -> _Steps:
        """Cancelling it would also discard whatever the customer or the merchant has changed in UniBee."""
        assert entry.spec
        objection = self._objection(entry) if entry.stage == Stage.DONE else None
        if objection is None or objection.code == Code.UNDONE:
            return (yield from self._give_back(entry, problem))
        fresh = self._read_stripe(entry)
        left_stripe = fresh and fresh.record.status in OVER and self._unibee.now() >= entry.spec.renews_at
        if left_stripe and objection.code == Code.NOT_A_MATCH:
            return HandoverResult(Outcome.UNCHANGED, Biller.UNIBEE)  # someone has dealt with it in UniBee
        return self._disputed(entry, fresh, f"at Stripe: {problem.message}. In UniBee: {objection.message}")

    def _give_back(self, entry: Entry, problem: Reason) -> _Steps:
        (entry,) = self._ledger.named([entry.id])
        undone = yield from self._undo.undo_row(entry, source_may_end=True)
        voids = any(warning.code == Code.INVOICE_VOIDED for warning in undone.warnings)
        if undone.outcome == Outcome.READY:  # in a dry run
            reasons = (Code.GIVEN_BACK.because(problem.message),)
            return HandoverResult(Outcome.HELD, Biller.STRIPE, reasons, voids_invoice=voids)
        fresh = self._read_stripe(entry)
        if undone.outcome != UNDONE:
            obstacles = "; ".join(reason.message for reason in undone.reasons)
            return _left_as_it_is(fresh, f"{problem.message}. It cannot go back to Stripe: {obstacles}")
        if fresh:
            self._snapshot.update(entry.id, fresh.raw)
        code = Code.GIVEN_BACK if problem.code in _PASSING_FAILURES else Code.HANDOVER_FAILED
        reasons = (code.because(problem.message),)
        self._ledger.settle(entry.id, Outcome.HELD, Stage.UNDONE, reasons)
        return HandoverResult(Outcome.HELD, Biller.STRIPE, reasons, voids_invoice=voids)


def _left_as_it_is(fresh: FreshRead | None, problem: str) -> HandoverResult:
    biller = Biller.BOTH if fresh and not fresh.record.will_not_renew else Biller.UNIBEE
    return HandoverResult(Outcome.HELD, biller, (Code.SETTLE_BY_HAND.because(problem),))


def _ignore(count: int) -> None:
    pass
