"""Parses WooCommerce's packed cells, such as `product_id:5|quantity:2|total:20.00`, into items and a tax rate.

Its total includes shipping, fees and tax. Shipping and fees become add-ons, and the tax becomes a rate.
"""

import re
from decimal import Decimal
from typing import NamedTuple

from migrate.model import money
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item, Price, Tax
from migrate.sources.cells.amounts import parse_count, parse_number
from migrate.sources.tables.column_binding import Row

# Names can hold a bare | or ; so each only separates where a known key follows.
_KEYS = "product_id|name|quantity|subtotal_tax|subtotal|total|tax_class|tax|meta|code|description|amount"
_NEXT_PART = re.compile(rf"\|(?=(?:{_KEYS}):)")
_NEXT_LINE = re.compile(rf";\s*(?=(?:{_KEYS}):|\d+\s*(?:;|$)|$)")
_HALF_A_CENT = Decimal("0.51")


class OrderLine(NamedTuple):
    """Amounts are in minor units. They may have a fraction, because WooCommerce rounds only the order's total."""

    price: Price
    quantity: int
    net: Decimal
    tax: Decimal | None


class Order(NamedTuple):
    items: tuple[Item, ...] = ()
    tax: Tax | None = None
    discounts: tuple[Discount, ...] = ()


def order_in(row: Row, currency: str) -> Order:
    row.require("order_items")
    row.require("total")
    total = row.amount("total", currency)
    extras = (row.parse("fee_items", _fees, currency) or []) + _shipping(row, currency)
    rest = None if total is None else total - _stated_taxes(row, currency)[0] - sum(line.net for line in extras)
    products = row.parse("order_items", _products, currency, rest)
    if total is None or not products:
        return Order()
    lines = products + [line for line in extras if line.net]
    coupons = tuple(Discount(parts.get("code", "")) for parts in _unpack(row.text("coupon_items"), "code"))
    tax = _tax(row, lines, total, currency)
    if tax and tax.inclusive:
        lines = [line._replace(net=line.net + (line.tax or 0)) for line in _with_taxes(lines, total)]
    return Order(tuple(_item(line, row) for line in lines), tax, coupons)


def _unpack(text: str, bare_key: str) -> list[dict[str, str]]:
    lines = [_NEXT_PART.split(line.strip()) for line in _NEXT_LINE.split(text) if line.strip()]
    return [dict(part.partition(":")[::2] if ":" in part else (bare_key, part) for part in parts) for parts in lines]


def _minor(text: str, currency: str) -> Decimal | None:
    """A spreadsheet never rewrites the inside of a packed cell, so the decimal mark there is always a point."""
    try:
        return _scaled(parse_number(text.strip(), ".", currency), currency) if text.strip() else None
    except ValueError:
        raise ValueError(f'holds "{text}", which is not an amount in {currency or "its currency"}') from None


def _scaled(number: Decimal, currency: str) -> Decimal:
    return number.scaleb(money.exponent(currency) or 0)


def _cell(row: Row, field: str, currency: str) -> Decimal:
    return _scaled(row.parse(field, parse_number, row.binding.decimal_mark or ".", currency) or Decimal(0), currency)


def _products(text: str, currency: str, rest_of_total: Decimal | None) -> list[OrderLine]:
    packed, lines = _unpack(text, "product_id"), []
    for parts in packed:
        product, name = parts.get("product_id", "").strip(), parts.get("name", "").strip()
        net = _minor(parts.get("total", ""), currency)
        net = rest_of_total if net is None and len(packed) == 1 else net
        quantity = parts.get("quantity", "").strip() or "1"
        if product in ("", "0"):  # a deleted product still renews, under the name that the line keeps
            product = _slug("deleted", name) if name else ""
        if not product or net is None or not re.fullmatch("[1-9][0-9]{0,8}", quantity):
            raise ValueError("needs a product_id or a name, a total and a whole quantity for each line")
        price = Price(product, currency=currency, product_id=product, product_name=name)
        lines.append(OrderLine(price, parse_count(quantity), net, _minor(parts.get("tax", ""), currency)))
    return lines


def _slug(kind: str, name: str) -> str:
    return re.sub(r"\W+", "-", f"{kind} {name.lower()}").strip("-")


