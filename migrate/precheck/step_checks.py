"""Checks that it is safe to go on writing to a subscription in UniBee, and that its invoices are the planned ones.

The dry run, a resumed run, a run after a lost reply and a run after a lost ledger all use these same checks.
"""

from migrate.model import dates, money
from migrate.model.import_spec import BillingTerms, ImportSpec, Step
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.model.unibee_state import Invoice, RemoteSubscription
from migrate.precheck import bill_arithmetic
from migrate.steps import HANDLERS, ImportGoal, follows_without_import, has_rebate, mismatch


def obstacle(goal: ImportGoal, remote: RemoteSubscription | None) -> Reason | None:
    """Why writing to what UniBee has would destroy something that is not ours to replace."""
    if remote is None or remote.withdrawn:
        return None
    if not remote.live:
        return Code.CHANGED_IN_UNIBEE.because(f"it is {remote.status} in UniBee, and an import would revive it")
    earlier = goal.earlier
    difference = mismatch(goal.spec, remote)
    if not difference or follows_without_import(goal, remote):
        return None
    if earlier is None or mismatch(earlier.spec, remote):
        return Code.CHANGED_IN_UNIBEE.because(f"in UniBee {difference}")
    locked = _why_locked(goal.spec.terms, remote)
    if goal.spec.terms.ends and not earlier.spec.terms.ends and not goal.subscription.cancelled_after_stop:
        locked = "it is now set to end at the source, which may only mean that it was stopped there for the cutover"
    return Code.CHANGED_AT_SOURCE.because(f"in UniBee {difference}, and {locked}") if locked else None


def _why_locked(terms: BillingTerms, remote: RemoteSubscription) -> str:
    if remote.switched:
        return "UniBee takes no second import after tax, a discount or add-ons were carried"
    if remote.trial_from:
        return "an import would leave its trial in place"
    if remote.open_invoice:
        return "UniBee has issued its renewal invoice"
    if remote.ends and not terms.ends:
        return "an import would leave it set to end"
    if remote.pending not in ((), terms.pending_lines) or (remote.discount and not has_rebate(terms, remote)):
        return "an import would leave its scheduled change or discount in place"
    return ""


def too_late(remote: RemoteSubscription | None, steps: tuple[Step, ...]) -> Reason | None:
    if remote and remote.open_invoice and any(HANDLERS[step].changes_bill for step in steps):
        return Code.CHANGED_IN_UNIBEE.because(
            "UniBee issued its renewal invoice before it was finished: check the amount"
        )
    return None


def wrong_bill(spec: ImportSpec, number: int, invoice: Invoice) -> tuple[str, str] | None:
    """(expected, actual) if an invoice or preview is not the planned one for that renewal, the first being number 0."""
    terms = spec.terms
    if terms.interval is None or not terms.totals:
        return None
    start, end = (dates.renewal(spec.renews_at, spec.anchor.day, terms.interval, n) for n in (number, number + 1))
    if not (terms.free or (dates.same_minute(invoice.starts, start) and dates.same_minute(invoice.ends, end))):
        return (
            f"{dates.show(start)} to {dates.show(end)}",
            f"{dates.show(invoice.starts)} to {dates.show(invoice.ends)}",
        )
    total = terms.total(number) or 0
    if invoice.credit and not terms.credits:
        # A preview spends the customer's credit on each of their subscriptions, though only one will get it.
        rebate = terms.rebate if terms.rebate and number < (terms.rebate.renewals or number + 1) else None
        total = bill_arithmetic.unibee_total(terms.subtotal - invoice.credit, rebate, terms.tax_rate)
    if (invoice.total, invoice.currency) != (total, terms.currency):
        return money.show(total, terms.currency), money.show(invoice.total, invoice.currency)
    return None
