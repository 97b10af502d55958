"""The records that every source is read into: a subscription with its customer, prices, tax and way to pay.

Amounts are integers in the currency's ISO 4217 minor unit, and times are aware and UTC. These are named tuples because
a million of them are built in one run, and because equal terms can then share one cached answer.
"""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any, Literal, NamedTuple


class Reason(NamedTuple):
    """Why a row is held or warned about. The code is one of `migrate.model.reasons.Code`."""

    code: str
    message: str


class Status(StrEnum):
    ACTIVE = "active"
    TRIALING = "trialing"
    UNPAID = "unpaid"
    PAUSED = "paused"
    FUTURE = "future"
    ENDED = "ended"
    NEVER_BEGAN = "never_began"
    UNKNOWN = "unknown"


LIVE = frozenset({Status.ACTIVE, Status.TRIALING})
OVER = frozenset({Status.ENDED, Status.NEVER_BEGAN})

Unit = Literal["day", "week", "month", "year"]


class Interval(NamedTuple):
    unit: Unit
    length: int = 1

    def __str__(self) -> str:
        return self.unit if self.length == 1 else f"{self.length} {self.unit}s"


class Price(NamedTuple):
    """`amount`, `currency` and `interval` may be unknown where the source only names a plan that UniBee has."""

    id: str
    amount: int | None = None
    currency: str = ""
    interval: Interval | None = None  # also None for a one-time price in a price list
    product_id: str = ""
    product_name: str = ""
    name: str = ""
    scheme: Literal["flat", "metered", "tiered", "transformed", "fractional"] = "flat"
    plan: str | int | None = None  # chosen by the user: UniBee's externalPlanId, or its numeric planId
    role: Literal["main", "addon"] | None = None  # chosen by the user, for subscriptions with several items
    line_total: int | None = None  # a price that is not flat: what the item's present quantity costs at a renewal


class Item(NamedTuple):
    price: Price
    quantity: int = 1


class Tax(NamedTuple):
    percent: Decimal = Decimal(0)
    inclusive: bool = False
    automatic: bool = False  # the source works the rate out for each invoice, and `percent` is not known
    parts: tuple[Decimal, ...] = ()  # where several rates add up to `percent`; the source rounds each on its own


class Discount(NamedTuple):
    """A discount that has yet to apply to a renewal. A subscription lists its discounts in the order they apply."""

    code: str
    duration: Literal["forever", "once", "repeating", "unknown"] = "unknown"
    percent: Decimal | None = None
    amount: int | None = None
    currency: str = ""
    ends_at: datetime | None = None  # repeating: renewals from this time on pay in full
    renewals_left: int | None = None  # repeating: for sources that count renewals
    products: tuple[str, ...] = ()  # a customer's coupon that is limited to these products
    prices: tuple[str, ...] = ()  # the price ids of the items that it covers; empty if it covers all


class ScheduledChange(NamedTuple):
    at: datetime
    items: tuple[Item, ...]


class Phase(NamedTuple):
    """The terms that a schedule sets from a later date on."""

    at: datetime
    items: tuple[Item, ...]
    tax: Tax | None
    discounts: tuple[Discount, ...]
    changes: tuple[str, ...]  # what differs from the phase before: "items", "tax", "discount", "trial" and so on


class Pause(NamedTuple):
    """`kind` says what the source does about renewals while it is paused.

    With "skip" they are never collected, and billing resumes on the old cycle. With "draft" their invoices are kept,
    and may be collected later. With "restart" a new period begins, and is billed, at `until`.
    """

    until: datetime | None
    kind: Literal["skip", "draft", "restart"]


class SourceInvoice(NamedTuple):
    """The source's own preview of the next invoice. `at` is None if the source says that no invoice comes."""

    at: datetime | None
    total: int = 0  # after discounts and tax
    amount_due: int = 0  # also after the customer's balance
    tax: int = 0
    currency: str = ""
    rate: Tax | None = None  # under automatic tax, the rate that the source applied, if it is one for all lines


class Customer(NamedTuple):
    id: str = ""  # empty where the source knows customers by e-mail alone
    email: str = ""
    country: str = ""  # ISO 3166-1 alpha-2
    name: str = ""
    first_name: str = ""
    last_name: str = ""
    company: str = ""
    address: str = ""
    city: str = ""
    postal_code: str = ""
    phone: str = ""
    vat_number: str = ""
    credit: int = 0  # positive: the customer has credit; negative: the customer owes
    credit_currency: str = ""
    metadata: Mapping[str, Any] | None = None
    coupon: Discount | None = None  # on the Stripe customer, also when a subscription's own discount replaces it
    tax_exempt: bool = False


