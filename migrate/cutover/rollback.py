"""Takes back what a ledger created in UniBee, wherever the source will go on billing it."""

from collections.abc import Callable, Collection, Generator, Mapping
from dataclasses import dataclass, field
from itertools import islice

from migrate.importer import subscription_importer
from migrate.importer.write_journal import WriteJournal
from migrate.ledger.entries import RESUME_STEP, AttemptResult, Entry
from migrate.ledger.ledger import Ledger
from migrate.model import dates
from migrate.model.decisions import Outcome, Stage
from migrate.model.identity import fold
from migrate.model.import_spec import Step
from migrate.model.money import percent
from migrate.model.reasons import Code
from migrate.model.records import Reason, Status
from migrate.model.unibee_state import CustomerState, RemoteSubscription
from migrate.reports.command_result import UNCHANGED, CommandResult, RowResult, held
from migrate.sources.protocol import SubscriptionSource
from migrate.steps import mismatch
from migrate.system.progress import Progress
from migrate.unibee import writes
from migrate.unibee.client import UniBee
from migrate.unibee.job_pool import Job
from migrate.unibee.replies import CallError, Refused

UNDONE = "undone"
_CANCEL, _TAKE_CREDIT = "undo", "undo credit"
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
    # Sees what will be undone and how many that is, and raises to call it off.
    confirm: Callable[[CommandResult, int], None] = lambda result, count: None

    def __post_init__(self) -> None:
        self.ledger.check_target(self.unibee.merchant.url, self.unibee.merchant.id)
        self._charges_ahead = self.unibee.catalogue().charges_ahead

    def run(self, source: SubscriptionSource | None = None, only: Collection[str] = ()) -> CommandResult:
        """`source` is a fresh export, which must then show each subscription renewing."""
        result = CommandResult(dry_run=self.dry_run)
        accounts = self._plan(result, _renewing_in(source) if source else None, only)
        count = sum(map(len, accounts.values()))
        if self.dry_run or not count:
            return result
        self.confirm(result, count)
        self.ledger.start_run("undo")
        with result.writing(self.progress), self.progress.phase("Undoing", count, sending=True) as advance:

            def job(ids: list[str]) -> Job:
                for entry in self.ledger.named(ids):
                    result.note(entry.id, (yield from self._undo(entry)))
                    advance(1)

            self.unibee.pool.run(map(job, accounts.values()), self.progress.stop)
        return result

    def _plan(
        self, result: CommandResult, renewing: Mapping[str, bool] | None, only: Collection[str]
    ) -> dict[str, list[str]]:
        """The ids to undo, by customer."""
        accounts: dict[str, list[str]] = {}
        entries = iter(self.ledger.named(only)) if only else filter(_was_sent, self.ledger.entries())
        with self.progress.phase("Checking") as advance:
            while batch := list(islice(entries, _BATCH)):
                row_results = self.unibee.pool.map(lambda entry: self._predict(entry, renewing), batch)
                for entry, row_result in zip(batch, row_results, strict=True):
                    result.note(entry.id, row_result)
                    if row_result.outcome == Outcome.READY:
                        accounts.setdefault(entry.account, []).append(entry.id)
                advance(len(batch))
        return accounts

    def _predict(self, entry: Entry, renewing: Mapping[str, bool] | None) -> RowResult:
        if entry.stage not in (Stage.BEGUN, Stage.DONE) or entry.spec is None:
            return UNCHANGED
        if Step.HISTORY in entry.spec.terms.steps:
            return RowResult(Outcome.SKIPPED, (Code.ENDS_ANYWAY.because("it is only history, which UniBee keeps"),))
        if not entry.created:
            return held(Code.NOT_CREATED_HERE, "it was in UniBee already, and a run adopted it")
        customer_state = self._look(entry)
        only_credit_is_left = not _live(entry, customer_state) and self._was_begun(entry)
        refusal = None if only_credit_is_left else self._if_source_ends(entry, renewing)
        return (
            refusal
            or self._if_unibee_differs(entry, customer_state)
            or RowResult(Outcome.READY, (), _remains(entry, customer_state))
        )

    def _if_source_ends(self, entry: Entry, renewing: Mapping[str, bool] | None) -> RowResult | None:
        assert entry.subscription and entry.spec
        if entry.stop:
            return held(Code.STOPPED_AT_STRIPE, "it is stopped at Stripe, so nobody would bill it")
        if entry.spec.terms.ends:
            return held(Code.ENDS_AT_SOURCE, "it was imported as ending with its period")
        if renewing is not None:
            if fold(entry.id) not in renewing:
                return held(Code.ENDS_AT_SOURCE, "the export does not have it")
            return None if renewing[fold(entry.id)] else held(Code.ENDS_AT_SOURCE, "in the export it does not renew")
        if entry.subscription.stopped_by_us and not any(
            attempt.step == RESUME_STEP for attempt in self.ledger.attempts(entry.id)
        ):
            return held(Code.ENDS_AT_SOURCE, "it was already stopped at Stripe when it was imported")
        changed = next((reason for reason in entry.reasons if reason.code == Code.CHANGED_AT_SOURCE), None)
        return changed and held(Code.ENDS_AT_SOURCE, f"a later run found that {changed.message}")

    def _if_unibee_differs(self, entry: Entry, customer_state: CustomerState) -> RowResult | None:
        assert entry.spec
        specs = [entry.spec, *([entry.earlier.spec] if entry.earlier else [])]
        live, known = _live(entry, customer_state), customer_state.find(entry.id)
        if not live and entry.stage == Stage.DONE and not self._was_begun(entry):
            return held(Code.CHANGED_IN_UNIBEE, f"it is {known.status if known else 'gone'} in UniBee already")
        for remote in live:
            in_period = any(dates.same_minute(remote.period_end, spec.renews_at) for spec in specs)
            if not in_period and remote.period_start >= entry.spec.renews_at:
                return held(Code.ALREADY_BILLED, f"UniBee has renewed it until {dates.show(remote.period_end)}")
            if remote.open_invoice:
                return held(Code.ALREADY_BILLED, f"UniBee has invoiced its renewal of {dates.show(remote.period_end)}")
            if self.unibee.now() >= remote.period_end - self._charges_ahead:
                return held(Code.ALREADY_BILLED, f"UniBee is charging its renewal of {dates.show(remote.period_end)}")
            # An unfinished one may be unfinished just because it does not read back as it was sent.
            if (entry.stage == Stage.DONE or not in_period) and (change := mismatch(entry.spec, remote)):
                return held(Code.CHANGED_IN_UNIBEE, f"in UniBee {change}")
        return None

    def _was_begun(self, entry: Entry) -> bool:
        """A cancellation of ours may have reached UniBee since the last import."""
        sent = [each.step for each in self.ledger.attempts(entry.id) if each.result not in _NEVER_SENT]
        return [step for step in sent if step in (_CANCEL, Step.IMPORT)][-1:] == [_CANCEL]

    def _look(self, entry: Entry) -> CustomerState:
        assert entry.subscription and entry.spec
        customer = self.unibee.find_customer(entry.subscription.customer)
        return self.unibee.customer_state(customer, with_credit=bool(entry.spec.terms.credits))

    def _undo(self, entry: Entry) -> Generator[float, None, RowResult]:
        """Looks, makes the one write that is still needed, and looks again. Yields the seconds to wait."""
        journal = WriteJournal(self.unibee, self.ledger, entry.id, self.settle_s)
        journal.recall()
        tries, trouble = 0, "UniBee accepts the call, and it does not take effect"
        while tries < _MOST_TRIES:
            try:
                customer_state = self._look(entry)
                needed = [_CANCEL] * bool(_live(entry, customer_state)) + [_TAKE_CREDIT] * bool(
                    sum(customer_state.credit_moves)
                )
                if wait := journal.wait_needed((*needed, *_LATE)):
                    yield min(wait, subscription_importer.POLL_S)
                    continue
                if refusal := self._if_unibee_differs(entry, customer_state):
                    return refusal
                if not needed:
                    return self._finish(entry, customer_state)
                tries += 1
                if row_result := self._write(entry, customer_state, journal, needed[0]):
                    return row_result
            except CallError as error:
                tries, trouble = tries + 1, str(error)
                yield max(error.retry_after, 0.1 * tries)
        return RowResult(Outcome.UNFINISHED, (Code.UNDO_CUT_SHORT.because(trouble),))

    def _write(self, entry: Entry, customer_state: CustomerState, journal: WriteJournal, step: str) -> RowResult | None:
        """The cancellation comes first, since without its credit a live subscription would bill too much."""
        assert entry.spec and customer_state.customer
        moves = customer_state.credit_moves
        try:
            if step == _CANCEL:
                journal.send(step, writes.cancel_quietly(_live(entry, customer_state)[0].id))
            else:
                currency = entry.spec.terms.currency
                journal.send(step, writes.move_credit(customer_state.customer.id, currency, -sum(moves), len(moves)))
        except Refused as refusal:
            if step == _CANCEL:
                return RowResult(Outcome.FAILED, (Code.UNDO_CUT_SHORT.because(f"UniBee refused: {refusal}"),))
            message = f"it is cancelled, and UniBee refused to take {sum(moves):,} credits back: {refusal}"
            return self._finish(entry, customer_state)._replace(reasons=(Code.CREDIT_STAYS.because(message),))
        return None

    def _finish(self, entry: Entry, customer_state: CustomerState) -> RowResult:
        reason = Code.UNDONE.because(f"it was cancelled in UniBee on {dates.show(self.unibee.now())}")
        self.ledger.settle(entry.id, Outcome.HELD, Stage.UNDONE, (reason,))
        return RowResult(UNDONE, (), _remains(entry, customer_state))


def _was_sent(entry: Entry) -> bool:
    return entry.stage != Stage.UNSENT


def _live(entry: Entry, customer_state: CustomerState) -> list[RemoteSubscription]:
    return [remote for remote in customer_state.under(entry.id) if remote.live]


def _remains(entry: Entry, customer_state: CustomerState) -> tuple[Reason, ...]:
    """What an undo cannot take back."""
    remote = next(iter(customer_state.under(entry.id)), None)
    rate = entry.spec.terms.tax_rate if entry.spec else 0
    if not (remote and remote.switched and customer_state.customer):
        return ()
    locked = Code.CANNOT_RETURN.because("tax or a discount was carried")
    taxed = Code.TAX_STAYS.because(f"{customer_state.customer.email} keeps {percent(rate)}")
    return (locked, taxed) if rate and customer_state.customer.tax_rate == rate else (locked,)


def _renewing_in(source: SubscriptionSource) -> dict[str, bool]:
    return {
        fold(sub.id): not sub.will_not_renew and sub.status not in (Status.PAUSED, Status.UNKNOWN)
        for account in source.accounts()
        for sub in account.subscriptions
    }
