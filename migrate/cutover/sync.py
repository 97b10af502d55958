"""One pass of `stripe sync`: read Stripe, follow what has changed there, and hand over whatever can move.

Following needs no rules of its own. A row that changed is decided again by the precheck. If UniBee can take the change
as an update, it is updated. If not, it is given back to Stripe and decided once more as a new row, so that it either
moves again at once on its new terms or waits at Stripe like any other.
"""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import chain
from math import inf
from pathlib import Path

from migrate.cutover.handover import Handover, HandoverResult
from migrate.cutover.stop_resume import Cutover
from migrate.cutover.stripe_snapshot import StripeSnapshot
from migrate.cutover.sync_follow_up import alerts_among, next_pass
from migrate.cutover.sync_previews import SyncPreviews
from migrate.cutover.sync_review import RowState, SyncReview, Verdict
from migrate.importer import catalogue_setup
from migrate.importer.migration import Migration
from migrate.importer.uploader import Listener
from migrate.ledger.entries import Entry
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Outcome, Stage
from migrate.model.errors import InputError, MigrateError
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.model.unibee_state import Catalogue, Edition
from migrate.precheck.decider import Decider
from migrate.reports.run_summary import RunSummary
from migrate.reports.sync_summary import Biller, FollowedChange, SyncSummary, SyncWork
from migrate.sources import ReadOptions
from migrate.stripe.previews import InvoicePreviewer
from migrate.stripe.reader import StripeReader
from migrate.stripe.sdk_connection import StripeConnection
from migrate.unibee.client import UniBee
from migrate.unibee.job_pool import Job

COMMAND = "stripe sync"
_FEWEST_CUSTOMERS_AT_ONCE = 2
_SECONDS_A_HANDOVER = 3.5
_INVOICE_LIFE = timedelta(days=3)
_NOT_MOVED_AGAIN = frozenset({Code.HANDOVER_FAILED, Code.UNDONE})
_VOIDS_INVOICE = "Going back to Stripe voids these renewal invoices, and UniBee tells their customers so by e-mail"
_NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass
class StripeSync:
    """`migration` has the options that `run` takes. `confirm` sees the pass as planned, and raises to call it off."""

    stripe: StripeConnection
    migration: Migration
    reading: ReadOptions = field(default_factory=ReadOptions)
    retry_failed: bool = False
    previews: bool = True
    confirm: Callable[[SyncSummary], None] = lambda plan: None

    def dry_run_offline(self, edition: Edition | None) -> SyncSummary:
        """What Stripe alone can tell, as if nothing had been handed over yet."""
        with closing(self._read_stripe()) as snapshot:
            now = self.migration.as_of or self.stripe.now()
            catalogue = Catalogue(edition=edition or Edition.SELF_HOSTED)
            self.add_previews(snapshot, catalogue, None, now, dry_run=True)
            review = SyncReview(now, {}, {}, self.previews)
            run = replace(self.migration, review=review, as_of=now).dry_run_offline(snapshot, edition)
        return SyncSummary(run, SyncWork(hand_over=run.counts[Outcome.READY]))

    def run(self, unibee: UniBee, ledger_path: Path, *, dry_run: bool) -> SyncSummary:
        with ExitStack() as stack:
            ledger = None
            if not dry_run or Ledger.exists(ledger_path):
                ledger = stack.enter_context(Ledger(ledger_path, write=not dry_run, create=not dry_run))
                ledger.check_target(unibee.merchant.url, unibee.merchant.id)
            sync_pass = _Pass(self, unibee, ledger, stack.enter_context(closing(self._read_stripe())))
            return sync_pass.dry_run() if dry_run else sync_pass.carry_out()

    def add_previews(
        self, snapshot: StripeSnapshot, catalogue: Catalogue, ledger: Ledger | None, now: datetime, *, dry_run: bool
    ) -> None:
        if self.previews:
            migration, previewer = self.migration, InvoicePreviewer(self.stripe)
            decider = Decider(catalogue, migration.choices, now, {})
            previews = SyncPreviews(previewer, decider, ledger, migration.progress, held_too=dry_run)
            previews.add_to(snapshot, migration.only)

    def _read_stripe(self) -> StripeSnapshot:
        snapshot, reader = StripeSnapshot(self.reading), StripeReader(self.stripe)
        with ExitStack() as on_failure:
            on_failure.callback(snapshot.close)
            with self.migration.progress.phase("Reading from Stripe") as advance:
                snapshot.fill(chain(reader.subscriptions(include_ended=True), reader.future_subscriptions()), advance)
            if not snapshot.rows:
                raise InputError("Stripe has no subscriptions here. Check the key's account and mode.")
            on_failure.pop_all()
        return snapshot


