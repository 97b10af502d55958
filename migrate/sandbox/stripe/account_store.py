"""One Stripe account's objects, its clock, and the record of what has left each card."""

import itertools
import threading
from collections import defaultdict
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from migrate.sandbox.stripe.billing_dates import Recurring, to_seconds, to_time

Json = dict[str, Any]

ENDED = ("canceled", "incomplete_expired")


class CardCharge(NamedTuple):
    """Money that left a card or a bank account. UniBee's charges are one-off invoices, so they name no subscription."""

    subscription: str
    at: datetime
    amount: int
    currency: str
    card: str
    customer: str
    by: Literal["stripe", "unibee"]


class StripeError(Exception):
    """What Stripe would refuse, with the reply that it would give."""

    def __init__(self, message: str, status: int = 400, code: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        kind = "card_error" if status == 402 else "invalid_request_error"
        self.body = {"error": {"type": kind, "message": message, "code": code}}


class StripeStore:
    """Objects have the shape of Stripe's current API, and refer to each other by id until they are expanded.

    A field that starts with an underscore is the stand-in's own, and is left out of replies.
    """

    def __init__(self, now: datetime | None = None) -> None:
        self.time = to_seconds(now or datetime.now(UTC))
        self.lock = threading.RLock()
        self.account_id: str | None = None
        self.automatic_rates: dict[str, float] = {"DE": 19, "FR": 20, "NL": 21, "GB": 20}
        self.tax_settings: Json = {
            "object": "tax.settings",
            "defaults": {"provider": "stripe", "tax_behavior": "exclusive", "tax_code": None},
            "head_office": {"address": {"country": "DE"}},
            "livemode": False,
            "status": "active",
        }
        self._tables: defaultdict[str, dict[str, Json]] = defaultdict(dict)
        self._by_customer: defaultdict[tuple[str, str], list[Json]] = defaultdict(list)
        self._charges: list[CardCharge] = []
        self._numbers = itertools.count(1)

    @property
    def now(self) -> datetime:
        return to_time(self.time)

    @property
    def charges(self) -> list[CardCharge]:
        """What has left the customers' cards and bank accounts, oldest first."""
        with self.lock:
            return sorted(self._charges, key=lambda charge: charge.at)

    def record(self, charge: CardCharge) -> None:
        self._charges.append(charge)

    def new_id(self, prefix: str) -> str:
        return f"{prefix}{next(self._numbers):06d}"

    def find(self, kind: str, object_id: str) -> Json | None:
        """The live object, to read or edit. `kind` is its `object` field, such as "customer" or "price"."""
        return self._tables[kind].get(object_id)

    def get(self, kind: str, object_id: str) -> Json:
        if (found := self.find(kind, object_id)) is None:
            raise StripeError(f"No such {kind}: '{object_id}'", 404, "resource_missing")
        return found

    def subscription(self, subscription_id: str) -> Json:
        return self.get("subscription", subscription_id)

    def put(self, kind: str, object_id: str, /, **fields: Any) -> Json:
        """The object of this id, made from `fields` if there is none yet."""
        table = self._tables[kind]
        if object_id not in table:
            made = "date" if kind == "invoiceitem" else "created"
            basics = {} if kind == "discount" else {made: self.time, "livemode": False, "metadata": {}}
            table[object_id] = {"id": object_id, "object": kind, **basics, **fields}
            if fields.get("customer"):
                self._by_customer[kind, fields["customer"]].append(table[object_id])
        return table[object_id]

    def delete(self, kind: str, object_id: str) -> None:
        gone = self._tables[kind].pop(object_id)
        if gone.get("customer"):
            self._by_customer[kind, gone["customer"]].remove(gone)

    def all(self, kind: str) -> list[Json]:
        """Oldest first."""
        return list(self._tables[kind].values())

    def of_customer(self, kind: str, customer_id: str) -> list[Json]:
        """Oldest first."""
        return list(self._by_customer.get((kind, customer_id), ()))


def listing(data: list[Json]) -> Json:
    return {"object": "list", "has_more": False, "data": data}


def items_of(sub: Json) -> list[Json]:
    items: list[Json] = sub["items"]["data"]
    return items


def period_end_of(sub: Json) -> int:
    return int(min(item["current_period_end"] for item in items_of(sub)))


def recurring_of(sub: Json) -> Recurring:
    recurring: Recurring = items_of(sub)[0]["price"]["recurring"]
    return recurring
