"""Tells from what UniBee shows which steps are done, and whether it is safe to go on.

The dry run, a resumed run, a run after a lost reply and a run after a lost ledger all ask these same questions.
"""

from collections.abc import Callable
from typing import NamedTuple

from migrate.model import dates, money
from migrate.model.decisions import SentImport
from migrate.model.identity import fold
from migrate.model.import_spec import BillingTerms, ImportSpec, Step
from migrate.model.reasons import Code
from migrate.model.records import Reason, Subscription, card_of, gateway_of
from migrate.model.unibee_state import Catalogue, CustomerState, Invoice, RemoteCustomer, RemoteSubscription
from migrate.precheck import bill_arithmetic
from migrate.precheck.customer_details import ENDING_MARK, missing_details, with_edits_kept
from migrate.precheck.discount_codes import same_terms


class ImportGoal(NamedTuple):
    """A subscription, how it is to stand in UniBee, and what of ours that may replace."""

    subscription: Subscription
    spec: ImportSpec
    earlier: SentImport | None = None


def has_rebate(terms: BillingTerms, remote: RemoteSubscription) -> bool:
    rebate, discount = terms.rebate, remote.discount
    if rebate is None or discount is None:
        return rebate is None and discount is None
    return same_terms(discount, rebate, terms.currency) and fold(rebate.code) in ("", fold(discount.code))


def mismatch(spec: ImportSpec, remote: RemoteSubscription) -> str:
    """How UniBee's subscription differs from every state that the recipe passes through; empty if it does not."""
    if not dates.same_minute(remote.period_end, spec.renews_at):
        return f"its period ends {dates.show(remote.period_end)}"
    terms = spec.terms
    (plan, quantity), *addons = remote.lines
    switches = Step.SWITCH in terms.steps
    plans = {terms.twin and terms.twin.id} if switches and not remote.switched else {terms.main.plan.id}
    plans |= {terms.twin.id} if terms.twin and not switches else set()
    on_terms = has_rebate(terms, remote) or (not remote.switched and remote.discount is None)
    checks = (
        (plan in plans and not addons, "it has another plan, or add-ons"),
        (quantity == terms.main.quantity, f"its quantity is {quantity}"),
        (remote.anchor.day == spec.anchor.day or not dates.by_month(terms.interval), "it has another renewal day"),
        (switches or not remote.switched, "it has been updated"),
        (on_terms, "it has another discount"),
        # A switch would charge any difference in rate, and its preview would not show that.
        (not switches or remote.tax_rate == terms.tax_rate, "it has another tax rate"),
        (remote.pending in ((), terms.pending_lines), "it has another change scheduled"),
        (terms.ends or not remote.ends, "it is set to end"),
        (not terms.ends or remote.ends or ENDING_MARK in remote.metadata, "it is set to renew"),
    )
    return next((difference for same, difference in checks if not same), "")


def obstacle(goal: ImportGoal, remote: RemoteSubscription | None) -> Reason | None:
    """Why writing to what UniBee has would destroy something that is not ours to replace."""
    if remote is None or remote.withdrawn:
        return None
    if not remote.live:
        return Code.CHANGED_IN_UNIBEE.because(f"it is {remote.status} in UniBee, and an import would revive it")
    earlier = goal.earlier
    difference = mismatch(goal.spec, remote)
    if not difference:
        return None
    if earlier is None or mismatch(earlier.spec, remote):
        return Code.CHANGED_IN_UNIBEE.because(f"in UniBee {difference}")
    locked = _why_locked(goal.spec.terms, remote)
    if goal.spec.terms.ends and not earlier.spec.terms.ends:
        locked = "it is now set to end at the source, which may only mean that it was stopped there for the cutover"
    return Code.CHANGED_AT_SOURCE.because(f"in UniBee {difference}, and {locked}") if locked else None


