"""One UniBee merchant, and everything the tool reads from it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Self

from migrate.model.errors import InputError, TargetError
from migrate.model.identity import fold
from migrate.model.records import Customer
from migrate.model.unibee_state import (
    Catalogue,
    CustomerState,
    Edition,
    Invoice,
    Plan,
    RemoteCustomer,
    RemoteSubscription,
)
from migrate.unibee import reply_models
from migrate.unibee.connection import Connection, checked_url
from migrate.unibee.job_pool import JobPool
from migrate.unibee.replies import CallError, Faulted, NoSuchRoute, Refused, Reply
from migrate.unibee.reply_models import Json
from migrate.unibee.writes import CREDIT_NAME, PROMO_CREDIT, Write

_PAGE = 200
_PAGES_AT_ONCE = 8
_SELF_HOSTED_LIMIT = 500
_INCOMPLETE = 7


@dataclass(frozen=True)
class Target:
    """Where UniBee is, and how to call it."""

    url: str
    key: str = field(repr=False)
    rate: float | None = None
    timeout: float = 60
    allow_http: bool = False
    edition: str | None = None  # "self-hosted" or "cloud"; by default, what the server shows


class Merchant(NamedTuple):
    url: str
    id: int
    name: str


class ListedSubscription(NamedTuple):
    """A subscription with the customer and the latest invoice that UniBee lists beside it."""

    subscription: RemoteSubscription
    customer: RemoteCustomer | None
    latest_invoice: Invoice | None


class UniBee:
    def __init__(self, target: Target) -> None:
        if not target.key.strip():
            raise InputError("Set UNIBEE_API_KEY to the merchant's API key.")
        url = checked_url(target.url, target.allow_http)
        self.connection = Connection(url, target.key.strip(), rate=target.rate, timeout=target.timeout)
        self.pool = JobPool(self.connection.throttle)
        try:
            self._greet(target, Edition(target.edition) if target.edition else None)
        except BaseException:
            self.close()
            raise

    def _greet(self, target: Target, edition: Edition | None) -> None:
        try:
            profile = self.connection.read("get", method="GET")
            merchant = profile["merchant"]
        except (NoSuchRoute, KeyError, TypeError) as error:
            message = (
                f"{self.connection.url} is not UniBee's API ({error}). Give the API's address, not the admin portal's."
            )
            raise TargetError(message) from None
        except CallError as error:
            raise TargetError(f"UniBee at {self.connection.url} did not answer properly: {error}.") from None
        self.merchant = Merchant(
            self.connection.url, merchant["id"], merchant.get("companyName") or merchant.get("name") or ""
        )
        self._scales = {entry["Currency"].upper(): entry["Scale"] for entry in profile.get("Currency") or ()}
        offers_cloud_fields = edition is None and "StripeUserId" in self.connection.document("api.json")
        self.edition = edition or (Edition.CLOUD if offers_cloud_fields else Edition.SELF_HOSTED)
        # Half of the limit, which the merchant's live traffic shares.
        self.connection.throttle.rate = target.rate or self._rate_limit() / 2

    def _rate_limit(self) -> int:
        """Self-hosted UniBee allows 500 calls a second, whatever its licence says."""
        if self.edition == Edition.SELF_HOSTED:
            return _SELF_HOSTED_LIMIT
        return self.connection.read("get_license", method="GET").get("APIRateLimit") or 20

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self.close()
        if isinstance(error, CallError):
            raise TargetError(f"UniBee could not be read: {error}. Try again.") from None

    def close(self) -> None:
        self.pool.close()
        self.connection.close()

    def now(self) -> datetime:
        return self.connection.now()

    def send(self, write: Write) -> Reply:
        return self.connection.write(write.route, write.body)

    def catalogue(self) -> Catalogue:
        get = partial(self.connection.read, method="GET")
        settings, gateways, vat, products, codes, credit = self.pool.together(
            lambda: get("subscription/config")["config"],
            lambda: get("gateway/list").get("gateways") or [],
            lambda: get("vat/country_list").get("vatCountryList"),
            lambda: [reply_models.product(raw) for raw in self._all("product/list", "products", {})],
            lambda: [
                reply_models.discount_code(raw, self.now())
                for raw in self._all("discount/list", "discounts", {}, "GET")
            ],
            lambda: self.connection.read("credit/config_list", {"types": [PROMO_CREDIT]}).get("creditConfigs") or [],
        )
        plans = self._plans([0, *(product.id for product in products)])
        return Catalogue(
            online=True,
            edition=self.edition,
            currency_scales=self._scales,
            gateways={raw["gatewayName"]: raw["gatewayId"] for raw in gateways if raw.get("isDefault", True)},
            vat=reply_models.vat(vat, settings.get("gatewayVATRule") or "", self.edition),
            products=tuple(products),
            plans={key: plan for plan in plans for key in (plan.id, fold(plan.external_id)) if key},
            codes={fold(code.code): code for code in codes},
            credit={
                raw["currency"].upper(): reply_models.credit_setup(raw) for raw in credit if raw["type"] == PROMO_CREDIT
            },
            charges_ahead=timedelta(seconds=settings.get("tryAutomaticPaymentBeforePeriodEnd") or 0),
            unpaid_expires_after=timedelta(seconds=settings["incompleteExpireTime"]),
            prorates_upgrades=settings.get("upgradeProration", True),
            downgrades_at_once=bool(settings.get("downgradeEffectImmediately")),
        )

    def _plans(self, product_ids: list[int]) -> list[Plan]:
        """Without product ids UniBee lists the default product's plans only."""
        rows = self._all("plan/list", "plans", {"productIds": sorted(set(product_ids))})
        return [reply_models.plan(row["plan"]) for row in rows]

    def _page(self, route: str, name: str, query: Json, page: int, method: str = "POST") -> tuple[list[Json], int]:
        data = self.connection.read(route, {"count": _PAGE, **query, "page": page}, method=method)
        return data.get(name) or [], data.get("total") or 0

    def _all(self, route: str, name: str, query: Json, method: str = "POST", *, doubt_empty: bool = True) -> list[Json]:
        """A whole short list. UniBee answers a database error with an empty success, so that is asked for twice."""
        for attempt in range(4):
            rows, total = self._page(route, name, query, 0, method)
            for page in range(1, math.ceil(total / _PAGE)):
                rows += self._page(route, name, query, page, method)[0]
            found = {_identity(row, index): row for index, row in enumerate(rows)}
            if len(found) >= total and (found or attempt or not doubt_empty):
                return list(found.values())
        raise Faulted(f"{route} gave {len(found)} of {total} rows")

    def _long_list(self, route: str, name: str, query: Json) -> Iterator[tuple[list[Json], int]]:
        """Pages of a list of any length, each with the total that the caller must check them against."""
        rows, total = self._page(route, name, query, 0)
        if not rows:
            rows, total = self._page(route, name, query, 0)
        yield rows, total

        def page(number: int) -> list[Json]:
            return self._page(route, name, query, number)[0] or self._page(route, name, query, number)[0]

        numbers = iter(range(1, math.ceil(total / query.get("count", _PAGE))))
        while batch := list(islice(numbers, _PAGES_AT_ONCE)):
            yield from ((rows, total) for rows in self.pool.map(page, batch))
        self.connection.throttle.start_over()  # so few pages at once do not show that the server bears more calls

    def customer_count(self) -> int:
        total: int = self.connection.read("user/list", {"page": 0, "count": 1}).get("total") or 0
        return total

    def customer_pages(self) -> Iterator[tuple[list[RemoteCustomer], int]]:
        """By e-mail, the one order that has no ties."""
        for rows, total in self._long_list("user/list", "userAccounts", {"sortField": "email", "sortType": "asc"}):
            yield [reply_models.customer(row) for row in rows], total

    def subscription_pages(self, size: int = _PAGE) -> Iterator[tuple[list[ListedSubscription], int]]:
        """By the second of their creation, so rows that share one can fall between two pages."""
        for rows, total in self._long_list("subscription/list", "subscriptions", {"count": size}):
            yield [row_of(row) for row in rows], total

    def incomplete_ids(self) -> set[str]:
        """UniBee shows an incomplete subscription as active, and gives it away only to this filter."""
        rows = self._all("subscription/list", "subscriptions", {"status": [_INCOMPLETE]})
        return {row["subscription"]["subscriptionId"] for row in rows}

    def find_customer(self, source: Customer) -> RemoteCustomer | None:
        """The customer that an import would take this one for: by external id, else by e-mail."""
        for name, value in (("externalUserId", source.id), ("email", source.email)):
            rows = self._all("user/list", "userAccounts", {name: value}, doubt_empty=False) if value else []
            if match := next((row for row in rows if fold(row.get(name) or "") == fold(value)), None):
                return reply_models.customer(match)
        return None

    def rows_of(self, customer: RemoteCustomer) -> list[ListedSubscription]:
        query = {"userId": customer.id}
        for _ in range(4):
            rows = self._all("subscription/list", "subscriptions", query, doubt_empty=not customer.latest_subscription)
            if rows or not self._exists(customer.latest_subscription):
                return [row_of(row) for row in rows]
        raise Faulted(f"subscription/list shows nothing for customer {customer.id}, who has a subscription")

    def _exists(self, subscription_id: str) -> bool:
        try:
            return bool(
                subscription_id and self.connection.read("subscription/detail", {"subscriptionId": subscription_id})
            )
        except Refused:
            return False

    def customer_state(self, customer: RemoteCustomer | None, *, with_credit: bool = False) -> CustomerState:
        if customer is None:
            return CustomerState()
        rows = self.rows_of(customer)
        current = next((row.customer for row in rows if row.customer), customer)
        credit = self._credit(customer.id) if with_credit else ((), frozenset[str]())
        return CustomerState(current, tuple(self.with_pending(row.subscription) for row in rows), *credit)

    def with_pending(self, remote: RemoteSubscription) -> RemoteSubscription:
        if not (remote.has_pending and remote.live):
            return remote
        data = self.connection.read("subscription/pending_update_list", {"subscriptionId": remote.id})
        return remote._replace(pending=reply_models.pending_lines(data.get("subscriptionPendingUpdateDetails") or []))

    def _credit(self, customer_id: int) -> tuple[tuple[int, ...], frozenset[str]]:
        """A migration's own moves, and the currencies in which the others leave something to spend."""
        query = {"accountType": PROMO_CREDIT, "userId": customer_id}
        rows = self._all("credit/credit_transaction_list", "creditTransactions", query)
        ours, others = list[int](), Counter[str]()
        for row in rows:
            if row.get("name") == CREDIT_NAME:
                ours.append(row["deltaAmount"])
            else:
                others[(row.get("currency") or "").upper()] += row["deltaAmount"]
        return tuple(ours), frozenset(+others)

    def charge_for(self, update: Write) -> int | None:
        """What an update would charge at once, by UniBee's own preview."""
        total: int | None = self.connection.read("subscription/update_preview", update.body).get("totalAmount")
        return total

    def next_invoice(self, subscription_id: str) -> Invoice:
        query = {"subscriptionId": subscription_id}
        data = self.connection.read("subscription/preview_subscription_next_invoice", query, method="GET")
        return reply_models.invoice(data.get("invoice") or {})

    def invoices(self, remote: RemoteSubscription) -> list[Invoice]:
        rows = self._all("invoice/list", "invoices", {"userId": remote.customer_id})
        return [reply_models.invoice(row) for row in rows if row.get("subscriptionId") == remote.id]


def row_of(raw: Json) -> ListedSubscription:
    customer = reply_models.customer(raw["user"]) if raw.get("user") else None
    latest = reply_models.invoice(raw["latestInvoice"]) if raw.get("latestInvoice") else None
    return ListedSubscription(reply_models.subscription(raw), customer, latest)


def _identity(row: Json, index: int) -> Any:
    inner = row if "id" in row else row.get("subscription") or row.get("plan") or {}
    return inner.get("id", f"row {index}")
