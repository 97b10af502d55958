"""Turns stored entities into the JSON objects of UniBee's replies."""

from migrate.sandbox import entities, invoice_arithmetic
from migrate.sandbox.api_protocol import Json
from migrate.sandbox.entities import StoredInvoice, StoredSubscription, StoredUser, as_api
from migrate.sandbox.store import Store


def optional(row: object) -> Json | None:
    return None if row is None else as_api(row)


def user(store: Store, row: StoredUser) -> Json:
    current = store.subscription_by_id.get(row.subscription_id)
    return as_api(row) | {"subscriptionStatus": current.status if current else 0}


def user_detail(store: Store, row: StoredUser) -> Json:
    current = store.subscription_by_id.get(row.subscription_id)
    return user(store, row) | {
        "planId": current.plan_id if current else 0,
        "gateway": optional(store.gateways.get(row.gateway_id)),
        "promoCreditAccounts": [credit_account(store, account) for account in row.credit.values()],
        "creditAccounts": [],
    }


def credit_account(store: Store, row: entities.CreditAccount) -> Json:
    config = store.promo_config(row.currency)
    return as_api(row) | {
        "currencyAmount": invoice_arithmetic.worth_of(row.amount, config),
        "exchangeRate": config.exchange_rate if config else 0,
    }


def subscription(store: Store, row: StoredSubscription) -> Json:
    """An API key sees an incomplete subscription as active."""
    return as_api(row) | {
        "status": entities.ACTIVE if row.live else row.status,
        "currentPeriodEnd": row.ends,
        "originalPeriodEnd": row.current_period_end,
        "cancelOrExpireTime": 0 if row.live else row.cancel_or_expire_time,
        "productId": store.plans[row.plan_id].product_id,
    }


def addons(store: Store, addon_data: str) -> list[Json] | None:
    pairs = invoice_arithmetic.addons_in(addon_data)
    return [{"quantity": quantity, "addonPlan": as_api(store.plans[plan_id])} for plan_id, quantity in pairs] or None


def subscription_row(store: Store, row: StoredSubscription) -> Json:
    latest = store.invoice_by_id.get(row.latest_invoice_id)
    pairs = invoice_arithmetic.addons_in(row.addon_data)
    return {
        "user": user(store, store.user_by_id[row.user_id]),
        "subscription": subscription(store, row),
        "plan": as_api(store.plans[row.plan_id]),
        "gateway": optional(store.gateways.get(row.gateway_id)),
        "addonParams": [{"quantity": quantity, "addonPlanId": plan_id} for plan_id, quantity in pairs] or None,
        "addons": addons(store, row.addon_data),
        "latestInvoice": latest and invoice(store, latest),
        "discount": optional(store.discount(row.discount_code)),
        "unfinishedSubscriptionPendingUpdate": None,
    }


def subscription_detail(store: Store, row: StoredSubscription) -> Json:
    pending = invoice_arithmetic.open_update(store, row)
    return subscription_row(store, row) | {"unfinishedSubscriptionPendingUpdate": pending and update(store, pending)}


def update(store: Store, row: entities.PendingUpdate) -> Json:
    return as_api(row) | {
        "merchantId": store.merchant_id,
        "updateCurrency": row.currency,
        "plan": as_api(store.plans[row.plan_id]),
        "addons": addons(store, row.addon_data),
        "updatePlan": as_api(store.plans[row.update_plan_id]),
        "updateAddons": addons(store, row.update_addon_data),
    }


def invoice(store: Store, row: StoredInvoice) -> Json:
    taken_off = row.discount_amount + row.promo_credit_discount_amount
    config = store.promo_config(row.currency)
    payout = config and {
        "exchangeRate": config.exchange_rate,
        "creditAmount": row.credits_spent,
        "currencyAmount": row.promo_credit_discount_amount,
    }
    return as_api(row) | {
        "originAmount": row.total_amount + taken_off,
        "subscriptionAmount": row.total_amount + taken_off,
        "subscriptionAmountExcludingTax": row.total_amount_excluding_tax + taken_off,
        "autoCharge": bool(row.id) and row.create_from == entities.AUTO_RENEW,
        "discount": optional(store.discount(row.discount_code)) if row.id else None,
        "promoCreditPayout": payout if row.credits_spent and not row.id else None,
        "lines": _lines(row),
    }


def _lines(row: StoredInvoice) -> list[Json]:
    return [
        {
            "name": line.plan.plan_name,
            "plan": as_api(line.plan),
            "currency": row.currency,
            "quantity": line.quantity,
            "unitAmountExcludingTax": line.unit_amount,
            "amountExcludingTax": amounts.net,
            "discountAmount": amounts.taken_off,
            "taxPercentage": row.tax_percentage,
            "tax": amounts.tax,
            "originAmount": amounts.net + amounts.tax,
            "amount": amounts.due,
        }
        for line, amounts in zip(row.lines, invoice_arithmetic.line_amounts(row), strict=True)
    ]
