"""Fills the account: subscriptions that have been running, new ones, and ones that start later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from migrate.sandbox.stripe import invoicing, objects, renewals, schedules
from migrate.sandbox.stripe.account_store import ENDED, Json, StripeStore, items_of, listing
from migrate.sandbox.stripe.billing_dates import cycle_around, shifted, to_seconds
from migrate.sandbox.stripe.invoice_amounts import StripeLine, cost
from migrate.sandbox.stripe.objects import Coupon, Coupons, Percents


@dataclass(kw_only=True)
class SubscriptionTerms:
    """What `add`, `subscribe` and `subscribe_later` take. The customer's fields count only when it is new."""

    customer: str | None = None
    email: str | None = None
    name: str | None = None
    country: str | None = "DE"
    balance: int = 0  # negative for credit, as at Stripe
    tax_exempt: str = "none"
    vat_id: str | None = None
    customer_coupon: Coupon | None = None

    card: str | None = ""  # a payment method's id; empty for one named after the customer; None for no card
    card_on: Literal["subscription", "customer"] = "subscription"
    debit: str | None = None  # a type of bank debit, as the customer's default method
    days_until_due: int | None = None  # for a customer who pays by invoice

    price: str = "price_basic"
    product: str = "prod_basic"
    product_name: str | None = None
    amount: int = 1900
    currency: str = "eur"
    interval: str = "month"
    interval_count: int = 1
    quantity: int = 1
    tiers: Sequence[Sequence[int | None]] = ()  # each with its last unit, its unit amount and optionally a flat amount
    tiers_mode: str = "graduated"
    package: int | None = None  # how many units the amount buys
    metered: bool = False
    extra_items: Sequence[Mapping[str, Any]] = ()  # each with price and amount, and what else differs

    # A coupon has id and percent_off or amount_off; optionally duration, duration_in_months or end, and applies_to.
    coupon: Coupons = None
    item_coupon: Coupons = None
    tax_percent: Percents = None
    tax_inclusive: bool = False
    automatic_tax: bool = False
    tax_behavior: str = "unspecified"

    status: str | None = None
    period_start: datetime | None = None
    period_end: datetime | None = None
    anchor: datetime | None = None
    trial_end: datetime | None = None
    missing_payment_method: str = "create_invoice"
    paused_until: datetime | None = None
    cancel_at: datetime | None = None
    cancel_at_period_end: bool = False
    # For each phase to come, what differs in it and optionally `at`, its start. Any may give `end_behavior`.
    schedule: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.currency = self.currency.lower()

    def shared_by_items(self) -> Json:
        names = ("product", "product_name", "currency", "interval", "interval_count", "tax_behavior", "tax_inclusive")
        return {name: getattr(self, name) for name in names}

    def first_item(self) -> Json:
        names = ("price", "amount", "quantity", "tiers", "tiers_mode", "package", "metered")
        return self.shared_by_items() | {name: getattr(self, name) for name in names} | {"coupon": self.item_coupon}

    def period(self, now: int) -> tuple[int, int, int]:
        """The start and end of the current period, and the anchor, from whichever of them are given."""
        recurring = self.shared_by_items()
        given = (self.period_start, self.period_end or self.trial_end, self.anchor or self.trial_end)
        start, end, anchor = (to_seconds(time) if time else 0 for time in given)
        if anchor and not end:
            first, end = cycle_around(anchor, recurring, start or now)
            start = start or first
        start = start or (shifted(end, recurring, -1) if end else now)
        end = end or shifted(start, recurring, 1)
        return start, end, anchor or (start if shifted(start, recurring, 1) == end else end)