class _Pass:
    def __init__(self, sync: StripeSync, unibee: UniBee, ledger: Ledger | None, snapshot: StripeSnapshot) -> None:
        self._sync, self._unibee, self._any_ledger, self._snapshot = sync, unibee, ledger, snapshot
        self._progress = sync.migration.progress
        # Stripe is read as it is now, so terms that were imported before are no sign of an old export.
        choices = replace(sync.migration.choices, allow_revert=True)
        self._migration = replace(sync.migration, choices=choices, confirm=lambda summary, count: None)
        self._quiet = replace(self._migration, report_path=None, plan_path=None)
        self._catalogue = unibee.catalogue()
        self._failed = _taken_back(ledger) if ledger and not sync.retry_failed else {}
        self._verdicts: dict[str, Verdict] = {}
        self._results: dict[str, HandoverResult] = {}
        self._notices: list[str] = []
        self._lock = threading.Lock()

    @property
    def _ledger(self) -> Ledger:
        assert self._any_ledger, "only a dry run can be without one"
        return self._any_ledger

    def _now(self) -> datetime:
        return self._migration.as_of or self._unibee.now()

    def dry_run(self) -> SyncSummary:
        self._add_previews(self._snapshot, dry_run=True)
        first = self._plan(self._quiet)[0] if self._any_ledger else None
        if first and first.blocked:  # ask of each whether it could go back, which changes nothing in a dry run
            self._give_back(first.blocked, dry_run=True)
        if first and (sent := [name for name in first.unstopped if self._was_imported(name)]):
            self._for_each_customer("Checking imports", sent, self._handover(dry_run=True).check_stop)
        plan, run = self._plan(self._migration)
        return self._summary(run, first or plan, plan)

    def carry_out(self) -> SyncSummary:
        self._migration.check_clock(self._unibee)
        self._add_previews(self._snapshot)
        plan, planned_run = self._plan(self._quiet)
        planned = self._summary(planned_run, plan, plan)
        if any(planned.work):
            self._sync.confirm(planned)
        self._ledger.bind(*self._unibee.merchant)
        try:
            self._make_plans(plan)
            self._follow(plan)
        except MigrateError as error:
            planned_run.error, planned_run.dry_run = error, False
            return self._summary(planned_run, plan, plan)
        review, run = self._move(self._migration, self._snapshot)
        if not run.error:
            self._check_reissued(review)
        run.interrupted = self._progress.stop.is_set()
        run.notices += self._notices
        return self._summary(run, plan, review)

    def _was_imported(self, subscription_id: str) -> bool:
        entry = self._ledger.entry(subscription_id)
        return bool(entry and entry.stage == Stage.DONE)

    def _add_previews(self, snapshot: StripeSnapshot, *, dry_run: bool = False) -> None:
        self._sync.add_previews(snapshot, self._catalogue, self._any_ledger, self._now(), dry_run=dry_run)

    def _review(self, *, before_setup: bool = False) -> SyncReview:
        return SyncReview(self._now(), self._verdicts, self._failed, self._sync.previews, before_setup)

    def _plan(self, migration: Migration) -> tuple[SyncReview, RunSummary]:
        plan = self._review(before_setup=True)
        return plan, replace(migration, review=plan).predict(self._snapshot, self._unibee, self._any_ledger)

    def _make_plans(self, plan: SyncReview) -> None:
        if needs := dict.fromkeys(need for needs in plan.needs.values() for need in needs):
            with self._progress.phase("Making plans"):
                self._catalogue, problems, _ = catalogue_setup.create(needs, self._unibee, self._catalogue)
            self._notices += [f"This could not be made in UniBee: {problem}" for problem in problems]

    def _follow(self, plan: SyncReview) -> None:
        """Rows that are in UniBee already go first, since for them a wrong bill is on its way."""
        if not (ids := plan.changed.keys() | plan.unstopped):
            return
        part, migration = self._snapshot.part(ids), replace(self._quiet, only=ids, limit=None)
        if plan.blocked and plan.needs:  # some may have been blocked only by a plan that is there now
            plan = self._review()
            replace(migration, review=plan).predict(part, self._unibee, self._ledger)
        if plan.blocked:
            self._ledger.start_run(f"{COMMAND} --only")
            self._give_back(plan.blocked)
            self._add_previews(part)
            self._make_plans_for_freed(part, ids)
        review, run = self._move(migration, part)
        if run.error:
            raise run.error
        if review.unstopped:
            self._for_each_customer("Stopping at Stripe", review.unstopped, self._handover().stop)
        self._add_previews(part)  # for any that went back to Stripe on the way, and were read from there again

    def _make_plans_for_freed(self, part: StripeSnapshot, followed: Collection[str]) -> None:
        """A subscription that has gone back may have been all that held another of its customer's."""
        siblings = [sub.id for account in part.accounts() for sub in account.subscriptions]
        plan = self._review(before_setup=True)
        migration = replace(self._quiet, review=plan, only=followed if self._quiet.only else siblings)
        migration.predict(part, self._unibee, self._ledger)
        self._make_plans(plan)

    def _check_reissued(self, review: SyncReview) -> None:
        """UniBee issues a yearly invoice again every three days. Only the last one is charged, so only that matters."""
        now = self._unibee.now()
        near = [
            name
            for name, row in review.rows.items()
            if row.biller == Biller.UNIBEE
            and not row.problem
            and row.renews_at
            and now < row.renews_at <= now + _INVOICE_LIFE
        ]
        entries = filter(None, map(self._ledger.entry, near))
        if ids := [entry.id for entry in entries if entry.stage == Stage.DONE and _can_lose_on_reissue(entry)]:
            self._for_each_customer("Checking invoices", ids, self._handover().check_reissued)

    def _give_back(self, blocked: dict[str, str], *, dry_run: bool = False) -> None:
        handover, title = self._handover(dry_run=dry_run), "Checking changes" if dry_run else "Giving back"
        self._for_each_customer(title, blocked, lambda entries: handover.give_back(entries, blocked))

    def _move(self, migration: Migration, source: StripeSnapshot) -> tuple[SyncReview, RunSummary]:
        """Record the precheck's decisions in the ledger, and hand over the rows that are ready."""
        review = self._review()
        migration = replace(migration, review=review, send=self._send_queue)
        return review, migration.carry_out(source, self._unibee, self._ledger, COMMAND)

    def _send_queue(self, catalogue: Catalogue, listener: Listener) -> None:
        under_way: set[str] = set()

        def report(entry: Entry, result: HandoverResult) -> None:
            under_way.discard(entry.id)
            listener(entry, result.outcome, result.reasons)

        def job(entries: list[Entry], advance: Callable[[int], None]) -> Job:
            under_way.update(entry.id for entry in entries)
            yield from handover.hand_over(entries)
            advance(len(entries))

        self._catalogue = catalogue
        handover = self._handover(report)
        try:
            with self._progress.phase("Handing over", self._ledger.queued(1), sending=True) as advance:
                self._run_jobs(job(entries, advance) for entries in self._ledger.take(1))
                self._unibee.pool.run(handover.late_checks())
        finally:
            handover.report_cut_short(self._ledger.named(under_way))

    def _for_each_customer(self, title: str, ids: Collection[str], work: Callable[[list[Entry]], Job]) -> None:
        customers: dict[str, list[Entry]] = {}
        for entry in sorted(self._ledger.named(ids), key=lambda entry: entry.spec.renews_at if entry.spec else _NEVER):
            customers.setdefault(entry.account, []).append(entry)

        def job(entries: list[Entry]) -> Job:
            yield from work(entries)
            advance(len(entries))

        with self._progress.phase(title, len(ids), sending=True) as advance:
            self._run_jobs(map(job, customers.values()))

    def _run_jobs(self, jobs: Iterable[Job]) -> None:
        """A handover makes about 3 calls to Stripe and 8 to UniBee. More customers at once than the rates carry would
        only queue up between their import and their stop, while both systems are set to bill them."""
        rates = (self._sync.stripe.rate or inf) / 3, self._unibee.connection.throttle.rate / 8
        most = max(_FEWEST_CUSTOMERS_AT_ONCE, int(min(rates) * _SECONDS_A_HANDOVER))
        self._unibee.pool.run(jobs, self._progress.stop, most_at_once=most)

    def _handover(
        self, also_report: Callable[[Entry, HandoverResult], None] | None = None, *, dry_run: bool = False
    ) -> Handover:
        def report(entry: Entry, result: HandoverResult) -> None:
            with self._lock:
                self._keep(entry.id, result)
                if also_report:
                    also_report(entry, result)

        cutover = Cutover(self._sync.stripe, self._ledger, dry_run, defaults=self._snapshot.defaults)
        return Handover(self._unibee, self._catalogue, cutover, self._snapshot, self._migration, report)

    def _keep(self, subscription_id: str, result: HandoverResult) -> None:
        """A row that is back with Stripe is left to the next precheck. For any other, this result is final."""
        self._results[subscription_id] = result
        if not result.is_back_at_stripe:
            self._verdicts[subscription_id] = Verdict(result.outcome, result.reasons)
        elif result.reasons[0].code == Code.HANDOVER_FAILED:
            self._failed[subscription_id] = result.reasons[0]

    def _summary(self, run: RunSummary, plan: SyncReview, last: SyncReview) -> SyncSummary:
        rows = last.rows | {name: _after(last.rows[name], result) for name, result in self._results.items()}
        if not run.dry_run:
            rows = {name: _left_undone(row) if row.pending else row for name, row in rows.items()}
        ahead, now = self._catalogue.charges_ahead, self._now()
        if voided := sorted(name for name, result in self._results.items() if result.voids_invoice):
            run.notices.append(f"{_VOIDS_INVOICE}: {', '.join(voided)}.")
        alerts = alerts_among(rows, ahead)
        followed = [
            FollowedChange(name, tuple(map(str, changes)), None if run.dry_run else rows[name].biller)
            for name, changes in plan.changed.items()
            if changes and not (name in self._results and self._results[name].outcome == Outcome.UNCHANGED)
        ]
        work = SyncWork(
            hand_over=min(len(plan.new), self._migration.limit or len(plan.new)),
            follow=len(plan.changed),
            stop=len(plan.unstopped),
            make_plans=bool(plan.needs),
        )
        billers = Counter(row.biller for row in rows.values() if row.biller)
        replaced = [result.replaced for result in self._results.values() if result.replaced]
        return SyncSummary(run, work, billers, followed, replaced, alerts, next_pass(rows.values(), ahead, now))


