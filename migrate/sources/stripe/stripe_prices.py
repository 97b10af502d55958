"""Reads a Stripe price, and works out what a quantity of it costs."""

from decimal import Decimal
from functools import cache
from typing import Literal

from migrate.model.money import round_half_up
from migrate.model.records import Item, Price
from migrate.sources.cells.amounts import parse_amount
from migrate.sources.json_node import Node


def money(node: Node, key: str, currency: str) -> int | None:
    """An amount in ISO 4217 minor units."""
    amount = _iso_units(node.number(key), currency)
    if amount is not None and amount != int(amount):
        node.bad(key, node.raw[key], f"is not a whole amount of {currency}")
        return None
    return None if amount is None else int(amount)


def _iso_units(amount: Decimal | None, currency: str) -> Decimal | None:
    return None if amount is None else amount * _stripe_unit(currency)


@cache
def _stripe_unit(currency: str) -> Decimal:
    """Stripe's smallest unit in ISO 4217 minor units: 1, but for a few currencies such as ISK."""
    return Decimal(parse_amount("100", currency, unit="stripe")) / 100


def price_of(line: Node) -> Node:
    """An item's price. Older API versions have a plan in its place."""
    return line.child("price") or line.child("plan")


def in_currency(node: Node, currency: str) -> Node:
    """The part of a price or coupon that has its amounts in `currency`. The top level has the default currency's."""
    if node.currency("currency") in (currency, ""):
        return node
    return node.child("currency_options").child(currency.lower())


def read_item(line: Node, currency: str) -> Item:
    """An item of a subscription or of a schedule's phase, priced in the subscription's currency."""
    price = price_of(line)
    currency = currency or price.currency("currency")
    recurring = price.child("recurring") or price
    amount = _amount(in_currency(price, currency), currency, "unit_amount", "amount")
    scheme = _scheme(price, recurring, amount)
    if price.is_only_an_id:
        price.unsupported(f"price {price.id} is only an id; `migrate stripe export` fetches its terms")
    elif price and scheme == "flat":
        recurring.need("interval")
        price.need("currency")
        if amount is None:
            price.unsupported(f"the file lacks price {price.id}'s amount in {currency}; use `migrate stripe export`")
    quantity = quantity_of(line)
    record = Price(
        id=price.id,
        amount=int(amount) if amount is not None and scheme == "flat" else None,
        currency=currency,
        interval=recurring.interval("interval_count"),
        product_id=price.child("product").id,
        product_name=price.child("product").text("name"),
        name=price.text("nickname"),
        scheme=scheme,
        line_total=None if scheme in ("flat", "metered") else _line_total(price, amount, quantity, currency),
    )
    return Item(record, quantity)


def quantity_of(line: Node) -> int:
    quantity = line.whole("quantity")
    return 1 if quantity is None else quantity


def _amount(node: Node, currency: str, *names: str) -> Decimal | None:
    """The first of the named amounts that is set. Each has a twin with the suffix _decimal for fractions of a cent."""
    amounts = (node.number(name + suffix) for name in names for suffix in ("", "_decimal"))
    return _iso_units(next((amount for amount in amounts if amount is not None), None), currency)


def _scheme(
    price: Node, recurring: Node, amount: Decimal | None
) -> Literal["flat", "metered", "tiered", "transformed", "fractional"]:
    if recurring.text("usage_type") == "metered":
        return "metered"
    if price.text("billing_scheme") == "tiered":
        return "tiered"
    if price.has("transform_quantity") or price.has("transform_usage"):
        return "transformed"
    return "fractional" if amount is not None and amount != int(amount) else "flat"


def _line_total(price: Node, amount: Decimal | None, quantity: int, currency: str) -> int | None:
    """What the quantity costs at a tiered, package or fractional price. None if the file lacks the terms."""
    if price.text("billing_scheme") == "tiered":
        return _tiered_total(
            in_currency(price, currency).children("tiers"), price.text("tiers_mode"), quantity, currency
        )
    if package := price.child("transform_quantity") or price.child("transform_usage"):
        size, direction = package.whole("divide_by") or 0, package.text("round")
        if size < 1 or direction not in ("up", "down"):
            return None
        quantity = -(-quantity // size) if direction == "up" else quantity // size
    return None if amount is None else round_half_up(amount * quantity)


def _tiered_total(tiers: list[Node], mode: str, quantity: int, currency: str) -> int | None:
    """By volume, the tier that the quantity falls in prices every unit. Graduated, each tier prices its own units."""
    if mode not in ("volume", "graduated"):
        return None
    total = below = 0
    for tier in tiers:
        limit = tier.whole("up_to")
        top = quantity if limit is None else min(limit, quantity)
        each = _amount(tier, currency, "unit_amount", "amount") or Decimal(0)
        flat = _amount(tier, currency, "flat_amount") or Decimal(0)
        total += round_half_up(each * (top - below) + flat)
        if top == quantity:
            return round_half_up(each * quantity + flat) if mode == "volume" else total
        below = top
    return None
