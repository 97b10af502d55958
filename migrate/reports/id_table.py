"""Pairs the source's subscription, customer and price ids with UniBee's, and writes them as CSV or JSON Lines."""

import csv
import json
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TextIO

from migrate.ledger.entries import Entry
from migrate.model.import_spec import PlanRef
from migrate.model.reasons import Code
from migrate.model.records import Item, Price
from migrate.sources.files.formula_guard import guard


class IdRow(NamedTuple):
    """One price of one subscription. The field names are the file's columns, and stay compatible."""

    subscription_id: str
    unibee_subscription_id: str | None
    customer_id: str | None
    unibee_user_id: int | None
    email: str
    price_id: str | None
    unibee_plan_id: int | None
    role: str  # main or addon
    outcome: str  # imported, unfinished while steps remain, or taken_over where a lost ledger had the import


OPENINGS = (",".join(IdRow._fields[:2]), '{"subscription_id": ')


def id_rows(entry: Entry, outcome: str) -> Iterator[IdRow]:
    """For a subscription that the ledger has sent or adopted."""
    assert entry.subscription and entry.spec
    sub, terms = entry.subscription, entry.spec.terms
    # Add-ons that were only scheduled are the pending lines after the plan.
    addons = terms.addons or (() if sub.scheduled else terms.pending[1:])
    plans = [line.plan for line in (terms.main, *addons)]
    sole_price = sub.items[0].price.id if len(sub.items) == 1 else None
    return _rows(entry, [(sole_price or _price_id_of(plan, sub.items), plan.id) for plan in plans], outcome)


def taken_over_rows(entry: Entry, plans: list[PlanRef]) -> Iterator[IdRow]:
    """For one that UniBee bills on `plans`, the main one first, and that the ledger has no import of.

    The plans may have changed in UniBee since, so a price is named only where the plan's name shows it.
    """
    assert entry.subscription
    lines = [(_price_id_of(plan, entry.subscription.items), plan.id) for plan in plans]
    return _rows(entry, lines or [(None, None)], Code.TAKEN_OVER)


def _rows(entry: Entry, lines: Sequence[tuple[str | None, int | None]], outcome: str) -> Iterator[IdRow]:
    assert entry.subscription
    customer = entry.subscription.customer
    ids = (entry.id, entry.unibee_id or None, customer.id or None, entry.unibee_customer_id, customer.email)
    for number, (price_id, plan_id) in enumerate(lines):
        yield IdRow(*ids, price_id, plan_id, "addon" if number else "main", outcome)


def _price_id_of(plan: PlanRef, items: tuple[Item, ...]) -> str | None:
    """A plan is the one that the user chose for a price, or is named after the price, with or without a suffix."""

    def stands_for(price: Price) -> bool:
        if price.plan is not None:
            return price.plan in (plan.id, plan.external_id)
        return plan.external_id == price.id or plan.external_id.startswith(f"{price.id}-")

    fitting = [item.price.id for item in items if stands_for(item.price)]
    return max(fitting, key=len, default="") or None


def row_writer(file: TextIO, *, as_json_lines: bool) -> Callable[[IdRow], object]:
    if as_json_lines:
        return lambda row: file.write(json.dumps(row._asdict()) + "\n")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(IdRow._fields)
    return lambda row: writer.writerow(row._replace(email=guard(row.email)))
