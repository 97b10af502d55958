"""UniBee's JSON as the values that decisions are made on."""

import json
from datetime import UTC, datetime
from typing import Any, get_args

from migrate.model.identity import split_numbered_id
from migrate.model.records import Interval, Unit
from migrate.model.unibee_state import (
    CreditSetup,
    DiscountCode,
    Edition,
    Invoice,
    Lines,
    Plan,
    Product,
    RemoteCustomer,
    RemoteSubscription,
    Vat,
    VatRule,
)
from migrate.precheck.customer_details import LONGEST

Json = dict[str, Any]

MADE_BY = {"createdBy": "unibee-migrate"}
SOURCE_PRODUCT = "externalProductId"
QUIET_CANCEL_REASON = "CancelledByAnotherCreation"
_STATUSES = {1: "pending", 2: "active", 4: "cancelled", 5: "expired", 7: "incomplete", 8: "processing", 9: "failed"}
_INVOICE_STATUSES = {1: "draft", 2: "open", 3: "paid", 4: "failed", 5: "cancelled", 6: "reversed"}
_LIFE = {1: "draft", 2: "active"}


def time_of(seconds: int | None) -> datetime:
    return datetime.fromtimestamp(seconds or 0, UTC)


def _parsed(value: Any, empty: Any) -> Any:
    """Some fields hold JSON as text, and some of those the text "null"."""
    try:
        value = json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return empty
    return value if isinstance(value, type(empty)) else empty


def product(raw: Json) -> Product:
    return Product(
        raw["id"], raw.get("productName") or "", str(_parsed(raw.get("metaData"), {}).get(SOURCE_PRODUCT, ""))
    )


def plan(raw: Json) -> Plan:
    unit: Any = (raw.get("intervalUnit") or "").lower()
    return Plan(
        id=raw["id"],
        external_id=raw.get("externalPlanId") or "",
        name=raw.get("planName") or "",
        amount=raw["amount"],
        currency=raw["currency"].upper(),
        interval=Interval(unit, raw.get("intervalCount") or 1) if unit in get_args(Unit) else None,
        product_id=raw.get("productId") or 0,
        kind={1: "main", 2: "addon"}.get(raw["type"], "one-time"),
        status=_LIFE.get(raw["status"], "retired"),
        auto_charge=not raw.get("disableAutoCharge"),
        made_by_us=MADE_BY.items() <= _parsed(raw.get("metadata"), {}).items(),
        addon_ids=frozenset(int(part) for part in (raw.get("bindingAddonIds") or "").split(",") if part.isdigit()),
    )


def discount_code(raw: Json, now: datetime) -> DiscountCode:
    limits = ("planApplyType", "planIds", "quantity", "advance")
    in_force = (raw.get("startTime") or 0) <= now.timestamp() < (raw.get("endTime") or float("inf"))
    return DiscountCode(
        id=raw.get("id") or 0,
        code=raw.get("code") or "",
        percent=raw.get("discountPercentage") or 0,
        amount=raw.get("discountAmount") or 0,
        currency=(raw.get("currency") or "").upper(),
        uses=raw.get("cycleLimit") or 0,
        status="retired" if raw.get("isDeleted") else _LIFE.get(raw.get("status") or 0, "retired"),
        unrestricted=raw.get("billingType") == 2 and in_force and not any(raw.get(limit) for limit in limits),
    )


def credit_setup(raw: Json) -> CreditSetup:
    spent = bool(raw.get("recurring") and raw.get("payoutEnable"))
    return CreditSetup(raw.get("exchangeRate") or 0, spent, bool(raw.get("discountCodeExclusive")))


def vat(countries: list[Json] | None, rules: str, edition: Edition) -> Vat | None:
    """None where the server applies no rates. Sign-up lists a "default" gateway, which only the cloud applies."""
    unused = {"github"} if edition == Edition.CLOUD else {"github", "default"}
    if not countries or countries[0].get("gateway") in unused:
        return None
    return Vat(
        {country["countryCode"].upper(): country.get("standardTaxPercentage") or 0 for country in countries},
        tuple(
            VatRule(
                rule.get("gatewayNames") or "",
                rule.get("validCountryCodes") or "",
                rule.get("taxPercentage") or 0,
                bool(rule.get("ignoreVatNumber")),
            )
            for rule in _parsed(rules, [])
        ),
    )


