"""The UniBee client: connects to one merchant, sends writes, and makes every read that the tool needs."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Generic, NamedTuple, Self, TypeVar

from migrate.model.errors import InputError, TargetError
from migrate.model.identity import fold
from migrate.model.records import Customer
from migrate.model.unibee_state import (
    Catalogue,
    CustomerState,
    Edition,
    Invoice,
    MerchantSettings,
    RemoteCustomer,
    RemoteSubscription,
)
from migrate.unibee import catalogue_models, reply_models
from migrate.unibee.catalogue_models import PlanRowReply
from migrate.unibee.connection import Connection, checked_url
from migrate.unibee.job_pool import JobPool
from migrate.unibee.replies import CallError, Faulted, NoSuchRoute, Refused, Reply, UnexpectedReply
from migrate.unibee.reply_models import Json, ListedModel, M, Page, SubscriptionDetailReply, page_of, parse
from migrate.unibee.writes import CREDIT_NAME, PROMO_CREDIT, Write

_PAGE = 200
_PAGES_AT_ONCE = 4
_SELF_HOSTED_LIMIT = 500
_LOWEST_CLOUD_LIMIT = 20
_INCOMPLETE = 7

Value = TypeVar("Value")
PageRow = TypeVar("PageRow", bound=ListedModel | PlanRowReply | SubscriptionDetailReply)


@dataclass(frozen=True)
class _PagedRoute(Generic[PageRow]):
    route: str
    field: str  # of the reply, that holds the rows
    model: type[PageRow]
    method: str = "POST"

    @cached_property
    def page_model(self) -> type[Page[PageRow]]:
        return page_of(self.model, self.field)


_PRODUCTS = _PagedRoute("product/list", "products", catalogue_models.ProductReply)
_PLANS = _PagedRoute("plan/list", "plans", PlanRowReply)
_CODES = _PagedRoute("discount/list", "discounts", reply_models.DiscountReply, "GET")
_USERS = _PagedRoute("user/list", "userAccounts", reply_models.UserReply)
_SUBSCRIPTIONS = _PagedRoute("subscription/list", "subscriptions", SubscriptionDetailReply)
_INVOICES = _PagedRoute("invoice/list", "invoices", reply_models.InvoiceReply)
_CREDIT = _PagedRoute("credit/credit_transaction_list", "creditTransactions", reply_models.CreditTransactionReply)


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
    """One merchant. Use it in a `with` block, which turns a read that failed for good into a `TargetError`."""

    def __init__(self, target: Target) -> None:
        if not target.key.strip():
            raise InputError("Set UNIBEE_API_KEY to the merchant's API key.")
        url = checked_url(target.url, target.allow_http)
        self.connection = Connection(url, target.key.strip(), rate=target.rate, timeout=target.timeout)
        self.pool = JobPool(self.connection.throttle)
        try:
            self._identify(target, Edition(target.edition) if target.edition else None)
        except BaseException:
            self.close()
            raise

    def _identify(self, target: Target, edition: Edition | None) -> None:
        """Reads which merchant the key belongs to, the server's edition, and its rate limit."""
        url = self.connection.url
        try:
            profile = self._get(catalogue_models.ProfileReply, "get")
            offers_cloud_fields = edition is None and "StripeUserId" in self.connection.document("api.json")
            self.edition = edition or (Edition.CLOUD if offers_cloud_fields else Edition.SELF_HOSTED)
            # Half of the limit, which the merchant's live traffic shares.
            self.connection.throttle.rate = target.rate or self._rate_limit() / 2
        except NoSuchRoute as error:
            advice = "Give the API's address, not the admin portal's."
            raise TargetError(f"{url} is not UniBee's API ({error}). {advice}") from None
        except CallError as error:
            raise TargetError(f"UniBee at {url} did not answer properly: {error}.") from None
        merchant = profile.merchant
        self.merchant = Merchant(url, merchant.id, merchant.company_name or merchant.name)
        self._scales = {currency.code.upper(): currency.scale for currency in profile.currencies}

    def _rate_limit(self) -> int:
        """Self-hosted UniBee allows 500 calls a second, whatever its licence says."""
        if self.edition == Edition.SELF_HOSTED:
            return _SELF_HOSTED_LIMIT
        return self._get(catalogue_models.LicenceReply, "get_license").rate_limit or _LOWEST_CLOUD_LIMIT

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self.close()
        if isinstance(error, UnexpectedReply):
            raise TargetError(f"{error}. This UniBee may need a newer unibee-migrate.") from None
        if isinstance(error, CallError):
            raise TargetError(f"UniBee could not be read: {error}. Try again.") from None

    def close(self) -> None:
        self.pool.close()
        self.connection.close()

    def now(self) -> datetime:
        return self.connection.now()

    def send(self, write: Write) -> Reply:
        return self.connection.write(write.route, write.body)

    def _get(self, model: type[M], route: str, query: Json | None = None) -> M:
        return parse(model, self.connection.read(route, query, method="GET"), route)

    def _post(self, model: type[M], route: str, query: Json) -> M:
        return parse(model, self.connection.read(route, query), route)

    def _page(self, paged: _PagedRoute[PageRow], query: Json, page: int) -> Page[PageRow]:
        data = self.connection.read(paged.route, {"count": _PAGE, **query, "page": page}, method=paged.method)
        return parse(paged.page_model, data, paged.route)

    def _all(self, paged: _PagedRoute[PageRow], query: Json, *, doubt_empty: bool = True) -> list[PageRow]:
        """A whole short list. UniBee answers a database error with an empty success, so that is asked for twice."""
        for attempt in range(4):
            first = self._page(paged, query, 0)
            rest = [self._page(paged, query, number) for number in range(1, math.ceil(first.total / _PAGE))]
            found = {row.id: row for page in (first, *rest) for row in page.rows}
            if len(found) >= first.total and (found or attempt or not doubt_empty):
                return list(found.values())
        raise Faulted(f"{paged.route} gave {len(found)} of {first.total} rows")

    def _long_list(
        self, paged: _PagedRoute[PageRow], query: Json, convert: Callable[[PageRow], Value]
    ) -> Iterator[tuple[list[Value], int]]:
        """Pages of a list of any length, each with the total that the caller must check them against."""

        def page(number: int) -> tuple[list[Value], int]:
            found = self._page(paged, query, number)
            found = found if found.rows else self._page(paged, query, number)
            # Converted at once, since the models of a batch of pages take many times the memory of their values.
            return [convert(row) for row in found.rows], found.total

        rows, total = page(0)
        yield rows, total
        numbers = iter(range(1, math.ceil(total / query.get("count", _PAGE))))
        while batch := list(islice(numbers, _PAGES_AT_ONCE)):
            yield from ((rows, total) for rows, _ in self.pool.map(page, batch))
        self.connection.throttle.start_over()  # so few pages at once do not show that the server bears more calls

    # The merchant's catalogue and settings

    def catalogue(self) -> Catalogue:
        config, gateways, countries, products, codes, credit = self.pool.together(
            lambda: self._get(catalogue_models.SubscriptionConfigReply, "subscription/config"),
            lambda: self._get(catalogue_models.GatewaysReply, "gateway/list"),
            lambda: self._get(catalogue_models.VatCountriesReply, "vat/country_list"),
            lambda: [product.value() for product in self._all(_PRODUCTS, {})],
            lambda: [code.value(self.now()) for code in self._all(_CODES, {})],
            lambda: self._post(catalogue_models.CreditConfigsReply, "credit/config_list", {"types": [PROMO_CREDIT]}),
        )
        settings: catalogue_models.BillingSettingsReply = config.config
        # Without product ids UniBee lists the default product's plans only.
        product_ids = sorted({0, *(product.id for product in products)})
        plans = [row.plan.value() for row in self._all(_PLANS, {"productIds": product_ids})]
        return Catalogue(
            online=True,
            edition=self.edition,
            currency_scales=self._scales,
            gateways=gateways.value(),
            vat=countries.value(settings.vat_rules(), self.edition),
            products=tuple(products),
            plans={key: plan for plan in plans for key in (plan.id, fold(plan.external_id)) if key},
            codes={fold(code.code): code for code in codes},
            credit={each.currency.upper(): each.value() for each in credit.credit_configs if each.type == PROMO_CREDIT},
            charges_ahead=timedelta(seconds=settings.try_automatic_payment_before_period_end),
            unpaid_expires_after=timedelta(seconds=settings.incomplete_expire_time),
            prorates_upgrades=settings.upgrade_proration,
            downgrades_at_once=settings.downgrade_effect_immediately,
        )

    def free_external_id(self, external_id: str) -> None:
        """Takes this external id from a deleted draft plan, which would keep it for ever. Any other plan keeps it."""
        found = self._post(catalogue_models.PlanDetailReply, "plan/detail", {"externalPlanId": external_id})
        plan = found.plan.plan.value()
        # Only its absence from the list shows that a plan is deleted.
        listed = {row.id for row in self._all(_PLANS, {"productIds": [plan.product_id]})}
        if plan.status != "draft" or plan.id in listed:
            return
        self.send(Write("plan/edit", {"planId": plan.id, "externalPlanId": f"deleted-{plan.id}"}))
        self.send(Write("plan/delete", {"planId": plan.id}))  # an edit brings it back

    def merchant_settings(self) -> MerchantSettings:
        """Who hears of the migration. These only inform, so one that cannot be read is None and stops nothing."""
        endpoints = mail_is_on = None
        with suppress(CallError):
            listed = self._get(catalogue_models.WebhookEndpointsReply, "webhook/endpoint_list").endpoint_list
            endpoints = tuple(each.value() for each in listed)
        with suppress(CallError):
            has_key = bool(self._get(catalogue_models.MailKeyReply, "get").send_grid_key)
            # The cloud sends with its own key where the merchant has none.
            mail_is_on = has_key or self.edition == Edition.CLOUD
        return MerchantSettings(endpoints, mail_is_on)

    # Customers and subscriptions

    def customer_count(self) -> int:
        return self._page(_USERS, {"count": 1}, 0).total

    def customer_pages(self) -> Iterator[tuple[list[RemoteCustomer], int]]:
        """Every customer, page by page with the stated total. Sorted by e-mail, the one order that has no ties."""
        return self._long_list(_USERS, {"sortField": "email", "sortType": "asc"}, reply_models.UserReply.value)

    def subscription_pages(self, size: int) -> Iterator[tuple[list[ListedSubscription], int]]:
        """Every subscription, likewise. Sorted by the second of creation, so ties can fall between two pages."""
        return self._long_list(_SUBSCRIPTIONS, {"count": size}, _listed)

    def incomplete_ids(self) -> set[str]:
        """UniBee shows an incomplete subscription as active; only this filter tells them apart."""
        return {row.subscription.subscription_id for row in self._all(_SUBSCRIPTIONS, {"status": [_INCOMPLETE]})}

    def find_customer(self, source: Customer) -> RemoteCustomer | None:
        """The customer that an import would take this one for: by external id, else by e-mail."""
        for row in self._all(_USERS, {"externalUserId": source.id}, doubt_empty=False) if source.id else ():
            if fold(row.external_user_id) == fold(source.id):
                return row.value()
        for row in self._all(_USERS, {"email": source.email}, doubt_empty=False) if source.email else ():
            if fold(row.email) == fold(source.email):
                return row.value()
        return None

    def rows_of(self, customer: RemoteCustomer) -> list[ListedSubscription]:
        return self.rows_by_ids(customer.id, customer.latest_subscription)

    def rows_by_ids(self, customer_id: int, known_subscription: str) -> list[ListedSubscription]:
        """The customer's subscriptions. An empty list is believed only if the known one is gone too."""
        for _ in range(4):
            rows = self._all(_SUBSCRIPTIONS, {"userId": customer_id}, doubt_empty=not known_subscription)
            if rows or not self._exists(known_subscription):
                return [_listed(row) for row in rows]
        raise Faulted(f"subscription/list shows nothing for customer {customer_id}, who has a subscription")

    def _exists(self, subscription_id: str) -> bool:
        if not subscription_id:
            return False
        try:
            self._post(reply_models.OneSubscriptionReply, "subscription/detail", {"subscriptionId": subscription_id})
        except Refused:
            return False
        return True

    def customer_state(self, customer: RemoteCustomer | None, *, with_credit: bool = False) -> CustomerState:
        if customer is None:
            return CustomerState()
        rows = self.rows_of(customer)
        current = next((row.customer for row in rows if row.customer), customer)
        credit = self._credit(customer.id) if with_credit else ((), frozenset[str]())
        return CustomerState(current, tuple(self.with_pending(row.subscription) for row in rows), *credit)

    def with_pending(self, remote: RemoteSubscription) -> RemoteSubscription:
        """The subscription with the lines of its scheduled update, which the list leaves out."""
        if not (remote.has_pending and remote.live):
            return remote
        query = {"subscriptionId": remote.id}
        updates = self._post(reply_models.PendingUpdatesReply, "subscription/pending_update_list", query)
        return remote._replace(pending=updates.value())

    def _credit(self, customer_id: int) -> tuple[tuple[int, ...], frozenset[str]]:
        """The credit transactions that a migration made, and the currencies in which other credit is left."""
        ours, others = list[int](), Counter[str]()
        for row in self._all(_CREDIT, {"accountType": PROMO_CREDIT, "userId": customer_id}):
            if row.name == CREDIT_NAME:
                ours.append(row.delta_amount)
            else:
                others[row.currency.upper()] += row.delta_amount
        return tuple(ours), frozenset(+others)

    def accepts_card(self, gateway_id: int, card: str) -> bool:
        """Whether the gateway knows this payment method, as binding it requires. Any user id but 0 will do."""
        query = {"gatewayId": gateway_id, "userId": 1, "paymentMethodId": card}
        return self._get(reply_models.PaymentMethodReply, "payment/method_get", query).method is not None

    def cards_of(self, gateway_id: int, customer_id: int) -> list[str]:
        """Only for a customer who is bound: for any other, this call makes a new, empty Stripe customer."""
        query = {"gatewayId": gateway_id, "userId": customer_id}
        methods = self._get(reply_models.PaymentMethodsReply, "payment/method_list", query).method_list
        return [str(method.get("id")) for method in methods or ()]

    # Invoices

    def charge_for(self, update: Write) -> int:
        """What an update would charge at once, by UniBee's own preview."""
        return self._post(reply_models.UpdatePreviewReply, "subscription/update_preview", update.body).total_amount

    def next_invoice(self, subscription_id: str) -> Invoice:
        route = "subscription/preview_subscription_next_invoice"
        return self._get(reply_models.NextInvoiceReply, route, {"subscriptionId": subscription_id}).invoice.value()

    def invoices(self, remote: RemoteSubscription) -> list[Invoice]:
        rows = self._all(_INVOICES, {"userId": remote.customer_id})
        return [row.value() for row in rows if row.subscription_id == remote.id]


def row_of(raw: Json) -> ListedSubscription:
    """The `subscription` in the reply to an import."""
    return _listed(parse(SubscriptionDetailReply, raw, "the import"))


def _listed(row: SubscriptionDetailReply) -> ListedSubscription:
    user, latest = row.user, row.latest_invoice
    return ListedSubscription(row.value(), user.value() if user else None, latest.value() if latest else None)
