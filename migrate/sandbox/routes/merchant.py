"""The merchant's own settings."""

from migrate.sandbox import billing
from migrate.sandbox.api_protocol import Json, Params
from migrate.sandbox.entities import as_api
from migrate.sandbox.pricing import WHOLE_UNIT_CURRENCIES
from migrate.sandbox.store import CURRENCIES, Store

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
        "vatSenseKey": "" if store.vat_rates is None else "va********_x",
        "sendGridKey": "SG********_x",
    } | gateways(store, params)


def licence(store: Store, params: Params) -> Json:
    limit = store.rate_limit if store.cloud else _REPORTED_RATE_LIMIT
    return {"merchant": _merchant(store), "license": None, "APIRateLimit": limit}


def gateways(store: Store, params: Params) -> Json:
    return {"gateways": [as_api(gateway) for gateway in store.gateways.values()] or None}


def subscription_config(store: Store, params: Params) -> Json:
    return {
        "config": {
            "downgradeEffectImmediately": False,
            "upgradeProration": True,
            "incompleteExpireTime": billing.GRACE,
            "invoiceEmail": True,
            "tryAutomaticPaymentBeforePeriodEnd": billing.CHARGE_LEAD,
            "gatewayVATRule": "",
            "showZeroInvoice": True,
        }
    }


def vat_countries(store: Store, params: Params) -> Json:
    if store.vat_rates is None:
        return {"vatCountryList": None}
    return {
        "vatCountryList": [
            {"gateway": "vatsense", "countryCode": country, "vatSupport": rate > 0, "standardTaxPercentage": rate}
            for country, rate in store.vat_rates.items()
        ]
    }
