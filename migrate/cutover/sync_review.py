"""Sorts the precheck's decisions into the work that a pass of `stripe sync` has to do. It makes no calls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from migrate.cutover.sync_previews import reasons_besides_open_tax
from migrate.model.changes import PERIOD_END, Change, blocking, described
from migrate.model.decisions import Decision, Outcome, PriorImport, Stage
from migrate.model.outlook import movable_from, outlook_of
from migrate.model.reasons import Code, Outlook
from migrate.model.records import OVER, Reason
from migrate.model.requirements import Requirement
from migrate.precheck.prior_import_checks import may_be_a_stop
from migrate.precheck.source_changes import ends_with_period
from migrate.reports.sync_summary import Biller
from migrate.unibee.marks import QUIET_CANCEL_REASON

_SETUP_CODES = frozenset({Code.PLAN_MISSING, Code.SETUP_MISSING})
_DISAGREEMENTS = frozenset({Code.CHANGED_AT_SOURCE, Code.CHANGED_IN_UNIBEE})

_EITHER_SIDE = (
    ". If UniBee is right, make the same change at Stripe without proration. If Stripe is right, then before the "
    f"deadline let it renew there again, and cancel it in UniBee with the reason {QUIET_CANCEL_REASON}"
)
_END_IN_UNIBEE = ". If the customer has cancelled, end it in UniBee too"
_STOP_OR_CANCELLATION = (
    "it ends with its period at Stripe, without the mark of a stop. If you stopped it by hand, run one pass with "
    "--expect-stopped. If the customer cancelled, set it to end in UniBee"
)


class RowState(NamedTuple):
    """How one subscription stands. There is one in memory for each, so it is kept small."""

    biller: Biller | None  # None where it is over, and was never handed over
    customer: str
    renews_at: datetime | None
    runs_at_stripe: bool  # it has not ended there, so it can still change
    pending: bool  # this pass has yet to act on it
    waits: bool  # a later pass will move it
    movable_from: datetime | None
    problem: str  # why its customer will be billed wrongly unless someone acts


class Verdict(NamedTuple):
    """What an earlier step of the pass made of a row. It replaces the precheck's outcome."""

    outcome: Outcome
    reasons: tuple[Reason, ...] = ()


@dataclass
class SyncReview:
    """A `Review` for one precheck. Everything is kept by subscription id, since a precheck may see a row twice.

    `before_setup` says that missing plans are still to be made, so that they hold no row. `failed_before` has the
    reason for each row that an earlier pass or `migrate undo` took back, and that is not to be tried again as it is.
    `previews` says that a row gets Stripe's preview once nothing else holds it.
    """

    now: datetime
    verdicts: Mapping[str, Verdict]
    failed_before: Mapping[str, Reason]
    previews: bool
    before_setup: bool = False

    rows: dict[str, RowState] = field(default_factory=dict)
    needs: dict[str, tuple[Requirement, ...]] = field(default_factory=dict)  # of rows that lack only those
    new: set[str] = field(default_factory=set)  # to be handed over
    changed: dict[str, tuple[Change, ...]] = field(default_factory=dict)  # sent before; to be updated or finished
    blocked: dict[str, str] = field(default_factory=dict)  # sent before, and cannot be updated: why
    unstopped: set[str] = field(default_factory=set)  # in UniBee as they should be, and not known to be stopped

    def __call__(self, decision: Decision, prior: PriorImport | None) -> Decision:
        sub = decision.subscription
        sent = prior if prior and prior.stage in (Stage.BEGUN, Stage.DONE) else None
        if any(reason.code in _SETUP_CODES for reason in decision.reasons):
            decision = self._once_set_up(decision, sent)
        if self.previews and decision.reasons and not sent and (others := reasons_besides_open_tax(decision)):
            decision = decision._replace(reasons=others)
        if verdict := self.verdicts.get(sub.id):
            decision = _overruled(decision, verdict, sent)
        elif sent:
            decision = self._review_sent(decision, sent)
        else:
            decision = self._review_unsent(decision, prior)
        self.rows[sub.id] = self._state_of(decision, sent)
        return decision

    def _once_set_up(self, decision: Decision, sent: PriorImport | None) -> Decision:
        """Plans are made only for rows that lack nothing else, so a missing one is no reason for any other row."""
        others = tuple(reason for reason in decision.reasons if reason.code not in _SETUP_CODES)
        if not others or (sent and all(reason.code in _DISAGREEMENTS for reason in others)):
            self.needs[decision.subscription.id] = decision.needs
        if not (others or self.before_setup):
            return decision
        return decision._replace(reasons=others, outcome=decision.outcome if others else Outcome.READY)

    def _review_sent(self, decision: Decision, sent: PriorImport) -> Decision:
        sub, changes = decision.subscription, blocking(sent.changes)
        if decision.outcome == Outcome.READY:
            self.changed[sub.id] = changes
            return decision
        if decision.outcome == Outcome.SKIPPED:
            return decision
        if _ends_on_both_sides(decision) and all(change.field != PERIOD_END for change in changes):
            return Decision(sub, Outcome.SKIPPED, (Code.ENDS_ANYWAY.because("it ends at Stripe and in UniBee"),))
        if sent.stage == Stage.DONE and may_be_a_stop(sub, changes):  # to follow a stop would end a paying customer
            return decision._replace(reasons=(Code.SETTLE_BY_HAND.because(_STOP_OR_CANCELLATION),))
        only_details = sent.changes and not changes and sent.stage == Stage.DONE
        if decision.outcome != Outcome.UNCHANGED and not only_details:
            self.changed[sub.id] = changes
            self.blocked[sub.id] = described(changes) or _messages(decision)
            if not self.before_setup:
                return decision
            reason = Code.GIVEN_BACK.because(
                f"it goes back to Stripe, and moves again if it can: {self.blocked[sub.id]}"
            )
            return decision._replace(outcome=Outcome.HELD, reasons=(reason,))
        if decision.outcome != Outcome.UNCHANGED:  # a new name or address is no reason to take a subscription back
            decision = Decision(sub, Outcome.UNCHANGED, spec=sent.written.spec)
        if _renews_in_unibee(decision) and not (sent.stopped_at_source and sub.will_not_renew):
            self.unstopped.add(sub.id)
        return decision

    def _review_unsent(self, decision: Decision, prior: PriorImport | None) -> Decision:
        sub, failure = decision.subscription, self.failed_before.get(decision.subscription.id)
        if failure and _stays_taken_back(decision, failure, prior):
            return decision._replace(outcome=Outcome.HELD, reasons=(failure,))
        if decision.outcome == Outcome.READY:
            self.new.add(sub.id)
        elif decision.outcome == Outcome.UNCHANGED and _renews_in_unibee(decision):
            self.unstopped.add(sub.id)
        return decision

    def _state_of(self, decision: Decision, sent: PriorImport | None) -> RowState:
        sub = decision.subscription
        codes = frozenset(reason.code for reason in decision.reasons)
        waits = decision.outcome == Outcome.READY or (bool(codes) and outlook_of(codes) == Outlook.WAITS)
        return RowState(
            biller=_biller(decision, sent),
            customer=sub.customer.email or sub.customer.id,
            renews_at=sent.written.spec.renews_at if sent else sub.period_end,
            runs_at_stripe=sub.status not in OVER,
            pending=any(sub.id in work for work in (self.new, self.changed, self.unstopped)),
            waits=waits,
            movable_from=movable_from(sub, codes, self.now) if waits else None,
            problem=_messages(decision) if Code.SETTLE_BY_HAND in codes else "" if sent else _unexplained(decision),
        )


