"""What a Stripe subscription costs: its prices, tax and discounts."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from typing import Literal

from migrate.model.records import Discount, Item, Price, Tax
from migrate.sources.cells.amounts import parse_amount
from migrate.sources.json_node import Node, default_inclusive, default_tax

_DURATIONS: dict[str, Literal["forever", "once", "repeating"]] = {
    "forever": "forever",
    "once": "once",
    "repeating": "repeating",
}


def money(node: Node, key: str, currency: str) -> int | None:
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
    return line.child("price") or line.child("plan")


def item(line: Node, price: Node, currency: str) -> Item:
    """`price` may also be a plan, which older versions have in its place."""
    currency = currency or price.currency("currency")
    recurring = price.child("recurring") or price
    amount = _unit_amount(price, currency)
    scheme = _scheme(price, recurring, amount)
    if price.is_only_an_id:
        price.unsupported(f"price {price.id} is only an id; `migrate stripe export` fetches its terms")
    elif price and scheme == "flat":
        recurring.need("interval")
        price.need("currency")
        if amount is None:
            price.unsupported(f"the file lacks price {price.id}'s amount in {currency}; use `migrate stripe export`")
    quantity = line.whole("quantity")
    record = Price(
        id=price.id,
        amount=int(amount) if amount is not None and scheme == "flat" else None,
        currency=currency,
        interval=recurring.interval("interval_count"),
        product_id=price.child("product").id,
        product_name=price.child("product").text("name"),
        name=price.text("nickname"),
        scheme=scheme,
    )
    return Item(record, 1 if quantity is None else quantity)


def _in_currency(node: Node, currency: str) -> Node:
    """A price or coupon shows its default currency, whichever one the subscription pays in."""
    return (
        node if node.currency("currency") in (currency, "") else node.child("currency_options").child(currency.lower())
    )


def _unit_amount(price: Node, currency: str) -> Decimal | None:
    amounts = map(
        _in_currency(price, currency).number, ("unit_amount", "unit_amount_decimal", "amount", "amount_decimal")
    )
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


def tax(sub: Node, payer: Node, lines: list[Node], defaults: Mapping[str, str]) -> Tax | None:
    exempt = payer.text("tax_exempt") in ("exempt", "reverse")
    if sub.child("automatic_tax").flag("enabled"):
        if exempt:
            return Tax()
        inclusive = _prices_include_tax(sub, lines, defaults)
        return default_tax(defaults, inclusive) or Tax(inclusive=inclusive, automatic=True)
    rates = {_line_tax(sub, line) for line in lines}
    if len(rates) > 1:
        sub.unsupported("its items have different tax rates")
        return None
    rate = next(iter(rates), None)
    if not exempt:
        return rate or default_tax(defaults, bool(default_inclusive(defaults)))
    if rate and rate.inclusive:
        sub.unsupported(f"the customer is tax-exempt, so Stripe takes the included {rate.percent}% off the price")
    return Tax()


def _prices_include_tax(sub: Node, lines: list[Node], defaults: Mapping[str, str]) -> bool:
    """A price that does not say follows the account's tax settings, which the user can give as a default."""
    prices = [_in_currency(price_of(line), sub.currency("currency")) for line in lines]
    stated = {"inclusive": True, "exclusive": False}
    included = {stated.get(price.text("tax_behavior"), bool(default_inclusive(defaults))) for price in prices}
    if len(included) > 1:
        sub.unsupported("some of its prices include tax and others do not")
    return included == {True}


def _line_tax(sub: Node, line: Node) -> Tax | None:
    rates = line.children("tax_rates") or sub.children("default_tax_rates")
    for rate in rates:
        rate.need("percentage")
    charged = [Tax(percent, rate.flag("inclusive")) for rate in rates if (percent := rate.percent("percentage"))]
    if len(charged) > 1:
        sub.unsupported(f"it has the tax rates {' and '.join(f'{each.percent}%' for each in charged)} on one item")
    if charged:
        return charged[0]
    if "default_tax_rates" in sub.raw or "tax_percent" in sub.raw or rates:
        return Tax(sub.percent("tax_percent") or Decimal(0))
    return None


def discounts(sub: Node, payer: Node, lines: list[Node], items: tuple[Item, ...]) -> tuple[Discount, ...]:
    """Stripe removes a `once` discount when it is used, so every one that is listed has yet to apply."""
    on_items = [found for line in lines if line is not sub for found in line.children("discounts")]
    if on_items and len(lines) > 1:
        sub.unsupported("a discount applies to one of its items, and UniBee discounts the whole bill")
        on_items = []
    own = _own_discounts(sub)
    inherited = [payer.child("discount")] if not own and payer.has("discount") else []
    if inherited and _coupon(inherited[0]).text("duration") == "once":
        sub.unsupported("the customer has a one-time discount, which goes to whichever invoice comes first")
    records = (_discount(found, items) for found in (*on_items, *own, *inherited))
    return tuple(record for record in records if record)


def customer_coupon(payer: Node, currency: str) -> Discount | None:
    """The discount on the customer, which Stripe applies to any invoice that names none of its own."""
    discount = payer.child("discount")
    if not discount:
        return None
    products = tuple(product.id for product in _coupon(discount).child("applies_to").children("products"))
    return _discount_terms(discount, currency)._replace(products=products)


def _own_discounts(sub: Node) -> list[Node]:
    """Just before basil, the one discount is given in full under `discount`, and its id under `discounts`."""
    single = sub.child("discount")
    listed = [single if single and found.id == single.id else found for found in sub.children("discounts")]
    return listed or ([single] if single else [])


def _coupon(discount: Node) -> Node:
    return discount.child("source").child("coupon") or discount.child("coupon")


def _discount(discount: Node, items: tuple[Item, ...]) -> Discount | None:
    if discount.is_only_an_id:
        discount.unsupported(f"discount {discount.id} is only an id; `migrate stripe export` fetches its terms")
        return None
    coupon = _coupon(discount)
    if products := {product.id for product in coupon.child("applies_to").children("products")}:
        covered = {item.price.product_id in products for item in items}
        if covered == {False}:
            return None
        if len(covered) > 1:
            coupon.unsupported(f"coupon {coupon.id} applies to only some of its items")
    return _discount_terms(discount, items[0].price.currency if items else "")


def _discount_terms(discount: Node, currency: str) -> Discount:
    coupon = _coupon(discount)
    priced = _in_currency(coupon, currency)
    if not priced:
        priced, currency = coupon, coupon.currency("currency")
    amount = money(priced, "amount_off", currency)
    return Discount(
        code=coupon.id or discount.id,
        duration=_DURATIONS.get(coupon.text("duration"), "unknown"),
        percent=coupon.percent("percent_off"),
        amount=amount,
        currency="" if amount is None else currency,
        ends_at=discount.time("end"),
    )
