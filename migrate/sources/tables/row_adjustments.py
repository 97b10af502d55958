"""Applies what `row_terms` cannot cache, since it depends on a row's dates or customer: pauses, ends and exemptions."""

from datetime import timedelta

from migrate.model.reasons import Code
from migrate.model.records import LIVE, Pause, Status, Subscription, Tax
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.row_terms import RowTerms, rate_is_a_default
from migrate.sources.tax_doubts import REVERSE_CHARGE_DOUBT

_SAME_DAY = timedelta(days=1)  # some billers end a subscription at midnight after its last renewal day


def adjusted(sub: Subscription, row: Row, terms: RowTerms) -> Subscription:
    """The subscription with those terms applied. Plain rows skip this; see `RowTerms.needs_adjusting`."""
    if sub.status is Status.PAUSED and (until := row.time("resumes_at")):
        sub = sub._replace(pause=Pause(until, "restart"))
    if sub.status not in LIVE and not sub.pause:
        return sub
    if sub.ends_at and sub.period_end and sub.ends_at - sub.period_end >= _SAME_DAY:
        sub = sub._replace(ends_at_period_end=False)  # cancelled, but for the end of a longer term
    due = row.time("next_billed_at") if sub.status in LIVE else None
    if due and sub.period_end and abs(due - sub.period_end) >= _SAME_DAY:
        row.complain("next_billed_at", "is its next bill, but not the end of its period", Code.UNSUPPORTED_TERMS)
    if terms.ends_without_card and not sub.first_paid_at and not sub.ends_at_period_end:
        row.complain("ends_without_card", "means that it ends unless the customer adds a card", Code.ENDS_WITHOUT_CARD)
    sub = _with_customers_tax(sub, row, terms)
    if not row.binding.has("period_start"):
        sub = sub._replace(period_start_derived=True)
    return sub._replace(problems=tuple(dict.fromkeys((*sub.problems, *row.problems)))) if row.problems else sub


def _with_customers_tax(sub: Subscription, row: Row, terms: RowTerms) -> Subscription:
    tax, customer = sub.tax, sub.customer
    if customer.tax_exempt and not row.binding.has("order_items"):
        if tax and tax.inclusive and tax.percent:
            finding = f"the customer is tax-exempt, and the source may take the included {tax.percent}% off the price"
            row.report(Code.UNSUPPORTED_TERMS, finding)
        return sub._replace(tax=Tax())
    doubts = terms.doubts
    if customer.vat_number and tax and tax.percent and rate_is_a_default(row):
        if row.flag("tax_automatic"):
            doubts += (REVERSE_CHARGE_DOUBT,)
        else:
            message = f"the default rate of {tax.percent}% is applied, though the customer has a VAT number"
            sub = sub._replace(warnings=(*sub.warnings, Code.TAX_ASSUMED.because(message)))
    return sub._replace(doubts=doubts) if doubts else sub
