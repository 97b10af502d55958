"""The billing cycle: what happens to a subscription as time passes."""

import heapq

from migrate.sandbox import entities, invoice_arithmetic, payments
from migrate.sandbox.api_protocol import stored_json
from migrate.sandbox.entities import PendingUpdate, StoredInvoice, StoredSubscription
from migrate.sandbox.invoice_arithmetic import DAY, HOUR
from migrate.sandbox.store import Store

QUIET_BEFORE_END = 27 * 60
RETRY_AFTER = 12 * HOUR
INVOICE_LIFE = 3 * DAY + 1200
SILENT_REASON = "CancelledByAnotherCreation"


def run_until(store: Store, time: float) -> None:
    """Does every job that falls due up to this time, in order, each at its own time."""
    while store.jobs and store.jobs[0][0] <= time:
        due, _, job, subscription = heapq.heappop(store.jobs)
        store.time = max(store.time, due)
        if job == "drop_pending_update":
            cancel_update(store, subscription, invoice_arithmetic.open_update(store, subscription))
        elif subscription.due == due:
            walk(store, subscription, store.now)
            subscription.due = None
            if (later := _next_due_time(store, subscription)) is not None:
                store.bill_at(subscription, later)
    store.time = max(store.time, time)


def walk(store: Store, subscription: StoredSubscription, now: int) -> None:
    """Takes every billing action that is due for one subscription at `now`, as the server's cron does."""
    while subscription.live and _step(store, subscription, now):
        store.changed(subscription)


def latest_invoice(store: Store, subscription: StoredSubscription) -> StoredInvoice | None:
    return store.invoice_by_id.get(subscription.latest_invoice_id)


def _open_invoice(store: Store, subscription: StoredSubscription) -> StoredInvoice | None:
    invoice = latest_invoice(store, subscription)
    return invoice if invoice and invoice.status == entities.INVOICE_OPEN else None


def _next_due_time(store: Store, subscription: StoredSubscription) -> int | None:
    if not subscription.live:
        return None
    end, config = subscription.ends, store.config
    times = [subscription.dunning_time, end, end + 1, end + config.incomplete_expire_time + 1]
    if invoice := latest_invoice(store, subscription):
        times.append(invoice.period_start)
    if invoice := _open_invoice(store, subscription):
        times += [end - config.try_automatic_payment_before_period_end + 1, invoice.last_attempt + RETRY_AFTER + 1]
        times.append(invoice.finish_time + INVOICE_LIFE + 1)
    return min((time for time in times if time > store.now), default=None)


def _whats_due(store: Store, subscription: StoredSubscription, now: int) -> tuple[bool, StoredInvoice | None]:
    """Whether to issue a renewal invoice, and the invoice to collect."""
    plan, end = store.plans[subscription.plan_id], subscription.ends
    paused = end - QUIET_BEFORE_END < now < end or plan.type != entities.MAIN_PLAN or plan.amount == 0
    if invoice := _open_invoice(store, subscription):
        charge_from = end - store.config.try_automatic_payment_before_period_end
        try_card = not paused and now > charge_from and now - invoice.last_attempt > RETRY_AFTER
        return False, invoice if try_card or invoice.total_amount == 0 else None
    latest = latest_invoice(store, subscription)
    paid_ahead = latest is not None and latest.status == entities.INVOICE_PAID and now < latest.period_start
    return not paused and not paid_ahead and now >= subscription.dunning_time, None


def _step(store: Store, subscription: StoredSubscription, now: int) -> bool:
    """Takes the one next action, and says whether there was any."""
    end = subscription.ends
    to_issue, to_collect = _whats_due(store, subscription, now)
    waiting = _open_invoice(store, subscription)
    lapsed = waiting if waiting and now > waiting.finish_time + INVOICE_LIFE else None
    if subscription.cancel_at_period_end:
        if now > end:
            cancel(store, subscription, "CancelAtPeriodEndBySystem", at=end)
        elif lapsed:
            payments.void(store, subscription, lapsed, entities.INVOICE_FAILED)
        return now > end or lapsed is not None
    if not to_issue and not to_collect and now > end + store.config.incomplete_expire_time:
        _end(store, subscription, entities.EXPIRED, "AutoRenewFailure", at=end)
    elif now > end and subscription.status != entities.INCOMPLETE:
        subscription.status, subscription.last_update_time = entities.INCOMPLETE, store.now
    elif to_issue:
        return _issue_renewal(store, subscription, invoice_arithmetic.next_renewal(store, subscription), now)
    elif to_collect:
        _collect_renewal(store, subscription, to_collect, now)
    elif lapsed:
        _lapse(store, subscription, lapsed, now)
    else:
        return False
    return True


