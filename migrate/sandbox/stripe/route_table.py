"""Which of Stripe's routes the stand-in has, by method and path."""

from migrate.sandbox.stripe import read_routes, write_routes
from migrate.sandbox.stripe.read_routes import StripeRoute, list_of, retrieve

_RETRIEVABLE = (
    "coupon", "customer", "invoice", "invoiceitem", "payment_method", "price", "product", "subscription",
    "subscription_schedule", "tax_rate",
)  # fmt: skip

READS: dict[str, StripeRoute] = {
    **{f"GET /v1/{kind}s/{{id}}": retrieve(kind) for kind in _RETRIEVABLE},
    "GET /v1/coupons": list_of("coupon"),
    "GET /v1/customers": list_of("customer", "email", "created"),
    "GET /v1/customers/{id}/payment_methods": read_routes.list_payment_methods,
    "GET /v1/invoiceitems": list_of("invoiceitem", "customer", "pending", "invoice", "created"),
    "GET /v1/invoices": list_of("invoice", "customer", "subscription", "status", "collection_method", "created"),
    "GET /v1/invoices/{id}/lines": read_routes.list_invoice_lines,
    "GET /v1/payment_intents/{id}": read_routes.payment_intent,
    "GET /v1/prices": list_of("price", "active", "product", "currency"),
    "GET /v1/products": list_of("product", "active"),
    "GET /v1/subscription_items": read_routes.list_subscription_items,
    "GET /v1/subscription_schedules": list_of("subscription_schedule", "customer", "scheduled", "created"),
    "GET /v1/subscriptions": read_routes.list_subscriptions,
    "GET /v1/tax/settings": read_routes.tax_settings,
    "GET /v1/tax_rates": list_of("tax_rate", "active"),
    "GET /v1/account": read_routes.account,
    "POST /v1/invoices/create_preview": read_routes.preview,
}
WRITES: dict[str, StripeRoute] = {
    "POST /v1/subscriptions/{id}": write_routes.update_subscription,
    "DELETE /v1/subscriptions/{id}": write_routes.cancel_subscription,
    "POST /v1/subscription_schedules": write_routes.create_schedule,
    "POST /v1/subscription_schedules/{id}": write_routes.update_schedule,
    "POST /v1/subscription_schedules/{id}/release": write_routes.release_schedule,
    "POST /v1/subscription_schedules/{id}/cancel": write_routes.cancel_schedule,
    "POST /v1/customers": write_routes.create_customer,
    "POST /v1/customers/{id}": write_routes.update_customer,
    "DELETE /v1/customers/{id}/discount": write_routes.delete_customer_discount,
    "POST /v1/payment_methods/{id}/attach": write_routes.attach_payment_method,
    "POST /v1/invoiceitems": write_routes.create_invoice_item,
    "POST /v1/invoices": write_routes.create_invoice,
    "POST /v1/invoices/{id}/finalize": write_routes.finalize_invoice,
    "POST /v1/invoices/{id}/pay": write_routes.pay_invoice,
    "POST /v1/invoices/{id}/void": write_routes.void_invoice,
}
ROUTES = READS | WRITES


def match(method: str, path: str) -> tuple[str, str]:
    """The route's name, which need not exist, and the id in the path."""
    parts = path.split("/")
    if f"{method} {path}" in ROUTES or len(parts) < 4:
        return f"{method} {path}", ""
    return f"{method} {'/'.join([*parts[:3], '{id}', *parts[4:]])}", parts[3]
