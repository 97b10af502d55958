"""Chooses the rows for which a pass of `stripe sync` fetches Stripe's invoice preview, at one call each."""

from collections.abc import Collection, Iterator
from itertools import islice

from migrate.cutover.stripe_snapshot import StripeSnapshot
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Decision, Outcome
from migrate.model.identity import fold
from migrate.model.outlook import outlook_of
from migrate.model.reasons import Code, Outlook
from migrate.model.records import OVER
from migrate.precheck.decider import Decider
from migrate.stripe.previews import SETTLED_BY_PREVIEW, InvoicePreviewer
from migrate.system.progress import Progress

_BATCH = 250
_NO_OBSTACLE = SETTLED_BY_PREVIEW | {Code.PLAN_MISSING, Code.SETUP_MISSING}


class SyncPreviews:
    """A live pass previews only rows that are about to move or have changed, and those that wait and would without
    it seem to need a decision. A dry run, with `held_too`, also previews the held ones, so that it can say what a
    decision would free."""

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
        """Rows that are new or have changed, each decided as if it were new and without a look at its customer."""
        accounts = snapshot.accounts()
        while batch := list(islice(accounts, _BATCH)):
            live = [sub for account in batch for sub in account.subscriptions if sub.status not in OVER]
            priors = self._ledger.priors(live) if self._ledger else {}
            open_ids = {sub.id for sub in live if not (sub.id in priors and priors[sub.id].settled)}
            for account in batch:
                if any(sub.id in open_ids for sub in account.subscriptions):
                    yield from (each for each in self._decider.decide(account) if each.subscription.id in open_ids)

    def _needs_preview(self, decision: Decision) -> bool:
        if decision.outcome == Outcome.SKIPPED or decision.subscription.source_invoice:
            return False
        codes = frozenset(reason.code for reason in decision.reasons)
        obstacles = codes - _NO_OBSTACLE
        may_only_wait = bool(codes & SETTLED_BY_PREVIEW) and outlook_of(obstacles) == Outlook.WAITS
        return self._held_too or not obstacles or may_only_wait
