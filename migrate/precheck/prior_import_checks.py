"""Checks a subscription against what the ledger says an earlier run imported."""

from datetime import datetime

from migrate.model import dates
from migrate.model.decisions import PriorImport, SentImport, Stage
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import Code
from migrate.model.records import Account, Subscription, balance_stays_at_stripe
from migrate.model.unibee_state import CustomerState, RemoteSubscription
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.steps import mismatch

_FILE_FAULTS = {Code.BAD_VALUE, Code.MISSING_VALUE, Code.MALFORMED_ROW, Code.CONFLICTING_ROWS, Code.INTERVAL_UNKNOWN}
_FILE_FAULTS |= {Code.NO_EMAIL, Code.BAD_EMAIL, Code.SHARED_EMAIL, Code.NO_COUNTRY, Code.NO_PRICE}


def only_the_file_is_worse(builder: DecisionBuilder, prior: PriorImport) -> bool:
    """The export again, after its row was imported from a corrected copy. A fault in a file is not a change."""
    sub, before = builder.subscription, prior.written.spec
    if prior.stage != Stage.DONE or not builder.reasons or any(code not in _FILE_FAULTS for code, _ in builder.reasons):
        return False
    if builder.spec:
        return builder.spec.terms == before.terms and dates.same_minute(builder.spec.renews_at, before.renews_at)
    same_period = sub.period_end is None or dates.same_minute(sub.period_end, before.renews_at)
    return same_period and (before.terms.ends or not sub.will_not_renew)


def check_prior(
    builder: DecisionBuilder, prior: PriorImport, account: Account, customer_state: CustomerState, now: datetime
) -> None:
    remote = customer_state.find(builder.subscription.id)
    builder.earlier = _replaceable(prior, remote)
    if prior.stage == Stage.UNDONE or (prior.stage == Stage.BEGUN and remote is None):
        return
    before = prior.written.spec
    if prior.account != account.key:
        builder.hold(Code.CHANGED_AT_SOURCE, f"it was imported for customer {prior.account}")
    elif remote is None:
        builder.hold(Code.CHANGED_IN_UNIBEE, "it was imported, and UniBee no longer shows it")
    elif prior.source_changed and now >= before.deadline:
        renews = dates.show(before.renews_at)
        builder.hold(Code.CHANGED_AT_SOURCE, f"it changed, and UniBee has begun its renewal of {renews}: run reconcile")
    elif prior.source_changed and (builder.reasons or builder.spec is None):
        builder.hold(Code.CHANGED_AT_SOURCE, "it is live in UniBee, and this export differs from what was imported")
    elif builder.spec and prior.source_changed and _credit_changed(builder.subscription, builder.spec, before):
        builder.hold(Code.CHANGED_AT_SOURCE, "the customer's credit balance has changed since the import")


def _credit_changed(sub: Subscription, spec: ImportSpec, before: ImportSpec) -> bool:
    """Taking back promo credit that doubles a balance at Stripe is a repair, not a change."""
    return spec.terms.credits != before.terms.credits and not (sub.customer.credit and balance_stays_at_stripe(sub))


def _replaceable(prior: PriorImport, remote: RemoteSubscription | None) -> SentImport | None:
    if prior.stage == Stage.UNDONE:
        return prior.written._replace(undone=True)
    last_run_wrote_nothing = prior.earlier and remote and (not remote.live or mismatch(prior.written.spec, remote))
    if last_run_wrote_nothing or (prior.earlier and not prior.source_changed):
        return prior.earlier
    return prior.written


def note_change_at_source(builder: DecisionBuilder) -> None:
    """For a held row: what the ledger holds of an unfinished one is then out of date, and `retry` must know."""
    prior = builder.prior
    begun = prior and prior.stage == Stage.BEGUN and prior.source_changed and builder.in_unibee
    if begun and all(reason.code != Code.CHANGED_AT_SOURCE for reason in builder.reasons):
        builder.hold(
            Code.CHANGED_AT_SOURCE, "it changed after it was begun, so only a run with the export can finish it"
        )
