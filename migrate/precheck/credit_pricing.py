"""Converts a subscription's credit balance to promo credits, and holds it if any renewal would then differ."""

from functools import partial

from migrate.model import money
from migrate.model.decisions import Choices
from migrate.model.import_spec import BillingTerms
from migrate.model.reasons import Code
from migrate.model.requirements import CreditRequirement
from migrate.model.unibee_state import Catalogue, CreditSetup
from migrate.precheck import bill_arithmetic
from migrate.precheck.check_results import CheckResults
from migrate.precheck.promo_credit import MOST_EXTRA_CREDITS, credits_worth


def with_credit(
    terms: BillingTerms,
    credit: int,
    lines: tuple[int, ...],
    catalogue: Catalogue,
    choices: Choices,
    findings: CheckResults,
) -> BillingTerms:
    """The terms with promo credit worth `credit`. `lines` are the net amounts whose sum the card pays."""
    if terms.coupon_at_stripe:
        findings.hold(Code.CREDIT_DIFFERS, "its credit would come off before the customer's coupon at Stripe")
    scale = 10 ** (money.exponent(terms.currency) or 0)
    setup = _credit_setup(terms, scale, catalogue, findings)
    least = credits_worth(credit, terms.currency, setup.rate)
    if not terms.totals:
        return terms._replace(credits=least)
    source = bill_arithmetic.source_totals(
        terms.totals[-1], terms.recurring, terms.rebate.renewals if terms.rebate else None, credit
    )

    def totals(credits: int, lines: tuple[int, ...] = lines) -> tuple[int, ...]:
        return bill_arithmetic.unibee_totals(
            terms.subtotal, terms.rebate, terms.tax_rate, credits, setup.rate, scale, lines=lines
        )

    def miss(credits: int) -> int:
        _, theirs, ours = bill_arithmetic.widest_gap(source, totals(credits))
        return abs(theirs - ours)

    # UniBee can lose a cent to floating point at each renewal, which a few more credits may make good.
    extra = min(len(source), MOST_EXTRA_CREDITS) if setup.rate * scale == 100 else 0
    credits = min(range(least, least + extra + 1), key=miss)
    credits = credits if not miss(credits) else least
    number, theirs, ours = bill_arithmetic.widest_gap(source, totals(credits))
    show = partial(money.show, currency=terms.currency)
    message = f"with {show(credit)} of credit, renewal {number + 1} is {show(theirs)} at the source"
    if abs(theirs - ours) > 1:
        findings.hold(Code.CREDIT_DIFFERS, f"{message} and {show(ours)} in UniBee, which takes it off first")
    elif theirs != ours:
        findings.rounds(choices.accept_rounding, f"{message} and {show(ours)} in UniBee")
    return terms._replace(credits=credits).with_totals(totals(credits, ()), totals(credits))


def _credit_setup(terms: BillingTerms, scale: int, catalogue: Catalogue, findings: CheckResults) -> CreditSetup:
    setup = catalogue.credit.get(terms.currency)
    wanted = CreditSetup(rate=max(1, 100 // scale))
    findings.needs.append(CreditRequirement(terms.currency, wanted.rate))
    if setup is None and catalogue.online:
        findings.hold(Code.SETUP_MISSING, f"UniBee has no promo credit setup for {terms.currency}")
    elif setup and (not setup.spent_on_renewals or setup.rate < 1):
        findings.hold(Code.SETTING_CONFLICT, f"promo credit in {terms.currency} is not spent on renewals")
        return wanted
    elif setup and setup.excludes_discounts and terms.rebate:
        findings.hold(Code.SETTING_CONFLICT, f"promo credit in {terms.currency} cannot go with a discount")
    return setup or wanted
