"""Chooses the rows for which a pass of `stripe sync` fetches Stripe's invoice preview, at one call each."""

from collections.abc import Collection, Iterator
from itertools import islice

from migrate.cutover.stripe_snapshot import StripeSnapshot
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Decision, Outcome
from migrate.model.identity import fold
from migrate.model.outlook import outlook_of
from migrate.model.reasons import Code, Outlook
from migrate.model.records import OVER, Reason
from migrate.precheck.decider import Decider
from migrate.stripe.previews import SETTLED_BY_PREVIEW, InvoicePreviewer
from migrate.system.progress import Progress

_BATCH = 250
_OPEN_TAX = frozenset({Code.TAX_UNKNOWN, Code.TAX_UNCONFIRMED})
_NO_OBSTACLE = SETTLED_BY_PREVIEW | {Code.PLAN_MISSING, Code.SETUP_MISSING}


def reasons_besides_open_tax(decision: Decision) -> tuple[Reason, ...]:
    """Without those that only say that the rate of automatic tax is open, since the row has no preview yet."""
    sub = decision.subscription
    if sub.source_invoice:
        return decision.reasons
    open_codes = _OPEN_TAX | {Code.TAX_DIFFERS} if sub.tax and sub.tax.automatic else _OPEN_TAX
    return tuple(reason for reason in decision.reasons if reason.code not in open_codes)


class SyncPreviews:
    """A live pass previews only rows that are about to move or have changed, and the few that wait and would without
    it seem to need a decision on more than their tax. A dry run, with `held_too`, also previews the held ones, so that
    it can say what a decision would free."""

    def __init__(
        self,
        previewer: InvoicePreviewer,
        decider: Decider,
        ledger: Ledger | None,
        progress: Progress,
        *,
        held_too: bool,
    ) -> None:
        self._previewer, self._decider, self._ledger, self._progress = previewer, decider, ledger, progress
        self._held_too = held_too

    def add_to(self, snapshot: StripeSnapshot, only: Collection[str] = ()) -> None:
        wanted = set(map(fold, only))
        ids = [
            decision.subscription.id
            for decision in self._open_cases(snapshot)
            if self._needs_preview(decision) and (not wanted or fold(decision.subscription.id) in wanted)
        ]
        if not ids:
            return
        with self._progress.phase("Previewing next invoices", len(ids)) as advance:
            for name, obj in zip(ids, self._previewer.with_previews(map(snapshot.object_of, ids)), strict=True):
                snapshot.update(name, obj)
                advance(1)
        snapshot.notices += [notice for notice in self._previewer.notices if notice not in snapshot.notices]

    def _open_cases(self, snapshot: StripeSnapshot) -> Iterator[Decision]:
        """Rows that the precheck will decide, each decided as if it were new and without a look at its customer."""
        accounts = snapshot.accounts()
        while batch := list(islice(accounts, _BATCH)):
            live = [sub for account in batch for sub in account.subscriptions if sub.status not in OVER]
            priors = self._ledger.priors(live) if self._ledger else {}
            standing = {sub.id for sub in live if sub.id in priors and self._decider.lets_stand(sub, priors[sub.id])}
            open_ids = {sub.id for sub in live} - standing
            for account in batch:
                if any(sub.id in open_ids for sub in account.subscriptions):
                    yield from (each for each in self._decider.decide(account) if each.subscription.id in open_ids)

    def _needs_preview(self, decision: Decision) -> bool:
        if decision.outcome == Outcome.SKIPPED or decision.subscription.source_invoice:
            return False
        codes = frozenset(reason.code for reason in reasons_besides_open_tax(decision))
        obstacles = codes - _NO_OBSTACLE
        if decision.subscription.stopped_by_us:  # it has moved already, and a new card is followed to the last hour
            obstacles -= {Code.RENEWS_SOON}
        may_only_wait = bool(codes & SETTLED_BY_PREVIEW) and outlook_of(obstacles) == Outlook.WAITS
        return self._held_too or not obstacles or may_only_wait
