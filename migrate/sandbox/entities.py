"""What the sandbox stores. A field is shown in replies under its camel-case name, unless it is marked otherwise."""

from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cache
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from migrate.sandbox.api_protocol import Json

ACTIVE, CANCELLED, EXPIRED, INCOMPLETE = 2, 4, 5, 7
EDITING = 1
MAIN_PLAN, ADDON_PLAN, ONE_TIME_PLAN = 1, 2, 3
INVOICE_OPEN, INVOICE_PAID, INVOICE_FAILED, INVOICE_VOID = 2, 3, 4, 5
UPDATE_BEGUN, UPDATE_OPEN, UPDATE_DONE, UPDATE_CANCELLED = 0, 1, 2, 3
ONE_TIME, RECURRING = 1, 2
PERCENTAGE, FIXED_AMOUNT = 1, 2
PROMO_CREDIT = 2
AUTO_RENEW = "AutoRenew"
IMPORTED = "ImportByOpenAPI"
METADATA_LIMIT = 2000
INVOICED_NAME_LIMIT = 200  # A plan takes a longer name, and can then not be invoiced.

_HIDDEN = {"hidden": True}


@dataclass(frozen=True, slots=True)
class Charge:
    """One attempt to collect an invoice. `subscription` and `customer` are external ids."""

    subscription: str
    customer: str
    at: datetime
    period_start: datetime | None
    amount: int
    currency: str
    card: str | None
    paid: bool
    kind: Literal["renewal", "update", "recharge"]


class Email(NamedTuple):
    """One message to a customer. `name` is what it greets them with: their first and last name at that moment."""

    to: str
    kind: str
    at: datetime
    name: str = ""


@dataclass(slots=True)
class SubscriptionConfig:
    """The merchant's billing settings, with the server's defaults. Times are in seconds."""

    downgrade_effect_immediately: bool = False
    upgrade_proration: bool = True
    incomplete_expire_time: int = 24 * 3600
    invoice_email: bool = True
    try_automatic_payment_before_period_end: int = 2 * 3600
    gateway_vat_rule: str = field(default="", metadata={"api": "gatewayVATRule"})
    show_zero_invoice: bool = True


@dataclass(slots=True)
class StoredWebhookEndpoint:
    id: int
    merchant_id: int
    webhook_url: str
    webhook_events: list[str]
    create_time: int


@dataclass(slots=True)
class Gateway:
    gateway_id: int
    gateway_name: str
    name: str
    gateway_type: int
    auto_charge_enabled: bool
    is_default: bool = True
    archive: bool = False
    setup_finished: bool = field(default=True, metadata={"api": "IsSetupFinished"})


@dataclass(slots=True)
class StoredProduct:
    id: int
    merchant_id: int
    product_name: str
    create_time: int
    description: str = ""
    meta_data: str = ""
    status: int = 1
    is_deleted: int = 0


@dataclass(slots=True)
class StoredPlan:
    id: int
    merchant_id: int
    plan_name: str
    amount: int
    currency: str
    interval_unit: str
    interval_count: int
    type: int
    external_plan_id: str
    product_id: int
    create_time: int
    internal_name: str = ""
    description: str = ""
    metadata: Json | None = None
    status: int = EDITING
    publish_status: int = 1
    tax_percentage: int = 0
    binding_addon_ids: str = ""
    trial_amount: int = 0
    trial_duration_time: int = 0
    cancel_at_trial_end: int = 0
    disable_auto_charge: int = 0
    deleted: bool = field(default=False, metadata=_HIDDEN)


@dataclass(slots=True)
class StoredDiscount:
    id: int
    merchant_id: int
    code: str
    name: str
    billing_type: int
    discount_type: int
    discount_amount: int
    discount_percentage: int
    currency: str
    cycle_limit: int
    start_time: int
    end_time: int
    create_time: int
    plan_ids: list[int] = field(default_factory=list)
    plan_apply_type: int = 0
    metadata: Json | None = None
    quantity: int = 0
    quantity_used: int = 0
    status: int = EDITING
    is_deleted: int = 0
    advance: bool = False
    user_limit: int = 0
    inline: bool = field(default=False, metadata=_HIDDEN)


@dataclass(slots=True)
class CreditConfig:
    id: int
    merchant_id: int
    type: int
    currency: str
    name: str
    exchange_rate: int
    recurring: int
    discount_code_exclusive: int
    recharge_enable: int
    payout_enable: int
    preview_default_used: int
    create_time: int


@dataclass(slots=True)
class CreditAccount:
    id: int
    user_id: int
    currency: str
    create_time: int
    type: int = PROMO_CREDIT
    amount: int = 0
    recharge_enable: int = 1
    payout_enable: int = 1
    total_increment_amount: int = 0
    total_decrement_amount: int = 0


@dataclass(slots=True)
class CreditTransaction:
    id: int
    transaction_id: str
    transaction_type: int
    currency: str
    credit_amount_before: int
    credit_amount_after: int
    delta_amount: int
    name: str
    description: str
    invoice_id: str
    create_time: int
    user_id: int = field(metadata=_HIDDEN)
    account_type: int = PROMO_CREDIT


