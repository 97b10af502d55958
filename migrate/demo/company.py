"""The invented company that the demo moves: its subscriptions at Stripe, and what its customers change meanwhile."""

from datetime import timedelta
from typing import Any

from migrate.sandbox.stripe import StripeStandIn

_APP = {"product": "prod_notes", "product_name": "Notes", "currency": "eur"}
_BASIC = {**_APP, "price": "price_basic", "amount": 1900}
_TEAM = {**_APP, "price": "price_team", "amount": 1200}
_YEARLY = {**_APP, "price": "price_yearly", "amount": 19000, "interval": "year"}
_STORAGE = {"price": "price_storage", "amount": 500, "quantity": 2, "product": "prod_notes"}

# By customer: the days until the next renewal, and the terms.
_SUBSCRIPTIONS: dict[str, tuple[int, dict[str, Any]]] = {
    "ada": (6, _BASIC),
    "ben": (8, {**_TEAM, "quantity": 5}),
    "cleo": (9, {**_TEAM, "quantity": 12, "tax_percent": 19}),
    "dev": (11, {**_BASIC, "tax_percent": 19}),
    "eva": (12, {**_BASIC, "coupon": {"id": "FRIENDS20", "percent_off": 20, "duration": "forever"}}),
    "finn": (14, {**_BASIC, "balance": -1500}),
    "gus": (17, {**_TEAM, "quantity": 3, "extra_items": [_STORAGE]}),
    "hana": (19, _BASIC),
    "ivo": (21, _BASIC),
    "jo": (23, {**_YEARLY, "tax_percent": 19}),
    "kai": (140, _YEARLY),
    "lena": (1, _BASIC),
}
CHANGES = "Ben buys two more seats, Hana has a new card, and Ivo cancels."


def subscribe_everyone(stripe: StripeStandIn) -> None:
    for name, (days, terms) in _SUBSCRIPTIONS.items():
        renewal = stripe.now + timedelta(days)
        # Not every month has a 29th, and four days later every month has begun.
        renewal += timedelta(4) if renewal.day > 28 and days > 3 else timedelta()
        person = {"customer": f"cus_{name}", "email": f"{name}@example.com", "name": name.title(), "country": "DE"}
        stripe.add(f"sub_{name}", period_end=renewal, **person, **terms)


def make_changes(stripe: StripeStandIn) -> None:
    stripe.set_seats("sub_ben", 7, proration="none")
    stripe.set_card("sub_hana", "pm_hana_new")
    stripe.cancel("sub_ivo")
