"""Lists the plans, discount codes and credit setups that an export needs, with the status of each in UniBee."""

from collections import Counter
from datetime import datetime
from typing import TYPE_CHECKING, Any

from migrate.importer.precheck_pass import PrecheckPass
from migrate.model import money
from migrate.model.decisions import Choices
from migrate.model.records import Price
from migrate.model.requirements import CodeRequirement, PlanRequirement, Requirement
from migrate.model.unibee_state import Catalogue
from migrate.precheck.requirement_status import RequirementStatus, listed_needs, status_of, why_no_plan
from migrate.sources.protocol import SubscriptionSource
from migrate.system.progress import Progress

if TYPE_CHECKING:
    from migrate.importer.customer_lookup import CustomerLookup


def needs_of(
    source: SubscriptionSource,
    catalogue: Catalogue,
    choices: Choices,
    now: datetime,
    progress: Progress,
    lookup: "CustomerLookup | None" = None,
) -> Counter[Requirement]:
    """Each requirement with the number of subscriptions that have it. Held rows count, since most move later.

    With `lookup`, a product that a customer already has in UniBee counts as taken.
    """
    if not source.rows:
        return Counter(dict.fromkeys(listed_needs(source.price_list, catalogue), 0))
    return PrecheckPass(source, catalogue, choices, now, progress, lookup=lookup, count_needs=True).run().needs


def listing(needs: Counter[Requirement], before: Catalogue, after: Catalogue) -> list[dict[str, Any]]:
    """One line for each requirement, as --json prints it. `before` and `after` differ by what --create made."""
    lines: dict[tuple[str, str], dict[str, Any]] = {}
    for need, count in needs.items():
        state, remark = status_of(need, after)
        if state == RequirementStatus.EXISTS and status_of(need, before)[0] != RequirementStatus.EXISTS:
            state = RequirementStatus.CREATED
        line = {**_described(need), "status": state, "remark": remark, "subscriptions": 0}
        lines.setdefault((line["kind"], line["id"]), line)["subscriptions"] += count
    return sorted(
        lines.values(), key=lambda line: (line["kind"] != "plan", line["kind"], line.get("product", ""), line["id"])
    )


def without_plans(prices: list[Price]) -> list[dict[str, Any]]:
    """Lines for the prices in a price list that need no plan, each with the reason."""
    return [
        {
            **_plan(price.id, price),
            "role": "",
            "status": RequirementStatus.NOT_NEEDED,
            "remark": why,
            "subscriptions": 0,
        }
        for price in prices
        if (why := why_no_plan(price))
    ]


def _plan(key: str, priced: PlanRequirement | Price) -> dict[str, Any]:
    amount = "" if priced.amount is None else money.show(priced.amount, priced.currency)
    return {
        "kind": "plan",
        "id": key,
        "product": priced.product_name or priced.product_id or "Default",
        "amount": priced.amount,
        "currency": priced.currency,
        "interval": priced.interval and priced.interval.unit,
        "interval_count": priced.interval and priced.interval.length,
        "terms": f"{amount} / {priced.interval}" if priced.interval else amount,
    }


def _described(need: Requirement) -> dict[str, Any]:
    if isinstance(need, PlanRequirement):
        return {**_plan(need.external_id, need), "role": need.role}
    if isinstance(need, CodeRequirement):
        rebate = need.rebate
        off = money.show(rebate.amount, need.currency) if rebate.amount else f"{rebate.percent / 100:g}%"
        return {
            "kind": "discount code",
            "id": rebate.code,
            "terms": f"{off} off{f' x {rebate.renewals}' if rebate.renewals else ''}",
        }
    return {"kind": "promo credit", "id": need.currency, "terms": "spent on renewals"}