class Payment(NamedTuple):
    gateway: str = "stripe"  # UniBee's name for it; empty where the source's gateway has no counterpart
    stripe_customer: str = ""
    stripe_method: str = ""
    paypal_vault: str = ""
    paypal_agreement: str = ""
    gateway_payment_type: str = ""
    by_invoice: bool = False  # the source sends an invoice and charges nothing by itself
    bank_debit: bool = False  # the source would debit a bank account, by its own method or the customer's default
    days_until_due: int | None = None  # the payment terms of a customer who pays by invoice, where the source says
    card_expires_at: datetime | None = None  # the start of the month after the one printed on the card
    last_method: str = ""  # of a subscription that has ended: its own method, or else the customer's default


def gateway_of(payment: Payment) -> str:
    """A customer who pays by invoice must not have a card charged, even if the source keeps one."""
    return "wire_transfer" if payment.by_invoice else payment.gateway


def charged_at_stripe(payment: Payment) -> bool:
    """UniBee will charge through an invoice on this Stripe customer, so their balance and coupon there apply to it."""
    return bool(payment.stripe_customer) and gateway_of(payment) == "stripe"


def card_of(payment: Payment) -> str:
    """Binding a card without its Stripe customer would make UniBee create a new, empty one."""
    return payment.stripe_method if charged_at_stripe(payment) else ""


class SourceRow(NamedTuple):
    """One input row as the user saved it. A JSON object has no header, and its text as the only cell."""

    file: str
    line: int
    header: tuple[str, ...]
    cells: list[str]


class Subscription(NamedTuple):
    """Where `problems` is not empty, any other field may have been unreadable and stands at its default."""

    id: str
    position: int  # orders subscriptions as the input did; unique, not necessarily consecutive
    rows: tuple[SourceRow, ...]
    customer: Customer
    status: Status
    source_status: str
    items: tuple[Item, ...]
    period_start: datetime | None
    period_end: datetime | None
    payment: Payment = Payment()
    created_at: datetime | None = None
    started_at: datetime | None = None
    trial_end: datetime | None = None
    tax: Tax | None = None  # None: the source does not say
    discounts: tuple[Discount, ...] = ()
    ends_at_period_end: bool = False
    ends_at: datetime | None = None  # when it will end, or when it ended
    anchor: datetime | None = None  # only where the source states it
    first_paid_at: datetime | None = None
    scheduled: ScheduledChange | None = None
    stated_total: int | None = None  # the source's own figure for a renewal, with tax and discounts, before credit
    features: str = ""
    metadata: Mapping[str, Any] | None = None
    problems: tuple[Reason, ...] = ()
    warnings: tuple[Reason, ...] = ()
    stopped_by_us: bool = False  # it ends at the source because of `migrate stripe stop`, not by the customer's wish
    source_invoice: SourceInvoice | None = None  # None: the source was not asked
    doubts: tuple[Reason, ...] = ()  # guesses that hold the row, unless `source_invoice` is there to check them
    discounts_may_be_partial: bool = False  # the file does not show whether a coupon is limited to some products
    period_start_derived: bool = False  # the file has no period start, so it was worked back from the period's end
    pause: Pause | None = None
    phases: tuple[Phase, ...] = ()  # every later phase of its schedule that changes something
    cancelled_after_stop: bool = False  # the customer has cancelled it at the source since `migrate stripe stop`

    @property
    def will_not_renew(self) -> bool:
        """At the source, whoever ended it. Stripe's CSV drops the seconds that its API has."""
        ends_in_time = self.ends_at and self.period_end and (self.ends_at - self.period_end).total_seconds() < 60
        return bool(self.status in OVER or self.ends_at_period_end or ends_in_time)


def place(sub: Subscription) -> str:
    return f"{sub.rows[0].file}, line {sub.rows[0].line}" if sub.rows else "the ledger"


def has_no_id(sub: Subscription) -> bool:
    """Readers name such a row by its file and line."""
    return bool(sub.rows) and sub.id == f"{sub.rows[0].file}:{sub.rows[0].line}"


def balance_stays_at_stripe(sub: Subscription) -> bool:
    """The customer's balance is that of the Stripe customer whom UniBee will charge. Their id may have a prefix."""
    return charged_at_stripe(sub.payment) and sub.customer.id.endswith(sub.payment.stripe_customer)


class Account(NamedTuple):
    """One customer's subscriptions, in input order. They are decided together and uploaded one after another."""

    key: str  # `account_key` of the customer
    subscriptions: list[Subscription]
    email_shared_with: tuple[
        str, ...
    ] = ()  # ids of other customers with this e-mail and a subscription that is not over
