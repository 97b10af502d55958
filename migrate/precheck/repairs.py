"""Finds earlier imports that would charge the card wrongly, and the steps that correct them.

Version 0.1 carried a Stripe balance and a customer's coupon that Stripe also applies, bound customers who pay by bank
debit, and took the default country list for a VAT gateway.
"""

from migrate.model.identity import fold
from migrate.model.import_spec import ImportSpec, Step
from migrate.model.records import LIVE, Subscription, balance_stays_at_stripe, charged_at_stripe
from migrate.model.unibee_state import Catalogue, CustomerState
from migrate.precheck.discount_codes import code_stem


def needs_recheck(sub: Subscription, spec: ImportSpec, catalogue: Catalogue) -> bool:
    """Whether an import that was sent as `spec` may charge the card otherwise than the source would for `sub`."""
    terms, payment = spec.terms, sub.payment
    if terms.ends or sub.status not in LIVE:
        return False
    return bool(
        payment.bank_debit
        or (terms.credits and sub.customer.credit and balance_stays_at_stripe(sub))
        or (sub.customer.coupon and charged_at_stripe(payment) and not terms.coupon_at_stripe)
        or (sub.tax and sub.tax.percent and not terms.tax_rate and catalogue.vat is None)
    )


def rates_left_behind(state: CustomerState) -> set[int]:
    """The tax rates that a switch gave the customer, for subscriptions that this tool has since cancelled."""
    return {remote.tax_rate for remote in state.subscriptions if remote.withdrawn and remote.switched} - {0}


def repair_steps(sub: Subscription, state: CustomerState) -> frozenset[Step]:
    """The steps that correct what an earlier import left in UniBee. Told from UniBee, so no ledger is needed."""
    remote = state.find(sub.id)
    steps, coupon = set[Step](), sub.customer.coupon
    # Only a switch sets the customer's rate, also back to 0.
    if (rates := rates_left_behind(state)) and (
        (state.customer and state.customer.tax_rate in rates) or (remote and remote.switched)
    ):
        steps.add(Step.SWITCH)
    if remote is None or not remote.live:
        return frozenset(steps)
    if sub.customer.credit and balance_stays_at_stripe(sub) and sum(state.credit_moves):
        steps.add(Step.CREDIT)
    if coupon and charged_at_stripe(sub.payment) and remote.switched:
        steps.add(Step.SWITCH)
        if remote.discount and fold(remote.discount.code).startswith(fold(code_stem(coupon.code))):
            steps.add(Step.RESET)
    return frozenset(steps)
