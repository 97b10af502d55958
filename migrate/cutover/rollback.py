"""Rolls subscriptions back to their source: resumes any that are stopped at Stripe, then cancels them in UniBee.

Both sides are checked before either is changed, so a subscription that cannot go back is left exactly as it is.
"""

from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass, field
from itertools import islice

from migrate.cutover import rollback_checks as checks
from migrate.cutover.stop_resume import Cutover, FreshRead, refused
from migrate.importer import subscription_importer
from migrate.importer.customer_lookup import copy_in_unibee
from migrate.importer.write_journal import WriteJournal
from migrate.ledger.entries import RESUME_STEP, STOP_STEP, AttemptResult, Entry
from migrate.ledger.ledger import Ledger
from migrate.model import dates
from migrate.model.decisions import NEEDS_ATTENTION, SENT_STAGES, Outcome, Stage
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.model.unibee_state import CustomerState, RemoteSubscription
from migrate.reports.cutover_result import UNCHANGED, CutoverResult, RowResult, held
from migrate.sources.protocol import SubscriptionSource
from migrate.steps import ImportGoal, StepContext, left_after_undo, undo_writes
from migrate.stripe.sdk_connection import StripeRefused
from migrate.system.progress import Progress
from migrate.unibee import writes
from migrate.unibee.client import UniBee
from migrate.unibee.job_pool import Job
from migrate.unibee.replies import CallError, Refused
from migrate.unibee.writes import Write

UNDONE = "undone"
_CANCEL = "undo"
_BATCH = 500
_MOST_TRIES = 8
_NEVER_SENT = (AttemptResult.NOT_SENT, AttemptResult.REFUSED)
# Writes of the import itself that could still land, and so revive the subscription or add its credit.
_LATE = (Step.IMPORT, Step.RESTORE, Step.CREDIT)