def _stays_taken_back(decision: Decision, reason: Reason, prior: PriorImport | None) -> bool:
    """A failed handover is tried again once it has changed. An undo is the user's decision, and outlasts any change."""
    if reason.code == Code.UNDONE:
        return decision.outcome in (Outcome.READY, Outcome.HELD) and not decision.in_unibee
    return decision.outcome == Outcome.READY and not (prior and blocking(prior.changes))


def _overruled(decision: Decision, verdict: Verdict, sent: PriorImport | None) -> Decision:
    if verdict.reasons:
        return Decision(decision.subscription, verdict.outcome, verdict.reasons, in_unibee=decision.in_unibee)
    if sent and decision.outcome != Outcome.SKIPPED:
        return Decision(decision.subscription, verdict.outcome, (), decision.warnings, sent.written.spec)
    return decision


def _messages(decision: Decision) -> str:
    return "; ".join(reason.message for reason in decision.reasons)


def _unexplained(decision: Decision) -> str:
    """For a row that this ledger has not sent. Without a record, nobody can tell which of the two sides has changed."""
    sub = decision.subscription
    if decision.outcome != Outcome.HELD:
        return ""
    if decision.in_unibee:
        if _ends_on_both_sides(decision) and decision.remote and decision.remote.period_end == sub.period_end:
            return ""
        left_stripe = sub.will_not_renew and not sub.stopped_by_us
        way_out = _END_IN_UNIBEE if left_stripe else _EITHER_SIDE * (sub.status not in OVER)
        return f"it is in UniBee, the ledger has no record of that, and the two differ: {_messages(decision)}{way_out}"
    if sub.stopped_by_us and sub.status not in OVER:
        return f"it is stopped at Stripe and not live in UniBee, so nobody will bill it: {_messages(decision)}"
    return ""


def _ends_on_both_sides(decision: Decision) -> bool:
    """For a held row: it ends with its period at Stripe, and someone has ended it in UniBee too."""
    sub, remote = decision.subscription, decision.remote
    ends_in_unibee = remote and not remote.withdrawn and (remote.ends or not remote.live)
    return bool(decision.outcome == Outcome.HELD and ends_in_unibee and ends_with_period(sub) and not sub.stopped_by_us)


def _renews_in_unibee(decision: Decision) -> bool:
    return bool(decision.spec and decision.spec.terms.totals) and decision.subscription.status not in OVER


def _biller(decision: Decision, sent: PriorImport | None) -> Biller | None:
    sub = decision.subscription
    at_stripe = not sub.will_not_renew
    if sent and decision.outcome != Outcome.SKIPPED:
        in_unibee = bool(sent.written.spec.terms.totals)
    elif decision.outcome == Outcome.UNCHANGED:
        in_unibee = bool(decision.spec and decision.spec.terms.totals)
    else:
        # Without a ledger entry, one that has ended at Stripe with our mark is known by that mark alone.
        in_unibee = decision.in_unibee or (sub.stopped_by_us and sub.status in OVER)
    if in_unibee or at_stripe:
        return Biller.BOTH if in_unibee and at_stripe else Biller.UNIBEE if in_unibee else Biller.STRIPE
    return None if sub.status in OVER else Biller.NEITHER if sub.stopped_by_us else Biller.ENDING
