"""Products, plans and add-ons."""

import json
from collections.abc import Sequence

from migrate.sandbox import entities
from migrate.sandbox.api_protocol import FAILED, Json, Params, fold, found, require, require_fit
from migrate.sandbox.entities import StoredPlan, as_api
from migrate.sandbox.store import CURRENCIES, Store

# Unit: the highest count, and the number that the refusal names.
_INTERVALS = {"day": (365, 365), "week": (52, 52), "month": (12, 12), "year": (1, 2)}
_MOST_ADDONS = 10


def list_products(store: Store, params: Params) -> Json:
    """The default product leads every page."""
    default, *others = store.products.values()
    return {"products": [as_api(each) for each in (default, *params.page(others))], "total": len(store.products)}


def new_product(store: Store, params: Params) -> Json:
    require(params.text("productName"), "product name should not blank")
    require_fit("product_name", params.text("productName"), 200, code=FAILED)
    product = entities.StoredProduct(
        store.next_id("product"), store.merchant_id, params.text("productName"), store.now, params.text("description")
    )
    product.meta_data = json.dumps(params.mapping("metadata") or None, separators=(",", ":"))
    store.products[product.id] = product
    return {"product": as_api(product)}


def _addon_ids(plan: StoredPlan) -> list[int]:
    return [int(each) for each in plan.binding_addon_ids.split(",") if each]


def _with_addons(store: Store, plan: StoredPlan) -> Json:
    return {
        "product": as_api(store.products[plan.product_id]),
        "plan": as_api(plan),
        "addons": [as_api(store.plans[each]) for each in _addon_ids(plan)],
        "addonIds": _addon_ids(plan),
    }


def list_plans(store: Store, params: Params) -> Json:
    wanted: dict[str, Sequence[object]] = {
        "product_id": params.numbers("productIds") or [0],
        "id": params.numbers("planIds"),
        "type": params.numbers("type"),
        "status": params.numbers("status"),
        "currency": params.text("currency").upper().split(),
    }
    plans = [plan for plan in store.plans.values() if not plan.deleted]
    for name, values in wanted.items():
        plans = [plan for plan in plans if getattr(plan, name) in values] if values else plans
    page = [
        {name: part or None for name, part in _with_addons(store, each).items()} for each in params.page(plans, 100)
    ]
    return {"plans": page or None, "total": len(plans)}


def detail(store: Store, params: Params) -> Json:
    if params.number("planId") or not (external_id := params.text("externalPlanId")):
        plan = found(store.plans.get(params.number("planId")), "plan not found")
    else:
        plan = found(
            store.plan_by_external_id.get(fold(external_id)), f"Plan not found by externalPlanId:{external_id}"
        )
    return {"plan": _with_addons(store, plan)}


def _check_interval(unit: str, count: int) -> None:
    most, named = found(_INTERVALS.get(unit), "IntervalUnit Error, must one of day|month|year|week")
    require(count > 0, "IntervalCount should > 0")
    require(count <= most, f"IntervalCount Must Lower Then {named} While IntervalUnit is {unit}")


def new_plan(store: Store, params: Params) -> Json:
    params.need("planName", "amount", "currency")
    external_id, kind = params.text("externalPlanId"), params.number("type", entities.MAIN_PLAN)
    require(params.number("amount") >= 0, "amount value should >= 0")
    require(params.text("currency").upper() in CURRENCIES, "currency not support")
    require(params.number("productId") in store.products, "product not found or product not activate")
    require(fold(external_id) not in store.plan_by_external_id, "Same ExternalPlanId Exist")
    require(kind in (entities.MAIN_PLAN, entities.ADDON_PLAN, entities.ONE_TIME_PLAN), "type should be 1|2|3")
    if kind != entities.ONE_TIME_PLAN:
        _check_interval(params.text("intervalUnit").lower(), params.number("intervalCount"))
    require_fit("plan_name", params.text("planName"), 500, code=FAILED)
    require_fit("external_plan_id", external_id, 200, code=FAILED)
    plan = StoredPlan(
        id=100 + store.next_id("plan"),
        merchant_id=store.merchant_id,
        plan_name=params.text("planName"),
        amount=params.number("amount"),
        currency=params.text("currency").upper(),
        interval_unit=params.text("intervalUnit").lower(),
        interval_count=max(params.number("intervalCount"), 1),
        type=kind,
        external_plan_id=external_id,
        product_id=params.number("productId"),
        create_time=store.now,
        internal_name=params.text("internalName"),
        description=params.text("description"),
        metadata=params.mapping("metadata") or None,
    )
    _bind(store, plan, params.numbers("addonIds"))
    store.plans[plan.id] = plan
    if external_id:
        store.plan_by_external_id[fold(external_id)] = plan
    return {"plan": as_api(plan)}


def activate(store: Store, params: Params) -> Json:
    plan = found(store.plans.get(params.number("planId")), "plan not found, invalid planId")
    plan.status, plan.deleted = entities.ACTIVE, False
    return {}


def edit(store: Store, params: Params) -> Json:
    """Changes the external id only. Any edit brings a deleted draft back."""
    plan_id, external_id = params.number("planId"), params.text("externalPlanId")
    plan = found(store.plans.get(plan_id), f"plan not found, id:{plan_id}")
    if external_id and external_id != plan.external_plan_id:
        require(fold(external_id) not in store.plan_by_external_id, "Same ExternalPlanId Exist")
        require_fit("external_plan_id", external_id, 200)
        store.plan_by_external_id.pop(fold(plan.external_plan_id), None)
        plan.external_plan_id, store.plan_by_external_id[fold(external_id)] = external_id, plan
    plan.deleted = False
    return {"plan": as_api(plan)}


def delete(store: Store, params: Params) -> Json:
    """A deleted draft leaves the list, and keeps its external id."""
    plan_id = params.number("planId")
    plan = found(store.plans.get(plan_id), f"plan not found, id:{plan_id}")
    require(plan.status == entities.EDITING, f"plan is not in edit status, id:{plan_id}")
    plan.deleted = True
    return {}


def _bind(store: Store, plan: StoredPlan, addon_ids: list[int]) -> None:
    addons = [store.plans[each] for each in dict.fromkeys(addon_ids) if each in store.plans]
    for addon in addons:
        same_interval = (addon.interval_unit, addon.interval_count) == (plan.interval_unit, plan.interval_count)
        require(addon.type == entities.ADDON_PLAN, f"plan not addon recurring type, id:{addon.id}")
        require(addon.status == entities.ACTIVE, f"addon not published status, id:{addon.id}")
        require(addon.currency == plan.currency, f"addon currency not match plan's currency, id:{addon.id}")
        require(same_interval, f"addon not match plan's recycle interval, id:{addon.id}")
        require(addon.product_id == plan.product_id, f"addon product not match plan's product, id:{addon.id}")
    require(len(addons) <= _MOST_ADDONS, f"binding addon too much, should <= {_MOST_ADDONS}")
    plan.binding_addon_ids = ",".join(str(addon.id) for addon in addons)


def bind_addons(store: Store, params: Params) -> Json:
    params.need("planId", "action", "addonIds", "onetimeAddonIds")
    plan_id, named = params.number("planId"), params.numbers("addonIds")
    plan = found(store.plans.get(plan_id), f"plan not found, id:{plan_id}")
    require(plan.type == entities.MAIN_PLAN, f"plan not type main, id:{plan_id}")
    bound = _addon_ids(plan)
    by_action = {0: named, 1: bound + named, 2: [each for each in bound if each not in named]}
    _bind(store, plan, found(by_action.get(params.number("action")), "action should 0-2"))
    return {"plan": as_api(plan)}
