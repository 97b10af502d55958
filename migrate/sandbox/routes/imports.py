"""The two imports. Each looks for an existing row first and writes later, with no lock in between."""

from functools import partial
from typing import NamedTuple

from migrate.sandbox import entities, invoice_arithmetic, payments, responses
from migrate.sandbox.api_protocol import (
    Finish,
    Json,
    Params,
    fold,
    found,
    parse_time,
    require,
    require_fit,
    stored_json,
)
from migrate.sandbox.entities import StoredPlan, StoredSubscription, StoredUser
from migrate.sandbox.routes import discounts, users
from migrate.sandbox.store import GATEWAY_TYPES, OTHER_GATEWAYS, Store, country_codes


class _Times(NamedTuple):
    start: int
    end: int
    anchor: int
    created: int
    first_paid: int


class _CheckedImport(NamedTuple):
    user: StoredUser
    plan: StoredPlan
    gateway: entities.Gateway
    quantity: int
    tax_percentage: int
    amount: int
    times: _Times
    existing: StoredSubscription | None


def _check_fields(params: Params, *more: str) -> None:
    require(params.text("externalSubscriptionId"), "ExternalSubscriptionId is blank")
    require(params.text("externalPlanId") or params.number("planId") > 0, "one of planId or ExternalPlanId is required")
    for name in ("Gateway", "CurrentPeriodStart", "CurrentPeriodEnd", *more):
        require(params.text(name), f"{name} is blank")
    if country := params.text("countryCode"):
        message = f"Invalid country code: {country}; invalid ISO 3166-1 alpha-2 country code: {country}"
        require(country.upper() in country_codes(), message)


def _plan(store: Store, params: Params) -> StoredPlan:
    plan_id, external_id = params.number("planId"), fold(params.text("externalPlanId"))
    named = store.plans.get(plan_id) if plan_id > 0 else store.plan_by_external_id.get(external_id)
    plan = found(named, "can't find plan by ExternalPlanId or planId")
    require(plan.status != entities.EDITING, "plan status should not editable")
    return plan


def _gateway(store: Store, params: Params) -> entities.Gateway:
    name, known = params.text("gateway"), (*GATEWAY_TYPES, *OTHER_GATEWAYS)
    require(name in known, "Invalid Gateway, should be one of " + "|".join(known))
    return found(store.gateway_named(name), f"Gateway:{name} not found, please setup first")


def _overridable(store: Store, params: Params, user: StoredUser) -> StoredSubscription | None:
    existing = store.find_subscription(params.text("externalSubscriptionId"))
    if existing:
        require(existing.last_written_by == entities.IMPORTED, f"no permission to override, {existing.last_written_by}")
        require(existing.user_id == user.id, "no permission to override, user not match")
    return existing


def _check_one_per_product(store: Store, user: StoredUser, plan: StoredPlan, external_id: str) -> None:
    rivals = [
        each for each in user.subscriptions if each.live and store.plans[each.plan_id].product_id == plan.product_id
    ]
    alone = not rivals or rivals[-1].external_subscription_id == external_id
    require(alone, "User Already have anther active subscription in same product")


def _in_major_units(amount: int, currency: str) -> str:
    return (
        str(amount)
        if currency in invoice_arithmetic.WHOLE_UNIT_CURRENCIES
        else f"{amount / 100:.2f}".removesuffix(".00")
    )


def _check_total(total: int, expected: int, currency: str) -> None:
    require(
        expected <= 0 or expected == total,
        f"ExpectedTotalAmount Verify failed, calculated totalAmount {_in_major_units(total, currency)} "
        f"!= expectedTotalAmount {_in_major_units(expected, currency)}",
    )


def _active_times(params: Params, now: int) -> _Times:
    names = ("currentPeriodStart", "currentPeriodEnd", "billingCycleAnchor", "createTime")
    start, end, anchor, created = (parse_time(params.text(name)) for name in names)
    first_paid = (parse_time(params.text("firstPaidTime")) or start) if params.text("firstPaidTime") else now
    require(start <= now, "CurrentPeriodStart should earlier then now")
    require(end > now, "CurrentPeriodEnd should later then now")
    require(anchor <= now, "BillingCycleAnchor should earlier then now")
    require(first_paid <= now, "FirstPaidTime should earlier then now")
    require(created <= now, "CreateTime should earlier then now")
    require(start >= max(created, anchor), "currentPeriodStart should later then createTime and billingCycleAnchor")
    return _Times(start, end, anchor, created, first_paid)


def begin_active(store: Store, params: Params) -> Finish:
    """Checks an import of a live subscription, and returns the function that writes it."""
    _check_fields(params, "BillingCycleAnchor", "CreateTime")
    user = users.find_or_create(store, params, params.text("vatNumber"))
    plan = _plan(store, params)
    _check_one_per_product(store, user, plan, params.text("externalSubscriptionId"))
    gateway, quantity, tax = _gateway(store, params), params.number("quantity") or 1, params.number("taxPercentage")
    if store.vat_rates is not None:
        country = params.text("countryCode") or user.country_code
        tax = invoice_arithmetic.vat_rate(store, country, params.text("vatNumber") or user.vat_number)
    total = plan.amount * quantity + invoice_arithmetic.share(plan.amount * quantity, tax)
    _check_total(total, params.number("expectedTotalAmount"), plan.currency)
    times = _active_times(params, store.now)
    checked = _CheckedImport(user, plan, gateway, quantity, tax, total, times, _overridable(store, params, user))
    return partial(_finish_active, store, params, checked)


