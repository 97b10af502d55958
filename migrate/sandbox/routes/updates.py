"""Previewing, submitting and listing changes to a subscription."""

from functools import partial
from typing import NamedTuple

from migrate.sandbox import billing, entities, invoice_arithmetic, payments, proration, responses
from migrate.sandbox.api_protocol import (
    INTERNAL,
    REFUSED,
    Finish,
    Json,
    Params,
    Refusal,
    found,
    require,
    require_fit,
    stored_json,
)
from migrate.sandbox.entities import PendingUpdate, StoredInvoice, StoredSubscription
from migrate.sandbox.routes import discounts, subscriptions
from migrate.sandbox.store import Store

_NOW, _NEXT_PERIOD = 1, 2
_NOTHING_CHANGED = (
    "Subscription is already on the specified plan; "
    "updates must include changes to the plan, addons, discount code or prome credit"
)


class _Terms(NamedTuple):
    discount_code: str
    tax_percentage: int
    use_credit: bool
    credit_cap: int | None
    metadata: Json
    proration_date: int = 0


class _Quote(NamedTuple):
    changed: bool
    immediate: bool
    today: StoredInvoice
    next_period: StoredInvoice


def _target(store: Store, subscription: StoredSubscription, params: Params) -> proration.TargetItems:
    plan = found(store.plans.get(params.number("newPlanId")), "invalid planId")
    require(plan.status == entities.ACTIVE, f"Plan Id:{plan.id} Not Active")
    require(plan.type != entities.ADDON_PLAN, f"Plan Id:{plan.id} Is Addon Type")
    addons = [_addon(store, plan, each) for each in params.each("addonParams")]
    same_product = plan.product_id == store.plans[subscription.plan_id].product_id
    require(same_product, "New plan product not equal to sub's product")
    _require_currency(plan, subscription.currency)
    return proration.TargetItems(
        plan, max(params.number("quantity"), 1), stored_json(addons if params.has("addonParams") else None)
    )


def _require_currency(plan: entities.StoredPlan, currency: str) -> None:
    require(plan.currency == currency, f"CurrencyAmount: No currency({currency}) config found for plan({plan.id})")


def _addon(store: Store, plan: entities.StoredPlan, params: Params) -> Json:
    addon_id = params.number("addonPlanId")
    addon = found(store.plans.get(addon_id), f"AddonPlanId not found:{addon_id}")
    require(addon.type == entities.ADDON_PLAN, f"Id:{addon_id} not Addon Type")
    require(params.number("quantity") > 0, f"Id:{addon_id} quantity invalid")
    require(addon.status == entities.ACTIVE, f"Addon Id:{addon_id} Not Active status")
    same_interval = (addon.interval_unit, addon.interval_count) == (plan.interval_unit, plan.interval_count)
    require(same_interval, "update addon must have same recurring interval to plan")
    _require_currency(addon, plan.currency)
    return {"quantity": params.number("quantity"), "addonPlanId": addon_id}


def _credit_cap(params: Params) -> int | None:
    return max(params.number("applyPromoCreditAmount"), 0) if params.has("applyPromoCreditAmount") else None


def _quote(
    store: Store,
    subscription: StoredSubscription,
    target: proration.TargetItems,
    terms: _Terms,
    params: Params,
    no_change: str,
) -> _Quote:
    upgrade, changed = proration.direction(store, subscription, target)
    timing = params.number("effectImmediate")
    require(timing <= _NEXT_PERIOD, "EffectImmediate should be 1 or 2")
    require(changed or terms.discount_code or (terms.use_credit and terms.credit_cap), no_change)
    by_default = upgrade or store.config.downgrade_effect_immediately
    immediate = subscription.status != entities.ACTIVE or timing == _NOW or (by_default and timing != _NEXT_PERIOD)
    at = terms.proration_date or max(store.now, subscription.test_clock)
    if immediate and (changed or proration.starts_afresh(store, subscription)):
        today = proration.due_now(store, subscription, target, at)
    else:
        today = proration.nothing_due(subscription, at if immediate else subscription.ends)
    today.discount_code, today.tax_percentage = terms.discount_code, terms.tax_percentage
    today.metadata = terms.metadata | {
        "IsUpgrade": upgrade,
        "PreviousSubscriptionStatus": subscription.status,
        "SubscriptionUpdate": True,
    }
    user = store.user_by_id[subscription.user_id]
    invoice_arithmetic.add_up(store, today, user, use_credit=terms.use_credit, credit_cap=terms.credit_cap)
    next_period = _next_period(store, subscription, target, today)
    if today.total_amount <= 0 and not upgrade:
        immediate = store.config.downgrade_effect_immediately
    return _Quote(changed, immediate, today, next_period)


