"""Stops Stripe from renewing the subscriptions that UniBee now bills, and resumes them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple, TypeVar

from migrate.ledger.entries import RESUME_STEP, STOP_DONE, STOP_STEP, AttemptResult, Entry, Stop
from migrate.ledger.ledger import Ledger
from migrate.model import dates
from migrate.model.changes import PERIOD_END, Change, blocking, described
from migrate.model.decisions import SENT_STAGES, Outcome, Stage
from migrate.model.errors import TargetError
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import OVER, SourceRow, Subscription
from migrate.precheck.source_changes import ends_with_period, next_renewal, source_changes, without_only_card
from migrate.reports.cutover_result import READY, UNCHANGED, CutoverResult, RowResult, held
from migrate.sources import json_formats
from migrate.sources.stripe import stripe_subscription
from migrate.stripe.previews import InvoicePreviewer
from migrate.stripe.reader import StripeReader
from migrate.stripe.released_schedules import marked_schedule_id
from migrate.stripe.sdk_connection import Json, StripeConnection, StripeRefused
from migrate.stripe.writer import StripeWriter
from migrate.system.progress import Progress
from migrate.unibee.job_pool import Job, JobPool
from migrate.unibee.throttle import Throttle

T = TypeVar("T")

STOPPED, RESUMED = RowResult("stopped"), RowResult("resumed")
_ROUTE = "POST /v1/subscriptions"


class FreshRead(NamedTuple):
    """One subscription as Stripe has just shown it."""

    raw: Json
    record: Subscription

    @property
    def needs_resume(self) -> bool:
        """Whether any part of our stop is in force. A stop that was cut short may only have released the schedule."""
        return self.record.stopped_by_us or bool(marked_schedule_id(self.raw) and not self.record.will_not_renew)


class _Task(NamedTuple):
    order: tuple[bool, float]
    id: str
    objection: str = ""


@dataclass
class Cutover:
    """The ledger must be open for writing, except in a dry run. The methods for one row can be called from threads."""

    stripe: StripeConnection
    ledger: Ledger
    dry_run: bool = False
    progress: Progress = field(default_factory=Progress)
    # Is given the plan and the number of subscriptions that may change, and raises to call the command off.
    confirm: Callable[[CutoverResult, int], None] = lambda result, count: None
    defaults: Mapping[str, str] = field(default_factory=dict)  # as given to the run that imported the rows

    def __post_init__(self) -> None:
        self._reader, self._writer = StripeReader(self.stripe), StripeWriter(self.stripe)
        self._previewer = InvoicePreviewer(self.stripe)

    # Whole commands

    def stop(self, objections: Mapping[str, str], only: Collection[str] = ()) -> CutoverResult:
        """`objections` comes from a reconciliation just made: by id, what differs in UniBee, or nothing for a match."""
        result, tasks = CutoverResult(dry_run=self.dry_run), []
        for entry in self.ledger.named(only) if only else self.ledger.entries():
            if entry.spec and entry.stage in SENT_STAGES:
                objection = objections.get(entry.id, "it was not reconciled")
                done = entry.stop in STOP_DONE or not entry.spec.terms.totals
                settled = _settled_without_stripe(entry, objection)
                result.note(entry.id, settled or (_nothing_to_stop(entry) if done else READY))
                if not settled:
                    tasks.append(_Task((done, entry.spec.renews_at.timestamp()), entry.id, objection))
            elif only:
                result.note(entry.id, held(Code.NOT_A_MATCH, "it is not in UniBee, so Stripe must go on billing it"))
        return self._run(result, "stop", tasks, self.stop_row)

    def resume(self, only: Collection[str] = ()) -> CutoverResult:
        result, tasks = CutoverResult(dry_run=self.dry_run), []
        for entry in self.ledger.named(only) if only else self.ledger.entries():
            stopped = entry.stop or (entry.subscription and entry.subscription.stopped_by_us and not entry.spec)
            if stopped and entry.stripe_id:
                tasks.append(_Task((False, entry.spec.renews_at.timestamp() if entry.spec else 0), entry.id))
                result.note(entry.id, READY)
            elif only:
                result.note(entry.id, UNCHANGED)
        return self._run(result, "resume", tasks, lambda entry, fresh, _: self._resume_alone(entry, fresh))

    def _run(
        self, result: CutoverResult, verb: str, tasks: list[_Task], act: Callable[[Entry, FreshRead, str], RowResult]
    ) -> CutoverResult:
        if not tasks:
            return result
        if not self.dry_run:
            if count := result.counts[Outcome.READY] + result.counts[Outcome.UNCHANGED] * (verb == "stop"):
                self.confirm(result, count)
            self.ledger.start_run(f"stripe {verb}")
        title = "Reading from Stripe" if self.dry_run else "Updating Stripe"
        throttle = Throttle(self.stripe.rate or 1000)  # the connection paces the calls; this finds how many to overlap
        with (
            result.writing(self.progress),
            self.progress.phase(title, len(tasks), sending=not self.dry_run) as advance,
            closing(JobPool(throttle)) as pool,
        ):

            def job(task: _Task) -> Job:
                (entry,), started = self.ledger.named([task.id]), monotonic()
                result.note(entry.id, self._read_and(act, entry, task.objection))
                throttle.answered(_ROUTE, monotonic() - started)
                advance(1)
                yield from ()

            pool.run(map(job, sorted(tasks)), self.progress.stop)
        return result

    def _read_and(self, act: Callable[[Entry, FreshRead, str], RowResult], entry: Entry, objection: str) -> RowResult:
        try:
            fresh = self.read(entry)
        except StripeRefused as refusal:
            return refused(refusal)
        return act(entry, fresh, objection) if fresh else _not_at_stripe(entry)

    def _resume_alone(self, entry: Entry, fresh: FreshRead) -> RowResult:
        """Resuming without an undo leaves both systems billing, so each row says until when that can be put right."""
        renews_at = entry.spec.renews_at if entry.spec else next_renewal(fresh.record)
        in_unibee = entry.stage != Stage.UNDONE
        if not (in_unibee and renews_at and fresh.needs_resume and fresh.record.status not in OVER):
            return self.resume_row(entry, fresh)
        last_moment = renews_at - dates.LEAST_LEAD
        if self.stripe.now() >= last_moment:
            return held(Code.ALREADY_BILLED, f"UniBee is about to charge its renewal of {dates.show(renews_at)}")
        outcome = self.resume_row(entry, fresh)
        warning = Code.BOTH_WILL_BILL.because(f"unless it is cancelled in UniBee before {dates.show(last_moment)}")
        return outcome if outcome.reasons else outcome._replace(warnings=(warning,))

    # One row

    def read(self, entry: Entry) -> FreshRead | None:
        """None if Stripe does not have it."""
        raw = self._reader.subscription(entry.stripe_id) if entry.stripe_id else None
        if raw is None:
            return None
        fresh = self.fresh(entry, raw)
        # Only Stripe's preview shows a tax that it works out itself, or settles a doubt about the terms.
        needs_preview = fresh.record.doubts or (raw.get("automatic_tax") or {}).get("enabled")
        return self.fresh(entry, self._previewer.with_preview(raw)) if needs_preview else fresh

    def fresh(self, entry: Entry, raw: Json) -> FreshRead:
        """Make the record that an export of `raw` would give, with the id prefix under which it was imported."""
        text, prefix = json_formats.as_text(raw), entry.id.removesuffix(entry.stripe_id)
        row = SourceRow("Stripe", 1, (), [text])
        sub = stripe_subscription.subscription(json_formats.from_text(text), None, entry.position, row, self.defaults)
        return FreshRead(raw, sub._replace(id=entry.id, customer=sub.customer._replace(id=prefix + sub.customer.id)))

    def stop_row(self, entry: Entry, fresh: FreshRead, objection: str = "") -> RowResult:
        """Stop it only if Stripe shows the terms that UniBee has. `objection` is how UniBee differs from the ledger."""
        entry = self._record_stop_state(entry, fresh)
        assert entry.spec
        already = "it is stopped at Stripe, and " * (entry.stop in STOP_DONE and not fresh.record.cancelled_after_stop)
        if changes := self._changes(entry, fresh):
            moved = any(change.field == PERIOD_END for change in changes)
            code = Code.PERIOD_MOVED if moved else Code.CHANGED_AT_SOURCE
            return held(code, f"{already}Stripe shows {described(changes)}")
        if objection:
            return held(Code.NOT_A_MATCH, already + objection)
        if entry.stop in STOP_DONE or not entry.spec.terms.totals:
            return _nothing_to_stop(entry)
        return READY if self.dry_run else self._write_stop(entry, fresh)

    def resume_row(self, entry: Entry, fresh: FreshRead) -> RowResult:
        entry = self._record_stop_state(entry, fresh)
        if refusal := why_not_resumable(fresh):
            return refusal
        if not fresh.needs_resume:
            return UNCHANGED
        if self.dry_run:
            return READY
        try:
            self._write(entry, fresh, RESUME_STEP, lambda: self._writer.resume(fresh.raw))
        except StripeRefused as refusal_by_stripe:
            return refused(refusal_by_stripe)
        return RESUMED

    def stop_again(self, entry: Entry) -> bool:
        """Put back a stop that was just resumed for a rollback that then failed. Returns whether it is stopped."""
        fresh = self.read(entry)
        return bool(fresh and self._write_stop(entry._replace(stop=None), fresh) == STOPPED)

    def _changes(self, entry: Entry, fresh: FreshRead) -> tuple[Change, ...]:
        assert entry.subscription and entry.spec
        changes = source_changes(entry.subscription, entry.spec, fresh.record, stopped=entry.stop in STOP_DONE)
        customer = fresh.record.payment.stripe_customer
        return without_only_card(blocking(changes), entry.subscription, lambda: self._reader.cards_of(customer))

    def _write_stop(self, entry: Entry, fresh: FreshRead) -> RowResult:
        try:
            period_end = self._write(entry, fresh, STOP_STEP, lambda: self._writer.stop(fresh.raw))
        except StripeRefused as refusal:
            return refused(refusal)
        if not (fresh.record.period_end and dates.same_minute(period_end, fresh.record.period_end)):
            return held(Code.PERIOD_MOVED, "Stripe renewed it in the moment before it was stopped")
        return STOPPED

    # The ledger

    def _write(self, entry: Entry, fresh: FreshRead, step: str, call: Callable[[], T]) -> T:
        """The ledger is marked before the call, so that no later run takes our stop for a customer's cancellation."""
        during, after = (Stop.STOPPING, Stop.STOPPED) if step == STOP_STEP else (Stop.RESUMING, None)
        with self.ledger.transaction():
            self.ledger.mark_stop(entry.id, during)
            attempt = self.ledger.intend(entry.id, step, _ROUTE)
        try:
            answer = call()
        except StripeRefused as refusal:
            # With a schedule, an earlier call may have gone through, which only the next read can tell.
            unsure = fresh.raw["schedule"] or marked_schedule_id(fresh.raw)
            self._conclude(entry, during if unsure else entry.stop, [attempt], AttemptResult.REFUSED, str(refusal))
            raise
        except TargetError as error:
            self.ledger.conclude(attempt, AttemptResult.LOST, str(error))
            raise
        self._conclude(entry, after, [attempt], AttemptResult.OK)
        return answer

    def _record_stop_state(self, entry: Entry, fresh: FreshRead) -> Entry:
        """Make the ledger say what Stripe shows, and return the entry as it then is."""
        if fresh.record.stopped_by_us:
            stop: Stop | None = Stop.STOPPED
        elif fresh.needs_resume:
            stop = Stop.STOPPING
        else:  # a finished stop is forgotten only where Stripe renews again
            stop = entry.stop if entry.stop in STOP_DONE and fresh.record.will_not_renew else None
        if stop != entry.stop and not self.dry_run:
            doubts = [each.id for each in self.ledger.attempts(entry.id, in_doubt=True) if each.route == _ROUTE]
            landed = (entry.stop == Stop.STOPPING) == (stop == Stop.STOPPED)
            self._conclude(entry, stop, doubts, AttemptResult.LANDED if landed else AttemptResult.GIVEN_UP)
        return entry._replace(stop=stop)

    def _conclude(
        self,
        entry: Entry,
        stop: Stop | None,
        attempts: Iterable[int],
        result: AttemptResult,
        message: str | None = None,
    ) -> None:
        with self.ledger.transaction():
            self.ledger.mark_stop(entry.id, stop)
            for attempt in attempts:
                self.ledger.conclude(attempt, result, message)


