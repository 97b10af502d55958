"""Reads what Stripe's invoices say about a subscription: the last one, and the preview of the next."""

from decimal import Decimal

from migrate.model.reasons import Code
from migrate.model.records import SourceInvoice, Tax
from migrate.sources.json_node import Node
from migrate.sources.stripe.stripe_prices import money
from migrate.sources.stripe.stripe_tax import is_automatic, summed

PREVIEW = "next_invoice_preview"  # not Stripe's: `migrate stripe export` adds it
NO_INVOICE = "invoice_upcoming_none"  # Stripe's error code for a subscription that will not be billed again

_UNTAXED = {
    *("customer_exempt", "not_collecting", "not_subject_to_tax", "not_supported"),
    *("product_exempt", "reverse_charge", "zero_rated"),
}


def check_latest_invoice(sub: Node) -> None:
    """A renewal that is not paid yet may still fail, and has not used up the balance or a one-time coupon."""
    invoice = sub.child("latest_invoice")
    status = invoice.text("status")
    being_charged = status == "open" and sub.text("collection_method") != "send_invoice"
    if status == "draft" or being_charged:
        sub.hold(Code.RENEWAL_PENDING, f"its last invoice, {invoice.id}, is unpaid and has the status {status}")


def read_preview(sub: Node) -> SourceInvoice | None:
    """None if the file has no preview. A preview that Stripe refused holds the row, as its invoice may fail too."""
    preview = sub.child(PREVIEW)
    if not preview:
        return None
    if error := preview.child("error"):
        if error.text("code") == NO_INVOICE:
            return SourceInvoice(None)
        sub.hold(Code.PREVIEW_DIFFERS, f"Stripe cannot preview its next invoice. {error.text('message')}")
        return None
    preview.need("total", "amount_due", "currency", "billed_at")
    currency, taxes = preview.currency("currency"), preview.children("total_taxes")
    total = money(preview, "total", currency) or 0
    return SourceInvoice(
        at=preview.time("billed_at"),
        total=total,
        amount_due=money(preview, "amount_due", currency) or 0,
        tax=sum(money(entry, "amount", currency) or 0 for entry in taxes),
        currency=currency,
        rate=_applied_rate(preview, taxes, total) if is_automatic(sub) else None,
    )


def _applied_rate(preview: Node, taxes: list[Node], total: int) -> Tax | None:
    """The one rate that automatic tax applied to the whole invoice, or None if the preview does not show one."""
    if preview.child("automatic_tax").text("status") not in ("", "complete"):
        return None
    taxed = [entry for entry in taxes if entry.has("amount") or entry.text("taxability_reason") not in _UNTAXED]
    if not taxed:
        return Tax() if total or taxes else None  # an invoice of 0 without tax lines says nothing about the rate
    rates = list(filter(None, map(_rate, taxed)))
    on_one_amount = len({entry.whole("taxable_amount") for entry in taxed}) == 1
    tax = summed(rates) if len(rates) == len(taxed) and on_one_amount else None
    return tax and tax._replace(parts=())  # the preview's total has settled how the parts are rounded


def _rate(entry: Node) -> Tax | None:
    rate = entry.child("tax_rate_details").child("tax_rate")
    percent = rate.percent("effective_percentage" if rate.raw.get("effective_percentage") is not None else "percentage")
    if percent is None or rate.text("rate_type") == "flat_amount":
        return None
    return Tax(Decimal(f"{percent.normalize():f}"), entry.text("tax_behavior") == "inclusive")
