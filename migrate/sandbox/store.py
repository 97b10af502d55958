"""One merchant's tables and their indexes. Callers hold the server's lock."""

import heapq
import itertools
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Literal

import pycountry

from migrate.sandbox import entities
from migrate.sandbox.api_protocol import fold
from migrate.sandbox.entities import (
    PendingUpdate,
    StoredDiscount,
    StoredInvoice,
    StoredPlan,
    StoredSubscription,
    StoredUser,
)
from migrate.sandbox.stripe import StripeStandIn

EditionName = Literal["self-hosted", "cloud"]
JobKind = Literal["bill", "drop_pending_update"]

GATEWAY_TYPES = {"stripe": 1, "wire_transfer": 3, "paypal": 4}
OTHER_GATEWAYS = (
    "alikassa", "alipay", "alipay+", "bank131", "blockonomics", "changelly", "coinbase", "cryptadium", "firekassa",
    "mulenpay", "payssion", "sberpay", "unitpay",
)  # fmt: skip
CURRENCIES = (
    "EUR", "USD", "RUB", "JPY", "GBP", "CHF", "SEK", "NOK", "INR", "CNY", "SGD", "HKD", "THB", "VND", "MXN", "BRL",
    "CAD", "AUD",
)  # fmt: skip


@cache
def country_codes() -> frozenset[str]:
    return frozenset(country.alpha_2 for country in pycountry.countries)


def moment(seconds: float) -> datetime:
    """Epoch seconds as an aware time in UTC."""
    return datetime.fromtimestamp(seconds, UTC)


