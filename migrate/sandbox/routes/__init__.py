"""Every route, by its path under /merchant/."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from migrate.sandbox.api_protocol import Finish, Json, Params
from migrate.sandbox.routes import (
    catalogue,
    credit_accounts,
    discounts,
    imports,
    invoices,
    merchant,
    subscriptions,
    updates,
    users,
)
from migrate.sandbox.store import Store

Handler = Callable[[Store, Params], Json]

_GET, _POST, _EITHER = ("GET",), ("POST",), ("GET", "POST")


class Route(NamedTuple):
    """`begin` runs when a call arrives, and what it returns runs after the latency."""

    methods: tuple[str, ...]
    writes: bool
    begin: Callable[[Store, Params], Finish]


def _read(handler: Handler, methods: tuple[str, ...] = _EITHER) -> Route:
    return Route(methods, False, lambda store, params: partial(handler, store, params))


def _write(handler: Handler) -> Route:
    return _read(handler, _POST)._replace(writes=True)


ROUTES = {
    "get": _read(merchant.profile, _GET),
    "get_license": _read(merchant.licence, _GET),
    "gateway/list": _read(merchant.gateways, _GET),
    "subscription/config": _read(merchant.subscription_config, _GET),
    "subscription/config/update": _write(merchant.update_subscription_config),
    "vat/country_list": _read(merchant.vat_countries),
    "vat/init_default_gateway": _write(merchant.fill_country_list),
    "email/gateway_setup": _write(merchant.set_email_gateway),
    "webhook/endpoint_list": _read(merchant.webhook_endpoints, _GET),
    "webhook/new_endpoint": _write(merchant.new_webhook_endpoint),
    "payment/method_list": _read(users.list_payment_methods, _GET),
    "payment/method_get": _read(users.get_payment_method, _GET),
    "product/list": _read(catalogue.list_products),
    "product/new": _write(catalogue.new_product),
    "plan/list": _read(catalogue.list_plans),
    "plan/detail": _read(catalogue.detail),
    "plan/new": _write(catalogue.new_plan),
    "plan/activate": _write(catalogue.activate),
    "plan/edit": _write(catalogue.edit),
    "plan/delete": _write(catalogue.delete),
    "plan/addons_binding": _write(catalogue.bind_addons),
    "user/list": _read(users.list_users),
    "user/get": _read(users.get, _GET),
    "user/new": _write(users.new),
    "user/update": _write(users.update),
    "user/change_gateway": _write(users.change_gateway),
    "subscription/active_subscription_import": Route(_POST, True, imports.begin_active),
    "subscription/history_subscription_import": Route(_POST, True, imports.begin_history),
    "subscription/list": _read(subscriptions.list_subscriptions),
    "subscription/detail": _read(subscriptions.detail),
    "subscription/preview_subscription_next_invoice": _read(subscriptions.preview_next_invoice, _GET),
    "subscription/apply_subscription_next_invoice": _write(subscriptions.apply_to_next_invoice),
    "subscription/cancel": _write(subscriptions.cancel),
    "subscription/cancel_at_period_end": _write(subscriptions.end_with_period),
    "subscription/cancel_last_cancel_at_period_end": _write(subscriptions.resume),
    "subscription/add_new_trial_start": _write(subscriptions.append_trial),
    "subscription/update_preview": _read(updates.preview, _POST),
    "subscription/update_submit": Route(_POST, True, updates.begin_submit),
    "subscription/pending_update_list": _read(updates.list_updates),
    "discount/list": _read(discounts.list_discounts, _GET),
    "discount/new": _write(discounts.new),
    "discount/activate": _write(discounts.activate),
    "credit/get_promo_config": _read(credit_accounts.promo_config),
    "credit/config_list": _read(credit_accounts.list_configs),
    "credit/new_config": _write(credit_accounts.new_config),
    "credit/promo_credit_increment": _write(credit_accounts.increment),
    "credit/promo_credit_decrement": _write(credit_accounts.decrement),
    "credit/credit_transaction_list": _read(credit_accounts.list_transactions),
    "credit/credit_account_list": _read(credit_accounts.list_accounts, _GET),
    "credit/new_credit_recharge": _write(credit_accounts.recharge),
    "invoice/list": _read(invoices.list_invoices),
    "invoice/cancel": _write(invoices.cancel),
    "/system/subscription/test_clock_walk": _write(subscriptions.walk_test_clock),
}