class AccountSetup(StripeStore):
    def add(self, id: str, **terms: Any) -> Json:
        """A subscription whose current period has been billed, and whatever it names that is not there yet.

        `terms` are those of `SubscriptionTerms`. One that is past due has an open invoice for the period.
        """
        with self.lock:
            sub = self._subscription(id, SubscriptionTerms(**terms))
            if sub["status"] in ("past_due", "unpaid"):
                self._leave_unpaid(sub)
            return sub

    def subscribe(self, id: str, **terms: Any) -> Json:
        """A subscription that starts now. Its first invoice is charged at once."""
        with self.lock:
            sub = self._subscription(id, SubscriptionTerms(period_start=self.now, **terms))
            renewals.start_period(self, sub, "subscription_create")
            return sub

    def subscribe_later(self, id: str, start: datetime, **terms: Any) -> Json:
        """A schedule that has not started, which will make the subscription of this id."""
        with self.lock:
            given, begins = SubscriptionTerms(**terms), to_seconds(start)
            customer, card = self._payer(id, given)
            first = schedules.phase(
                begins,
                shifted(begins, given.shared_by_items(), 1),
                self._lines(given),
                currency=given.currency,
                **self._tax_and_discounts(given.tax_percent, given.coupon, given),
            )
            settings = {"default_payment_method": card}
            return schedules.create(self, _schedule_id(id), customer["id"], [first], default_settings=settings)

    def discount(self, discount_id: str, coupon: Coupon, currency: str) -> Json:
        """A discount that nothing has yet."""
        return objects.discount(self, discount_id, coupon, currency)

    def _payer(self, subscription_id: str, terms: SubscriptionTerms) -> tuple[Json, str | None]:
        """The customer, and the card that is the subscription's own."""
        customer_id = terms.customer or f"cus_{subscription_id.removeprefix('sub_')}"
        tax_ids = [{"object": "tax_id", "type": "eu_vat", "value": terms.vat_id}] if terms.vat_id else []
        customer = objects.customer(
            self,
            customer_id,
            address={"country": terms.country} if terms.country else None,
            balance=terms.balance,
            currency=terms.currency,
            name=terms.name,
            tax_exempt=terms.tax_exempt,
            tax_ids=listing(tax_ids),
            **({} if terms.email is None else {"email": terms.email or None}),
        )
        if terms.customer_coupon:
            customer["discount"] = self.discount(self.new_id("di_"), terms.customer_coupon, terms.currency)
        if terms.debit:
            debit = objects.payment_method(self, f"pm_debit_{customer_id}", customer_id, terms.debit)
            customer["invoice_settings"]["default_payment_method"] = debit["id"]
        if terms.card is None or (terms.debit and not terms.card):
            return customer, None
        card = objects.payment_method(self, terms.card or f"pm_{customer_id}", customer_id)["id"]
        if terms.card_on == "subscription":
            return customer, card
        customer["invoice_settings"]["default_payment_method"] = card
        return customer, None

    def _lines(self, terms: SubscriptionTerms) -> list[Json]:
        extras = [terms.shared_by_items() | dict(extra) for extra in terms.extra_items]
        return [objects.line(self, item) for item in (terms.first_item(), *extras)]

    def _tax_and_discounts(self, percents: Percents, coupons: Coupons, terms: SubscriptionTerms) -> Json:
        return {
            "default_tax_rates": objects.tax_rates(self, percents, terms.tax_inclusive),
            "discounts": [{"discount": id_} for id_ in objects.discount_ids(self, coupons, terms.currency)],
        }

    def _subscription(self, subscription_id: str, terms: SubscriptionTerms) -> Json:
        start, end, anchor = terms.period(self.time)
        customer, card = self._payer(subscription_id, terms)
        trial_end = to_seconds(terms.trial_end) if terms.trial_end else None
        began = min(anchor, start)
        sub = objects.subscription(
            self,
            subscription_id,
            customer["id"],
            terms.currency,
            automatic_tax={"enabled": terms.automatic_tax},
            billing_cycle_anchor=anchor,
            collection_method="charge_automatically" if terms.days_until_due is None else "send_invoice",
            created=began,
            days_until_due=terms.days_until_due,
            default_payment_method=card,
            default_tax_rates=objects.tax_rates(self, terms.tax_percent, terms.tax_inclusive),
            discounts=objects.discount_ids(self, terms.coupon, terms.currency),
            metadata=dict(terms.metadata),
            pause_collection=terms.paused_until and {"behavior": "void", "resumes_at": to_seconds(terms.paused_until)},
            start_date=began,
            trial_end=trial_end,
            trial_settings={"end_behavior": {"missing_payment_method": terms.missing_payment_method}},
        )
        sub["items"]["data"] = renewals.new_items(self, sub, self._lines(terms), (start, end))
        if terms.cancel_at or terms.cancel_at_period_end:
            ends = to_seconds(terms.cancel_at) if terms.cancel_at else end
            renewals.set_cancellation(self, sub, ends, with_period=terms.cancel_at_period_end)
        sub["status"] = terms.status or ("trialing" if trial_end and trial_end >= end else "active")
        if sub["status"] in ENDED:
            sub["ended_at"] = min(end, self.time)
        if terms.schedule is not None:
            self._schedule(sub, [terms.schedule] if isinstance(terms.schedule, Mapping) else terms.schedule, terms)
        return sub

    def _schedule(self, sub: Json, changes: Sequence[Mapping[str, Any]], terms: SubscriptionTerms) -> None:
        schedule = schedules.from_subscription(self, sub, _schedule_id(sub["id"]))
        phases, item = schedule["phases"], terms.first_item() | {"coupon": None}
        for change in changes:
            schedule["end_behavior"] = change.get("end_behavior", schedule["end_behavior"])
            if "at" in change:
                phases[-1]["end_date"] = to_seconds(change["at"])
            if not change.keys() - {"end_behavior", "at"}:
                continue
            item |= {name: change[name] for name in change.keys() - {"coupon", "tax_percent"}}
            start, lines = phases[-1]["end_date"], [objects.line(self, item), *phases[-1]["items"][1:]]
            given = self._tax_and_discounts(change.get("tax_percent"), change.get("coupon"), terms)
            names = {"tax_percent": "default_tax_rates", "coupon": "discounts"}
            changed = {name: given[name] for key, name in names.items() if key in change}
            dates = {"start_date": start, "end_date": shifted(start, item, 1), "trial_end": None}
            phases.append(phases[-1] | dates | {"items": lines} | changed)
        schedule["current_phase"]["end_date"] = phases[0]["end_date"]
        schedules.show_cancellation(self, schedule)

    def _leave_unpaid(self, sub: Json) -> None:
        """The balance and one-time discounts that it was given are what is left after this invoice."""
        lines = [
            StripeLine(cost(item["price"], item["quantity"] or 0, sub["currency"]), period, item)
            for item in items_of(sub)
            for period in [(item["current_period_start"], item["current_period_end"])]
        ]
        fields = invoicing.describe(self, self.get("customer", sub["customer"]), sub, lines, sub["currency"])
        fields |= {"status": "open", "amount_due": fields["total"], "starting_balance": 0, "ending_balance": 0}
        sub["latest_invoice"] = self.put("invoice", self.new_id("in_"), billing_reason="subscription_cycle", **fields)[
            "id"
        ]


def _schedule_id(subscription_id: str) -> str:
    return f"sub_sched_{subscription_id.removeprefix('sub_')}"
