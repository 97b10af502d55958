"""Says why a subscription cannot go back to its source, from what the source and UniBee show. It makes no calls."""

from collections.abc import Mapping
from datetime import datetime

from migrate.cutover.stop_resume import FreshRead, why_not_resumable
from migrate.ledger.entries import STOP_DONE, Entry, Stop
from migrate.model import dates
from migrate.model.changes import described
from migrate.model.decisions import Stage
from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import Status
from migrate.model.unibee_state import RemoteSubscription
from migrate.precheck.source_changes import ends_with_period
from migrate.reports.cutover_result import RowResult, held
from migrate.sources.protocol import SubscriptionSource
from migrate.steps import mismatch, period_end

Renewing = Mapping[str, bool]  # by folded id, whether an export shows that the source will bill it again


def renewing_in(source: SubscriptionSource) -> Renewing:
    return {
        fold(sub.id): not sub.will_not_renew and sub.status != Status.UNKNOWN
        for account in source.accounts()
        for sub in account.subscriptions
    }


def why_stripe_will_not_bill(entry: Entry, fresh: FreshRead, *, may_end: bool) -> RowResult | None:
    """With `may_end`, a cancellation by the customer is no obstacle: then neither system is meant to bill."""
    sub, refusal = fresh.record, why_not_resumable(fresh)
    stopped_earlier = entry.stop in STOP_DONE and not (entry.spec and entry.spec.terms.ends)
    stopped = sub.stopped_by_us or (stopped_earlier and ends_with_period(sub) and not sub.cancelled_after_stop)
    if refusal is None or (may_end and not stopped):
        return None
    if stopped or sub.cancelled_after_stop:
        return refusal
    return held(Code.ENDS_AT_SOURCE, "it does not renew at Stripe")


def why_source_may_not_bill(entry: Entry, renewing: Renewing | None) -> RowResult | None:
    """For a source that cannot be asked. An export decides if there is one, and otherwise what the ledger knows."""
    assert entry.spec
    if entry.stop and entry.stop != Stop.BY_HAND:
        return held(Code.STOPPED_AT_STRIPE, "it is stopped at Stripe, so nobody would bill it")
    if renewing is not None:
        if fold(entry.id) not in renewing:
            return held(Code.ENDS_AT_SOURCE, "the export does not have it")
        return None if renewing[fold(entry.id)] else held(Code.ENDS_AT_SOURCE, "in the export it does not renew")
    if entry.stop:
        return held(Code.ENDS_AT_SOURCE, "it was stopped at the source by hand")
    if entry.spec.terms.ends:
        return held(Code.ENDS_AT_SOURCE, "it was imported as ending with its period")
    if entry.changes:
        return held(Code.ENDS_AT_SOURCE, f"a later run found it changed ({described(entry.changes)})")
    return None


def why_unibee_keeps_it(
    entry: Entry, remote: RemoteSubscription, charging_from: datetime, now: datetime
) -> RowResult | None:
    """For a live copy in UniBee. `charging_from` is when UniBee starts to charge its next renewal."""
    assert entry.spec
    specs = [entry.spec, *([entry.earlier.spec] if entry.earlier else [])]
    in_period = any(dates.same_minute(period_end(spec.terms, remote), spec.renews_at) for spec in specs)
    if not in_period and remote.period_start >= entry.spec.renews_at:
        return held(Code.ALREADY_BILLED, f"UniBee has renewed it until {dates.show(remote.period_end)}")
    if now >= charging_from and not remote.ends:
        return held(Code.ALREADY_BILLED, f"UniBee is charging its renewal of {dates.show(remote.period_end)}")
    # An unfinished one may be unfinished just because it does not read back as it was sent.
    if (entry.stage == Stage.DONE or not in_period) and (change := mismatch(entry.spec, remote)):
        return held(Code.CHANGED_IN_UNIBEE, f"in UniBee {change}")
    return None