def why_not_resumable(fresh: FreshRead) -> RowResult | None:
    """None if Stripe renews it, or will once our stop is reversed."""
    sub = fresh.record
    if sub.cancelled_after_stop:
        return held(Code.CANCELLED_AFTER_STOP, "the customer has cancelled it at Stripe since it was stopped")
    if sub.status in OVER:
        return held(Code.CANNOT_RESUME, "it has already ended at Stripe")
    if sub.will_not_renew and not sub.stopped_by_us:
        when = "with its period" if ends_with_period(sub) else "early"
        return held(Code.CANNOT_RESUME, f"it is set to end {when} at Stripe, and not by `stripe stop`")
    return None


def refused(refusal: StripeRefused) -> RowResult:
    return RowResult(Outcome.FAILED, (Code.STRIPE_REFUSED.because(str(refusal)),))


def _not_at_stripe(entry: Entry) -> RowResult:
    return held(Code.NOT_AT_STRIPE, f"Stripe has no subscription {entry.stripe_id}")


def _settled_without_stripe(entry: Entry, objection: str) -> RowResult | None:
    """The result of `stop` for a row that need not be read from Stripe."""
    assert entry.spec
    if entry.stop and entry.stripe_id:
        return None
    if objection:
        return held(Code.NOT_A_MATCH, objection)
    if entry.stripe_id and Step.HISTORY not in entry.spec.terms.steps:
        return None  # also one that was imported as ending, since the customer may have revived it
    if entry.stop or not entry.spec.terms.totals:
        return _nothing_to_stop(entry)
    return held(Code.NOT_AT_STRIPE, "its id is not one of Stripe's")


def _nothing_to_stop(entry: Entry) -> RowResult:
    if entry.spec and entry.spec.terms.totals:
        return UNCHANGED
    return RowResult(Outcome.SKIPPED, (Code.ENDS_ANYWAY.because("it was imported as ending, or as ended"),))
