"""What the sandbox goes on to charge."""

from collections import defaultdict

from tests.support.export import at


def charged_until(sandbox, until):
    """By subscription, (period start, amount, card) of each paid renewal. Nothing else may have been charged."""
    sandbox.advance_to(at(until) if isinstance(until, str) else until)
    bills = defaultdict(list)
    for charge in sandbox.charges:
        assert charge.kind == "renewal", charge
        if charge.paid:
            bills[charge.subscription].append((charge.period_start, charge.amount, charge.card))
    return bills


def amounts(sandbox, name, until="2026-05-03"):
    return [amount for _, amount, _ in charged_until(sandbox, until)[f"sub_{name}"]]


def paid_by_card(sandbox, until="2026-05-03"):
    """By customer name, the amounts that UniBee's invoices took from the card, after Stripe's balance and coupon."""
    sandbox.advance_to(at(until))
    paid = defaultdict(list)
    for charge in sandbox.stripe.charges:
        if charge.by == "unibee":
            paid[charge.customer.removeprefix("cus_")].append(charge.amount)
    return paid


def give_balance(sandbox, name, amount, currency="eur"):
    """Puts on the Stripe customer the balance that a CSV export states. Credit is negative, as at Stripe."""
    sandbox.stripe.get("customer", f"cus_{name}").update(balance=amount, currency=currency)
