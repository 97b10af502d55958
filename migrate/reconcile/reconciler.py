"""Walks the ledger against UniBee's list and the export, and then looks at what only those two have."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from migrate.ledger.entries import Entry
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Outcome, Stage
from migrate.model.differences import Difference, Kind
from migrate.model.identity import fold
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import OVER
from migrate.reconcile import revenue_totals
from migrate.reconcile.compare import CompareContext, Comparison
from migrate.reconcile.findings import Agreement, Finding, Revenue
from migrate.reconcile.result import NOT_SENT, Reconciliation
from migrate.reconcile.source_snapshot import AtSource, SourceSnapshot
from migrate.reconcile.subscription_listing import SubscriptionListing, not_adding_up
from migrate.sources.protocol import SubscriptionSource
from migrate.system.progress import Progress
from migrate.unibee.client import ListedSubscription, UniBee

_BATCH = 1000
_SENT = (Stage.BEGUN, Stage.DONE)
_GRAVITY = {kind: rank for rank, kind in enumerate(Kind)}


def reconcile(
    unibee: UniBee,
    ledger: Ledger | Path,
    source: SubscriptionSource | None = None,
    *,
    quick: bool = False,
    only: Collection[str] = (),
    expect_stopped: bool = False,
    progress: Progress | None = None,
) -> Reconciliation:
    """`quick` skips the previews. With `expect_stopped`, any row that the source may still bill is a difference."""
    progress = progress or Progress()
    with ExitStack() as stack:
        if not isinstance(ledger, Ledger):
            ledger = stack.enter_context(Ledger(ledger))
        ledger.check_target(unibee.merchant.url, unibee.merchant.id)
        snapshot, listing = SourceSnapshot(ledger, expect_stopped), stack.enter_context(closing(SubscriptionListing()))
        if source:
            with progress.phase("Reading the export", source.rows) as advance:
                snapshot.read(source, advance)
        if not only:
            with progress.phase("Listing UniBee's subscriptions") as advance:
                listing.read(unibee, advance)
        context = CompareContext(unibee, unibee.catalogue(), unibee.incomplete_ids(), quick)
        reconciler = _Reconciler(ledger, listing, snapshot, context, progress)
        findings = reconciler.just(only) if only else reconciler.everything()
        merchant = unibee.merchant
        return Reconciliation(
            findings,
            at=unibee.now(),
            target=f"{merchant.name or merchant.id} at {merchant.url}",
            source=source.title if source else "",
            quick=quick,
            partial=bool(only),
            born_in_unibee=listing.count_born_there(),
            not_in_export=sum(bool(source and each.renews and fold(each.id) not in snapshot.rows) for each in findings),
        )


class _Reconciler:
    def __init__(
        self,
        ledger: Ledger,
        listing: SubscriptionListing,
        snapshot: SourceSnapshot,
        context: CompareContext,
        progress: Progress,
    ) -> None:
        self._ledger, self._listing, self._snapshot = ledger, listing, snapshot
        self._context, self._unibee, self._progress = context, context.unibee, progress
        self._listed_nothing = False
        self._knows_all_rows = ledger.has_whole_export()

    def everything(self) -> list[Finding]:
        self._listed_nothing = not len(self._listing)
        findings = self._check_all(self._ledger.entries(), self._ledger.counts().total())
        known = (fold(finding.id) for finding in findings)
        for key in revenue_totals.unknown_to_ledger(known, self._snapshot.rows, self._listing.live_keys()):
            row, live = self._snapshot.rows.get(key), _live(self._listing.under(key))
            if live:
                findings.append(self._extra(live, row.revenue if row else Revenue()))
            elif row:
                findings.append(self._unseen(row))
        return findings

    def just(self, ids: Collection[str]) -> list[Finding]:
        entries = self._ledger.named(ids)
        return self._check_all(entries, len(entries), direct=True)

    def _check_all(self, entries: Iterable[Entry], count: int, *, direct: bool = False) -> list[Finding]:
        findings: list[Finding] = []
        with self._progress.phase("Comparing", count) as advance:

            def check(pair: tuple[Entry, list[ListedSubscription]]) -> Finding:
                finding = self._check(*pair, direct)
                advance(1)
                return finding

            stream = iter(entries)
            while batch := [(entry, self._listing.under(fold(entry.id))) for entry in islice(stream, _BATCH)]:
                findings += self._unibee.pool.map(check, batch)
        return findings

    def _check(self, entry: Entry, listed: list[ListedSubscription], direct: bool) -> Finding:
        """The list can be minutes old, so whatever looks wrong in it is looked up again before it is reported."""
        if not direct and (finding := self._judge(entry, listed)).outcome in (None, Agreement.MATCH):
            return finding
        rows = self._look_up(entry, listed)
        if rows and self._listed_nothing:
            raise not_adding_up(f"is empty, and yet UniBee has {entry.id}")
        return self._judge(entry, rows)

    def _look_up(self, entry: Entry, listed: list[ListedSubscription]) -> list[ListedSubscription]:
        customers = {row.customer.id: row.customer for row in listed if row.customer}
        if not customers and entry.subscription and (found := self._unibee.find_customer(entry.subscription.customer)):
            customers[found.id] = found
        rows = (row for customer in customers.values() for row in self._unibee.rows_of(customer))
        return [row for row in rows if fold(row.subscription.external_id) == fold(entry.id)] or listed

    def _judge(self, entry: Entry, rows: list[ListedSubscription]) -> Finding:
        sub, live = entry.subscription, _live(rows)
        base = Finding(entry.id, None, _revenue_of(entry), sub.customer.email if sub else "")
        due = entry.spec.renews_at if entry.spec else sub and sub.period_end
        if entry.stage not in _SENT and entry.outcome != Outcome.FAILED:
            if live:
                return self._extra(live, base.revenue)._replace(id=entry.id)
            if entry.outcome != Outcome.SKIPPED and (unbilled := self._nobody_bills(entry)):
                return base._replace(outcome=Agreement.MISSING, due=due, differences=unbilled)
            return base._replace(stays_because=entry.reasons[0].code if entry.reasons else NOT_SENT)
        if not rows or (entry.stage != Stage.DONE and not live):
            absent = Kind.NOT_IN_UNIBEE.between("it in UniBee", "nothing under its id or its customer")
            if entry.stage != Stage.DONE:
                absent = Kind.IMPORT_FAILED.between("it in UniBee", f"nothing: {_last_words(entry)}")
            return base._replace(outcome=Agreement.MISSING, due=due, differences=(*self._nobody_bills(entry), absent))
        return self._present(entry, base, live or [max(rows, key=lambda row: _is_the_one(entry, row))])

    def _present(self, entry: Entry, base: Finding, rows: list[ListedSubscription]) -> Finding:
        """`rows` are its live copies, oldest first, or else the one that has ended."""
        assert entry.spec
        remote, terms = rows[0].subscription, entry.spec.terms
        bills, left = remote.live and not remote.ends, self._snapshot.customer_left(entry)
        comparison = Comparison(entry, rows[0], self._context)
        if entry.stage == Stage.DONE:
            found = comparison.differences(customer_left=left)
        else:
            found = [Kind.HALF_IMPORTED.between("every step done", f"that {_last_words(entry)}")]
        warnings: tuple[Difference, ...] = ()
        if remote.live and Step.HISTORY not in terms.steps:
            told, warnings = self._snapshot.about(entry, unibee_bills=bills)
            found += told
        elif found:
            found += self._nobody_bills(entry)
        if len(rows) > 1:
            found.append(Kind.DUPLICATE.between("one", " and ".join(row.subscription.id for row in rows)))
        after = max(0, terms.recurring + comparison.overcharge) * len(rows) if bills else 0
        return base._replace(
            outcome=Agreement.DUPLICATE if len(rows) > 1 else Agreement.DIFFERS if found else Agreement.MATCH,
            revenue=base.revenue._replace(after=after),
            unibee_id=remote.id,
            due=remote.period_end,
            differences=tuple(sorted(found, key=lambda each: _GRAVITY[each.kind])),
            warnings=warnings,
            stays_because=Code.ENDED if left and not found else "",
            renews=bills,
        )

    def _nobody_bills(self, entry: Entry) -> tuple[Difference, ...]:
        stopped = self._snapshot.is_stopped(entry)
        return (Kind.NOBODY_BILLING.between("one system to bill", f"none: {stopped}"),) if stopped else ()

    def _extra(self, live: list[ListedSubscription], at_source: Revenue) -> Finding:
        remote, customer, _ = live[0]
        plans = [(self._context.catalogue.plan(plan_id), quantity) for plan_id, quantity in remote.lines]
        price = 0 if remote.ends else sum(plan.amount * quantity for plan, quantity in plans if plan) * len(live)
        revenue = Revenue(remote.currency.upper(), plans[0][0] and plans[0][0].interval)
        revenue = at_source if at_source[:2] == revenue[:2] else revenue
        found = " and ".join(row.subscription.id for row in live)
        return Finding(
            remote.external_id,
            Agreement.EXTRA,
            revenue._replace(after=price),
            customer.email if customer else "",
            remote.id,
            remote.period_end,
            (Kind.NOT_SENT_BY_LEDGER.between("nothing live in UniBee", found),),
            renews=not remote.ends,
        )

    def _unseen(self, row: AtSource) -> Finding:
        """A row of the export that no run has seen."""
        base = Finding(row.id, None, row.revenue, row.email)
        if row.status in OVER:
            return base._replace(stays_because=Code.ENDED)
        if row.nameless or not self._knows_all_rows:
            return base._replace(stays_because=NOT_SENT)
        new = Kind.NEW_AT_SOURCE.between("it in the ledger", f"it {row.status} at the source only")
        return base._replace(outcome=Agreement.MISSING, due=row.period_end, differences=(new,))


def _live(rows: list[ListedSubscription]) -> list[ListedSubscription]:
    return sorted((row for row in rows if row.subscription.live), key=lambda row: row.subscription.number)


def _is_the_one(entry: Entry, row: ListedSubscription) -> tuple[bool, int]:
    return row.subscription.id == entry.unibee_id, -row.subscription.number


def _last_words(entry: Entry) -> str:
    return entry.reasons[0].message if entry.reasons else "it is still being sent"


def _revenue_of(entry: Entry) -> Revenue:
    if entry.outcome == Outcome.SKIPPED or entry.subscription is None:
        return Revenue()
    return Revenue.planned(entry.spec.terms) if entry.spec else Revenue.listed(entry.subscription.items)
