"""Discount codes."""

from migrate.sandbox import entities
from migrate.sandbox.api_protocol import INTERNAL, Json, Params, Refusal, fold, found, require, require_fit
from migrate.sandbox.entities import StoredDiscount, as_api
from migrate.sandbox.store import Store

_ONLY_THESE_PLANS, _ALL_BUT_THESE_PLANS = 1, 2


def list_discounts(store: Store, params: Params) -> Json:
    code, statuses = fold(params.text("code")), params.numbers("status")
    matching = [
        discount
        for key, discount in store.discount_by_code.items()
        if not discount.inline and code in key and (not statuses or discount.status in statuses)
    ]
    page = [
        as_api(each) | {"plans": [as_api(store.plans[plan]) for plan in each.plan_ids if plan in store.plans]}
        for each in params.page(matching)
    ]
    return {"discounts": page or None, "total": len(matching)}


def _add(store: Store, params: Params) -> StoredDiscount:
    code, kind = params.text("code").strip(), params.number("discountType")
    amount, percentage = params.number("discountAmount"), params.number("discountPercentage")
    require(code, "invalid Code")
    require(store.discount(code) is None, f"exist Code:{code}")
    require(params.number("billingType") in (1, 2), "invalid billingType, 1-one-time, 2-recurring")
    require(kind in (1, 2), "invalid billingType, 1-percentage, 2-fixed_amount")
    require(params.number("endTime") >= params.number("startTime"), "startTime should lower than endTime")
    require(0 <= percentage <= (10000 if kind == entities.PERCENTAGE else 0), "invalid DiscountPercentage")
    require(amount == 0 if kind == entities.PERCENTAGE else amount >= 0, "invalid discountAmount")
    require_fit("code", code, 200)
    require_fit("name", params.text("name"), 200)
    discount = StoredDiscount(
        id=15_000 + store.next_id("discount"),
        merchant_id=store.merchant_id,
        code=code,
        name=params.text("name"),
        billing_type=params.number("billingType"),
        discount_type=kind,
        discount_amount=amount,
        discount_percentage=percentage,
        currency=params.text("currency").upper() if kind == entities.FIXED_AMOUNT else "",
        cycle_limit=params.number("cycleLimit"),
        start_time=params.number("startTime"),
        end_time=params.number("endTime"),
        create_time=store.now,
        plan_ids=params.numbers("planIds"),
        plan_apply_type=params.number("planApplyType") or (_ONLY_THESE_PLANS if params.numbers("planIds") else 0),
        metadata=params.mapping("metadata") or None,
        quantity=params.number("quantity"),
    )
    store.discounts[discount.id] = store.discount_by_code[fold(code)] = discount
    return discount


def new(store: Store, params: Params) -> Json:
    params.need("code", "billingType", "discountType", "startTime", "endTime")
    if not params.has("name"):
        raise Refusal("Server Error", INTERNAL)
    return {"discount": as_api(_add(store, params))}


def activate(store: Store, params: Params) -> Json:
    found(
        store.discounts.get(params.number("id")), f"discount not found :{params.number('id')}"
    ).status = entities.ACTIVE
    return {}


def inline(store: Store, terms: Params, currency: str) -> StoredDiscount:
    """Makes a hidden code from the `discount` object of a request. Only the cloud lets `endTime` be left out."""
    recurring, amount = terms.flag("recurring"), terms.number("discountAmount")
    end = terms.number("endTime", 2**32 if store.cloud else 0) if recurring else store.now + 600
    require(terms.number("cycleLimit") >= 0, "invalid cycleLimit")
    require(end >= store.now, "invalid endTime")
    for name in ("cycleLimit", "endTime"):
        require(recurring or not terms.has(name), f"{name} not available as recurring not enable")
    request = {
        "code": store.token("excode_"),
        "billingType": entities.RECURRING if recurring else entities.ONE_TIME,
        "discountType": entities.FIXED_AMOUNT if amount > 0 else entities.PERCENTAGE,
        "discountAmount": amount,
        "discountPercentage": 0 if amount > 0 else terms.number("discountPercentage"),
        "currency": currency,
        "cycleLimit": terms.number("cycleLimit"),
        "startTime": store.now - 10,
        "endTime": end,
        "metadata": terms.mapping("metadata"),
    }
    discount = _add(store, Params(request))
    discount.inline, discount.status = True, entities.ACTIVE
    return discount


def why_not(store: Store, code: str, plan_id: int, currency: str) -> str:
    """Why a code cannot be attached to a subscription now; empty if it can."""
    discount = store.discount(code)
    if discount is None:
        return "The discount code is invalid."
    fixed, listed = discount.discount_type == entities.FIXED_AMOUNT, plan_id in discount.plan_ids
    wrong_plan = discount.plan_apply_type == (_ALL_BUT_THESE_PLANS if listed else _ONLY_THESE_PLANS)
    obstacles = (
        (fixed and not discount.currency, "Code is fixed amount,but currency not set"),
        (fixed and discount.currency != currency, f"Unsupported discount code currency({currency})"),
        (0 < discount.quantity <= discount.quantity_used, "The discount code usage limit has been reached."),
        (discount.status != entities.ACTIVE, "Code not active"),
        (discount.start_time > store.now, "The discount code haven't started."),
        (0 < discount.end_time < store.now, "Code expired"),
        (wrong_plan, "The discount code cannot be used with this plan."),
    )
    return next((message for applies, message in obstacles if applies), "")
