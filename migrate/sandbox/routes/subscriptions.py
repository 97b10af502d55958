"""Reading, ending and extending subscriptions."""

from migrate.sandbox import billing, entities, invoice_arithmetic, payments, responses
from migrate.sandbox.api_protocol import Json, Params, found, require, require_fit
from migrate.sandbox.entities import StoredSubscription
from migrate.sandbox.invoice_arithmetic import DAY, HOUR
from migrate.sandbox.routes import users
from migrate.sandbox.store import Store

_FILTERS = (
    "status", "planIds", "productIds", "currency", "createTimeStart", "createTimeEnd", "amountStart", "amountEnd",
)  # fmt: skip


def named(store: Store, params: Params, message: str = "subscription not found") -> StoredSubscription:
    return found(store.subscription_by_id.get(params.text("subscriptionId")), message)


def _matching(store: Store, params: Params) -> list[StoredSubscription]:
    statuses, plan_ids, product_ids = (params.numbers(name) for name in ("status", "planIds", "productIds"))
    currency = params.text("currency").upper()
    ranged = any(params.has(name) for name in _FILTERS[4:])

    def wanted(row: StoredSubscription) -> bool:
        return (
            (not statuses or row.status in statuses)
            and (not plan_ids or row.plan_id in plan_ids)
            and (not product_ids or bool(plan_ids) or store.plans[row.plan_id].product_id in product_ids)
            and currency in ("", row.currency)
            and (not ranged or (params.within("createTime", row.create_time) and params.within("amount", row.amount)))
        )

    if (customers := users.matching(store, params)) is not None:
        return [row for user in customers for row in user.subscriptions if wanted(row)]
    query = [params.text(name) for name in _FILTERS]
    return store.select("|".join(query), wanted) if any(query) else store.subscriptions


def list_subscriptions(store: Store, params: Params) -> Json:
    sortable = params.text("sortField") in "gmt_create|gmt_modify"
    require(sortable, "sortField should one of gmt_create|gmt_modify")
    matching = _matching(store, params)
    page = [responses.subscription_row(store, row) for row in params.page(matching)]
    return {"subscriptions": page or None, "total": len(matching)}


def detail(store: Store, params: Params) -> Json:
    parts = responses.subscription_detail(store, named(store, params))
    del parts["discount"]
    return parts


def preview_next_invoice(store: Store, params: Params) -> Json:
    """Shows an invoice even where none will come: an ending subscription, a free plan, a blocked discount."""
    subscription = named(store, params, "sub not found")
    update = invoice_arithmetic.scheduled_update(store, subscription)
    return {
        "subscription": responses.subscription(store, subscription),
        "invoice": responses.invoice(store, invoice_arithmetic.next_renewal(store, subscription)),
        "subscriptionPendingUpdate": update and responses.update(store, update),
    }


def apply_to_next_invoice(store: Store, params: Params) -> Json:
    """Stores a code or an amount of credit for the next renewal, without checking either."""
    subscription = named(store, params, "sub not found")
    code, credits = params.text("discountCode"), max(params.number("applyPromoCreditAmount"), 0)
    require(code or credits, "discount code or premo credit should not be null")
    subscription.next_discount_code, subscription.next_credit = code, credits
    store.changed(subscription)
    return preview_next_invoice(store, params)


def cancel(store: Store, params: Params) -> Json:
    subscription = named(store, params)
    require_fit("cancel_reason", params.text("reason"), 200)
    if subscription.status not in (entities.CANCELLED, entities.EXPIRED):
        billing.cancel(store, subscription, params.text("reason"), at=store.now)
    return {}


def _set_ending(store: Store, params: Params, ending: int, email: str) -> Json:
    subscription = named(store, params)
    require(subscription.status == entities.ACTIVE, "subscription not in active status")
    if subscription.cancel_at_period_end != ending:
        subscription.cancel_at_period_end = ending
        store.send_email(subscription.user_id, email)
        store.changed(subscription)
    return {}


def end_with_period(store: Store, params: Params) -> Json:
    return _set_ending(store, params, 1, "ending")


def resume(store: Store, params: Params) -> Json:
    return _set_ending(store, params, 0, "resumed")


def append_trial(store: Store, params: Params) -> Json:
    """Postpones the renewal by hours from the period's end, moves the anchor there, and revives an ended row."""
    subscription, hours = named(store, params), params.number("appendTrialEndHour")
    require(0 < hours < 10**6, "invalid AppendNewTrialEndByHour , should > 0")
    trial_end = subscription.current_period_end + hours * HOUR
    if trial_end > store.now and subscription.status != entities.ACTIVE:
        payments.void(store, subscription, billing.latest_invoice(store, subscription))
        subscription.status = entities.ACTIVE
    subscription.trial_end = subscription.billing_cycle_anchor = trial_end
    subscription.dunning_time = invoice_arithmetic.invoice_time(trial_end, store.plans[subscription.plan_id])
    store.changed(subscription)
    store.announce_update(subscription)
    return {}


def walk_test_clock(store: Store, params: Params) -> Json:
    """Runs the billing cycle for one subscription as if it were the given time."""
    subscription, clock = named(store, params, "Subscription Not Found"), params.number("newTestClock")
    require(clock > subscription.test_clock, "The Subscription Has Walk To The TestClock Exceed The New One")
    yearly = store.plans[subscription.plan_id].interval_unit == "year"
    most, in_words = (730 * DAY, "2 Years") if yearly else (60 * DAY, "60 Days")
    require(clock - max(store.now, subscription.test_clock) < most, f"TimeCap Should Lower Then {in_words}")
    billing.walk(store, subscription, clock)
    blocked = not payments.can_issue(store, subscription, invoice_arithmetic.next_renewal(store, subscription))
    if not (blocked and clock >= subscription.dunning_time):
        subscription.test_clock = clock
    return {}