def _after(row: RowState, result: HandoverResult) -> RowState:
    """A row that is back with Stripe may have been decided again since, and then that decision says more."""
    codes = frozenset(reason.code for reason in result.reasons)
    if result.is_back_at_stripe and not row.pending:
        return row
    problem = result.reasons[0].message if codes and not result.is_back_at_stripe else ""
    waits = result.outcome == Outcome.FAILED or Code.GIVEN_BACK in codes
    return row._replace(biller=result.biller, waits=waits, pending=False, problem=problem)


def _left_undone(row: RowState) -> RowState:
    """For a row that the pass meant to act on and did not reach, because of --limit, an error or an interruption."""
    if row.biller in (Biller.STRIPE, Biller.ENDING):
        return row
    return row._replace(problem="the pass ended before it had finished with this one, so run it again")


def _can_lose_on_reissue(entry: Entry) -> bool:
    terms = entry.spec.terms if entry.spec else None
    return bool(terms and terms.plan_unit == "year" and (terms.credits or (terms.rebate and terms.rebate.renewals)))


def _taken_back(ledger: Ledger) -> dict[str, Reason]:
    return {
        entry.id: entry.reasons[0]
        for entry in ledger.entries([Outcome.HELD])
        if entry.stage == Stage.UNDONE and entry.reasons and entry.reasons[0].code in _NOT_MOVED_AGAIN
    }