def _next_period(
    store: Store, subscription: StoredSubscription, target: proration.TargetItems, today: StoredInvoice
) -> StoredInvoice:
    """Only a forecast. Its period is anchored on the day of the change, which the real renewal's is not."""
    start, user = max(today.period_end, subscription.trial_end), store.user_by_id[subscription.user_id]
    anchor = today.proration_date or today.period_start
    lines = invoice_arithmetic.lines_of(store, target.plan.id, target.quantity, target.addon_data)
    invoice = StoredInvoice(
        "SubscriptionCycle", today.currency, start, invoice_arithmetic.period_end(start, anchor, target.plan), lines
    )
    invoice.billing_cycle_anchor, invoice.tax_percentage, invoice.metadata = (
        anchor,
        today.tax_percentage,
        today.metadata,
    )
    discount = store.discount(today.discount_code)
    if discount and discount.billing_type == entities.RECURRING and discount.cycle_limit != 1:
        invoice.discount_code = discount.code
    config = store.promo_config(today.currency)
    left = user.credit[today.currency].amount - today.credits_spent if today.credits_spent else None
    return invoice_arithmetic.add_up(
        store, invoice, user, use_credit=bool(config and config.recurring), credit_cap=left
    )


def preview(store: Store, params: Params) -> Json:
    """Ignores `taxPercentage` and `prorationDate`, and reports a bad code in `discountMessage`."""
    params.need("subscriptionId", "newPlanId")
    subscription = subscriptions.named(store, params)
    target, code = _target(store, subscription, params), params.text("discountCode")
    obstacle = code and discounts.why_not(store, code, target.plan.id, subscription.currency)
    code = "" if obstacle else code
    config = store.promo_config(subscription.currency)
    by_default = bool(config and config.preview_default_used and not (config.discount_code_exclusive and code))
    use_credit = params.flag("applyPromoCredit") if params.has("applyPromoCredit") else by_default
    tax = invoice_arithmetic.tax_rate_of(store, store.user_by_id[subscription.user_id])
    terms = _Terms(code, tax, use_credit, _credit_cap(params), {})
    quote = _quote(store, subscription, target, terms, params, "Make changes to see preview")
    today = responses.invoice(store, quote.today)
    shared = ("originAmount", "totalAmount", "discountAmount", "currency", "prorationDate")
    return {name: today[name] for name in shared} | {
        "invoice": today,
        "nextPeriodInvoice": responses.invoice(store, quote.next_period),
        "discount": responses.optional(store.discount(code)),
        "discountMessage": obstacle,
        "applyPromoCredit": use_credit,
    }


def begin_submit(store: Store, params: Params) -> Finish:
    """Locks the subscription against other updates, and returns the function that makes the change."""
    params.need("newPlanId", "quantity")
    subscription = subscriptions.named(store, params, "sub not found")
    require(not subscription.updating, "Another subscription update is in process")
    subscription.updating = True
    return partial(_finish_submit, store, subscription, params)


def _finish_submit(store: Store, subscription: StoredSubscription, params: Params) -> Json:
    try:
        return _submit(store, subscription, params)
    except Refusal as refusal:
        prefix = "system_assert: " if refusal.code == REFUSED else ""
        raise Refusal(prefix + refusal.message, refusal.code) from None
    finally:
        subscription.updating = False
        store.changed(subscription)


def _submitted_terms(
    store: Store, subscription: StoredSubscription, plan: entities.StoredPlan, params: Params
) -> _Terms:
    code = params.text("discountCode")
    if inline := params.mapping("discount"):
        code = discounts.inline(store, Params(inline), subscription.currency).code
    elif code:
        discount = store.discount(code)
        if discount is None:
            raise Refusal("Server Error", INTERNAL)
        require(not discount.inline, "invalid code, code is from external")
    if code and (obstacle := discounts.why_not(store, code, plan.id, subscription.currency)):
        raise Refusal(obstacle)
    tax = params.number("taxPercentage", invoice_arithmetic.tax_rate_of(store, store.user_by_id[subscription.user_id]))
    credit = params.flag("applyPromoCredit"), _credit_cap(params)
    return _Terms(code, tax, *credit, params.mapping("metadata"), params.number("prorationDate"))


