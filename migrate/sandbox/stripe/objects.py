"""New customers, payment methods, prices, discounts and subscriptions, with Stripe's defaults."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from migrate.sandbox.stripe import invoice_amounts
from migrate.sandbox.stripe.account_store import Json, StripeStore, listing
from migrate.sandbox.stripe.billing_dates import shifted, to_seconds

Coupon = Mapping[str, Any]
Coupons = Coupon | Sequence[Coupon] | None
Percents = Decimal | float | Sequence[float] | None


def customer(store: StripeStore, customer_id: str, **fields: object) -> Json:
    usual: Json = {"address": None, "balance": 0, "currency": None, "default_source": None, "discount": None}
    usual |= {"email": f"{customer_id.lower()}@example.com", "invoice_credit_balance": {}, "name": None}
    usual |= {"invoice_settings": {"default_payment_method": None}, "tax_exempt": "none", "tax_ids": listing([])}
    return store.put("customer", customer_id, **usual | {"tax": None} | fields)


def payment_method(store: StripeStore, method_id: str, customer_id: str | None, kind: str = "card") -> Json:
    card = {"brand": "visa", "last4": "4242", "exp_month": 12, "exp_year": 2040}
    details = {kind: card if kind == "card" else {"last4": "3000"}}
    return store.put("payment_method", method_id, type=kind, customer=customer_id, **details)


def tax_rates(store: StripeStore, percents: Percents, inclusive: bool) -> list[Json]:
    given: Sequence[Any] = [] if percents is None else percents if isinstance(percents, Sequence) else [percents]
    return [invoice_amounts.tax_rate(store, percent, inclusive) for percent in given]


def discount(store: StripeStore, discount_id: str, coupon: Coupon, currency: str) -> Json:
    """A discount from now on, and its coupon if that is new."""
    terms = {"duration": "forever", "duration_in_months": None, "percent_off": None, "amount_off": None, **coupon}
    end, coupon_id = terms.pop("end", None), terms.pop("id")
    store.put("coupon", coupon_id, **{"currency": currency if terms["amount_off"] else None, **terms})
    return redeem(store, discount_id, coupon_id, end)


def redeem(store: StripeStore, discount_id: str, coupon_id: str, end: datetime | None = None) -> Json:
    months = store.get("coupon", coupon_id)["duration_in_months"]
    usual_end = months and shifted(store.time, {"interval": "month", "interval_count": months}, 1)
    source = {"type": "coupon", "coupon": coupon_id}
    return store.put(
        "discount", discount_id, source=source, start=store.time, end=to_seconds(end) if end else usual_end
    )


def discount_ids(store: StripeStore, coupons: Coupons, currency: str) -> list[str]:
    given = [coupons] if isinstance(coupons, Mapping) else coupons or []
    return [discount(store, store.new_id("di_"), coupon, currency)["id"] for coupon in given]


def price(store: StripeStore, terms: Mapping[str, Any]) -> Json:
    """The price that `terms` names, made with its product if it is new. A known price can gain a currency."""
    name = terms.get("product_name") or terms["product"].removeprefix("prod_").title()
    store.put("product", terms["product"], active=True, name=name)
    usage = "metered" if terms.get("metered") else "licensed"
    recurring = {"interval": terms["interval"], "interval_count": terms["interval_count"], "usage_type": usage}
    tiers = [
        {"up_to": tier[0], "unit_amount": tier[1], "flat_amount": (*tier, None)[2]} for tier in terms.get("tiers") or ()
    ]
    charged = {"unit_amount": None, "tiers": tiers} if tiers else {"unit_amount": terms["amount"]}
    found = store.put(
        "price",
        terms["price"],
        active=True,
        billing_scheme="tiered" if tiers else "per_unit",
        currency=terms["currency"],
        currency_options={},
        nickname=None,
        product=terms["product"],
        recurring=recurring,
        tax_behavior=terms.get("tax_behavior", "unspecified"),
        tiers_mode=terms.get("tiers_mode", "graduated") if tiers else None,
        transform_quantity={"divide_by": terms["package"], "round": "up"} if terms.get("package") else None,
        type="recurring",
        **charged,
    )
    if found["currency"] != terms["currency"]:
        found["currency_options"].setdefault(terms["currency"], charged)
    in_currency = found["currency_options"].get(terms["currency"], found)
    if in_currency["unit_amount"] != charged["unit_amount"] or found["recurring"] != recurring:
        raise ValueError(f"{found['id']} exists with other terms, and a price at Stripe cannot change")
    return found


def line(store: StripeStore, terms: Mapping[str, Any]) -> Json:
    """One item as a schedule's phase has it."""
    return {
        "price": price(store, terms)["id"],
        "quantity": None if terms.get("metered") else terms.get("quantity", 1),
        "discounts": [{"discount": id_} for id_ in discount_ids(store, terms.get("coupon"), terms["currency"])],
        "tax_rates": tax_rates(store, terms.get("tax_percent"), terms.get("tax_inclusive", False)),
    }


def subscription(store: StripeStore, subscription_id: str, customer_id: str, currency: str, **fields: object) -> Json:
    """An active subscription from now on, as yet without items."""
    unset = "cancel_at canceled_at days_until_due default_payment_method default_source ended_at latest_invoice"
    usual: Json = dict.fromkeys(f"{unset} pause_collection pending_update schedule trial_end".split())
    usual |= {
        "automatic_tax": {"enabled": False},
        "billing_cycle_anchor": store.time,
        "billing_mode": {"type": "classic"},
        "cancel_at_period_end": False,
        "cancellation_details": {"comment": None, "feedback": None, "reason": None},
        "collection_method": "charge_automatically",
        "currency": currency,
        "customer": customer_id,
        "default_tax_rates": [],
        "discounts": [],
        "items": listing([]),
        "start_date": store.time,
        "status": "active",
        "trial_settings": {"end_behavior": {"missing_payment_method": "create_invoice"}},
    }
    return store.put("subscription", subscription_id, **usual | fields)