class Store:
    """All that the server knows about one merchant, with its clock and the jobs that wait on it."""

    def __init__(
        self,
        *,
        merchant_id: int,
        edition: EditionName,
        vat_rates: dict[str, int] | None,
        gateways: Sequence[str],
        switch_lag_s: float,
        rate_limit: int,
        seed: int,
        time: float,
        stripe: StripeStandIn,
    ) -> None:
        self.stripe = stripe
        self.stripe_invoice_ids: dict[str, str] = {}  # of the latest attempt to collect each invoice
        self.merchant_id = merchant_id
        self.cloud = edition == "cloud"
        self.vat_gateway = "default" if vat_rates is None else "vatsense"
        # None where the server applies no rates by country. Only the cloud applies those of the default list.
        self.vat_rates: dict[str, int] | None = None
        if vat_rates is not None or self.cloud:
            self.vat_rates = {country.upper(): rate for country, rate in (vat_rates or {}).items()}
        self.has_country_list = True
        self.config = entities.SubscriptionConfig()
        self.email_key = "SG.sandbox_key"
        self.webhook_endpoints: list[entities.StoredWebhookEndpoint] = []
        self.slow_queue = False
        self.switch_lag_s = switch_lag_s
        self.rate_limit = rate_limit
        self.time = time
        self.invoice_id_taken = False
        self._random = random.Random(f"{seed}/{merchant_id}")
        self._counters: defaultdict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))

        self.gateways = {
            number: entities.Gateway(
                number, name, name.title(), GATEWAY_TYPES.get(name, 2), name in ("stripe", "paypal")
            )
            for number, name in enumerate(gateways, start=51)
        }
        self.products = {0: entities.StoredProduct(0, 0, "Default", self.now)}
        self.plans: dict[int, StoredPlan] = {}
        self.plan_by_external_id: dict[str, StoredPlan] = {}
        self.discounts: dict[int, StoredDiscount] = {}
        self.discount_by_code: dict[str, StoredDiscount] = {}
        self.credit_configs: dict[tuple[int, str], entities.CreditConfig] = {}
        self.credit_history: list[entities.CreditTransaction] = []
        self.credit_accounts: list[entities.CreditAccount] = []
        self.idempotency_keys: set[str] = set()
        self.users: list[StoredUser] = []
        self.user_by_id: dict[int, StoredUser] = {}
        self.user_by_email: dict[str, StoredUser] = {}
        self.user_by_external_id: dict[str, StoredUser] = {}
        self.subscriptions: list[StoredSubscription] = []
        self.subscription_by_id: dict[str, StoredSubscription] = {}
        self.subscriptions_by_external_id: dict[str, list[StoredSubscription]] = {}
        self.invoices: list[StoredInvoice] = []
        self.invoice_by_id: dict[str, StoredInvoice] = {}
        self.update_by_id: dict[str, PendingUpdate] = {}

        self.charges: list[entities.Charge] = []
        self.emails: list[entities.Email] = []
        self.declined: set[str] = set()
        self.jobs: list[tuple[float, int, JobKind, StoredSubscription]] = []
        self._selections: dict[str, list[StoredSubscription]] = {}

    @property
    def now(self) -> int:
        return int(self.time)

    def next_id(self, table: str) -> int:
        return next(self._counters[table])

    def token(self, prefix: str) -> str:
        return f"{prefix}{moment(self.time):%Y%m%d}{self._random.getrandbits(60):015x}"

    def gateway_named(self, name: str) -> entities.Gateway | None:
        return next((gateway for gateway in self.gateways.values() if gateway.gateway_name == name), None)

    def discount(self, code: str) -> StoredDiscount | None:
        return self.discount_by_code.get(fold(code))

    def promo_config(self, currency: str) -> entities.CreditConfig | None:
        return self.credit_configs.get((entities.PROMO_CREDIT, currency.upper()))

    def find_user(self, external_id: str, email: str = "") -> StoredUser | None:
        return self.user_by_external_id.get(fold(external_id)) or self.user_by_email.get(fold(email.strip()) or "\0")

    def add_user(self, user: StoredUser) -> None:
        self.users.append(user)
        self.user_by_id[user.id] = user
        self.rename_user(user, user.external_user_id, user.email)

    def rename_user(self, user: StoredUser, external_id: str, email: str) -> None:
        self.user_by_external_id.pop(fold(user.external_user_id), None)
        self.user_by_email.pop(fold(user.email), None)
        user.external_user_id, user.email = external_id, email
        self.user_by_email[fold(email)] = user
        if external_id:
            self.user_by_external_id[fold(external_id)] = user

    def find_subscription(self, external_id: str) -> StoredSubscription | None:
        return next(iter(self.subscriptions_by_external_id.get(fold(external_id), ())), None)

    def add_subscription(self, subscription: StoredSubscription) -> None:
        self.subscriptions.append(subscription)
        self.index(subscription)

    def remove_subscription(self, subscription: StoredSubscription) -> None:
        self.subscriptions.remove(subscription)
        self.unindex(subscription)

    def index(self, subscription: StoredSubscription) -> None:
        self.subscription_by_id[subscription.subscription_id] = subscription
        self.subscriptions_by_external_id.setdefault(fold(subscription.external_subscription_id), []).append(
            subscription
        )
        self.user_by_id[subscription.user_id].subscriptions.append(subscription)
        self.changed(subscription)

    def unindex(self, subscription: StoredSubscription) -> None:
        del self.subscription_by_id[subscription.subscription_id]
        self.subscriptions_by_external_id[fold(subscription.external_subscription_id)].remove(subscription)
        self.user_by_id[subscription.user_id].subscriptions.remove(subscription)
        subscription.due = None
        self._selections.clear()

    def select(self, query: str, wanted: Callable[[StoredSubscription], bool]) -> list[StoredSubscription]:
        """Remembered until a subscription changes, so that paging through a filter scans the table once."""
        if query not in self._selections:
            self._selections[query] = [each for each in self.subscriptions if wanted(each)]
        return self._selections[query]

    def changed(self, subscription: StoredSubscription) -> None:
        """Has the billing cycle look at this subscription again before the next call is served."""
        self._selections.clear()
        self.bill_at(subscription, self.time)

    def reconsider_all(self) -> None:
        """Has the billing cycle look at every subscription again, as the settings that time it have changed."""
        for subscription in self.subscriptions:
            self.changed(subscription)

    def bill_at(self, subscription: StoredSubscription, time: float) -> None:
        if subscription.due != time:
            subscription.due = time
            heapq.heappush(self.jobs, (time, self.next_id("job"), "bill", subscription))

    def announce_update(self, subscription: StoredSubscription) -> None:
        """The real queue hears of the update later, and then cancels whatever update is pending by that time."""
        job: JobKind = "drop_pending_update"
        heapq.heappush(self.jobs, (self.time + self.switch_lag_s, self.next_id("job"), job, subscription))

    def send_email(self, user_id: int, kind: str) -> None:
        """Records the message, unless the merchant has no mail gateway or has muted mail about invoices."""
        if not self.email_key or (kind.startswith("invoice") and not self.config.invoice_email):
            return
        user = self.user_by_id[user_id]
        name = f"{user.first_name} {user.last_name}".strip()
        self.emails.append(entities.Email(user.email, kind, moment(self.now), name))
