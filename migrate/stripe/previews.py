"""Fetches Stripe's preview of a subscription's next invoice, which the precheck compares with our own arithmetic."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache

from stripe.params import InvoiceCreatePreviewParams

from migrate.model.reasons import Code
from migrate.model.records import SourceRow
from migrate.sources.json_node import id_in
from migrate.sources.stripe import stripe_subscription
from migrate.sources.stripe.stop_marks import RELEASED_SCHEDULE
from migrate.sources.stripe.stripe_invoices import PREVIEW
from migrate.stripe.sdk_connection import Json, StripeConnection, StripeFailing, StripeForbidden, StripeRefused

# Holds that may go away once the row has a preview.
SETTLED_BY_PREVIEW = frozenset(
    {Code.TAX_UNKNOWN, Code.TAX_UNCONFIRMED, Code.ROUNDING_DIFFERS, Code.RENEWAL_PENDING, Code.UNSUPPORTED_TERMS}
)
_WORKERS = 16  # a preview takes most of a second
_MOST_FAILING = 5  # so many previews that fail while none succeeds mean that Stripe is down
_BILLED = ("active", "trialing")


class InvoicePreviewer:
    """Can be shared by threads. The connection's rate paces the calls; Stripe allows 25 previews a second.

    `notices` collects what the key was not allowed to read. Such a call is not made again.

    A preview that keeps failing holds its row. When only failures come, later previews get one attempt each, or with
    `stops_in_outage` the error is raised. A pass of sync must go on, as it may have only failing rows left.
    """

    def __init__(self, connection: StripeConnection, *, stops_in_outage: bool = False) -> None:
        self._stripe, self._api, self._stops_in_outage = connection, connection.api, stops_in_outage
        self._tax_rate = lru_cache(10_000)(self._fetch_tax_rate)
        self._forbidden: dict[str, str] = {}
        self._answered = self._failing = 0

    @property
    def notices(self) -> list[str]:
        return list(self._forbidden.values())

    def wants(self, sub: Json) -> bool:
        """Whether `with_preview` would call Stripe. Unpaid and ended subscriptions cannot move, so they get none.

        Nor does one whose schedule our stop released, since Stripe's preview would lack the scheduled change.
        """
        return sub["status"] in _BILLED and RELEASED_SCHEDULE not in sub and "previews" not in self._forbidden

    def with_preview(self, sub: Json) -> Json:
        """The subscription, as `StripeReader` gives it, with the preview of its next invoice added."""
        if not self.wants(sub):
            return sub
        params: InvoiceCreatePreviewParams = {"subscription": sub["id"]}
        if _stopped_by_us(sub):
            params["subscription_details"] = {"cancel_at_period_end": False}
        answered_before = self._answered
        try:
            invoice = self._stripe.call(
                lambda: self._api.invoices.create_preview(params), once=self._failing >= _MOST_FAILING
            )
        except StripeForbidden as error:
            self._forbidden["previews"] = f"Stripe's invoice previews are left out, so it confirms no bill. {error}"
            return sub
        except StripeRefused as error:
            return sub | {PREVIEW: {"error": {"code": error.code, "message": str(error)}}}
        except StripeFailing as error:
            self._failing += self._answered == answered_before
            if self._stops_in_outage and self._failing >= _MOST_FAILING:
                raise
            return sub | {PREVIEW: {"error": {"code": None, "message": str(error)}}}
        self._answered, self._failing = self._answered + 1, 0
        return sub | {PREVIEW: self._summary(invoice, sub)}

    def with_previews(self, subs: Iterable[Json]) -> Iterator[Json]:
        """`with_preview` for many subscriptions at once, in their order, and with only a few of them in memory."""
        pool = ThreadPoolExecutor(_WORKERS, "stripe-preview")
        running: deque[Future[Json]] = deque()
        try:
            for sub in subs:
                running.append(pool.submit(self.with_preview, sub))
                if len(running) > 8 * _WORKERS:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _summary(self, invoice: Json, sub: Json) -> Json:
        """The fields of the invoice that are read later. `billed_at` is ours, and the others are Stripe's."""
        summary = {key: invoice.get(key) for key in ("currency", "total", "amount_due", "automatic_tax")}
        taxes = invoice.get("total_taxes") or []
        if (sub.get("automatic_tax") or {}).get("enabled"):
            taxes = list(map(self._with_rate, taxes))
        return summary | {"billed_at": _billed_at(invoice), "total_taxes": taxes}

    def _with_rate(self, tax: Json) -> Json:
        rate_id = id_in((tax.get("tax_rate_details") or {}).get("tax_rate"))
        rate = self._tax_rate(rate_id) if rate_id else None
        return tax | {"tax_rate_details": {"tax_rate": rate}} if rate else tax

    def _fetch_tax_rate(self, rate_id: str) -> Json | None:
        if "tax rates" in self._forbidden:
            return None
        try:
            rate = self._stripe.if_there(lambda: self._api.tax_rates.retrieve(rate_id))
        except StripeForbidden as error:
            self._forbidden["tax rates"] = f"The rates of automatic tax are left out. {error}"
            return None
        return rate and {key: rate.get(key) for key in ("id", "percentage", "effective_percentage", "rate_type")}


def _stopped_by_us(sub: Json) -> bool:
    if not sub.get("cancel_at_period_end"):
        return False
    return stripe_subscription.subscription(sub, None, 0, SourceRow("Stripe", 0, (), []), {}).stopped_by_us


def _billed_at(invoice: Json) -> int | None:
    """When the renewed period starts. Lines for prorations and for usage start earlier, so the latest start counts."""
    lines = (invoice.get("lines") or {}).get("data") or ()
    renewals = [line for line in lines if (line.get("parent") or {}).get("subscription_item_details")]
    return max((line["period"]["start"] for line in renewals), default=invoice.get("period_end"))
