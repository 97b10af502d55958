"""Stops Stripe from renewing what UniBee now bills, and takes that back."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import NamedTuple, TypeVar

from migrate.ledger.entries import RESUME_STEP, STOP_STEP, AttemptResult, Entry, Stop
from migrate.ledger.ledger import Ledger
from migrate.model import dates
from migrate.model.decisions import Outcome, Stage
from migrate.model.errors import TargetError
from migrate.model.reasons import Code
from migrate.reports.command_result import READY, UNCHANGED, CommandResult, RowResult, held
from migrate.stripe.connection import ENDED, StripeConnection, StripeRefused
from migrate.stripe.writer import StripeState, StripeWriter
from migrate.system.progress import Progress
from migrate.unibee.job_pool import Job, JobPool
from migrate.unibee.throttle import Throttle

T = TypeVar("T")

STOPPED, RESUMED = RowResult("stopped"), RowResult("resumed")
_ROUTE = "POST /v1/subscriptions"
_RENEWING = ("active", "trialing")


class _Row(NamedTuple):
    id: str
    stripe_id: str
    renews_at: datetime
    mark: Stop | None
    objection: str = ""


def stripe_id_of(entry: Entry) -> str:
    """Without the id prefix, which the customer's id has too. Empty if it is not one of Stripe's ids."""
    prefix, found, rest = entry.id.rpartition("sub_")
    customer = entry.subscription.customer.id if entry.subscription else ""
    return found + rest if found and (not customer or customer.startswith(prefix)) else ""


@dataclass
class Cutover:
    """The ledger must be open for writing, except in a dry run."""

    stripe: StripeConnection
    ledger: Ledger
    dry_run: bool = False
    progress: Progress = field(default_factory=Progress)
    # Sees how things stand and how many subscriptions may change, and raises to call it off.
    confirm: Callable[[CommandResult, int], None] = lambda result, count: None

    def __post_init__(self) -> None:
        self._throttle, self.account = Throttle(self.stripe.rate or 1000), StripeWriter(self.stripe)

    def stop(self, objections: Mapping[str, str], only: Collection[str] = ()) -> CommandResult:
        """`objections` comes from a reconciliation just made: by id, what differs, or nothing for a match."""
        result, rows = CommandResult(dry_run=self.dry_run), []
        for entry in self.ledger.named(only) if only else self.ledger.entries():
            if entry.spec and entry.stage in (Stage.BEGUN, Stage.DONE):
                objection = objections.get(entry.id, "it was not reconciled")
                row = _Row(entry.id, stripe_id_of(entry), entry.spec.renews_at, entry.stop, objection)
                row_result = _without_stripe(row, renews=bool(entry.spec.terms.totals))
                result.note(entry.id, row_result or (UNCHANGED if entry.stop == Stop.STOPPED else READY))
                rows += [] if row_result else [row]
            elif only:
                result.note(entry.id, held(Code.NOT_A_MATCH, "it is not in UniBee, so Stripe must go on billing it"))
        rows.sort(key=lambda row: (row.mark == Stop.STOPPED, row.renews_at))
        return self._work(result, "stop", rows, self._stop)

    def resume(self, only: Collection[str] = ()) -> CommandResult:
        result, rows = CommandResult(dry_run=self.dry_run), []
        for entry in self.ledger.named(only) if only else self.ledger.entries():
            if entry.stop and entry.spec:
                rows.append(_Row(entry.id, stripe_id_of(entry), entry.spec.renews_at, entry.stop))
            if entry.stop or only:
                result.note(entry.id, READY if entry.stop else UNCHANGED)
        return self._work(result, "resume", sorted(rows, key=lambda row: row.renews_at), self._resume)

    def _work(
        self, result: CommandResult, verb: str, rows: list[_Row], act: Callable[[_Row, StripeState], RowResult]
    ) -> CommandResult:
        if not rows:
            return result
        if not self.dry_run:
            self.confirm(result, len(rows))
            self.ledger.start_run(f"stripe {verb}")
        title = "Reading from Stripe" if self.dry_run else "Updating Stripe"
        with (
            result.writing(self.progress),
            self.progress.phase(title, len(rows), sending=not self.dry_run) as advance,
            closing(JobPool(self._throttle)) as pool,
        ):

            def job(row: _Row) -> Job:
                result.note(row.id, self._look_and(act, row))
                advance(1)
                yield from ()

            pool.run(map(job, rows), self.progress.stop)
        return result

    def _look_and(self, act: Callable[[_Row, StripeState], RowResult], row: _Row) -> RowResult:
        try:
            state = self._paced(partial(self.account.look, row.stripe_id))
            return act(row, state) if state else held(Code.NOT_AT_STRIPE, f"Stripe has no subscription {row.stripe_id}")
        except StripeRefused as refusal:
            return RowResult(Outcome.FAILED, (Code.STRIPE_REFUSED.because(str(refusal)),))

    def _stop(self, row: _Row, state: StripeState) -> RowResult:
        same_period = dates.same_minute(state.period_end, row.renews_at)
        if same_period and (state.stopped_by_us or self._ended_by_hand(row, state)):
            self._settle(row, Stop.STOPPED)
            return (
                held(Code.NOT_A_MATCH, f"it is stopped at Stripe, and {row.objection}") if row.objection else UNCHANGED
            )
        # The mark keeps `undo` away, so a finished stop loses it only where Stripe renews again.
        if not (row.mark == Stop.STOPPED and state.will_not_renew):
            self._settle(row, None)
        if row.objection:
            return held(Code.NOT_A_MATCH, row.objection)
        if not same_period:
            ends = f"{dates.show(state.period_end)} at Stripe, and was imported to end {dates.show(row.renews_at)}"
            return held(Code.PERIOD_MOVED, f"its period ends {ends}")
        if state.will_not_renew:
            return held(
                Code.CHANGED_AT_SOURCE, "someone else has cancelled it at Stripe, and UniBee will still bill it"
            )
        if state.status not in _RENEWING:
            return held(Code.CHANGED_AT_SOURCE, f"it is {state.status} at Stripe")
        if state.schedule_id:
            message = f"schedule {state.schedule_id} manages it, so both systems will bill it"
            if not self.dry_run:
                self.ledger.conclude(self.ledger.intend(row.id, STOP_STEP, _ROUTE), AttemptResult.NOT_SENT, message)
            return held(Code.ON_A_SCHEDULE, message)
        if state.cancel_at:
            return held(Code.CHANGED_AT_SOURCE, f"it is now set to end at Stripe on {dates.show(state.cancel_at)}")
        if self.dry_run:
            return READY
        after = self._change(row, STOP_STEP, partial(self.account.stop, row.stripe_id, state))
        if not dates.same_minute(after.period_end, row.renews_at):
            return held(Code.PERIOD_MOVED, "Stripe renewed it in the moment before it was stopped")
        return STOPPED

    def _ended_by_hand(self, row: _Row, state: StripeState) -> bool:
        """An earlier `stop` asked for its schedule to be ended with the period, and that has been done."""
        if not (state.cancel_at and dates.same_minute(state.cancel_at, row.renews_at)):
            return False
        return any(
            attempt.step == STOP_STEP and attempt.result == AttemptResult.NOT_SENT
            for attempt in self.ledger.attempts(row.id)
        )

    def _resume(self, row: _Row, state: StripeState) -> RowResult:
        if not state.will_not_renew:
            self._settle(row, None)
            return UNCHANGED
        if state.status in ENDED:
            return held(Code.CANNOT_RESUME, "it has already ended at Stripe")
        if not state.stopped_by_us:
            return held(Code.CANNOT_RESUME, "it was set to end at Stripe by hand, not by `stripe stop`")
        self._settle(row, Stop.STOPPED)
        if self.dry_run:
            return READY
        self._change(row, RESUME_STEP, partial(self.account.resume, row.stripe_id, state))
        return RESUMED

    def _change(self, row: _Row, step: str, call: Callable[[], StripeState]) -> StripeState:
        """The mark is set before the call, so that no later run takes our own stop for a customer's cancellation."""
        before, during, after = (
            (None, Stop.STOPPING, Stop.STOPPED) if step == STOP_STEP else (Stop.STOPPED, Stop.RESUMING, None)
        )
        with self.ledger.transaction():
            self.ledger.mark_stop(row.id, during)
            attempt = self.ledger.intend(row.id, step, _ROUTE)
        try:
            state = self._paced(call)
        except StripeRefused as refusal:
            self._conclude(row, before, [attempt], AttemptResult.REFUSED, str(refusal))
            raise
        except TargetError as error:
            self.ledger.conclude(attempt, AttemptResult.LOST, str(error))
            raise
        self._conclude(row, after, [attempt], AttemptResult.OK)
        return state

    def _settle(self, row: _Row, mark: Stop | None) -> None:
        """Makes the ledger say what Stripe shows."""
        if row.mark != mark and not self.dry_run:
            doubts = [each for each in self.ledger.attempts(row.id, in_doubt=True) if each.route == _ROUTE]
            landed = (row.mark == Stop.STOPPING) == (mark == Stop.STOPPED)
            self._conclude(
                row, mark, (each.id for each in doubts), AttemptResult.LANDED if landed else AttemptResult.GIVEN_UP
            )

    def _conclude(
        self, row: _Row, mark: Stop | None, attempts: Iterable[int], result: AttemptResult, message: str | None = None
    ) -> None:
        with self.ledger.transaction():
            self.ledger.mark_stop(row.id, mark)
            for attempt in attempts:
                self.ledger.conclude(attempt, result, message)

    def _paced(self, call: Callable[[], T]) -> T:
        started = time.monotonic()
        answer = call()
        self._throttle.answered(_ROUTE, time.monotonic() - started)
        return answer


def _without_stripe(row: _Row, *, renews: bool) -> RowResult | None:
    """What can be told without asking Stripe."""
    if row.mark:
        return None
    if row.objection:
        return held(Code.NOT_A_MATCH, row.objection)
    if not renews:
        return RowResult(Outcome.SKIPPED, (Code.ENDS_ANYWAY.because("it was imported as ending, or as ended"),))
    return None if row.stripe_id else held(Code.NOT_AT_STRIPE, "its id is not one of Stripe's")
