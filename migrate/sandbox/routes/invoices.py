"""Listing and cancelling invoices. There is no filter by subscription: ask by customer."""

from migrate.sandbox import entities, payments, responses
from migrate.sandbox.api_protocol import Json, Params, fold, found, require
from migrate.sandbox.entities import StoredInvoice
from migrate.sandbox.store import Store

_FILTERS = (
    "status", "gatewayIds", "currency", "sendEmail", "type", "amountStart", "amountEnd", "createTimeStart",
    "createTimeEnd",
)  # fmt: skip
_REFUNDS = 1


def _filtered(store: Store, params: Params, invoices: list[StoredInvoice]) -> list[StoredInvoice]:
    statuses, gateway_ids = params.numbers("status"), params.numbers("gatewayIds")
    currency, email = params.text("currency").upper(), fold(params.text("sendEmail"))
    return [
        invoice
        for invoice in ([] if params.number("type") == _REFUNDS else invoices)
        if (not statuses or invoice.status in statuses)
        and (not gateway_ids or invoice.gateway_id in gateway_ids)
        and currency in ("", invoice.currency)
        and (not email or email in fold(store.user_by_id[invoice.user_id].email))
        and params.within("amount", invoice.total_amount)
        and params.within("createTime", invoice.create_time)
    ]


def _detail(store: Store, invoice: StoredInvoice) -> Json:
    subscription = store.subscription_by_id.get(invoice.subscription_id)
    return responses.invoice(store, invoice) | {
        "userAccount": responses.user(store, store.user_by_id[invoice.user_id]),
        "subscription": subscription and responses.subscription(store, subscription),
    }


def _named(store: Store, params: Params) -> StoredInvoice:
    params.need("invoiceId")
    return found(store.invoice_by_id.get(params.text("invoiceId")), f"invoice not found:{params.text('invoiceId')}")


def cancel(store: Store, params: Params) -> Json:
    """Voids an open invoice. If it was the renewal, the billing cycle issues another on today's terms."""
    invoice = _named(store, params)
    require(invoice.status != entities.INVOICE_PAID, "invoice not in processing status")
    if subscription := store.subscription_by_id.get(invoice.subscription_id):
        payments.void(store, subscription, invoice)
        store.changed(subscription)
    return {}


def list_invoices(store: Store, params: Params) -> Json:
    invoices = store.invoices
    if params.number("userId"):
        user = store.user_by_id.get(params.number("userId"))
        invoices = user.invoices if user else []
    if any(map(params.has, _FILTERS)):
        invoices = _filtered(store, params, invoices)
    return {"invoices": [_detail(store, each) for each in params.page(invoices)] or None, "total": len(invoices)}