def _why_locked(terms: BillingTerms, remote: RemoteSubscription) -> str:
    if remote.switched:
        return "UniBee takes no second import after tax or a discount was carried"
    if remote.open_invoice:
        return "UniBee has issued its renewal invoice"
    if remote.ends and not terms.ends:
        return "an import would leave it set to end"
    if remote.pending not in ((), terms.pending_lines) or (remote.discount and not has_rebate(terms, remote)):
        return "an import would leave its scheduled change or discount in place"
    return ""


class _State(NamedTuple):
    goal: ImportGoal
    remote: RemoteSubscription
    customer: RemoteCustomer
    credits: int
    catalogue: Catalogue

    @property
    def terms(self) -> BillingTerms:
        return self.goal.spec.terms

    @property
    def on_main_plan(self) -> bool:
        return self.remote.lines[0][0] == self.terms.main.plan.id

    @property
    def scheduled(self) -> bool:
        return self.remote.pending == self.terms.pending_lines


def _imported(state: _State) -> bool:
    goal, remote = state.goal, state.remote
    if not (remote.live and remote.has_invoice) or mismatch(goal.spec, remote):
        return False
    if remote.switched:
        return True
    if Step.RESTORE in state.terms.steps and state.on_main_plan and not state.scheduled:
        return False
    if Step.SWITCH not in state.terms.steps and not has_rebate(state.terms, remote):
        return False
    if goal.earlier is None or remote.open_invoice:
        return True
    wanted = with_edits_kept(goal.subscription, goal.earlier, remote)
    texts = {key: value for key, value in (wanted.metadata or {}).items() if isinstance(value, str)}
    same_country = state.customer.country.upper() == goal.spec.country
    return texts.items() <= remote.metadata.items() and same_country and remote.features == wanted.features


def has_gateway(sub: Subscription, customer: RemoteCustomer, catalogue: Catalogue) -> bool:
    return customer.gateway_id == catalogue.gateways.get(gateway_of(sub.payment))


def _bound(state: _State) -> bool:
    """A Stripe customer without a card cannot be read back, so that binding counts as not done."""
    sub, customer = state.goal.subscription, state.customer
    if not has_gateway(sub, customer, state.catalogue):
        return False
    if gateway_of(sub.payment) != "stripe" or not sub.payment.stripe_customer:
        return True
    return bool(customer.card) and card_of(sub.payment) in ("", customer.card)


_DONE: dict[Step, Callable[[_State], bool]] = {
    Step.IMPORT: _imported,
    Step.END: lambda state: state.remote.ends,
    Step.SWITCH: lambda state: state.remote.switched,
    Step.SCHEDULE: lambda state: state.scheduled,
    Step.RESTORE: lambda state: state.on_main_plan and state.scheduled,
    Step.CREDIT: lambda state: state.credits == state.terms.credits,
    Step.CARD: _bound,
    Step.DETAILS: lambda state: not missing_details(state.goal.subscription, state.goal.spec, state.customer),
    Step.HISTORY: lambda state: True,
}


def remaining(goal: ImportGoal, customer_state: CustomerState, catalogue: Catalogue) -> tuple[Step, ...]:
    steps = goal.spec.terms.steps
    remote = customer_state.find(goal.subscription.id)
    if remote is None or customer_state.customer is None:
        return steps
    state = _State(goal, remote, customer_state.customer, sum(customer_state.credit_moves), catalogue)
    if goal.spec.send_vat_number and "vATNumber" not in customer_state.customer.details:
        # Here the details decide the amount, so they go before the card like every other step that does.
        steps = tuple(sorted(steps, key=lambda step: step == Step.CARD))
    return tuple(step for step in steps if not _DONE[step](state))


def too_late(remote: RemoteSubscription | None, steps: tuple[Step, ...]) -> Reason | None:
    if remote and remote.open_invoice and {Step.SWITCH, Step.SCHEDULE, Step.RESTORE, Step.CREDIT} & set(steps):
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
    if not (dates.same_minute(invoice.starts, start) and dates.same_minute(invoice.ends, end)):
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
