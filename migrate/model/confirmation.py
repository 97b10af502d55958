"""Whether Stripe's preview of the next invoice confirms the bill that an import will give."""

from migrate.model import dates
from migrate.model.decisions import Decision
from migrate.model.import_spec import ImportSpec
from migrate.model.records import SourceInvoice


def expected_invoice(spec: ImportSpec) -> SourceInvoice:
    """UniBee's next bill before any credit, in the form of a preview."""
    terms = spec.terms
    return (
        SourceInvoice(None) if terms.ends else SourceInvoice(spec.renews_at, terms.recurring, currency=terms.currency)
    )


def confirms(preview: SourceInvoice, spec: ImportSpec) -> bool:
    ours = expected_invoice(spec)
    if ours.at is None:
        return not preview.total
    same_day = preview.at is not None and dates.same_minute(preview.at, ours.at)
    return same_day and (preview.total, preview.currency) == (ours.total, ours.currency)


def confirmed_by_stripe(decision: Decision) -> bool | None:
    """None if there is no preview, or no bill to compare it with."""
    preview = decision.subscription.source_invoice
    return confirms(preview, decision.spec) if preview and decision.spec else None
