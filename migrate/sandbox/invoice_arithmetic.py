"""UniBee's arithmetic. It uses floats where the server does, because the lost cents are part of its behaviour."""

import calendar
import json
import math
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from migrate.sandbox import entities
from migrate.sandbox.entities import (
    CreditConfig,
    InvoiceLine,
    PendingUpdate,
    StoredDiscount,
    StoredInvoice,
    StoredPlan,
    StoredSubscription,
    StoredUser,
)
from migrate.sandbox.store import Store, moment

HOUR = 3600
DAY = 24 * HOUR
WHOLE_UNIT_CURRENCIES = ("JPY", "VND")
INVOICE_LEAD = {"day": HOUR, "week": DAY, "month": 3 * DAY, "year": 15 * DAY}


class LineAmounts(NamedTuple):
    """One invoice line in minor units: before anything, its share of credit and discount, and its tax."""

    net: int
    taken_off: int
    tax: int

    @property
    def due(self) -> int:
        return self.net - self.taken_off + self.tax


def period_end(start: int, anchor: int, plan: StoredPlan) -> int:
    """One interval after `start`. Months and years end on the anchor's day, or the last day of a shorter month."""
    if plan.interval_unit not in ("month", "year"):
        return start + plan.interval_count * {"day": DAY, "week": 7 * DAY}.get(plan.interval_unit, 0)
    begins = moment(start)
    months = plan.interval_count * (12 if plan.interval_unit == "year" else 1)
    year, month = divmod(begins.year * 12 + begins.month - 1 + months, 12)
    day = min(moment(anchor or start).day, calendar.monthrange(year, month + 1)[1])
    return int(begins.replace(year=year, month=month + 1, day=day).timestamp())


