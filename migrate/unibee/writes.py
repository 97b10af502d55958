"""Every write that the tool can make, as a value: so it can be recorded before it is sent.

None of them charges. `credit/new_credit_recharge` bills the customer and `apply_subscription_next_invoice` blocks the
renewal, so neither is here.
"""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from migrate.model.identity import numbered_id
from migrate.model.import_spec import BillingTerms, ImportSpec, Step
from migrate.model.records import Subscription
from migrate.model.requirements import CodeRequirement, CreditRequirement, PlanRequirement
from migrate.unibee.import_requests import request_for
from migrate.unibee.reply_models import MADE_BY, QUIET_CANCEL_REASON, SOURCE_PRODUCT

CREDIT_NAME = "Migrated balance"
PROMO_CREDIT = 2
_NOW, _AT_PERIOD_END = 1, 2


class Write(NamedTuple):
    route: str
    body: dict[str, Any]


def import_subscription(sub: Subscription, spec: ImportSpec, step: Step, copy: int = 1) -> Write:
    kind = "history" if step == Step.HISTORY else "active"
    body = request_for(sub._replace(id=numbered_id(sub.id, copy)), spec, step).body()
    return Write(f"subscription/{kind}_subscription_import", body)


def switch(subscription_id: str, terms: BillingTerms) -> Write:
    """From the twin plan to the real one, which is the only call that gives a customer a tax rate or a discount."""
    body = {"newPlanId": terms.main.plan.id, "quantity": terms.main.quantity, "effectImmediate": _NOW}
    return _update(subscription_id, terms, {**body, "discountCode": terms.rebate.code} if terms.rebate else body)


def schedule(subscription_id: str, terms: BillingTerms) -> Write:
    """Without `effectImmediate: 2`, an upgrade charges the card at once."""
    (plan, quantity), *addons = terms.pending_lines
    params = [{"addonPlanId": addon, "quantity": count} for addon, count in addons]
    body = {"newPlanId": plan, "quantity": quantity, "addonParams": params, "effectImmediate": _AT_PERIOD_END}
    return _update(subscription_id, terms, body)


def _update(subscription_id: str, terms: BillingTerms, change: dict[str, Any]) -> Write:
    body = {"subscriptionId": subscription_id, **change, "taxPercentage": terms.tax_rate, "applyPromoCredit": False}
    return Write("subscription/update_submit", body)


def end_at_period_end(subscription_id: str) -> Write:
    return Write("subscription/cancel_at_period_end", {"subscriptionId": subscription_id})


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
