"""Rows in the shapes that UniBee's replies give them."""

from migrate.sandbox import entities, pricing
from migrate.sandbox.api_protocol import Json
from migrate.sandbox.entities import Invoice, Subscription, User, as_api
from migrate.sandbox.store import Store


def optional(row: object) -> Json | None:
    return None if row is None else as_api(row)


def user(store: Store, row: User) -> Json:
    current = store.subscription_by_id.get(row.subscription_id)
    return as_api(row) | {"subscriptionStatus": current.status if current else 0}


def user_detail(store: Store, row: User) -> Json:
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
        "currencyAmount": pricing.worth_of(row.amount, config),
        "exchangeRate": config.exchange_rate if config else 0,
    }


def subscription(store: Store, row: Subscription) -> Json:
    """An API key sees an incomplete subscription as active."""
    return as_api(row) | {
        "status": entities.ACTIVE if row.live else row.status,
        "currentPeriodEnd": row.ends,
        "originalPeriodEnd": row.current_period_end,
        "cancelOrExpireTime": 0 if row.live else row.cancel_or_expire_time,
        "productId": store.plans[row.plan_id].product_id,
    }


def addons(store: Store, addon_data: str) -> list[Json] | None:
    pairs = pricing.addons_in(addon_data)
    return [{"quantity": quantity, "addonPlan": as_api(store.plans[plan_id])} for plan_id, quantity in pairs] or None


def subscription_row(store: Store, row: Subscription) -> Json:
    latest = store.invoice_by_id.get(row.latest_invoice_id)
    pairs = pricing.addons_in(row.addon_data)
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


def subscription_detail(store: Store, row: Subscription) -> Json:
    pending = pricing.open_update(store, row)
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


def invoice(store: Store, row: Invoice) -> Json:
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
        "lines": _lines(row, taken_off),
    }


def _lines(row: Invoice, taken_off: int) -> list[Json]:
    """Discount and tax are spread by amount; the first line takes the remainder, so that the lines add up."""
    nets = [line.quantity * line.unit_amount for line in row.lines]
    discounts, taxes = _spread(taken_off, nets), _spread(row.tax_amount, nets)
    return [
        {
            "name": line.plan.plan_name,
            "plan": as_api(line.plan),
            "currency": row.currency,
            "quantity": line.quantity,
            "unitAmountExcludingTax": line.unit_amount,
            "amountExcludingTax": net,
            "discountAmount": discount,
            "taxPercentage": row.tax_percentage,
            "tax": tax,
            "originAmount": net + tax,
            "amount": net - discount + tax,
        }
        for line, net, discount, tax in zip(row.lines, nets, discounts, taxes, strict=True)
    ]


def _spread(amount: int, weights: list[int]) -> list[int]:
    whole = sum(weights)
    rest = [amount * weight // whole if whole else 0 for weight in weights[1:]]
    return [amount - sum(rest), *rest] if weights else []
