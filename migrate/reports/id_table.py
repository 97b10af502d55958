"""Pairs the source's subscription, customer and price ids with UniBee's, and writes them as CSV or JSON Lines."""

import csv
import json
from collections.abc import Callable, Iterator
from typing import NamedTuple, TextIO

from migrate.ledger.entries import Entry
from migrate.model.import_spec import PlanLine, PlanRef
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
    outcome: str  # imported, or unfinished while steps remain


OPENINGS = (",".join(IdRow._fields[:2]), '{"subscription_id": ')


def id_rows(entry: Entry, outcome: str) -> Iterator[IdRow]:
    assert entry.subscription and entry.spec
    sub, terms = entry.subscription, entry.spec.terms
    # Add-ons that were only scheduled are the pending lines after the plan.
    addons = terms.addons or (() if sub.scheduled else terms.pending[1:])
    ids = (entry.id, entry.unibee_id or None, sub.customer.id or None, entry.unibee_customer_id, sub.customer.email)
    lines: list[tuple[PlanLine, str]] = [(terms.main, "main"), *((line, "addon") for line in addons)]
    for line, role in lines:
        yield IdRow(*ids, _price_id_of(line.plan, sub.items), line.plan.id, role, outcome)


def _price_id_of(plan: PlanRef, items: tuple[Item, ...]) -> str | None:
    """A plan is the one that the user chose for a price, or is named after the price, with or without a suffix."""

    def stands_for(price: Price) -> bool:
        if price.plan is not None:
            return price.plan in (plan.id, plan.external_id)
        return plan.external_id == price.id or plan.external_id.startswith(f"{price.id}-")

    fitting = [item.price.id for item in items if len(items) == 1 or stands_for(item.price)]
    return max(fitting, key=len, default="") or None


def row_writer(file: TextIO, *, as_json_lines: bool) -> Callable[[IdRow], object]:
    if as_json_lines:
        return lambda row: file.write(json.dumps(row._asdict()) + "\n")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(IdRow._fields)
    return lambda row: writer.writerow(row._replace(email=guard(row.email)))