def _finish_active(store: Store, params: Params, checked: _CheckedImport) -> Json:
    user, metadata = checked.user, params.mapping("metadata") | {"ImportFrom": entities.IMPORTED}
    label = "Update subscription error" if checked.existing else "Save subscription error"
    require_fit("meta_data", stored_json(metadata), entities.METADATA_LIMIT, label)
    discount = _take_cloud_fields(store, params, checked) if store.cloud else None
    subscription = _save(store, params, checked, entities.ACTIVE)
    subscription.metadata, subscription.features = metadata, params.text("features")
    if store.cloud and any(map(params.text, ("StripePaymentMethod", "paypalVaultId", "paypalAgreementToken"))):
        subscription.default_payment_method_id = user.payment_method
    if discount:
        subscription.discount_code, subscription.discount_uses[discount.id] = discount.code, 0
    if not subscription.latest_invoice_id:
        _add_zero_invoice(store, subscription, checked, params.text("countryCode"))
        user.subscription_id = subscription.subscription_id
    users.move_to_country(store, user, params.text("countryCode"))
    user.gateway_id = user.gateway_id or checked.gateway.gateway_id
    return {"subscription": responses.subscription_detail(store, subscription)}


def _take_cloud_fields(store: Store, params: Params, checked: _CheckedImport) -> entities.StoredDiscount | None:
    user, gateway = checked.user, checked.gateway
    if gateway.gateway_name == "stripe" and params.text("StripeUserId"):
        users.bind_stripe_customer(store, user, params.text("StripeUserId"))
        users.set_card(store, user, gateway, params.text("StripePaymentMethod"))
    token = params.text("paypalVaultId") or params.text("paypalAgreementToken")
    if gateway.gateway_name == "paypal" and token:
        users.set_card(store, user, gateway, token)
    terms = params.mapping("discount")
    return discounts.inline(store, Params(terms), checked.plan.currency) if terms else None


def _add_zero_invoice(store: Store, subscription: StoredSubscription, checked: _CheckedImport, country: str) -> None:
    label = "Create Latest Invoice Error"
    require_fit("product_name", checked.plan.plan_name, entities.INVOICED_NAME_LIMIT, label)
    payments.require_free_invoice_id(store, label)
    lines = [entities.InvoiceLine(checked.plan, checked.quantity, 0)]
    invoice = entities.StoredInvoice(
        "SubscriptionCreate", subscription.currency, checked.times.start, checked.times.end, lines
    )
    invoice.metadata = subscription.metadata
    invoice.country_code, invoice.vat_number = country or subscription.country_code, subscription.vat_number
    payments.issue(store, subscription, invoice, store.now)
    invoice.status, subscription.latest_invoice_id = entities.INVOICE_PAID, invoice.invoice_id


def _save(store: Store, params: Params, checked: _CheckedImport, status: int) -> StoredSubscription:
    row, user, times = checked.existing, checked.user, checked.times
    if row is None:
        external_id = params.text("externalSubscriptionId")
        require_fit("external_subscription_id", external_id, 200, "Save subscription error")
        ids = store.next_id("subscription"), store.token("sub"), external_id, user.id, store.merchant_id
        row = StoredSubscription(*ids, user.country_code, user.vat_number)
        store.add_subscription(row)
    row.status, row.plan_id, row.quantity = status, checked.plan.id, checked.quantity
    row.amount, row.currency, row.tax_percentage = checked.amount, checked.plan.currency, checked.tax_percentage
    row.gateway_id, row.default_payment_method_id, row.features = checked.gateway.gateway_id, "", ""
    row.current_period_start, row.current_period_end, row.billing_cycle_anchor = times.start, times.end, times.anchor
    row.create_time, row.first_paid_time = times.created, times.first_paid
    row.dunning_time = invoice_arithmetic.invoice_time(times.end, checked.plan)
    store.changed(row)
    return row


def begin_history(store: Store, params: Params) -> Finish:
    """Checks an import of an ended subscription, and returns the function that writes it."""
    _check_fields(params)
    require(params.number("totalAmount") > 0, "TotalAmount should greater than 0")
    user = users.find_or_create(store, params, "")
    plan, gateway = _plan(store, params), _gateway(store, params)
    start, end = parse_time(params.text("currentPeriodStart")), parse_time(params.text("currentPeriodEnd"))
    require(start < store.now, "CurrentPeriodStart should earlier then now")
    require(end < store.now, "CurrentPeriodEnd should earlier then now")
    require(end > start, "currentPeriodEnd should later then currentPeriodStart")
    tax = params.number("taxPercentage") if store.vat_rates is None else user.tax_percentage
    amounts = params.number("quantity") or 1, tax, params.number("totalAmount")
    times = _Times(start, end, start, start, start)
    checked = _CheckedImport(user, plan, gateway, *amounts, times, _overridable(store, params, user))
    return partial(_finish_history, store, params, checked)


def _finish_history(store: Store, params: Params, checked: _CheckedImport) -> Json:
    subscription = _save(store, params, checked, entities.EXPIRED)
    subscription.cancel_or_expire_time = store.now if checked.existing else checked.times.end
    return {"subscription": responses.subscription_detail(store, subscription)}
