"""Checks a subscription against what the ledger says an earlier run imported, and decides whether a change follows."""

from datetime import datetime

from migrate.model import dates
from migrate.model.changes import CARD, ENDING, Change, ChangeKind, blocking, described
from migrate.model.decisions import Choices, PriorImport, SentImport, Stage
from migrate.model.reasons import PASSING, Code
from migrate.model.records import Account, Subscription, balance_stays_at_stripe
from migrate.model.unibee_state import CustomerState, RemoteSubscription
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.source_changes import RENEWS, ends_with_period
from migrate.steps import mismatch


def note_stop(builder: DecisionBuilder, customer_state: CustomerState, choices: Choices) -> Subscription:
    """Mark the record as stopped for the cutover where its source cannot show that, so that its end is not carried."""
    sub, prior = builder.subscription, builder.prior
    if sub.stopped_by_us or sub.cancelled_after_stop or not ends_with_period(sub):
        return sub
    if prior and prior.stage != Stage.UNDONE:
        stopped = prior.stopped_at_source and not prior.written.spec.terms.ends
    else:
        remote = customer_state.find(sub.id)
        stopped = bool(choices.expect_stopped and remote and remote.live and not remote.ends)
    if stopped:
        builder.subscription = sub._replace(stopped_by_us=True)
        builder.stopped_by_hand = choices.expect_stopped
    return builder.subscription


def check_ended_at_source(builder: DecisionBuilder, remote: RemoteSubscription) -> None:
    """For a subscription that is over at the source and live in UniBee."""
    if builder.subscription.stopped_by_us and builder.prior is None:
        builder.hold(Code.TAKEN_OVER, "it was stopped at the source for the cutover, and is live in UniBee")
        return
    builder.in_unibee, builder.remote = True, remote
    if builder.prior:
        changes = described(builder.prior.changes)
        builder.hold(Code.CHANGED_AT_SOURCE, "it has ended at the source" + f" ({changes})" * bool(changes))
    else:
        builder.hold(Code.CHANGED_IN_UNIBEE, "it has ended at the source, and is live in UniBee")


def check_prior(
    builder: DecisionBuilder,
    prior: PriorImport,
    account: Account,
    customer_state: CustomerState,
    choices: Choices,
    now: datetime,
) -> None:
    remote = customer_state.find(builder.subscription.id)
    builder.earlier = _replaceable(prior, remote)
    if prior.stage == Stage.UNDONE or (prior.stage == Stage.BEGUN and remote is None):
        return
    changes = blocking(prior.changes)
    if prior.account != account.key:
        builder.hold(Code.CHANGED_AT_SOURCE, f"it was imported for customer {prior.account}")
    elif remote is None:
        builder.hold(Code.CHANGED_IN_UNIBEE, "it was imported, and UniBee no longer shows it")
    elif prior.changes and (why := _why_not_followed(builder, prior, now)):
        builder.hold(Code.CHANGED_AT_SOURCE, f"{described(changes or prior.changes)}, and {why}")
    elif not choices.allow_revert and (back := _reverted(changes, prior.followed)):
        builder.hold(Code.REVERTS_UPDATE, f"{described(back)}, which takes back an earlier update")


def _why_not_followed(builder: DecisionBuilder, prior: PriorImport, now: datetime) -> str:
    """Why a change at the source cannot be imported over the subscription in UniBee; empty if nothing forbids it."""
    before, after = prior.written.spec, builder.spec or prior.written.spec
    if any(change.kind == ChangeKind.UNKNOWN for change in prior.changes):
        return "an update needs an export that shows all of its terms"
    if may_be_a_stop(builder.subscription, prior.changes):
        return "that is either your own stop or the customer's cancellation"
    deadline, renews_at = min((spec.deadline, spec.renews_at) for spec in (before, after))
    if now >= deadline and {change.field for change in blocking(prior.changes)} != {CARD}:
        return f"its renewal of {dates.show(renews_at)} is too close for an update"
    # Taking back promo credit that doubles a balance at Stripe is a repair, not a change.
    is_repair = builder.subscription.customer.credit and balance_stays_at_stripe(builder.subscription)
    if after.terms.credits != before.terms.credits and not is_repair:
        return "credit is carried only once"
    return ""


def may_be_a_stop(sub: Subscription, changes: tuple[Change, ...]) -> bool:
    """Whether it has come to end with its period, and nothing tells a stop by hand from a customer's cancellation."""
    newly_ending = any(change.field == ENDING and change.old == RENEWS for change in changes)
    return newly_ending and ends_with_period(sub) and not sub.cancelled_after_stop


def _reverted(changes: tuple[Change, ...], followed: tuple[Change, ...]) -> tuple[Change, ...]:
    """An export has no date, so a value that an update once replaced is the sign of an older one."""
    replaced = {(change.field, change.old) for change in followed}
    return tuple(change for change in changes if (change.field, change.new) in replaced)


def _replaceable(prior: PriorImport, remote: RemoteSubscription | None) -> SentImport | None:
    """Which of our own imports UniBee shows, and this run may therefore overwrite."""
    if prior.stage == Stage.UNDONE:
        return prior.written._replace(undone=True)
    last_run_wrote_nothing = prior.earlier and remote and (not remote.live or mismatch(prior.written.spec, remote))
    if last_run_wrote_nothing or (prior.earlier and not prior.source_changed):
        return prior.earlier
    return prior.written


def conclude(builder: DecisionBuilder, prior: PriorImport) -> None:
    """Once every other check has run: show the change as an update, say that it is held, or leave the import alone."""
    if not prior.changes or prior.stage == Stage.UNDONE:
        return
    codes = {reason.code for reason in builder.reasons}
    bill_changed = any(change.kind == ChangeKind.TERMS for change in prior.changes)
    if prior.stage == Stage.DONE and codes - PASSING and not bill_changed:
        builder.let_stand(prior, Code.AS_IMPORTED.because(builder.reasons[0].message))
    elif builder.in_unibee and Code.CHANGED_AT_SOURCE not in codes:
        shown = described(prior.changes)
        # `retry` has only the ledger's record of a begun row, so it must learn that this is out of date.
        if codes - {*PASSING, Code.REVERTS_UPDATE, Code.CHANGED_IN_UNIBEE} or (codes and prior.stage == Stage.BEGUN):
            builder.hold(Code.CHANGED_AT_SOURCE, f"{shown}, which cannot follow while the row is held")
        elif builder.steps:
            builder.warn(Code.UPDATED, shown)
