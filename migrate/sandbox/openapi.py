"""The part of UniBee's OpenAPI document that tells its editions apart."""

from migrate.sandbox.api_protocol import Json
from migrate.sandbox.routes import ROUTES

_IMPORT = "unibee.api.merchant.subscription.ActiveSubscriptionImportReq"
_CREDIT = "unibee.api.merchant.credit.PromoCreditIncrementReq"
_DISCOUNT = "unibee.api.bean.ExternalDiscountParam"


def _fields(kind: str, names: str) -> Json:
    return {name: {"properties": {}, "type": kind} for name in names.split()}


def _reference(schema: str) -> Json:
    return {"$ref": f"#/components/schemas/{schema}"}


def _properties(cloud: bool) -> dict[str, Json]:
    schemas = {
        _IMPORT: _fields("string", "externalSubscriptionId externalPlanId email externalUserId countryCode vatNumber")
        | _fields("string", "gateway currentPeriodStart currentPeriodEnd billingCycleAnchor firstPaidTime createTime")
        | _fields("string", "features")
        | _fields("integer", "planId quantity taxPercentage expectedTotalAmount")
        | _fields("object", "metadata"),
        _CREDIT: _fields("string", "currency name description") | _fields("integer", "userId amount"),
        _DISCOUNT: _fields("integer", "discountAmount discountPercentage cycleLimit endTime")
        | _fields("boolean", "recurring")
        | _fields("object", "metadata"),
    }
    if cloud:
        schemas[_IMPORT] |= _fields("string", "StripeUserId StripePaymentMethod paypalVaultId paypalAgreementToken")
        schemas[_IMPORT] |= _fields("string", "gatewayPaymentType") | {"discount": _reference(_DISCOUNT)}
        schemas[_CREDIT] |= _fields("string", "idempotencyKey")
    return schemas


def document(*, cloud: bool) -> Json:
    paths: Json = {
        name if name.startswith("/") else f"/merchant/{name}": {method.lower(): {} for method in route.methods}
        for name, route in ROUTES.items()
    }
    for name, schema in (
        ("subscription/active_subscription_import", _IMPORT),
        ("credit/promo_credit_increment", _CREDIT),
    ):
        body = {"required": True, "content": {"application/json": {"schema": _reference(schema)}}}
        paths[f"/merchant/{name}"]["post"]["requestBody"] = body
    schemas = {name: {"properties": properties, "type": "object"} for name, properties in _properties(cloud).items()}
    return {
        "openapi": "3.0.0",
        "components": {"schemas": schemas},
        "info": {"title": "OpenAPI UniBee", "version": "1.2.0"},
        "paths": paths,
    }
