"""Compares each ledger entry with UniBee and the export, then reports what only UniBee or the export has."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from migrate.ledger.entries import Entry, stripe_id_of
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import SENT_STAGES, Outcome, Stage
from migrate.model.differences import Difference, Kind
from migrate.model.identity import fold
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import OVER, Status, Subscription, has_no_id
from migrate.precheck.source_changes import ends_with_period, next_renewal, without_only_card
from migrate.reconcile.compare import CompareContext, Comparison
from migrate.reconcile.findings import Agreement, Finding, Revenue
from migrate.reconcile.result import NOT_SENT, Reconciliation
from migrate.reconcile.source_snapshot import SourceSnapshot, SourceState
from migrate.reconcile.subscription_listing import SubscriptionListing, not_adding_up
from migrate.sources.protocol import SubscriptionSource
from migrate.system.progress import Progress
from migrate.unibee.client import ListedSubscription, UniBee
from migrate.unibee.replies import Refused

_BATCH = 1000
_LINES = frozenset({Kind.PLAN, Kind.QUANTITY, Kind.ADDONS})
# What a change of plan or seats in UniBee brings with it.
_FOLLOWS_LINES = _LINES | {
    *(Kind.PENDING_UPDATE, Kind.PERIOD, Kind.PERIOD_START, Kind.ANCHOR, Kind.DISCOUNT),
    *(Kind.RENEWAL_DIFFERS, Kind.NEXT_INVOICE),
}
_SEVERITY_RANK = {kind: rank for rank, kind in enumerate(Kind)}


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
        snapshot = stack.enter_context(closing(SourceSnapshot(ledger, expect_stopped)))
        listing = stack.enter_context(closing(SubscriptionListing()))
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
            not_in_export=sum(bool(source and each.renews and fold(each.id) not in snapshot) for each in findings),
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
        known = {fold(finding.id) for finding in findings}
        only_in_unibee = sorted(
            key for key in self._listing.live_keys() if key not in known and key not in self._snapshot
        )
        for key in self._snapshot.keys_beyond(known) + only_in_unibee:
            row, live = self._snapshot.record(key), _live(self._listing.under(key))
            if live:
                findings.append(self._extra(live, _listed_revenue(row), row))
            elif row and row.status != Status.UNKNOWN:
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
                return finding.compacted()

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
        sub, live, source = entry.subscription, _live(rows), self._snapshot.state_of(entry)
        base = Finding(
            entry.id, None, _revenue_of(entry), sub.customer.email if sub else "", at_stripe=bool(entry.stripe_id)
        )
        due = entry.spec.renews_at if entry.spec else sub and sub.period_end
        if entry.stage not in SENT_STAGES and entry.outcome != Outcome.FAILED:
            reason = entry.reasons[0].code if entry.reasons else NOT_SENT
            if live:
                extra = self._extra(live, base.revenue, source.row or sub, taken_over=reason == Code.TAKEN_OVER)
                return extra._replace(id=entry.id)
            if entry.outcome != Outcome.SKIPPED and (unbilled := _nobody_bills(source)):
                return base._replace(outcome=Agreement.MISSING, due=due, differences=unbilled)
            return base._replace(stays_because=reason)
        if not rows or (entry.stage != Stage.DONE and not live):
            absent = Kind.NOT_IN_UNIBEE.between("it in UniBee", "nothing under its id or its customer")
            if entry.stage != Stage.DONE:
                absent = Kind.IMPORT_FAILED.between("it in UniBee", f"nothing: {_latest_reason(entry)}")
            return base._replace(outcome=Agreement.MISSING, due=due, differences=(*_nobody_bills(source), absent))
        return self._present(source, base, live or [max(rows, key=lambda row: _rank_as_imported_copy(entry, row))])

    def _present(self, source: SourceState, base: Finding, rows: list[ListedSubscription]) -> Finding:
        """`rows` are its live copies, oldest first, or else the one that has ended."""
        entry = source.entry
        assert entry.subscription and entry.spec
        if source.changes and entry.stage == Stage.DONE:
            changes = without_only_card(source.changes, entry.subscription, lambda: self._cards_of(rows[0]))
            source = source._replace(changes=changes)
        remote, terms = rows[0].subscription, entry.spec.terms
        bills, left = remote.live and not remote.ends, source.customer_left
        comparison = Comparison(entry, rows[0], self._context)
        if entry.stage == Stage.DONE:
            found = comparison.differences(customer_left=left)
            if remote.switched and (entry.stop or comparison.renewed or _is_stopped(source.row)):
                found = _as_change_in_unibee(found)
        else:
            found = [Kind.HALF_IMPORTED.between("every step done", f"that {_latest_reason(entry)}")]
        warnings: tuple[Difference, ...] = ()
        if (remote.live or not found) and Step.HISTORY not in terms.steps:
            told, warnings = source.findings(unibee_bills=bills)
            found += told
        elif found:
            found += _nobody_bills(source)
        if len(rows) > 1:
            found.append(Kind.DUPLICATE.between("one", " and ".join(row.subscription.id for row in rows)))
        after = max(0, terms.recurring + comparison.overcharge) * len(rows) if bills else 0
        return base._replace(
            outcome=Agreement.DUPLICATE if len(rows) > 1 else Agreement.DIFFERS if found else Agreement.MATCH,
            revenue=base.revenue._replace(after=after),
            unibee_id=remote.id,
            due=remote.period_end,
            differences=tuple(sorted(found, key=lambda each: _SEVERITY_RANK[each.kind])),
            warnings=warnings,
            stays_because=Code.ENDED if left and not found else "",
            renews=bills,
        )

    def _cards_of(self, row: ListedSubscription) -> list[str]:
        """Asked only about a customer who is bound to Stripe."""
        customer, gateway_id = row.customer, self._context.catalogue.gateways.get("stripe")
        if not (customer and gateway_id and customer.gateway_id == gateway_id):
            return []
        try:
            return self._unibee.cards_of(gateway_id, customer.id)
        except Refused:
            return []

    def _extra(
        self, live: list[ListedSubscription], at_source: Revenue, row: Subscription | None, *, taken_over: bool = False
    ) -> Finding:
        remote, customer, _ = live[0]
        plans = [(self._context.catalogue.plan(plan_id), quantity) for plan_id, quantity in remote.lines]
        price = 0 if remote.ends else sum(plan.amount * quantity for plan, quantity in plans if plan) * len(live)
        revenue = Revenue(remote.currency.upper(), plans[0][0] and plans[0][0].interval)
        found = " and ".join(row.subscription.id for row in live)
        if row and row.cancelled_after_stop and not remote.ends:
            difference = Kind.CANCELLED_AT_SOURCE.between("UniBee to end it too", f"{found}, and the customer has left")
        elif (taken_over or _is_stopped(row)) and not remote.ends:
            difference = Kind.TAKEN_OVER.between("it in the ledger", found)
            if row and not row.problems:  # its end at the source was the stop, so its revenue there still counts
                at_source = Revenue.listed(row.items)
        else:
            difference = Kind.NOT_SENT_BY_LEDGER.between("nothing live in UniBee", found)
        revenue = at_source if at_source[:2] == revenue[:2] else revenue
        return Finding(
            remote.external_id,
            Agreement.EXTRA,
            revenue._replace(after=price),
            customer.email if customer else "",
            remote.id,
            remote.period_end,
            (difference,),
            renews=not remote.ends,
        )

    def _unseen(self, row: Subscription) -> Finding:
        """A row of the export that no run has seen."""
        base = Finding(row.id, None, _listed_revenue(row), row.customer.email, at_stripe=bool(stripe_id_of(row)))
        if row.status in OVER:
            return base._replace(stays_because=Code.ENDED)
        if has_no_id(row) or not self._knows_all_rows:
            return base._replace(stays_because=NOT_SENT)
        new = Kind.NEW_AT_SOURCE.between("it in the ledger", f"it {row.status} at the source only")
        return base._replace(outcome=Agreement.MISSING, due=next_renewal(row), differences=(new,))


def _nobody_bills(source: SourceState) -> tuple[Difference, ...]:
    stopped = source.why_stopped
    return (Kind.NOBODY_BILLING.between("one system to bill", f"none: {stopped}"),) if stopped else ()


def _is_stopped(row: Subscription | None) -> bool:
    """Whether the source shows what a stop for the cutover leaves."""
    return bool(row and ends_with_period(row) and not row.cancelled_after_stop)


def _as_change_in_unibee(found: list[Difference]) -> list[Difference]:
    """Once UniBee is the only biller, an update there is the customer's, and the bills that follow it are no fault."""
    changed = [
        Kind.CHANGED_IN_UNIBEE.between(f"{each.kind} {each.expected}", each.actual)
        for each in found
        if each.kind in _LINES
    ]
    return changed + [each for each in found if each.kind not in _FOLLOWS_LINES] if changed else found


def _listed_revenue(row: Subscription | None) -> Revenue:
    return Revenue.listed(row.items) if row and not (row.problems or row.will_not_renew) else Revenue()


def _live(rows: list[ListedSubscription]) -> list[ListedSubscription]:
    return sorted((row for row in rows if row.subscription.live), key=lambda row: row.subscription.number)


def _rank_as_imported_copy(entry: Entry, row: ListedSubscription) -> tuple[bool, int]:
    return row.subscription.id == entry.unibee_id, -row.subscription.number


def _latest_reason(entry: Entry) -> str:
    return entry.reasons[0].message if entry.reasons else "it is still being sent"


def _revenue_of(entry: Entry) -> Revenue:
    if entry.outcome == Outcome.SKIPPED or entry.subscription is None:
        return Revenue()
    return Revenue.planned(entry.spec.terms) if entry.spec else Revenue.listed(entry.subscription.items)
