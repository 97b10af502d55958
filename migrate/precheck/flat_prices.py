"""Turns each item into what a UniBee plan can be: one named amount, times a quantity."""

import re

from migrate.model import money
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import Item, Price
from migrate.precheck.check_results import CheckResults
from migrate.precheck.plan_matching import terms_suffix, variant_of

_SCHEMES = {"tiered": "tiered", "transformed": "per package", "fractional": "finer than a cent"}
_LONGEST_STEM = 60


def flattened(items: tuple[Item, ...], choices: Choices, findings: CheckResults) -> tuple[Item, ...]:
    """The items with a tiered or package price at today's total, and with an id for a price that has none."""
    return tuple(_at_its_total(item, choices, findings) or Item(_named(item.price), item.quantity) for item in items)


def _at_its_total(item: Item, choices: Choices, findings: CheckResults) -> Item | None:
    """One unit of a price that costs what the item's quantity costs now. Its id and name keep that quantity."""
    price, quantity = item
    if price.scheme not in _SCHEMES or price.line_total is None:
        return None
    total = money.show(price.line_total, price.currency)
    message = f"price {price.id} is {_SCHEMES[price.scheme]}, so {quantity} of it become one plan of {total}"
    findings.ask(choices.accept_flat_terms, Code.PRICE_FLATTENED, message)
    flat = price._replace(
        id=f"{price.id}-x{quantity}-{price.line_total}{price.currency.lower()}",
        name=f"{price.name or price.product_name or price.id} x {quantity}",
        amount=price.line_total,
        scheme="flat",
        line_total=None,
    )
    return Item(flat, 1)


def _named(price: Price) -> Price:
    """The id is made from the product and the terms alone, so every run and every export gives the same one."""
    if price.id or price.plan is not None or (variant := variant_of(price)) is None:
        return price
    stem = re.sub(r"\W+", "-", price.product_id or price.product_name).strip("-")[:_LONGEST_STEM] or "price"
    name = price.name or price.product_name or f"{money.show(variant.amount, variant.currency)} / {price.interval}"
    return price._replace(id=f"{stem}-{terms_suffix(variant)}", name=name)


def check_flat(items: tuple[Item, ...], findings: CheckResults) -> bool:
    """Whether UniBee can have plans for the items, of which the main one comes first. Holds the row if not."""
    found = CheckResults()
    for price, quantity in items:
        if price.scheme == "metered":
            found.hold(Code.NOT_FLAT_PRICE, f"price {price.id} is metered, so it has no fixed bill")
        elif price.scheme != "flat":
            message = f"price {price.id} is {_SCHEMES[price.scheme]}, and the export does not give its total"
            found.hold(Code.NOT_FLAT_PRICE, message)
        elif not price.id and price.plan is None:
            found.hold(Code.NO_PRICE, "the row names no price, and lacks an amount or an interval")
        elif quantity < 1 or (price.amount or 0) < 0:
            found.hold(Code.UNSUPPORTED_TERMS, f"price {price.id} has a quantity below 1 or a negative amount")
    if not items:
        found.hold(Code.NO_PRICE, "the subscription has no items")
    elif items[0].price.amount == 0 and any(price.amount != 0 for price, _ in items) and not found.reasons:
        found.hold(Code.UNSUPPORTED_TERMS, f"its main price {items[0].price.id} is 0, so UniBee would bill no add-on")
    if len({(item.price.currency, item.price.interval) for item in items}) > 1:
        found.hold(Code.UNSUPPORTED_TERMS, "its items differ in currency or interval")
    for reason in found.reasons:
        findings.hold(Code(reason.code), reason.message)
    return not found.reasons