def _submit(store: Store, subscription: StoredSubscription, params: Params) -> Json:
    target = _target(store, subscription, params)
    terms = _submitted_terms(store, subscription, target.plan, params)
    quote = _quote(store, subscription, target, terms, params, _NOTHING_CHANGED)
    invoice, confirmed = quote.today, params.number("confirmTotalAmount")
    outdated = "The total amount is outdated. Please refresh and try again."
    require(confirmed <= 0 or confirmed == invoice.total_amount, outdated)
    same_currency = params.text("confirmCurrency").upper() in ("", invoice.currency)
    require(same_currency, "currency not match , data may expired, fetch again")
    if not quote.changed and invoice.total_amount == 0:
        subscription.next_discount_code, subscription.next_credit = terms.discount_code, terms.credit_cap or 0
        payments.void(store, subscription, billing.latest_invoice(store, subscription))
        return {
            "subscriptionPendingUpdate": None,
            "paymentId": "",
            "invoiceId": "",
            "paid": True,
            "link": "",
            "note": "",
        }
    update = _record(store, subscription, target, quote)
    if quote.immediate:
        _charge_now(store, subscription, update, invoice, manual=params.flag("manualPayment"))
    else:
        _make_current(store, subscription, update, "Will Effect At Period End")
        payments.void(store, subscription, billing.latest_invoice(store, subscription))
    return {
        "subscriptionPendingUpdate": responses.update(store, update) | {"paid": 0, "note": ""},
        "paymentId": invoice.payment_id,
        "invoiceId": invoice.invoice_id,
        "paid": bool(update.paid) or not update.link,
        "link": update.link,
        "note": update.note,
    }


def _record(
    store: Store, subscription: StoredSubscription, target: proration.TargetItems, quote: _Quote
) -> PendingUpdate:
    update_id = quote.today.metadata["SubscriptionPendingUpdateId"] = store.token("subup")
    update = store.update_by_id[update_id] = PendingUpdate(
        pending_update_id=update_id,
        subscription_id=subscription.subscription_id,
        user_id=subscription.user_id,
        plan_id=subscription.plan_id,
        quantity=subscription.quantity,
        addon_data=subscription.addon_data,
        amount=subscription.amount,
        currency=subscription.currency,
        update_plan_id=target.plan.id,
        update_quantity=target.quantity,
        update_addon_data=target.addon_data,
        update_amount=quote.next_period.total_amount,
        proration_amount=quote.today.total_amount if quote.today.proration_scale else 0,
        effect_immediate=int(quote.immediate),
        effect_time=store.now if quote.immediate else subscription.current_period_end,
        metadata=quote.today.metadata,
        tax_percentage=quote.today.tax_percentage,
    )
    subscription.updates.append(update)
    return update


def _make_current(store: Store, subscription: StoredSubscription, update: PendingUpdate, note: str) -> None:
    for other in subscription.updates:
        if other is not update:
            billing.cancel_update(store, subscription, other)
    update.status, update.note, subscription.pending_update_id = entities.UPDATE_OPEN, note, update.pending_update_id


def _charge_now(
    store: Store, subscription: StoredSubscription, update: PendingUpdate, invoice: StoredInvoice, *, manual: bool
) -> None:
    """With `manual`, an invoice above 0 is left for the customer to pay, and the update waits for that."""
    require_fit(
        "product_name", store.plans[update.update_plan_id].plan_name, entities.INVOICED_NAME_LIMIT, "System Error"
    )
    payments.require_free_invoice_id(store, "System Error")
    payments.issue(store, subscription, invoice, store.now)
    if not manual or invoice.total_amount == 0:
        update.paid = int(payments.collect(store, subscription, invoice, store.now, "update"))
    update.invoice_id, update.link = invoice.invoice_id, f"/in/{invoice.invoice_id}"
    _make_current(store, subscription, update, "Success" if update.paid else "Payment Action Required")
    if update.paid:
        billing.apply_update(store, subscription, update, invoice)


def list_updates(store: Store, params: Params) -> Json:
    params.need("subscriptionId")
    subscription = store.subscription_by_id.get(params.text("subscriptionId"))
    updates = subscription.updates if subscription else []
    page = [responses.update(store, each) for each in params.page(updates)]
    return {"subscriptionPendingUpdateDetails": page or None, "total": len(updates)}