def customer(raw: Json) -> RemoteCustomer:
    return RemoteCustomer(
        id=raw["id"],
        external_id=raw.get("externalUserId") or "",
        email=raw.get("email") or "",
        country=raw.get("countryCode") or "",
        gateway_id=int(raw.get("gatewayId") or 0),
        card=raw.get("paymentMethod") or "",
        tax_rate=raw.get("taxPercentage") or 0,
        frozen=raw.get("status") == 2,
        latest_subscription=raw.get("subscriptionId") or "",
        details={name: raw[name] for name in (*LONGEST, "vATNumber") if raw.get(name)},
        metadata=_parsed(raw.get("metadata"), {}),
    )


def _lines(plan_id: int, quantity: int, addon_data: Any) -> Lines:
    addons = sorted((addon["addonPlanId"], addon["quantity"]) for addon in _parsed(addon_data, []))
    return ((plan_id, quantity), *addons)


def subscription(row: Json) -> RemoteSubscription:
    raw, latest = row["subscription"], row.get("latestInvoice") or {}
    metadata = _parsed(raw.get("metadata"), {})
    period_end = time_of(raw["currentPeriodEnd"])
    external_id, copy = split_numbered_id(raw.get("externalSubscriptionId") or "")
    return RemoteSubscription(
        id=raw["subscriptionId"],
        number=raw["id"],
        external_id=external_id,
        customer_id=raw["userId"],
        status=_STATUSES.get(raw["status"], "unknown"),
        lines=_lines(raw["planId"], raw["quantity"], raw.get("addonData")),
        product_id=(row.get("plan") or {}).get("productId") or 0,
        currency=raw.get("currency") or "",
        tax_rate=raw.get("taxPercentage") or 0,
        period_start=time_of(raw["currentPeriodStart"]),
        period_end=period_end,
        anchor=time_of(raw.get("billingCycleAnchor")),
        has_invoice=bool(raw.get("latestInvoiceId")),
        open_invoice=time_of(latest.get("periodStart")) >= period_end and latest.get("status") in (2, 3),
        switched=bool(metadata.get("SubscriptionUpdate")),
        ends=bool(raw.get("cancelAtPeriodEnd")),
        discount=discount_code(row["discount"], period_end) if row.get("discount") else None,
        has_pending=bool(raw.get("pendingUpdateId")),
        features=raw.get("features") or "",
        metadata=metadata,
        ended_at=time_of(raw["cancelOrExpireTime"]) if raw.get("cancelOrExpireTime") else None,
        copy=copy,
        withdrawn=_STATUSES.get(raw["status"]) == "cancelled" and raw.get("cancelReason") == QUIET_CANCEL_REASON,
    )


def pending_lines(updates: list[Json]) -> Lines:
    """What the newest open update will change to at the period's end."""
    for update in updates:
        if update.get("status") == 1 and update.get("effectImmediate") != 1:
            return _lines(update["updatePlanId"], update["updateQuantity"], update.get("updateAddonData"))
    return ()


def invoice(raw: Json) -> Invoice:
    return Invoice(
        status=_INVOICE_STATUSES.get(raw.get("status") or 0, "preview"),
        is_renewal=raw.get("invoiceName") in ("SubscriptionCycle", "SubscriptionDowngrade", "SubscriptionRenew"),
        starts=time_of(raw.get("periodStart")),
        ends=time_of(raw.get("periodEnd")),
        currency=raw.get("currency") or "",
        subtotal=raw.get("subscriptionAmountExcludingTax") or 0,
        discount=raw.get("discountAmount") or 0,
        credit=raw.get("promoCreditDiscountAmount") or 0,
        tax_rate=raw.get("taxPercentage") or 0,
        total=raw.get("totalAmount") or 0,
    )
