"""Reads subscriptions from Stripe, each with everything that decides its next bill."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial

from stripe.params import InvoiceItemListParams, SubscriptionItemListParams, SubscriptionListParams

from migrate.sources.json_node import id_in
from migrate.sources.stripe.stop_marks import RELEASED_SCHEDULE
from migrate.sources.stripe.stripe_subscription import PENDING_ITEMS
from migrate.stripe.released_schedules import released_schedule
from migrate.stripe.sdk_connection import ENDED, Json, StripeConnection, StripeForbidden

_CACHED = 10_000
_EXPANDED = [  # Stripe expands four levels at most, and a list's `data` is one
    "customer",
    "customer.default_source",
    "customer.invoice_credit_balance",
    "customer.invoice_settings.default_payment_method",
    "customer.tax",
    "customer.tax_ids",
    "default_payment_method",
    "default_source",
    "discounts.source.coupon",
    "items.data.discounts",
    "latest_invoice",
    "schedule",
]


class StripeReader:
    """Can be shared by threads. Products, prices and coupons are fetched once for as long as the reader lives."""

    def __init__(self, connection: StripeConnection) -> None:
        self._stripe, self._api = connection, connection.api
        self._product = lru_cache(_CACHED)(self._fetch_product)
        self._price = lru_cache(_CACHED)(self._fetch_price)
        self._coupon = lru_cache(_CACHED)(self._fetch_coupon)

    def subscriptions(self, include_ended: bool) -> Iterator[Json]:
        """Every subscription, newest first, with all that decides its next bill in place of the ids."""
        pending = self._pending_items({"pending": True})
        params: SubscriptionListParams = {"expand": [f"data.{path}" for path in _EXPANDED]}
        if include_ended:
            params["status"] = "all"
        for sub in self._stripe.pages(self._api.subscriptions.list, params):
            if include_ended or sub["status"] not in ENDED:
                yield self._completed(sub, pending)

    def subscription(self, subscription_id: str) -> Json | None:
        """One subscription in the shape that `subscriptions` gives, or None if Stripe does not have it."""
        sub = self._stripe.if_there(lambda: self._api.subscriptions.retrieve(subscription_id, {"expand": _EXPANDED}))
        if sub is None:
            return None
        live = sub["status"] not in ENDED
        pending = self._pending_items({"pending": True, "customer": id_in(sub["customer"])}) if live else {}
        return self._completed(sub, pending)

    def cards_of(self, customer_id: str) -> list[str]:
        """The ids of a customer's cards. Empty if the key may not list them."""
        methods = self._stripe.pages(partial(self._api.customers.payment_methods.list, customer_id), {"type": "card"})
        try:
            return [method["id"] for method in methods]
        except StripeForbidden:
            return []

    def future_subscriptions(self) -> Iterator[Json]:
        """The schedules that have not started. Each will create a subscription, which `subscriptions` lacks so far."""
        params = {"scheduled": True, "expand": ["data.customer"]}
        for schedule in self._stripe.pages(self._api.subscription_schedules.list, params):
            if schedule["status"] == "not_started":
                for phase in schedule["phases"]:
                    self._complete_items(phase["items"], phase["currency"])
                yield schedule

    def _completed(self, sub: Json, pending: dict[str, list[Json]]) -> Json:
        if sub["status"] not in ENDED:
            self._complete_discounts(sub)
            if released := released_schedule(self._stripe, sub):
                sub[RELEASED_SCHEDULE] = released
            if waiting := pending.get(sub["id"], []) + pending.get(id_in(sub["customer"]), []):
                sub[PENDING_ITEMS] = waiting
        if isinstance(invoice := sub.get("latest_invoice"), dict):
            sub["latest_invoice"] = {key: invoice.get(key) for key in ("id", "object", "status")}
        self._complete_prices(sub)
        return sub

    def _pending_items(self, params: InvoiceItemListParams) -> dict[str, list[Json]]:
        """Charges that wait for the next invoice, by the id of their subscription, or else of their customer."""
        found = defaultdict(list)
        for item in self._stripe.pages(self._api.invoice_items.list, params):
            details = (item.get("parent") or {}).get("subscription_details") or {}
            if item["amount"]:
                owner = details.get("subscription") or id_in(item["customer"])
                found[owner].append({key: item.get(key) for key in ("id", "amount", "currency", "description")})
        return found

    def _complete_discounts(self, sub: Json) -> None:
        """Adds the coupons of the customer's and the items' discounts, which lie too deep to expand in the list.

        They come from the cache of coupons. Only a discount whose coupon has been deleted needs a call of its own.
        """
        customer = sub["customer"] if isinstance(sub["customer"], dict) else {}
        if customer.get("discount") and not self._add_coupon(customer["discount"]):
            fuller = self._stripe.call(
                lambda: self._api.customers.retrieve(customer["id"], {"expand": ["discount.source.coupon"]})
            )
            customer["discount"] = fuller.get("discount")
        if sub["items"]["has_more"] or not all(map(self._add_coupon, _discounts_on(sub["items"]["data"]))):
            params: SubscriptionItemListParams = {"subscription": sub["id"], "expand": ["data.discounts.source.coupon"]}
            sub["items"].update(
                data=list(self._stripe.pages(self._api.subscription_items.list, params)), has_more=False
            )
        for discount in _discounts_on([sub, *sub["items"]["data"]]):
            self._add_coupon(discount)

    def _add_coupon(self, discount: Json | str) -> bool:
        """Puts the whole coupon into a discount. False if Stripe no longer has the coupon that it was made from."""
        if not isinstance(discount, dict):
            return False
        source = discount.get("source") or {}
        current = self._coupon(id_in(source["coupon"])) if source.get("coupon") else None
        # A discount outlives its coupon, and a later coupon can take a deleted one's id.
        if isinstance(own := source.get("coupon"), dict):
            is_the_same = current is not None and current["created"] == own.get("created")
        else:
            is_the_same = current is not None and current["created"] <= discount["start"]
        if is_the_same:
            source["coupon"] = current
        return is_the_same

    def _complete_prices(self, sub: Json) -> None:
        self._complete_items(sub["items"]["data"], sub["currency"])
        for phase in (sub.get(RELEASED_SCHEDULE) or sub.get("schedule") or {}).get("phases", ()):
            self._complete_items(phase["items"], sub["currency"])
            for entry in (entry for holder in (phase, *phase["items"]) for entry in holder.get("discounts") or ()):
                if isinstance(coupon_id := entry.get("coupon"), str):
                    entry["coupon"] = self._coupon(coupon_id) or coupon_id

    def _complete_items(self, items: list[Json], currency: str) -> None:
        """Adds each price's product, and its tiers and other currencies, which lie too deep to expand in a list."""
        for item in items:
            price = item["price"]
            if isinstance(price, str) or price["currency"] != currency or price.get("billing_scheme") == "tiered":
                price = self._price(id_in(price), currency) or price
            if isinstance(price, dict):
                item["price"] = price | {"product": self._product(id_in(price["product"])) or price["product"]}

    def _fetch_product(self, product_id: str) -> Json | None:
        product = self._stripe.if_there(lambda: self._api.products.retrieve(product_id))
        return product and {key: product.get(key) for key in ("id", "object", "name")}

    def _fetch_price(self, price_id: str, currency: str) -> Json | None:
        def fetch(*expand: str) -> Json | None:
            return self._stripe.if_there(lambda: self._api.prices.retrieve(price_id, {"expand": list(expand)}))

        price = fetch("currency_options", "tiers")
        if price and price.get("billing_scheme") == "tiered" and price["currency"] != currency:
            return fetch(f"currency_options.{currency}.tiers")
        return price

    def _fetch_coupon(self, coupon_id: str) -> Json | None:
        return self._stripe.if_there(
            lambda: self._api.coupons.retrieve(coupon_id, {"expand": ["applies_to", "currency_options"]})
        )


def _discounts_on(holders: list[Json]) -> list[Json | str]:
    return [discount for holder in holders for discount in holder.get("discounts") or ()]
