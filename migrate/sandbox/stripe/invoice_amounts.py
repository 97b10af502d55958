"""What an invoice comes to: prices, then discounts, then tax. Amounts are in the currency's smallest unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from migrate.sandbox.stripe.account_store import Json, StripeStore


@dataclass
class StripeLine:
    amount: int
    period: tuple[int, int]
    item: Json | None = None  # the subscription item that it bills or prorates
    invoice_item: str | None = None
    discountable: bool = True
    proration: bool = False
    discounts: dict[str, int] = field(default_factory=dict)
    taxes: list[Json] = field(default_factory=list)
    total: int = 0

    @property
    def net(self) -> int:
        return self.amount - sum(self.discounts.values())


def nearest(value: Fraction) -> int:
    """A half goes away from zero."""
    return math.floor(abs(value) + Fraction(1, 2)) * (1 if value >= 0 else -1)


def _fraction(percent: float) -> Fraction:
    return Fraction(str(percent)) / 100


def cost(price: Json, quantity: int, currency: str) -> int:
    """One whole period of this many units."""
    terms = price["currency_options"].get(currency, price)
    if package := price["transform_quantity"]:
        quantity = (math.ceil if package["round"] == "up" else math.floor)(Fraction(quantity, package["divide_by"]))
    if price["billing_scheme"] == "per_unit":
        unit = terms["unit_amount"]
        return nearest(Fraction(terms["unit_amount_decimal"] if unit is None else unit) * quantity)
    total = below = 0
    for tier in terms["tiers"]:
        top = quantity if tier["up_to"] is None else min(quantity, tier["up_to"])
        unit, flat = tier["unit_amount"] or 0, tier["flat_amount"] or 0
        total = top * unit + flat if price["tiers_mode"] == "volume" else total + (top - below) * unit + flat
        if top == quantity:
            break
        below = top
    return total


def coupon_of(store: StripeStore, discount: Json) -> Json:
    return store.get("coupon", discount["source"]["coupon"])


def apply_discounts(store: StripeStore, lines: list[StripeLine], customer: Json, sub: Json | None, at: int) -> None:
    """Items' discounts come first, then the subscription's in their order, or the customer's if it has none."""

    def current(ids: Sequence[str]) -> list[Json]:
        found = (store.get("discount", discount_id) for discount_id in ids)
        return [discount for discount in found if discount["end"] is None or at < discount["end"]]

    currency = sub["currency"] if sub else customer["currency"]
    open_lines = [line for line in lines if line.discountable]
    for line in open_lines:
        for discount in current(line.item["discounts"] if line.item else ()):
            _take_off(discount["id"], coupon_of(store, discount), [line], currency)
    inherited = [customer["discount"]["id"]] if customer["discount"] else []
    for discount in current(sub["discounts"] if sub else ()) or current(inherited):
        _take_off(discount["id"], coupon_of(store, discount), open_lines, currency)


def _take_off(discount_id: str, coupon: Json, lines: list[StripeLine], currency: str) -> None:
    """Shares the discount among the lines that it covers, in proportion to what is left of each."""
    if products := (coupon.get("applies_to") or {}).get("products"):
        lines = [line for line in lines if line.item and line.item["price"]["product"] in products]
    lines = [line for line in lines if line.net > 0]
    base = sum(line.net for line in lines)
    fixed = (coupon.get("currency_options") or {}).get(currency, coupon)["amount_off"]
    off = min(fixed, base) if fixed else nearest(base * _fraction(coupon["percent_off"]))
    for line in lines:
        share = nearest(Fraction(off * line.net, base))
        off, base = off - share, base - line.net
        line.discounts[discount_id] = share


def tax_rate(store: StripeStore, percent: float, inclusive: bool) -> Json:
    rate_id = f"txr_{percent}{'_inclusive' if inclusive else ''}"
    return store.put("tax_rate", rate_id, active=True, percentage=float(percent), inclusive=inclusive)


def country_of(customer: Json) -> str | None:
    country: str | None = (customer["address"] or {}).get("country")
    return country


def tax_status(store: StripeStore, customer: Json) -> Json:
    """The customer's `tax` field."""
    if not (country := country_of(customer)):
        return {"automatic_tax": "unrecognized_location", "ip_address": None, "location": None}
    status = "supported" if country in store.automatic_rates else "not_collecting"
    location = {"country": country, "source": "billing_address", "state": None}
    return {"automatic_tax": status, "ip_address": None, "location": location}


def apply_taxes(store: StripeStore, lines: list[StripeLine], customer: Json, sub: Json | None) -> None:
    """Sets each line's taxes and total. Tax is rounded for each line and rate."""
    for line in lines:
        if sub and sub["automatic_tax"]["enabled"]:
            rate, reason = _automatic_rate(store, line, customer, sub["currency"])
            _tax_line(line, [rate], reason)
        else:
            rates = (line.item["tax_rates"] if line.item else []) or (sub["default_tax_rates"] if sub else [])
            _tax_line(line, rates, _EXEMPTIONS.get(customer["tax_exempt"], "not_available"))


_EXEMPTIONS = {"exempt": "customer_exempt", "reverse": "reverse_charge"}


def _automatic_rate(store: StripeStore, line: StripeLine, customer: Json, currency: str) -> tuple[Json, str]:
    behavior = line.item["price"]["tax_behavior"] if line.item else "unspecified"
    if behavior == "unspecified":
        behavior = store.tax_settings["defaults"]["tax_behavior"]
    inclusive = behavior == "inclusive" or (behavior == "inferred_by_currency" and currency not in ("usd", "cad"))
    country = country_of(customer) or ""
    abroad = country != store.tax_settings["head_office"]["address"]["country"]
    if country not in store.automatic_rates:
        reason = "not_collecting"
    elif abroad and customer["tax_ids"]["data"]:
        reason = "reverse_charge"
    else:
        reason = _EXEMPTIONS.get(customer["tax_exempt"], "standard_rated")
    return tax_rate(store, store.automatic_rates[country] if reason == "standard_rated" else 0, inclusive), reason


def _tax_line(line: StripeLine, rates: list[Json], reason: str) -> None:
    """A customer who owes no tax also does not pay the tax that a price includes."""
    included = sum((_fraction(rate["percentage"]) for rate in rates if rate["inclusive"]), Fraction())
    exact = line.net / (1 + included)
    taxes = [nearest(exact * _fraction(rate["percentage"])) for rate in rates]
    taxable = line.net - sum(tax for tax, rate in zip(taxes, rates, strict=True) if rate["inclusive"])
    line.taxes = [
        {
            "amount": 0 if reason in _EXEMPTIONS.values() else tax,
            "tax_behavior": "inclusive" if rate["inclusive"] else "exclusive",
            "tax_rate_details": {"tax_rate": rate["id"]},
            "taxability_reason": reason,
            "taxable_amount": taxable,
            "type": "tax_rate_details",
        }
        for tax, rate in zip(taxes, rates, strict=True)
    ]
    line.total = taxable + sum(tax["amount"] for tax in line.taxes)
