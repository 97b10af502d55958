"""Judges a finished migration by the company's own bills and by what the server shows and charges."""

import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

from benchmarks.api import Api, Json
from benchmarks.company import Company, Customer, Subscription
from migrate.ledger.ledger import Ledger
from migrate.sandbox import Sandbox

_ACTIVE, _PAID, _PROMO_CREDIT = 2, 3, 2
# Seconds from a period's end: past the invoice, past the charge, a second try, and into the next period.
_WALK = (-9000, -3500, -3000, 60)
_QUEUE_LAG_S = 5
Charges = dict[str, list[tuple[datetime, int, str]]]


def audit(company: Company, api: Api, ledger: Path, sandbox: Sandbox | None, had_before: int) -> list[str]:
    """Everything that is wrong. It runs the renewals, so the server is of no further use for these rows."""
    subscriptions = list(company.subscriptions())
    findings: list[str] = []
    shown: dict[str, Json] = {}
    for customer, theirs in groupby(subscriptions, lambda sub: sub.customer):
        findings += _check_customer(api, customer, list(theirs), shown)
    if (count := api.subscription_count() - had_before) != company.size:
        findings.append(f"the server has {count} new subscriptions for {company.size} rows")
    if sandbox and sandbox.charges:
        findings.append(f"the migration charged {len(sandbox.charges)} times")
    findings += _check_ledger(ledger, subscriptions, shown)
    until = max(company.today + timedelta(days=95), *(sub.renews_at for sub in subscriptions))
    with_credit = [sub for sub in subscriptions if sub.customer.credit and sub.id in shown]
    charges = _advance(sandbox, until, with_credit) if sandbox else _walk(api, shown)
    for sub in subscriptions:
        # UniBee invoices the full amount, and Stripe takes the customer's balance off it.
        due = [(at, sub.total, sub.customer.card) for at, _ in sub.bills(until if sandbox else sub.renews_at)]
        if charges[sub.id] != due:
            findings.append(f"{sub.id}: billed {_brief(charges[sub.id])}, not {_brief(due)}")
    if sandbox:
        findings += _check_cards(sandbox, with_credit, until)
    return findings


def _check_customer(api: Api, customer: Customer, theirs: list[Subscription], shown: dict[str, Json]) -> Iterator[str]:
    rows = api.listed("subscription/list", "subscriptions", externalUserId=customer.id)
    for sub in theirs:
        found = [row for row in rows if row["subscription"]["externalSubscriptionId"] == sub.id]
        if len(found) == 1:
            shown[sub.id] = found[0]
            yield from (f"{sub.id}: {flaw}" for flaw in _flaws(sub, found[0]))
        else:
            yield f"{sub.id}: on the server {len(found)} times"
    if not rows:
        return
    user = rows[0]["user"]["id"]
    moves = api.listed("credit/credit_transaction_list", "creditTransactions", userId=user, accountType=_PROMO_CREDIT)
    if amounts := [move["deltaCurrencyAmount"] for move in moves]:
        yield f"{customer.id}: credited {amounts}, though any balance stays at Stripe"
    for invoice in api.listed("invoice/list", "invoices", userId=user):
        if invoice["totalAmount"]:
            yield f"{customer.id}: invoiced {invoice['totalAmount']} by the migration"


def _flaws(sub: Subscription, row: Json) -> Iterator[str]:
    remote, user = row["subscription"], row["user"]
    pairs = {
        "status": (remote["status"], _ACTIVE),
        "first invoice": (bool(remote["latestInvoiceId"]), True),
        "period end": (remote["currentPeriodEnd"], sub.renews_at.timestamp()),
        "ending": (bool(remote["cancelAtPeriodEnd"]), sub.ends),
        "card": (user["paymentMethod"], sub.customer.card),
        "name": (f"{user['firstName']} {user['lastName']}".strip(), sub.customer.name),
    }
    yield from (f"{name} is {got!r}, not {wanted!r}" for name, (got, wanted) in pairs.items() if got != wanted)


def _check_ledger(path: Path, subscriptions: list[Subscription], shown: dict[str, Json]) -> Iterator[str]:
    with Ledger(path) as ledger:
        noted = {entry.id: (entry.outcome.value, entry.unibee_id) for entry in ledger.entries()}
        if len(noted) != len(subscriptions):
            yield f"the ledger has {len(noted)} rows"
        for name, row in shown.items():
            if noted.get(name) != ("imported", row["subscription"]["subscriptionId"]):
                yield f"{name}: the ledger says {noted.get(name)} of {row['subscription']['subscriptionId']}"
            if doubts := ledger.attempts(name, in_doubt=True):
                yield f"{name}: the ledger is still in doubt about its {doubts[0].step}"


def _check_cards(sandbox: Sandbox, with_credit: list[Subscription], until: datetime) -> Iterator[str]:
    """A customer with credit has one subscription, so what left their card is that subscription's."""
    paid = defaultdict(list)
    for charge in sandbox.stripe.charges:
        paid[charge.customer].append(charge.amount)
    for sub in with_credit:
        due = [total for _, total in sub.bills(until) if total]
        # UniBee charges ahead, so the card may also have paid for the period after `until`.
        if paid[sub.customer.id] not in (due, [*due, sub.total]):
            yield f"{sub.id}: the card paid {paid[sub.customer.id][:3]}, not {due[:3]}"


def _advance(sandbox: Sandbox, until: datetime, with_credit: list[Subscription]) -> Charges:
    for sub in with_credit:
        if at_stripe := sandbox.stripe.find("customer", sub.customer.id):
            at_stripe["balance"] = -sub.customer.credit
    sandbox.advance_to(until)
    charges: Charges = defaultdict(list)
    for charge in sandbox.charges:
        if charge.amount and charge.period_start and charge.period_start <= until:
            card = charge.card if charge.paid else "unpaid"
            charges[charge.subscription].append((charge.period_start, charge.amount, card or "no card"))
    return charges


def _walk(api: Api, shown: dict[str, Json]) -> Charges:
    """Takes each subscription through one renewal on its test clock. The API shows only the card on file."""
    for offset in _WALK:
        for row in shown.values():
            name, end = row["subscription"]["subscriptionId"], row["subscription"]["currentPeriodEnd"]
            walk = {"subscriptionId": name, "newTestClock": end + offset}
            api.http.post("/system/subscription/test_clock_walk", json=walk)
        time.sleep(_QUEUE_LAG_S + len(shown) / 10)
    charges: Charges = defaultdict(list)
    for name, row in shown.items():
        for invoice in api.listed("invoice/list", "invoices", userId=row["user"]["id"]):
            if invoice["totalAmount"] and invoice["subscriptionId"] == row["subscription"]["subscriptionId"]:
                card = row["user"]["paymentMethod"] if invoice["status"] == _PAID else "unpaid"
                charges[name].append(
                    (datetime.fromtimestamp(invoice["periodStart"], UTC), invoice["totalAmount"], card)
                )
    return charges


def _brief(bills: list[tuple[datetime, int, str]]) -> str:
    return f"{len(bills)} times: " + ", ".join(f"{total} on {at:%F} to {card}" for at, total, card in bills[:2])
