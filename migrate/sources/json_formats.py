"""JSON exports. Their shapes need code, one module for each source, where a table needs only a mapping."""

import json
from collections.abc import Mapping
from decimal import Decimal
from importlib import import_module
from typing import Any, Protocol, cast

from migrate.model.records import Item, SourceRow, Subscription
from migrate.sources.files import Document
from migrate.sources.tables.prices import PriceBook

Object = dict[str, Any]


class ObjectFormat(Protocol):
    TITLE: str
    NOTICES: tuple[str, ...]

    def role(self, obj: Object) -> str | None: ...

    def customer_id(self, obj: Object) -> str: ...

    def subscription(
        self, obj: Object, customer: Object | None, position: int, row: SourceRow, defaults: Mapping[str, str]
    ) -> Subscription: ...


def format_named(name: str) -> ObjectFormat:
    return cast(ObjectFormat, import_module(f"migrate.sources.{name}.{name}_subscription"))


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
    return email.strip() if isinstance(email := holder.get("email"), str) else ""


def add_to_customer(customers: dict[str, Object], obj: Object, shape: ObjectFormat) -> None:
    """A customer's other objects, such as Paddle's addresses, go into lists under their roles."""
    customer, role = customers.setdefault(shape.customer_id(obj), {}), shape.role(obj)
    if role == "customers":
        customer.update(obj)
    elif role:
        customer.setdefault(role, []).append(obj)


def with_plan_table(sub: Subscription, prices: PriceBook) -> Subscription:
    def chosen(items: tuple[Item, ...]) -> tuple[Item, ...]:
        return tuple(Item(prices.completed(price), quantity) for price, quantity in items)

    scheduled = sub.scheduled._replace(items=chosen(sub.scheduled.items)) if sub.scheduled else None
    return sub._replace(items=chosen(sub.items), scheduled=scheduled)
