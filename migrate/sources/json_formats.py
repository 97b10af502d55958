"""Says what kind of objects a JSON file holds, and converts them to and from text for temporary storage."""

import json
from decimal import Decimal
from typing import cast

from migrate.model.records import Item, Subscription
from migrate.sources.cells.identifiers import clean_email
from migrate.sources.files import Document
from migrate.sources.registry import Object, format_named
from migrate.sources.tables.prices import PriceBook


def first_object(document: Document) -> Object | None:
    return next((obj for _, obj in document.objects()), None)


def role_of(document: Document, name: str) -> str | None:
    """A file may mix subscriptions with their customers, in any order."""
    role_in, first = format_named(name).role, first_object(document)
    role = role_in(first) if first else None
    if role not in (None, "subscriptions") and any(role_in(obj) == "subscriptions" for _, obj in document.objects()):
        return "subscriptions"
    return role


def describe(document: Document) -> str:
    first = first_object(document)
    if first is None:
        return "holds no objects"
    kind = first.get("object")
    return (
        f"looks like a list of Stripe {kind[:40]} objects" if isinstance(kind, str) else "is JSON of an unknown shape"
    )


def as_text(obj: Object) -> str:
    return json.dumps(obj, separators=(",", ":"), default=float)


def from_text(text: str) -> Object:
    return cast(Object, json.loads(text, parse_float=Decimal))


def email_in(obj: Object) -> str:
    """Of a customer, or of a subscription that has its customer inside."""
    holder = obj["customer"] if isinstance(obj.get("customer"), dict) else obj
    return clean_email(email.strip()) if isinstance(email := holder.get("email"), str) else ""


def with_clean_email(sub: Subscription) -> Subscription:
    email = clean_email(sub.customer.email)
    return sub if email == sub.customer.email else sub._replace(customer=sub.customer._replace(email=email))


def with_plan_table(sub: Subscription, prices: PriceBook) -> Subscription:
    def chosen(items: tuple[Item, ...]) -> tuple[Item, ...]:
        return tuple(Item(prices.completed(price), quantity) for price, quantity in items)

    scheduled = sub.scheduled._replace(items=chosen(sub.scheduled.items)) if sub.scheduled else None
    return sub._replace(items=chosen(sub.items), scheduled=scheduled)
