"""Lists the fields that a mapping can fill, and the kind of value that each takes."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal

ValueKind = Literal[
    "text", "time", "amount", "percent", "count", "flag", "json", "country", "currency", "interval", "choice"
]

# When and what one subscription is. These differ on nearly every row.
OWN: dict[str, ValueKind] = {
    "id": "text",
    "period_start": "time",
    "period_end": "time",
    "created_at": "time",
    "started_at": "time",
    "trial_end": "time",
    "anchor": "time",
    "first_paid_at": "time",
    "last_paid_at": "time",
    "cancel_at": "time",
    "ended_at": "time",
    "resumes_at": "time",
    "next_billed_at": "time",
    "features": "json",
    "metadata": "json",
}

# What it costs. Most rows share these with many others.
TERMS: dict[str, ValueKind] = {
    "status": "choice",
    "cancel_at_period_end": "flag",
    "renews": "flag",
    "renewals_left": "count",
    "ends_without_card": "flag",
    "ends_with_trial": "flag",
    "first_bill_differs": "text",
    "price_id": "text",
    "price_name": "text",
    "product_id": "text",
    "product_name": "text",
    "plan": "text",
    "plan_id": "count",
    "role": "choice",
    "scheme": "choice",
    "quantity": "count",
    "currency": "currency",
    "unit_amount": "amount",
    "line_amount": "amount",
    "amount": "amount",
    "interval": "interval",
    "interval_count": "count",
    "subtotal": "amount",
    "total": "amount",
    "order_items": "text",
    "fee_items": "text",
    "coupon_items": "text",
    "shipping": "amount",
    "shipping_tax": "amount",
    "tax_amount": "amount",
    "tax_percent": "percent",
    "inclusive_tax_percent": "percent",
    "tax_inclusive": "flag",
    "tax_automatic": "flag",
    "tax_location_known": "flag",
    "coupons_cover_all_items": "flag",
    "discount_code": "text",
    "discount_duration": "choice",
    "discount_percent": "percent",
    "discount_amount": "amount",
    "discount_ends_at": "time",
    "discount_renewals_left": "count",
    "discount_given": "amount",
    "scheduled_at": "time",
    "scheduled_price_id": "text",
    "scheduled_quantity": "count",
    "scheduled_unit_amount": "amount",
    "scheduled_interval": "interval",
    "gateway": "text",
    "gateway_payment_type": "text",
    "source_gateway": "text",
    "billed_by": "text",
    "by_invoice": "flag",
    "bank_debit": "flag",
    "days_until_due": "count",
}

# Who pays. These may come from a customers file instead.
CUSTOMER: dict[str, ValueKind] = {
    "customer_id": "text",
    "email": "text",
    "country": "country",
    "card_country": "country",
    "name": "text",
    "first_name": "text",
    "last_name": "text",
    "company": "text",
    "address": "text",
    "city": "text",
    "postal_code": "text",
    "phone": "text",
    "vat_number": "text",
    "tax_exempt": "flag",
    "credit": "amount",
    "balance": "amount",
    "credit_currency": "currency",
    "customer_metadata": "json",
    "stripe_customer": "text",
    "stripe_method": "text",
    "card_exp_month": "count",
    "card_exp_year": "count",
    "paypal_vault": "text",
    "paypal_agreement": "text",
}

FIELDS = OWN | TERMS | CUSTOMER
IDENTIFYING = ("id", "customer_id", "email")
PAYMENT_IDS = ("stripe_customer", "stripe_method", "paypal_vault", "paypal_agreement")

CHOICES = {
    "status": ("active", "ending", "trialing", "unpaid", "paused", "future", "ended", "never_began"),
    "role": ("main", "addon"),
    "scheme": ("flat", "metered", "tiered", "transformed"),
    "discount_duration": ("forever", "once", "repeating", "spent", "unknown"),
}


def of_kind(kind: ValueKind) -> list[str]:
    return [name for name, its_kind in FIELDS.items() if its_kind == kind]


def near(name: str, known: Iterable[str]) -> str:
    """A sentence offering the known names that the user may have meant; empty if none is near."""
    names = list(known)
    wanted = name.lower()
    found = get_close_matches(wanted, names) or [other for other in names if other in wanted or wanted in other][:3]
    return f" Did you mean {' or '.join(found)}?" if found else ""