def _fees(text: str, currency: str) -> list[OrderLine]:
    lines = []
    for parts in _unpack(text, "name"):
        name = parts.get("name", "").strip()
        net = _minor(parts.get("total", ""), currency) or Decimal(0)
        price = Price(_slug("fee", name), currency=currency, name=name, role="addon")
        lines.append(OrderLine(price, 1, net, _minor(parts.get("tax", ""), currency)))
    return lines


def _shipping(row: Row, currency: str) -> list[OrderLine]:
    tax = _cell(row, "shipping_tax", currency) if row.text("shipping_tax") else None
    price = Price("shipping", currency=currency, name="Shipping", role="addon")
    return [OrderLine(price, 1, _cell(row, "shipping", currency), tax)]


def _stated_taxes(row: Row, currency: str) -> tuple[Decimal, Decimal]:
    """The order's tax in both readings: order_tax excludes shipping tax in import files, and includes it in exports."""
    tax = _cell(row, "tax_amount", currency)
    return tax + _cell(row, "shipping_tax", currency), tax


def _item(line: OrderLine, row: Row) -> Item:
    net, name = money.round_half_up(line.net), line.price.name or line.price.product_name or line.price.id
    if net < 0:
        row.report(Code.UNSUPPORTED_TERMS, f"the line {name} is negative, and UniBee has no such price")
    elif net % line.quantity:
        shown = money.show(net, line.price.currency)
        row.report(Code.UNSUPPORTED_TERMS, f"{shown} for {line.quantity} of {name} is no whole price for one")
    return Item(line.price._replace(amount=net // line.quantity), line.quantity)


def _tax(row: Row, lines: list[OrderLine], total: int, currency: str) -> Tax | None:
    net = sum((line.net for line in lines), Decimal(0))
    tax, slack = total - net, _HALF_A_CENT * len(lines)
    stated = (*_stated_taxes(row, currency), sum((line.tax or Decimal(0) for line in lines), Decimal(0)))
    if all(abs(tax - figure) > slack for figure in stated) or (not tax and any(stated)):
        parts = money.show(money.round_half_up(net + stated[-1]), currency)
        row.complain("total", f"is not what its lines, shipping, fees and tax add up to ({parts})")
        return None
    if not net or not any(stated):
        return Tax()
    found = _shops_rate(_with_taxes(lines, total), tax, row.percent("tax_percent"))
    if found is None:
        row.report(Code.UNSUPPORTED_TERMS, "its lines are taxed at different rates, and UniBee applies one")
    return found


def _with_taxes(lines: list[OrderLine], total: int) -> list[OrderLine]:
    """Gives the order's whole tax to its line, if there is only one and it states no tax."""
    return [lines[0]._replace(tax=total - lines[0].net)] if len(lines) == 1 and lines[0].tax is None else lines


def _shops_rate(lines: list[OrderLine], tax: Decimal, given: Decimal | None) -> Tax | None:
    """The user's rate if it explains every figure, or else the roundest rate that does.

    The figures are rounded to cents, and differently if the shop enters its prices with tax. 9.99 with 19% inside is
    8.39 and 1.60, which no whole rate on top of 8.39 gives.
    """
    net = sum((line.net for line in lines), Decimal(0))
    rates = [round(tax * 100 / net, places) for places in range(4)]
    candidates = [Tax(rate, inclusive) for rate in (given, *rates) if rate is not None for inclusive in (False, True)]
    fitting = [each for each in candidates if each.percent >= 0 and _explains(each, lines, net, tax)]
    at_best_rate = [each for each in fitting if each.percent == fitting[0].percent]
    return next((each for each in at_best_rate if _has_unit_prices(each, lines)), fitting[0] if fitting else None)


def _explains(rate: Tax, lines: list[OrderLine], net: Decimal, tax: Decimal) -> bool:
    def miss(net: Decimal, tax: Decimal) -> Decimal:
        share = (net + tax) / (100 + rate.percent) if rate.inclusive else net / 100
        return abs(share * rate.percent - tax)

    if rate.inclusive and any(line.tax is None for line in lines):
        return False
    lines_fit = all(miss(line.net, line.tax) <= _HALF_A_CENT for line in lines if line.tax is not None)
    return lines_fit and miss(net, tax) <= _HALF_A_CENT * len(lines)


def _has_unit_prices(rate: Tax, lines: list[OrderLine]) -> bool:
    amounts = [(line.net + (line.tax or 0) if rate.inclusive else line.net, line.quantity) for line in lines]
    return not any(money.round_half_up(amount) % quantity for amount, quantity in amounts)
