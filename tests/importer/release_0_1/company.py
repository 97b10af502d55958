"""The Stripe account that version 0.1 migrated to make the ledger in this folder."""

from tests.support.export import at

QUARTER_OFF = {"id": "VIP", "percent_off": 25, "duration": "forever"}
SEATS = [{"price": "price_seat", "amount": 500, "quantity": 2, "product": "prod_seats"}]

# Imported whole.
DONE = {
    "plain": {},
    "credit": {"balance": -1500},
    "coupon": {"customer_coupon": QUARTER_OFF},
    "replaced": {"customer_coupon": QUARTER_OFF, "coupon": {"id": "OWN", "percent_off": 10, "duration": "forever"}},
    "debit": {"debit": "sepa_debit", "card": None},
    "taxed": {"tax_percent": 19},
    "addon": {"extra_items": SEATS},
}
# The process was killed once UniBee had carried out this call, before the reply came.
KILLED_AT = {
    "half_plain": ({}, "subscription/active_subscription_import"),
    "half_taxed": ({"tax_percent": 19}, "subscription/active_subscription_import"),
    "half_addon": ({"extra_items": SEATS}, "subscription/update_submit"),
    "half_credit": ({"balance": -1500}, "credit/promo_credit_increment"),
    "half_coupon": ({"customer_coupon": QUARTER_OFF}, "subscription/update_submit"),
}


def fill(stripe):
    period = {"period_start": at("2026-02-02 09:30"), "period_end": at("2026-03-02 09:30")}
    for name, terms in (DONE | {name: terms for name, (terms, _) in KILLED_AT.items()}).items():
        who = {"customer": f"cus_{name}", "email": f"{name}@example.com", "country": "DE", "card": f"pm_{name}"}
        price = {"price": "price_basic", "product": "prod_app", "amount": 2000, "currency": "eur"}
        stripe.add(f"sub_{name}", **(who | price | period | terms))
