"""Compares the bill that we work out with Stripe's own preview of the next invoice."""

from collections.abc import Callable

from migrate.model import dates, money
from migrate.model.confirmation import confirms, expected_invoice, first_collected
from migrate.model.decisions import Choices
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import Code
from migrate.model.records import SourceInvoice, Subscription, Tax
from migrate.precheck import bill_arithmetic
from migrate.precheck.check_results import CheckResults
from migrate.precheck.pricing import PricingInput, PricingResult

# A row that is held for one of these has no bill of ours that is worth comparing.
_BILL_IS_OPEN = frozenset(
    {
        *(Code.UNSUPPORTED_TERMS, Code.DISCOUNT_UNKNOWN, Code.TAX_UNKNOWN, Code.TAX_DIFFERS, Code.ROUNDING_DIFFERS),
        *(Code.CUSTOMER_COUPON, Code.DISCOUNT_CHANGES, Code.SCHEDULE_PENDING),
        *(Code.UNPAID, Code.PAUSED, Code.NOT_STARTED, Code.STALE_PERIOD, Code.ENDS_LATER, Code.CHANGES_LATER),
    }
)


def settled_tax(sub: Subscription, has_vat_gateway: bool, choices: Choices, findings: CheckResults) -> Tax | None:
    """The tax of the next invoice. Under automatic tax, only the preview knows the real rate."""
    rate = sub.source_invoice.rate if sub.source_invoice else None
    if rate is None:
        return sub.tax
    # With --default tax_percent the user has already chosen a fixed rate, and the record is then not automatic.
    if sub.tax and sub.tax.automatic and not has_vat_gateway:
        message = f"Stripe's automatic tax is {rate.percent.normalize():f}% today, and UniBee would keep that rate"
        (findings.warn if choices.accept_tax_change else findings.hold)(Code.TAX_FROZEN, message)
    return rate


def priced_as_previewed(
    price: Callable[[PricingInput], PricingResult], given: PricingInput, invoice: SourceInvoice
) -> PricingResult:
    """Prices a row with the preview's total as the target, if it differs from our arithmetic by rounding at most."""
    if invoice.at and given.stated_total is None:
        result = price(given._replace(stated_total=invoice.total))
        if all(reason.code != Code.TOTAL_DIFFERS for reason in result.reasons):
            return result
    return price(given)


def check_source_invoice(sub: Subscription, invoice: SourceInvoice, spec: ImportSpec, findings: CheckResults) -> None:
    """Holds the row, with both sides' figures, unless the preview shows the same day and amount."""
    if any(reason.code in _BILL_IS_OPEN for reason in findings.reasons):
        return
    invoice = first_collected(sub, invoice, spec)
    accepted = {warning.code for warning in findings.warnings}
    if not confirms(invoice, spec) and not _as_accepted(sub, invoice, spec, accepted):
        ours = _describe(expected_invoice(spec))
        findings.hold(Code.PREVIEW_DIFFERS, f"Stripe's preview shows {_describe(invoice)}, and its terms give {ours}")
    elif invoice.amount_due not in (0, due := max(0, invoice.total - _credit(sub, invoice.currency))):
        theirs, ours = (money.show(amount, invoice.currency) for amount in (invoice.amount_due, due))
        message = f"Stripe's preview leaves {theirs} to pay, and the customer's balance in the export leaves {ours}"
        findings.hold(Code.PREVIEW_DIFFERS, message)


def _as_accepted(sub: Subscription, invoice: SourceInvoice, spec: ImportSpec, accepted: set[str]) -> bool:
    """True if the bills differ only by the rounding or the tax change that the user has accepted."""
    terms = spec.terms
    if not (invoice.at and dates.same_minute(invoice.at, spec.renews_at)) or terms.ends:
        return False
    items = sub.scheduled.items if sub.scheduled else sub.items
    rounding = 1 + sum(item.quantity for item in items)  # a net price is off by less than one unit for each seat
    gaps = []
    if accepted & {Code.ROUNDED, Code.TAX_CHANGED}:
        gaps.append(terms.recurring - invoice.total)
    if Code.TAX_CHANGED in accepted:
        gaps.append(bill_arithmetic.unibee_total(terms.subtotal, terms.rebate, 0) - (invoice.total - invoice.tax))
    return invoice.currency == terms.currency and any(abs(gap) <= rounding for gap in gaps)


def _credit(sub: Subscription, currency: str) -> int:
    return sub.customer.credit if sub.customer.credit_currency == currency else 0


def _describe(invoice: SourceInvoice) -> str:
    if invoice.at is None:
        return "no further invoice"
    return f"{money.show(invoice.total, invoice.currency)} on {dates.show(invoice.at)}"
