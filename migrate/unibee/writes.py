"""Builds the route and body of every write to UniBee, as a value that the ledger can record before it is sent.

None of them charges. `credit/new_credit_recharge` bills the customer and `apply_subscription_next_invoice` blocks the
renewal, so neither is here.
"""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from migrate.model.identity import numbered_id
from migrate.model.import_spec import ImportSpec, Step
from migrate.model.records import Subscription
from migrate.model.requirements import CodeRequirement, CreditRequirement, PlanRequirement
from migrate.model.unibee_state import Lines, RemoteSubscription
from migrate.unibee.import_requests import request_for
from migrate.unibee.marks import MADE_BY, QUIET_CANCEL_REASON, SOURCE_PRODUCT

CREDIT_NAME = "Migrated balance"
PROMO_CREDIT = 2
UPDATE_ROUTE = "subscription/update_submit"
_NOW, _AT_PERIOD_END = 1, 2


class Write(NamedTuple):
    route: str
    body: dict[str, Any]


def import_subscription(sub: Subscription, spec: ImportSpec, step: Step, copy: int = 1) -> Write:
    kind = "history" if step == Step.HISTORY else "active"
    body = request_for(sub._replace(id=numbered_id(sub.id, copy)), spec, step).body()
    return Write(f"subscription/{kind}_subscription_import", body)


def switch(remote: RemoteSubscription, lines: Lines, tax_rate: int, code: str) -> Write:
    """Changes plan and add-ons at once, with a tax rate and a discount code. UniBee must count it as an upgrade.

    Dated before the period's start, the update's invoice is 0 and the period stays as it is. Without a date the period
    would restart now, and any later upgrade in it would be charged as a whole period. `manualPayment` keeps a server
    that prices the update all the same from charging the card.
    """
    before_start = int(remote.period_start.timestamp()) - 1
    change = {"effectImmediate": _NOW, "prorationDate": before_start, "manualPayment": True}
    return _update(remote.id, lines, tax_rate, {**change, "discountCode": code} if code else change)


def schedule(subscription_id: str, lines: Lines, tax_rate: int) -> Write:
    """Without `effectImmediate: 2`, an upgrade charges the card at once."""
    return _update(subscription_id, lines, tax_rate, {"effectImmediate": _AT_PERIOD_END})


def _update(subscription_id: str, lines: Lines, tax_rate: int, change: dict[str, Any]) -> Write:
    (plan, quantity), *addons = lines
    body = {"subscriptionId": subscription_id, "newPlanId": plan, "quantity": quantity, **change}
    body["addonParams"] = [{"addonPlanId": addon, "quantity": count} for addon, count in addons]
    return Write(UPDATE_ROUTE, {**body, "taxPercentage": tax_rate, "applyPromoCredit": False})


def end_at_period_end(subscription_id: str) -> Write:
    return Write("subscription/cancel_at_period_end", {"subscriptionId": subscription_id})


def append_trial(subscription_id: str, hours: int) -> Write:
    """The hours count from the period's end, so a repeat adds nothing."""
    return Write("subscription/add_new_trial_start", {"subscriptionId": subscription_id, "appendTrialEndHour": hours})


def cancel_quietly(subscription_id: str) -> Write:
    """UniBee sends no e-mail for this one reason."""
    return Write("subscription/cancel", {"subscriptionId": subscription_id, "reason": QUIET_CANCEL_REASON})


def move_credit(customer_id: int, currency: str, credits: int, moves_so_far: int) -> Write:
    """The name is how a later run finds it. Only the cloud heeds the idempotency key."""
    body = {"userId": customer_id, "currency": currency, "amount": abs(credits), "name": CREDIT_NAME}
    body["idempotencyKey"] = f"migrate-{customer_id}-{currency}-{moves_so_far}"
    return Write(f"credit/promo_credit_{'increment' if credits > 0 else 'decrement'}", body)


def bind(customer_id: int, gateway_id: int, stripe_customer: str, card: str, payment_type: str) -> Write:
    body = {"userId": customer_id, "gatewayId": gateway_id, "gatewayUserId": stripe_customer, "paymentMethodId": card}
    return Write("user/change_gateway", {**body, "gatewayPaymentType": payment_type} if payment_type else body)


def fill_details(customer_id: int, details: dict[str, Any]) -> Write:
    return Write("user/update", {"userId": customer_id, **details})


def new_product(name: str, source_id: str) -> Write:
    return Write("product/new", {"productName": name, "metadata": {SOURCE_PRODUCT: source_id, **MADE_BY}})


def new_plan(need: PlanRequirement, product_id: int) -> Write:
    body = {
        "planName": need.name[:100],
        "externalPlanId": need.external_id,
        "amount": need.amount,
        "currency": need.currency,
        "intervalUnit": need.interval.unit,
        "intervalCount": need.interval.length,
        "productId": product_id,
        "type": 2 if need.role == "add-on" else 1,
        "metadata": MADE_BY,
    }
    return Write("plan/new", body)


def activate_plan(plan_id: int) -> Write:
    return Write("plan/activate", {"planId": plan_id})


def offer_addon(plan_id: int, addon_id: int) -> Write:
    """UniBee insists on a one-time add-on list too, and ignores the id 0."""
    return Write(
        "plan/addons_binding", {"planId": plan_id, "action": 1, "addonIds": [addon_id], "onetimeAddonIds": [0]}
    )


def new_code(need: CodeRequirement, now: datetime) -> Write:
    """The code can be attached for a year. Once attached it outlives that date."""
    rebate = need.rebate
    value = {"discountType": 1, "discountPercentage": rebate.percent}
    fixed = {"discountType": 2, "discountAmount": rebate.amount, "currency": need.currency}
    window = {"startTime": int((now - timedelta(1)).timestamp()), "endTime": int((now + timedelta(365)).timestamp())}
    body = {"code": rebate.code, "name": rebate.code, "billingType": 2, "cycleLimit": rebate.uses, **window}
    return Write("discount/new", {**body, **(fixed if rebate.amount else value)})


def activate_code(code_id: int) -> Write:
    return Write("discount/activate", {"id": code_id})


def new_credit_setup(need: CreditRequirement) -> Write:
    body = {"type": PROMO_CREDIT, "currency": need.currency, "exchangeRate": need.rate, "name": CREDIT_NAME}
    return Write(
        "credit/new_config", {**body, "recurring": 1, "payoutEnable": 1, "rechargeEnable": 0, "previewDefaultUsed": 0}
    )