def invoice_time(end: int, plan: StoredPlan) -> int:
    """When the renewal of a period with this end is invoiced."""
    return end - INVOICE_LEAD.get(plan.interval_unit, HOUR // 2)


def _rounded(value: float) -> int:
    return int(Decimal(value).to_integral_value(ROUND_HALF_UP))


def share(amount: int, basis_points: int) -> int:
    """A part of an amount, where 10,000 is the whole, rounded half away from zero."""
    return _rounded(amount * (basis_points / 10000))


def discount_on(amount: int, discount: StoredDiscount | None, currency: str) -> int:
    """A percentage is truncated, where tax is rounded."""
    if discount is None or amount <= 0:
        return 0
    if discount.discount_type == entities.PERCENTAGE:
        return int(amount * (discount.discount_percentage / 10000))
    return discount.discount_amount if discount.currency == currency else 0


def worth_of(credits: int, config: CreditConfig | None) -> int:
    """Minor units. The trip through major units is truncated, so 29 one-cent credits are worth 28 cents."""
    if config is None:
        return 0
    major = credits * (config.exchange_rate / 100)
    return int(major if config.currency in WHOLE_UNIT_CURRENCIES else major * 100)


def credits_for(amount: int, config: CreditConfig) -> int:
    """How many credits cover an amount in minor units, rounded up."""
    major = amount if config.currency in WHOLE_UNIT_CURRENCIES else amount / 100
    return math.ceil(major / (config.exchange_rate / 100))


def vat_rate(store: Store, country: str, vat_number: str) -> int:
    """Any VAT number means no tax, also in the merchant's own country."""
    return 0 if vat_number or not store.vat_rates else store.vat_rates.get(country.upper(), 0)


def tax_rate_of(store: Store, user: StoredUser) -> int:
    """The rate of the customer's next invoice: their own, unless the server applies rates by country."""
    return user.tax_percentage if store.vat_rates is None else vat_rate(store, user.country_code, user.vat_number)


def addons_in(addon_data: str) -> list[tuple[int, int]]:
    """(plan id, quantity) pairs."""
    return [(each["addonPlanId"], each["quantity"]) for each in json.loads(addon_data or "null") or ()]


def lines_of(store: Store, plan_id: int, quantity: int, addon_data: str) -> list[InvoiceLine]:
    items = [(plan_id, quantity), *addons_in(addon_data)]
    return [InvoiceLine(store.plans[each], count, store.plans[each].amount) for each, count in items]


def add_up(
    store: Store, invoice: StoredInvoice, user: StoredUser, *, use_credit: bool, credit_cap: int | None = None
) -> StoredInvoice:
    """Credit comes off first, then the discount on what is left; tax goes on the rest."""
    invoice.country_code, invoice.vat_number = user.country_code, user.vat_number
    net = sum(line.quantity * line.unit_amount for line in invoice.lines)
    if use_credit and net > 0:
        _spend_credit(store, invoice, user, net, credit_cap)
    net -= invoice.promo_credit_discount_amount
    invoice.discount_amount = min(discount_on(net, store.discount(invoice.discount_code), invoice.currency), net)
    invoice.total_amount_excluding_tax = net - invoice.discount_amount
    invoice.tax_amount = share(invoice.total_amount_excluding_tax, invoice.tax_percentage)
    invoice.total_amount = invoice.total_amount_excluding_tax + invoice.tax_amount
    return invoice


def line_amounts(invoice: StoredInvoice) -> list[LineAmounts]:
    """Spreads the invoice over its lines. Stripe is sent the lines, so their sum is what the card pays.

    With nothing taken off, the first line's tax makes that sum the total. Otherwise each line is rounded by itself,
    and the sum can miss the total by a cent or so.
    """
    nets = [line.quantity * line.unit_amount for line in invoice.lines]
    taken_off = invoice.discount_amount + invoice.promo_credit_discount_amount
    if taken_off <= 0:
        taxes = [share(net, invoice.tax_percentage) for net in nets[1:]]
        return [
            LineAmounts(net, 0, tax) for net, tax in zip(nets, [invoice.tax_amount - sum(taxes), *taxes], strict=False)
        ]
    parts = [_rounded(taken_off * net / sum(nets)) for net in nets]
    parts[0] += max(taken_off - sum(parts), 0)
    return [
        LineAmounts(net, part, share(net - part, invoice.tax_percentage)) for net, part in zip(nets, parts, strict=True)
    ]


def _spend_credit(store: Store, invoice: StoredInvoice, user: StoredUser, net: int, cap: int | None) -> None:
    config, account = store.promo_config(invoice.currency), user.credit.get(invoice.currency)
    if config is None or account is None or not config.payout_enable:
        return
    available = account.amount if cap is None else min(cap, account.amount)
    covered = credits_for(net, config) <= available if cap is None else worth_of(available, config) > net
    invoice.promo_credit_discount_amount = net if covered else worth_of(available, config)
    # The account is debited by converting the money back, which rounds up.
    invoice.credits_spent = min(credits_for(invoice.promo_credit_discount_amount, config), account.amount)


def renewal_discount_code(store: Store, subscription: StoredSubscription) -> str:
    """Neither the code's status, dates nor plans are looked at again once it is attached."""
    discount = store.discount(subscription.next_discount_code or subscription.discount_code)
    if discount is None or discount.billing_type != entities.RECURRING:
        return ""
    if discount.discount_type == entities.FIXED_AMOUNT and discount.currency != subscription.currency:
        return ""
    used_up = 0 < discount.cycle_limit <= subscription.discount_uses.get(discount.id, 0)
    return "" if used_up or discount.id in subscription.rolled_back_codes else discount.code


def open_update(store: Store, subscription: StoredSubscription) -> PendingUpdate | None:
    update = store.update_by_id.get(subscription.pending_update_id)
    return update if update and update.status < entities.UPDATE_DONE else None


def scheduled_update(store: Store, subscription: StoredSubscription) -> PendingUpdate | None:
    update = open_update(store, subscription)
    return update if update and not update.effect_immediate else None


def next_renewal(store: Store, subscription: StoredSubscription) -> StoredInvoice:
    """A scheduled update gives the items. Tax is the customer's and the discount the subscription's, regardless."""
    user = store.user_by_id[subscription.user_id]
    update = scheduled_update(store, subscription)
    if update:
        lines = lines_of(store, update.update_plan_id, update.update_quantity, update.update_addon_data)
    else:
        lines = lines_of(store, subscription.plan_id, subscription.quantity, subscription.addon_data)
    invoice = StoredInvoice(
        "SubscriptionDowngrade" if update else "SubscriptionCycle",
        subscription.currency,
        subscription.ends,
        period_end(subscription.ends, subscription.billing_cycle_anchor, lines[0].plan),
        lines,
        discount_code=renewal_discount_code(store, subscription),
        tax_percentage=tax_rate_of(store, user),
        create_from=entities.AUTO_RENEW,
        metadata={"SubscriptionUpdate": True, "IsUpgrade": False} if update else {},
    )
    config = store.promo_config(subscription.currency)
    recurring = config and config.recurring and not (config.discount_code_exclusive and invoice.discount_code)
    cap = subscription.next_credit or None
    return add_up(store, invoice, user, use_credit=bool(recurring or cap), credit_cap=cap)
