"""Says how this UniBee will differ from what a merchant knows from Stripe, going by its settings."""

from collections.abc import Iterator
from datetime import timedelta

from migrate.model import dates
from migrate.model.import_spec import Step
from migrate.model.unibee_state import Catalogue, MerchantSettings
from migrate.reports.run_summary import RunSummary
from migrate.unibee.webhook_events import count_webhooks

_STRIPE_RETRIES_FOR = timedelta(weeks=2)
_MAIL = {
    True: "UniBee's mail is on. Besides any mail listed for the move, it sends each renewal invoice ahead of time.",
    False: "UniBee's mail is off, so customers get no mail from the move, and no invoices afterwards.",
    None: "UniBee would not say whether its mail is on. Assume that it is.",
}


def differences_from_stripe(summary: RunSummary, catalogue: Catalogue, settings: MerchantSettings) -> list[str]:
    """One sentence or two for each difference that applies to the subscriptions still to be sent."""
    return [
        *_unpaid_renewals(catalogue.unpaid_expires_after),
        *_webhooks(summary, settings),
        _MAIL[settings.mail_is_on],
        *_unpublished_plans(summary, catalogue),
        "UniBee cannot refund the imported period, since its own invoice for it is 0. Refund that at the old biller.",
        *_yearly_invoices(summary.yearly_to_send),
    ]


def _unpaid_renewals(limit: timedelta) -> Iterator[str]:
    if limit < _STRIPE_RETRIES_FOR:
        after = dates.show_span(limit)
        yield (
            f"An unpaid renewal expires its subscription after {after}, where Stripe retries for weeks. "
            "The setting is incompleteExpireTime."
        )


def _webhooks(summary: RunSummary, settings: MerchantSettings) -> Iterator[str]:
    if settings.webhook_endpoints is None:
        yield "UniBee would not list its webhook endpoints. The move fires about 10 to 20 webhooks a subscription."
        return
    counts = [(each.url, count_webhooks(summary.steps_to_send, each.events)) for each in settings.webhook_endpoints]
    listed = ", and ".join(f"about {count:,} webhooks to {url}" for url, count in counts if count)
    yield f"The move will fire {listed}." if listed else "No webhook endpoint in UniBee takes the events of the move."


def _unpublished_plans(summary: RunSummary, catalogue: Catalogue) -> Iterator[str]:
    ours = [plan for plan in catalogue.plans.values() if plan.made_by_us and plan.kind == "main"]
    if summary.steps_to_send[Step.IMPORT] and not any(plan.published for plan in ours):
        yield (
            "The plans that the migration makes are unpublished, so UniBee's customer portal offers no upgrade. "
            "Publish those that you sell, and no -twin plan."
        )


def _yearly_invoices(count: int) -> Iterator[str]:
    if count:
        yield (
            f"Yearly subscriptions ({count:,} here) get their renewal invoice five times: UniBee issues it 15 days "
            "ahead, and again every 3 days. The card is charged once."
        )