def _lapse(store: Store, subscription: StoredSubscription, invoice: StoredInvoice, now: int) -> None:
    """The real queue returns the invoice's credit and use of a code. If it is slow, the next invoice goes without."""
    without = invoice_arithmetic.next_renewal(store, subscription)
    payments.void(store, subscription, invoice, entities.INVOICE_FAILED)
    to_issue, _ = _whats_due(store, subscription, now)
    if store.slow_queue and to_issue:
        _issue_renewal(store, subscription, without, now)


def _issue_renewal(store: Store, subscription: StoredSubscription, invoice: StoredInvoice, now: int) -> bool:
    user = store.user_by_id[subscription.user_id]
    subscription.gateway_id = user.gateway_id or subscription.gateway_id
    subscription.default_payment_method_id = user.payment_method
    if not payments.can_issue(store, subscription, invoice):
        return False
    payments.issue(store, subscription, invoice, now)
    subscription.latest_invoice_id = invoice.invoice_id
    if update := invoice_arithmetic.scheduled_update(store, subscription):
        update.invoice_id = invoice.invoice_id
    return True


def _collect_renewal(store: Store, subscription: StoredSubscription, invoice: StoredInvoice, now: int) -> None:
    if not payments.collect(store, subscription, invoice, now, "renewal"):
        return
    subscription.next_discount_code, subscription.next_credit = "", 0
    update = store.update_by_id.get(subscription.pending_update_id)
    if update and update.invoice_id == invoice.invoice_id:
        apply_update(store, subscription, update, invoice)
    else:
        _start_period(store, subscription, invoice, invoice.tax_percentage, f"AutoChargeBy-{invoice.invoice_id}")


def apply_update(store: Store, subscription: StoredSubscription, update: PendingUpdate, invoice: StoredInvoice) -> None:
    """Gives the subscription the items of an update whose invoice is paid, and that invoice's period."""
    update.status = entities.UPDATE_DONE
    if len(stored_json(subscription.metadata | invoice.metadata)) > entities.METADATA_LIMIT:
        return  # The real server logs the failed write and still reports the update as done.
    payments.void(store, subscription, latest_invoice(store, subscription))
    subscription.plan_id, subscription.quantity = update.update_plan_id, update.update_quantity
    subscription.addon_data, subscription.pending_update_id = update.update_addon_data, ""
    _start_period(store, subscription, invoice, update.tax_percentage, f"UpgradedBy-{update.pending_update_id}")
    if update.effect_immediate:
        store.send_email(subscription.user_id, "updated")


def _start_period(
    store: Store, subscription: StoredSubscription, invoice: StoredInvoice, user_tax: int, written_by: str
) -> None:
    subscription.status, subscription.cancel_at_period_end = entities.ACTIVE, 0
    subscription.billing_cycle_anchor = invoice.billing_cycle_anchor or subscription.billing_cycle_anchor
    subscription.current_period_start, subscription.current_period_end = invoice.period_start, invoice.period_end
    subscription.dunning_time = invoice_arithmetic.invoice_time(invoice.period_end, store.plans[subscription.plan_id])
    subscription.trial_end = invoice.period_start - 1
    subscription.amount, subscription.tax_percentage = invoice.total_amount, invoice.tax_percentage
    subscription.discount_code, subscription.latest_invoice_id = invoice.discount_code, invoice.invoice_id
    subscription.metadata = subscription.metadata | invoice.metadata
    subscription.last_written_by, subscription.last_update_time = written_by, store.now
    if store.vat_rates is None:
        store.user_by_id[subscription.user_id].tax_percentage = user_tax
    store.changed(subscription)
    store.announce_update(subscription)


def cancel_update(store: Store, subscription: StoredSubscription, update: PendingUpdate | None) -> None:
    """Drops an update that has not been applied, and voids the invoice of one that was waiting to be paid."""
    if update is None or update.status >= entities.UPDATE_DONE:
        return
    update.status = entities.UPDATE_CANCELLED
    if update.effect_immediate:
        payments.void(store, subscription, store.invoice_by_id.get(update.invoice_id))


def cancel(store: Store, subscription: StoredSubscription, reason: str, at: int) -> None:
    """Ends the subscription now and voids its open invoice. One reason sends no e-mail."""
    _end(store, subscription, entities.CANCELLED, reason, at)
    if reason != SILENT_REASON:
        store.send_email(subscription.user_id, "cancelled")


def _end(store: Store, subscription: StoredSubscription, status: int, reason: str, at: int) -> None:
    subscription.status, subscription.cancel_reason, subscription.cancel_or_expire_time = status, reason, at
    subscription.trial_end, subscription.last_update_time = subscription.current_period_start - 1, store.now
    payments.void(store, subscription, latest_invoice(store, subscription))
    cancel_update(store, subscription, invoice_arithmetic.open_update(store, subscription))
    store.changed(subscription)