@dataclass(slots=True)
class StoredUser:
    """A customer. The tax rate, gateway and card are theirs, and so are shared by all their subscriptions."""

    id: int
    merchant_id: int
    email: str
    external_user_id: str
    country_code: str
    create_time: int
    vat_number: str = field(default="", metadata={"api": "vATNumber"})
    tax_percentage: int = 0
    gateway_id: int = 0
    payment_method: str = ""
    first_name: str = ""
    last_name: str = ""
    company_name: str = ""
    phone: str = ""
    address: str = ""
    city: str = ""
    zip_code: str = ""
    language: str = ""
    registration_number: str = ""
    type: int = 0
    status: int = 0
    subscription_id: str = ""
    metadata: Json = field(default_factory=dict)
    gateway_user_id: str = field(default="", metadata=_HIDDEN)
    gateway_default_card: str = field(default="", metadata=_HIDDEN)
    subscriptions: list["StoredSubscription"] = field(default_factory=list, metadata=_HIDDEN)
    invoices: list["StoredInvoice"] = field(default_factory=list, metadata=_HIDDEN)
    credit: dict[str, CreditAccount] = field(default_factory=dict, metadata=_HIDDEN)
    credit_history: list[CreditTransaction] = field(default_factory=list, metadata=_HIDDEN)


@dataclass(slots=True, eq=False)
class StoredSubscription:
    id: int
    subscription_id: str
    external_subscription_id: str
    user_id: int
    merchant_id: int
    country_code: str
    vat_number: str
    status: int = ACTIVE
    plan_id: int = 0
    quantity: int = 1
    amount: int = 0
    currency: str = ""
    tax_percentage: int = 0
    gateway_id: int = 0
    default_payment_method_id: str = ""
    current_period_start: int = 0
    current_period_end: int = 0
    billing_cycle_anchor: int = 0
    dunning_time: int = 0
    trial_end: int = 0
    first_paid_time: int = 0
    create_time: int = 0
    last_update_time: int = 0
    cancel_at_period_end: int = 0
    cancel_reason: str = ""
    cancel_or_expire_time: int = 0
    addon_data: str = ""
    latest_invoice_id: str = ""
    pending_update_id: str = ""
    features: str = ""
    test_clock: int = 0
    type: int = 1
    current_period_paid: int = 1
    metadata: Json = field(default_factory=dict)
    discount_code: str = field(default="", metadata=_HIDDEN)
    # Invoices that have used each code, counted from its last use outside a renewal.
    discount_uses: dict[int, int] = field(default_factory=dict, metadata=_HIDDEN)
    # Codes that stay attached and are no longer given, because the use that attached them was rolled back.
    rolled_back_codes: frozenset[int] = field(default=frozenset(), metadata=_HIDDEN)
    next_discount_code: str = field(default="", metadata=_HIDDEN)
    next_credit: int = field(default=0, metadata=_HIDDEN)
    last_written_by: str = field(default=IMPORTED, metadata=_HIDDEN)
    updates: list["PendingUpdate"] = field(default_factory=list, metadata=_HIDDEN)
    updating: bool = field(default=False, metadata=_HIDDEN)
    due: float | None = field(default=None, metadata=_HIDDEN)

    @property
    def ends(self) -> int:
        return max(self.current_period_end, self.trial_end)

    @property
    def live(self) -> bool:
        return self.status in (ACTIVE, INCOMPLETE)


class InvoiceLine(NamedTuple):
    plan: StoredPlan
    quantity: int
    unit_amount: int


@dataclass(slots=True)
class StoredInvoice:
    invoice_name: str
    currency: str
    period_start: int
    period_end: int
    lines: list[InvoiceLine] = field(metadata=_HIDDEN)
    id: int = 0
    invoice_id: str = ""
    user_id: int = 0
    subscription_id: str = ""
    status: int = 0
    discount_code: str = ""
    discount_amount: int = 0
    promo_credit_discount_amount: int = 0
    total_amount_excluding_tax: int = 0
    tax_percentage: int = 0
    tax_amount: int = 0
    total_amount: int = 0
    billing_cycle_anchor: int = 0
    country_code: str = ""
    vat_number: str = ""
    trial_end: int = 0
    proration_date: int = 0
    proration_scale: int = 0
    create_from: str = ""
    create_time: int = 0
    finish_time: int = 0
    payment_id: str = ""
    gateway_id: int = 0
    metadata: Json = field(default_factory=dict)
    credits_spent: int = field(default=0, metadata=_HIDDEN)
    last_attempt: int = field(default=0, metadata=_HIDDEN)


@dataclass(slots=True)
class PendingUpdate:
    """A change of plan, quantity or add-ons: paid for and applied at once, or waiting for the next renewal."""

    pending_update_id: str
    subscription_id: str
    user_id: int
    plan_id: int
    quantity: int
    addon_data: str
    amount: int
    currency: str
    update_plan_id: int
    update_quantity: int
    update_addon_data: str
    update_amount: int
    proration_amount: int
    effect_immediate: int
    effect_time: int
    metadata: Json
    tax_percentage: int = field(metadata=_HIDDEN)
    status: int = UPDATE_BEGUN
    invoice_id: str = ""
    paid: int = 0
    link: str = ""
    note: str = ""


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.title() for word in rest)


@cache
def api_names(kind: Any, hidden: bool = False) -> dict[str, str]:
    """API name to attribute name."""
    shown = [each for each in fields(kind) if hidden or not each.metadata.get("hidden")]
    return {each.metadata.get("api", _camel(each.name)): each.name for each in shown}


@cache
def _reader(kind: Any) -> "attrgetter[tuple[Any, ...]]":
    return attrgetter(*api_names(kind).values())


def as_api(row: object) -> Json:
    """The fields of an entity that replies show, under their API names."""
    kind: Any = type(row)
    return dict(zip(api_names(kind), _reader(kind)(row), strict=True))