@dataclass
class Undo:
    """The ledger must be open for writing, except in a dry run."""

    unibee: UniBee
    ledger: Ledger
    dry_run: bool = False
    settle_s: float = 30
    progress: Progress = field(default_factory=Progress)
    # Is given the plan and the number of subscriptions to undo, and raises to call the command off.
    confirm: Callable[[CutoverResult, int], None] = lambda result, count: None
    cutover: Cutover | None = None  # with it, Stripe is asked about its own subscriptions, and resumed
    recorded_as: Code = Code.UNDONE  # `stripe sync` leaves at Stripe what is recorded as undone

    def __post_init__(self) -> None:
        self.ledger.check_target(self.unibee.merchant.url, self.unibee.merchant.id)
        self._catalogue = self.unibee.catalogue()
        self._charges_ahead = self._catalogue.charges_ahead

    def run(self, source: SubscriptionSource | None = None, only: Collection[str] = ()) -> CutoverResult:
        """`source` is a fresh export, which must then show each subscription renewing unless Stripe is asked."""
        result = CutoverResult(dry_run=self.dry_run)
        renewing = checks.renewing_in(source) if source else None
        accounts = self._plan(result, renewing, only)
        count = sum(map(len, accounts.values()))
        if self.dry_run or not count:
            return result
        self.confirm(result, count)
        self.ledger.start_run("undo")
        with result.writing(self.progress), self.progress.phase("Undoing", count, sending=True) as advance:

            def job(ids: list[str]) -> Job:
                for entry in self.ledger.named(ids):
                    result.note(entry.id, (yield from self.undo_row(entry, renewing)))
                    advance(1)

            self.unibee.pool.run(map(job, accounts.values()), self.progress.stop)
        return result

    def _plan(
        self, result: CutoverResult, renewing: checks.Renewing | None, only: Collection[str]
    ) -> dict[str, list[str]]:
        """The ids to undo, by customer."""
        accounts: dict[str, list[str]] = {}
        entries = iter(self.ledger.named(only)) if only else filter(_may_be_in_unibee, self.ledger.entries())
        with self.progress.phase("Checking") as advance:
            while batch := list(islice(entries, _BATCH)):
                row_results = self.unibee.pool.map(lambda entry: self._check(entry, renewing)[0], batch)
                for entry, row_result in zip(batch, row_results, strict=True):
                    result.note(entry.id, row_result)
                    if row_result.outcome == Outcome.READY:
                        accounts.setdefault(entry.account, []).append(entry.id)
                advance(len(batch))
        return accounts

    def undo_row(
        self, entry: Entry, renewing: checks.Renewing | None = None, *, source_may_end: bool = False
    ) -> Generator[float, None, RowResult]:
        """Roll one subscription back, yielding the seconds to wait in between. A rerun finishes one that is cut short.

        `source_may_end` also lets through a subscription that its customer has cancelled at Stripe.
        """
        try:
            plan, fresh = self._check(entry, renewing, source_may_end)
        except CallError as error:
            return RowResult(Outcome.FAILED, (Code.UNDO_CUT_SHORT.because(f"nothing was changed: {error}"),))
        if plan.outcome != Outcome.READY or self.dry_run:
            return plan
        result = yield from self._resume_and_cancel(entry, fresh)
        voided = tuple(warning for warning in plan.warnings if warning.code == Code.INVOICE_VOIDED)
        return result._replace(warnings=result.warnings + voided) if result.outcome == UNDONE else result

    def _resume_and_cancel(self, entry: Entry, fresh: FreshRead | None) -> Generator[float, None, RowResult]:
        if not (self.cutover and fresh and fresh.needs_resume):
            return (yield from self._cancel(entry))
        if (resumed := self.cutover.resume_row(entry, fresh)).outcome in NEEDS_ATTENTION:
            state = "it may renew at Stripe again, and is still live in UniBee"
            return resumed._replace(warnings=(Code.BOTH_WILL_BILL.because(state),))
        result = yield from self._cancel(entry)
        if result.outcome == UNDONE or (result.outcome != Outcome.UNFINISHED and self.cutover.stop_again(entry)):
            return result
        return result._replace(warnings=(Code.BOTH_WILL_BILL.because("it is resumed at Stripe, and live in UniBee"),))

    def _check(
        self, entry: Entry, renewing: checks.Renewing | None, source_may_end: bool = False
    ) -> tuple[RowResult, FreshRead | None]:
        """What an undo would do, and the subscription as Stripe shows it, if Stripe was asked."""
        if entry.may_be_taken_over and self._is_live(entry):
            return held(Code.NOT_CREATED_HERE, "UniBee bills it, and this ledger has no record of its import"), None
        if entry.stage not in SENT_STAGES or entry.spec is None:
            return UNCHANGED, None
        if Step.HISTORY in entry.spec.terms.steps:
            history = Code.ENDS_ANYWAY.because("it is only history, which UniBee keeps")
            return RowResult(Outcome.SKIPPED, (history,)), None
        if not (entry.created or source_may_end or self._was_stopped(entry)):
            return held(Code.NOT_CREATED_HERE, "it was in UniBee already, and a run adopted it"), None
        customer_state = self._look(entry)
        voided = _voided_invoices(entry, customer_state)
        ready = RowResult(Outcome.READY, (), left_after_undo(self._context(entry, customer_state)) + voided)
        if not _live(entry, customer_state) and self._was_begun(entry):
            return ready, None  # only its credit is left to take back
        try:
            fresh = self.cutover.read(entry) if self.cutover else None
        except StripeRefused as refusal:
            return refused(refusal), None
        if fresh:
            at_source = checks.why_stripe_will_not_bill(entry, fresh, may_end=source_may_end)
        else:
            at_source = checks.why_source_may_not_bill(entry, renewing)
        return self._why_unibee_keeps_it(entry, customer_state) or at_source or ready, fresh

    def _why_unibee_keeps_it(self, entry: Entry, customer_state: CustomerState) -> RowResult | None:
        assert entry.spec
        live, known = _live(entry, customer_state), customer_state.find(entry.id)
        if not live and entry.stage == Stage.DONE and not entry.spec.terms.ends and not self._was_begun(entry):
            return held(Code.CHANGED_IN_UNIBEE, f"it is {known.status if known else 'gone'} in UniBee already")
        for remote in live:
            charging_from = remote.period_end - self._charges_ahead
            if refusal := checks.why_unibee_keeps_it(entry, remote, charging_from, self.unibee.now()):
                return refusal
            # Cancelling voids an invoice that UniBee has issued ahead, but the customer may have paid it early.
            if remote.open_invoice and self._is_paid(remote, customer_state):
                return held(Code.ALREADY_BILLED, f"its renewal of {dates.show(remote.period_end)} is paid in UniBee")
        return None

    def _is_live(self, entry: Entry) -> bool:
        remote = copy_in_unibee(entry, self.unibee)
        return bool(remote and remote.live)

    def _is_paid(self, remote: RemoteSubscription, customer_state: CustomerState) -> bool:
        assert customer_state.customer
        rows = self.unibee.rows_of(customer_state.customer)
        return any(row.id == remote.id and invoice and invoice.status == "paid" for row, _, invoice in rows)

    def _was_stopped(self, entry: Entry) -> bool:
        """A stop at Stripe shows that a migration put it in UniBee, even if this ledger only adopted it."""
        steps = {attempt.step for attempt in self.ledger.attempts(entry.id)}
        return bool(entry.stop or steps & {STOP_STEP, RESUME_STEP})

    def _was_begun(self, entry: Entry) -> bool:
        """A cancellation of ours may have reached UniBee since the last import."""
        sent = [each.step for each in self.ledger.attempts(entry.id) if each.result not in _NEVER_SENT]
        return [step for step in sent if step in (_CANCEL, Step.IMPORT)][-1:] == [_CANCEL]

    def _look(self, entry: Entry) -> CustomerState:
        assert entry.subscription and entry.spec
        customer = self.unibee.find_customer(entry.subscription.customer)
        return self.unibee.customer_state(customer, with_credit=bool(entry.spec.terms.credits))

    def _context(self, entry: Entry, customer_state: CustomerState) -> StepContext:
        assert entry.subscription and entry.spec
        return StepContext(ImportGoal(entry.subscription, entry.spec), customer_state, self._catalogue)

    def _writes_needed(self, entry: Entry, customer_state: CustomerState) -> dict[str, Write]:
        """By their names in the ledger. The cancellation comes first: without its credit it would bill too much."""
        live = _live(entry, customer_state)
        cancel = {_CANCEL: writes.cancel_quietly(live[0].id)} if live else {}
        others = undo_writes(self._context(entry, customer_state))
        return cancel | {f"{_CANCEL} {step}": write for step, write in others.items()}

    def _cancel(self, entry: Entry) -> Generator[float, None, RowResult]:
        """Read UniBee, make the one write that is still needed, and read again, until none is."""
        journal = WriteJournal(self.unibee, self.ledger, entry.id, self.settle_s)
        journal.recall()
        tries, trouble = 0, "UniBee accepts the call, and it does not take effect"
        while tries < _MOST_TRIES:
            try:
                customer_state = self._look(entry)
                needed = self._writes_needed(entry, customer_state)
                if wait := journal.wait_needed((*needed, *_LATE)):
                    yield min(wait, subscription_importer.POLL_S)
                    continue
                if refusal := self._why_unibee_keeps_it(entry, customer_state):
                    return refusal
                if not needed:
                    return self._finish(entry, customer_state)
                tries += 1
                if row_result := self._write(entry, customer_state, journal, *next(iter(needed.items()))):
                    return row_result
            except CallError as error:
                tries, trouble = tries + 1, str(error)
                yield max(error.retry_after, 0.1 * tries)
        return RowResult(Outcome.UNFINISHED, (Code.UNDO_CUT_SHORT.because(trouble),))

    def _write(
        self, entry: Entry, customer_state: CustomerState, journal: WriteJournal, step: str, write: Write
    ) -> RowResult | None:
        try:
            journal.send(step, write)
        except Refused as refusal:
            if step == _CANCEL:
                return RowResult(Outcome.FAILED, (Code.UNDO_CUT_SHORT.because(f"UniBee refused: {refusal}"),))
            credits = sum(customer_state.credit_moves)
            message = f"it is cancelled, and UniBee refused to take {credits:,} credits back: {refusal}"
            return self._finish(entry, customer_state)._replace(reasons=(Code.CREDIT_STAYS.because(message),))
        return None

    def _finish(self, entry: Entry, customer_state: CustomerState) -> RowResult:
        reason = self.recorded_as.because(f"it was cancelled in UniBee on {dates.show(self.unibee.now())}")
        with self.ledger.transaction():
            self.ledger.settle(entry.id, Outcome.HELD, Stage.UNDONE, (reason,))
            self.ledger.mark_stop(entry.id, None)
        return RowResult(UNDONE, (), left_after_undo(self._context(entry, customer_state)))


def _may_be_in_unibee(entry: Entry) -> bool:
    return entry.stage != Stage.UNSENT or entry.may_be_taken_over


def _voided_invoices(entry: Entry, customer_state: CustomerState) -> tuple[Reason, ...]:
    """The cancellation itself is silent, but UniBee always mails a customer whose open invoice it voids."""
    return tuple(
        Code.INVOICE_VOIDED.because(f"UniBee has issued its invoice for {dates.show(remote.period_end)}")
        for remote in _live(entry, customer_state)
        if remote.open_invoice
    )


def _live(entry: Entry, customer_state: CustomerState) -> list[RemoteSubscription]:
    return [remote for remote in customer_state.under(entry.id) if remote.live]
