"""Whether Stripe's preview of the next invoice confirms the bill that an import will give."""

from migrate.model import dates
from migrate.model.decisions import Decision
from migrate.model.import_spec import ImportSpec
from migrate.model.records import SourceInvoice, Subscription


def expected_invoice(spec: ImportSpec) -> SourceInvoice:
    """UniBee's next bill before any credit, in the form of a preview."""
    terms = spec.terms
    return (
        SourceInvoice(None) if terms.ends else SourceInvoice(spec.renews_at, terms.recurring, currency=terms.currency)
    )


def first_collected(sub: Subscription, preview: SourceInvoice, spec: ImportSpec) -> SourceInvoice:
    """During a pause Stripe previews the next renewal, collected or not. The first that is has the same amount."""
    skips = sub.pause and preview.at and sub.period_end and dates.same_minute(preview.at, sub.period_end)
    return preview._replace(at=spec.renews_at) if skips else preview


def confirms(preview: SourceInvoice, spec: ImportSpec) -> bool:
    ours = expected_invoice(spec)
    if ours.at is None:
        return not preview.total
    same_day = preview.at is not None and dates.same_minute(preview.at, ours.at)
    return same_day and (preview.total, preview.currency) == (ours.total, ours.currency)


def confirmed_by_stripe(decision: Decision) -> bool | None:
    """None if there is no preview, or no bill to compare it with."""
    sub, spec = decision.subscription, decision.spec
    return confirms(first_collected(sub, sub.source_invoice, spec), spec) if sub.source_invoice and spec else None
