"""UniBee's state as plain values: its catalogue and settings, and what it holds for one customer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from migrate.model.identity import fold
from migrate.model.records import Interval

SELF_HOSTED_CURRENCIES = frozenset(
    {"AUD", "BRL", "CAD", "CHF", "CNY", "EUR", "GBP", "HKD", "INR", "JPY", "MXN", "NOK", "RUB", "SEK", "SGD", "THB"}
    | {"USD", "VND"}
)
LONGEST_INTERVAL = {"day": 365, "week": 52, "month": 12, "year": 1}


class Edition(StrEnum):
    SELF_HOSTED = "self-hosted"
    CLOUD = "cloud"


class Plan(NamedTuple):
    id: int
    external_id: str
    name: str
    amount: int
    currency: str
    interval: Interval | None
    product_id: int
    kind: str  # main, addon or one-time
    status: str  # draft, active or retired
    auto_charge: bool = True
    made_by_us: bool = False
    addon_ids: frozenset[int] = frozenset()
    published: bool = False  # offered in the customer portal


class Product(NamedTuple):
    id: int
    name: str
    source_id: str


class DiscountCode(NamedTuple):
    id: int
    code: str
    percent: int  # 100 is 1%
    amount: int
    currency: str
    uses: int  # 0 is for ever
    status: str  # draft, active or retired
    unrestricted: bool  # recurring, and open to every plan and customer today


class CreditSetup(NamedTuple):
    rate: int  # one credit is worth rate / 100 of the major unit
    spent_on_renewals: bool = True
    excludes_discounts: bool = False


class VatRule(NamedTuple):
    gateways: str
    countries: str
    rate: int
    ignores_vat_number: bool


class Vat(NamedTuple):
    rates: Mapping[str, int]
    rules: tuple[VatRule, ...] = ()

    def rate(self, country: str, gateway: str, has_vat_number: bool) -> int:
        """With any rules at all, UniBee taxes only what a rule matches."""
        if country not in self.rates:
            return 0
        if not self.rules:
            return 0 if has_vat_number else self.rates[country]
        for rule in self.rules:
            if _names(rule.gateways, gateway) and _names(rule.countries, country):
                return 0 if has_vat_number and not rule.ignores_vat_number else rule.rate or self.rates[country]
        return 0


def _names(listed: str, value: str) -> bool:
    return listed == "*" or value in listed


@dataclass(frozen=True)
class Catalogue:
    """The defaults describe a UniBee that has not been read: self-hosted, as installed, without a VAT gateway."""

    online: bool = False
    edition: Edition = Edition.SELF_HOSTED
    currency_scales: Mapping[str, int] = field(default_factory=dict)
    gateways: Mapping[str, int] = field(default_factory=dict)
    vat: Vat | None = None
    products: tuple[Product, ...] = ()
    plans: Mapping[str | int, Plan] = field(default_factory=dict)  # by id, and by folded external id
    codes: Mapping[str, DiscountCode] = field(default_factory=dict)  # by folded code
    credit: Mapping[str, CreditSetup] = field(default_factory=dict)
    charges_ahead: timedelta = timedelta(hours=2)
    unpaid_expires_after: timedelta = timedelta(hours=24)  # counted from the end of the period
    prorates_upgrades: bool = True
    downgrades_at_once: bool = False

    def plan(self, key: str | int) -> Plan | None:
        return self.plans.get(fold(key) if isinstance(key, str) else key)


class WebhookEndpoint(NamedTuple):
    url: str
    events: frozenset[str]


class MerchantSettings(NamedTuple):
    """Whether UniBee tells others of what a migration does. None means that the server would not say."""

    webhook_endpoints: tuple[WebhookEndpoint, ...] | None = None
    mail_is_on: bool | None = None


class RemoteCustomer(NamedTuple):
    id: int
    external_id: str
    email: str
    country: str
    gateway_id: int
    card: str
    tax_rate: int
    frozen: bool
    latest_subscription: str
    details: Mapping[str, str]  # the filled ones, by the names that `user/update` takes
    metadata: Mapping[str, Any]


Lines = tuple[tuple[int, int], ...]  # (plan id, quantity): the main plan, then add-ons by id


class RemoteSubscription(NamedTuple):
    id: str
    number: int  # rises with each one made
    external_id: str
    customer_id: int
    status: str
    lines: Lines
    product_id: int
    currency: str
    tax_rate: int
    period_start: datetime
    period_end: datetime
    anchor: datetime
    has_invoice: bool
    open_invoice: bool
    switched: bool  # an update has been applied, so UniBee refuses any further import
    ends: bool
    discount: DiscountCode | None
    has_pending: bool
    features: str
    metadata: Mapping[str, Any]
    pending: Lines = ()
    ended_at: datetime | None = None
    copy: int = 1  # see `numbered_id`; `external_id` is without the number
    withdrawn: bool = False  # this tool cancelled it
    trial_from: datetime | None = None  # where a trial was appended to the period; `period_end` includes that trial

    @property
    def live(self) -> bool:
        return self.status not in ("cancelled", "expired", "failed")

    @property
    def spent(self) -> bool:
        """It was withdrawn, and an import cannot revive it as new, so the subscription needs a further copy."""
        return self.withdrawn and bool(self.switched or self.ends or self.has_pending or self.discount)


class Invoice(NamedTuple):
    """An issued invoice, or the preview of the next one."""

    status: str
    is_renewal: bool
    starts: datetime
    ends: datetime
    currency: str
    discount: int
    credit: int
    total: int


class CustomerState(NamedTuple):
    """What UniBee holds for one source customer."""

    customer: RemoteCustomer | None = None
    subscriptions: tuple[RemoteSubscription, ...] = ()
    credit_moves: tuple[int, ...] = ()  # credits that a migration added or took back; read only where it matters
    other_credit: frozenset[str] = frozenset()  # currencies in which they have credit from elsewhere; likewise

    def under(self, external_id: str) -> list[RemoteSubscription]:
        """The live ones first, oldest first."""
        wanted = fold(external_id)
        found = [remote for remote in self.subscriptions if fold(remote.external_id) == wanted]
        return sorted(found, key=lambda remote: (not remote.live, remote.number))

    def find(self, external_id: str) -> RemoteSubscription | None:
        """The copy that an import would write to."""
        return next((each for each in self.under(external_id) if not each.spent), None) if self.subscriptions else None

    def copy_to_import(self, external_id: str) -> int:
        remote = self.find(external_id)
        return remote.copy if remote else 1 + max((each.copy for each in self.under(external_id)), default=0)


NOT_IN_UNIBEE = CustomerState()
