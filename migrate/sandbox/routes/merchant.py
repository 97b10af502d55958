"""The merchant's own settings."""

from migrate.sandbox.api_protocol import Json, Params, require
from migrate.sandbox.entities import StoredWebhookEndpoint, SubscriptionConfig, api_names, as_api
from migrate.sandbox.invoice_arithmetic import WHOLE_UNIT_CURRENCIES
from migrate.sandbox.store import CURRENCIES, Store, country_codes

# A self-hosted server reports this, whatever it enforces.
_REPORTED_RATE_LIMIT = 20


def _merchant(store: Store) -> Json:
    return {"id": store.merchant_id, "name": "Example Co", "companyName": "Example Co", "email": "owner@example.com"}


def profile(store: Store, params: Params) -> Json:
    return {
        "merchant": _merchant(store),
        "env": "prod" if store.cloud else "local",
        "isProd": store.cloud,
        "defaultCurrency": "USD",
        "Currency": [{"Currency": code, "Scale": 1 if code in WHOLE_UNIT_CURRENCIES else 100} for code in CURRENCIES],
        "vatSenseKey": "va********_x" if store.vat_gateway == "vatsense" else "",
        "sendGridKey": _masked(store.email_key),
    } | gateways(store, params)


def licence(store: Store, params: Params) -> Json:
    limit = store.rate_limit if store.cloud else _REPORTED_RATE_LIMIT
    return {"merchant": _merchant(store), "license": None, "APIRateLimit": limit}


def gateways(store: Store, params: Params) -> Json:
    return {"gateways": [as_api(gateway) for gateway in store.gateways.values()] or None}


def subscription_config(store: Store, params: Params) -> Json:
    return {"config": as_api(store.config)}


def update_subscription_config(store: Store, params: Params) -> Json:
    """Changes the settings that are named. VAT rules by gateway are not modelled."""
    require(params.number("incompleteExpireTime") >= 0, "Value should be greater than 0")
    require(params.number("tryAutomaticPaymentBeforePeriodEnd", 300) >= 300, "Value should be greater than 300")
    for name, attribute in api_names(SubscriptionConfig).items():
        current = getattr(store.config, attribute)
        if params.has(name) and not isinstance(current, str):
            setattr(store.config, attribute, params.flag(name) if isinstance(current, bool) else params.number(name))
    store.reconsider_all()
    return subscription_config(store, params)


def vat_countries(store: Store, params: Params) -> Json:
    """Sign-up lists every country at 0% under the gateway "default". A merchant made by hand has no list."""
    if not store.has_country_list:
        return {"vatCountryList": None}
    rates = store.vat_rates or {}
    countries = sorted(country_codes() | {"XK"}) if store.vat_gateway == "default" else rates
    return {"vatCountryList": [_country(store, country, rates.get(country, 0)) for country in countries] or None}


def _country(store: Store, code: str, rate: int) -> Json:
    return {"gateway": store.vat_gateway, "countryCode": code, "vatSupport": rate > 0, "standardTaxPercentage": rate}


def fill_country_list(store: Store, params: Params) -> Json:
    store.has_country_list = True
    return {}


def _masked(key: str) -> str:
    shown = 4 if len(key) > 10 else 2
    return key and key[:shown] + "*" * (len(key) - 1) + key[-shown:]


def set_email_gateway(store: Store, params: Params) -> Json:
    params.need("gatewayName", "data")
    require(params.text("gatewayName") == "sendgrid", "gateway not support, should be sendgrid")
    store.email_key = params.text("data")
    return {"data": _masked(store.email_key)}


def webhook_endpoints(store: Store, params: Params) -> Json:
    return {"endpointList": [as_api(endpoint) for endpoint in store.webhook_endpoints]}


def new_webhook_endpoint(store: Store, params: Params) -> Json:
    """The endpoint is listed, and never called."""
    params.need("url")
    require(params.text("url").startswith(("http://", "https://")), "Invalid Url")
    endpoint = StoredWebhookEndpoint(
        store.next_id("webhook"), store.merchant_id, params.text("url"), params.texts("events"), store.now
    )
    store.webhook_endpoints.append(endpoint)
    return {}
