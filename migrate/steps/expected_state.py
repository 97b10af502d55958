"""Tells whether a subscription in UniBee is in one of the states that its import passes through."""

from collections import Counter
from datetime import datetime

from migrate.model import dates
from migrate.model.customer_details import ENDING_MARK
from migrate.model.identity import fold
from migrate.model.import_spec import BillingTerms, ImportSpec, Step
from migrate.model.unibee_state import RemoteSubscription
from migrate.steps.base import ImportGoal


def has_rebate(terms: BillingTerms, remote: RemoteSubscription) -> bool:
    rebate, discount = terms.rebate, remote.discount
    if rebate is None or discount is None:
        return rebate is None and discount is None
    return rebate.same_terms(discount, terms.currency) and fold(rebate.code) in ("", fold(discount.code))


def period_end(terms: BillingTerms, remote: RemoteSubscription) -> datetime:
    """The end of UniBee's period, without the trial that keeps a free plan active."""
    return remote.trial_from if remote.trial_from and terms.free else remote.period_end


def mismatch(spec: ImportSpec, remote: RemoteSubscription) -> str:
    """Returns the first way in which UniBee's subscription differs from all those states; empty if it does not."""
    if not dates.same_minute(period_end(spec.terms, remote), spec.renews_at):
        return f"its period ends {dates.show(remote.period_end)}"
    terms = spec.terms
    plan, quantity = remote.lines[0]
    switches = Step.SWITCH in terms.steps
    on_twin = terms.twin is not None and plan == terms.twin.id and len(remote.lines) == 1
    on_main = plan == terms.main.plan.id and remote.lines[1:] == terms.lines[1:] and (remote.switched or not switches)
    awaits_discount = remote.discount is None and (on_twin or not remote.switched)
    # Someone has made the same change in both systems. No step is left that would need a further import.
    updated_to_match = remote.tax_rate == terms.tax_rate and not (terms.pending or terms.rebate or remote.discount)
    if terms.ends and remote.ends and remote.lines == terms.lines and not remote.pending:
        return ""  # it will not bill again, so a tax rate or a discount that it was once given does not matter
    checks = (
        (on_twin or on_main, "it has another plan, or add-ons"),
        (quantity == terms.main.quantity, f"its quantity is {quantity}"),
        (remote.anchor.day == spec.anchor.day or not dates.by_month(terms.interval), "it has another renewal day"),
        (switches or not remote.switched or updated_to_match, "it has been updated"),
        (has_rebate(terms, remote) or awaits_discount or Step.RESET in terms.steps, "it has another discount"),
        (not switches or remote.tax_rate == terms.tax_rate, "it has another tax rate"),
        (remote.pending in ((), terms.pending_lines), "it has another change scheduled"),
        (terms.ends or not remote.ends, "it is set to end"),
        (not terms.ends or remote.ends or ENDING_MARK in remote.metadata, "it is set to renew"),
    )
    return next((difference for same, difference in checks if not same), "")


def follows_without_import(goal: ImportGoal, remote: RemoteSubscription) -> bool:
    """Whether the steps after the import lead from our earlier import to the goal, which keeps its id in UniBee."""
    return awaits_upgrade(goal, remote) or _awaits_ending(goal, remote)


def _awaits_ending(goal: ImportGoal, remote: RemoteSubscription) -> bool:
    terms, earlier = goal.spec.terms, goal.earlier
    if not (earlier and terms.ends and goal.subscription.cancelled_after_stop and remote.live and remote.switched):
        return False
    same_period = goal.spec.renews_at == earlier.spec.renews_at
    return same_period and remote.lines == terms.lines and not (remote.pending or mismatch(earlier.spec, remote))


def awaits_upgrade(goal: ImportGoal, remote: RemoteSubscription) -> bool:
    """Whether UniBee shows our earlier, switched import, and one more free switch leads from there to the goal.

    UniBee applies a switch at once only if it counts as an upgrade.
    """
    updatable = remote.live and remote.switched and not (remote.open_invoice or remote.ends or remote.pending)
    if goal.earlier is None or not updatable:
        return False
    before, after = goal.earlier.spec, goal.spec
    old, new = before.terms, after.terms
    if mismatch(before, remote) or remote.lines != old.lines or _apart_from_lines(before) != _apart_from_lines(after):
        return False
    if old.main != new.main:
        return bool(old.import_total and new.import_total and new.import_total > old.import_total)
    return bool(Counter(dict(new.lines[1:])) - Counter(dict(old.lines[1:])))


def _apart_from_lines(spec: ImportSpec) -> tuple[object, ...]:
    terms = spec.terms
    billing = terms.product, terms.currency, terms.interval, terms.tax_rate, terms.rebate, terms.pending
    return spec.renews_at, spec.anchor, terms.steps, terms.plan_unit, *billing
