"""Reads the discounts on a Stripe subscription, on its items and on its customer."""

from datetime import datetime
from typing import Literal

from migrate.model import dates
from migrate.model.records import Discount, Interval, Item
from migrate.sources.json_node import Node
from migrate.sources.stripe.stripe_prices import in_currency, money, price_of

_DURATIONS: dict[str, Literal["forever", "once", "repeating"]] = {
    "forever": "forever",
    "once": "once",
    "repeating": "repeating",
}


def read_discounts(sub: Node, payer: Node, lines: list[Node], items: tuple[Item, ...]) -> tuple[Discount, ...]:
    """The discounts on `items`, in Stripe's order: those of single items, then the subscription's or the customer's.

    Stripe removes a `once` discount when it is used, so every one that is listed has yet to apply.
    """
    own = _own_discounts(sub)
    inherited = [payer.child("discount")] if not own and payer.has("discount") else []
    if inherited and _coupon(inherited[0]).text("duration") == "once":
        sub.unsupported("the customer has a one-time discount, which goes to whichever invoice comes first")
    on_items = [
        _discount(found, items, price_of(line).id if len(lines) > 1 or len(items) > 1 else None)
        for line in lines
        if line is not sub
        for found in line.children("discounts")
    ]
    return tuple(filter(None, (*on_items, *(_discount(found, items) for found in (*own, *inherited)))))


def phase_discounts(phase: Node, lines: list[Node], items: tuple[Item, ...], sub: Node) -> tuple[Discount, ...]:
    """A phase names either a discount that the subscription has, which runs on, or a coupon that starts with it."""
    running = {found.id: found for found in _running_discounts(sub) if not found.is_only_an_id}
    entries = [(entry, price_of(line).id) for line in lines for entry in line.children("discounts")]
    whole = phase.children("discounts") or ([phase] if phase.has("coupon") else [])
    found = []
    for entry, price_id in (*entries, *((entry, None) for entry in whole)):
        if kept := running.get(entry.child("discount").id):
            found.append(_discount(kept, items, price_id))
        else:
            name = entry.child("discount").id or entry.child("promotion_code").id
            ends_at = _end_of_coupon(entry.child("coupon"), phase.time("start_date"))
            found.append(_limited(entry.child("coupon"), name, ends_at, items, price_id))
    return tuple(filter(None, found))


def has_discounts_of(sub: Node, entries: list[Node]) -> bool:
    """Whether a phase's `entries` name the discounts on the subscription and its items, and no others."""
    running = _running_discounts(sub)
    names = {entry.child(key).id for entry in entries for key in ("discount", "coupon", "promotion_code")} - {""}
    return len(running) == len(entries) and all(
        names & {found.id, _coupon(found).id, found.child("promotion_code").id} for found in running
    )


def customer_coupon(payer: Node, currency: str) -> Discount | None:
    """The discount on the customer, which Stripe applies to any invoice that names none of its own."""
    discount = payer.child("discount")
    if not discount:
        return None
    coupon = _coupon(discount)
    return _terms(coupon, discount.id, discount.time("end"), currency)._replace(products=_products(coupon))


def _running_discounts(sub: Node) -> list[Node]:
    return [found for holder in (sub, *sub.children("items")) for found in _own_discounts(holder)]


def _own_discounts(holder: Node) -> list[Node]:
    """Just before basil, the one discount is given in full under `discount`, and its id under `discounts`."""
    single = holder.child("discount")
    listed = [single if single and found.id == single.id else found for found in holder.children("discounts")]
    return listed or ([single] if single else [])


def _coupon(discount: Node) -> Node:
    return discount.child("source").child("coupon") or discount.child("coupon")


def _products(coupon: Node) -> tuple[str, ...]:
    return tuple(product.id for product in coupon.child("applies_to").children("products"))


def _end_of_coupon(coupon: Node, start: datetime | None) -> datetime | None:
    months = coupon.whole("duration_in_months") or 0
    return dates.renewal(start, start.day, Interval("month"), months) if start and 0 < months <= 1200 else None


def _discount(discount: Node, items: tuple[Item, ...], price_id: str | None = None) -> Discount | None:
    if discount.is_only_an_id:
        discount.unsupported(f"discount {discount.id} is only an id; `migrate stripe export` fetches its terms")
        return None
    return _limited(_coupon(discount), discount.id, discount.time("end"), items, price_id)


def _limited(
    coupon: Node, name: str, ends_at: datetime | None, items: tuple[Item, ...], price_id: str | None
) -> Discount | None:
    """The discount with the items that it covers, or None if it covers none. `price_id` is the item it sits on."""
    products = _products(coupon)
    prices = [price for price, _ in items if price_id in (None, price.id)]
    covered = tuple(price.id for price in prices if not products or price.product_id in products)
    if items and not covered:
        return None
    terms = _terms(coupon, name, ends_at, items[0].price.currency if items else "")
    return terms._replace(prices=covered) if len(covered) < len(items) else terms


def _terms(coupon: Node, name: str, ends_at: datetime | None, currency: str) -> Discount:
    priced = in_currency(coupon, currency)
    if not priced:
        priced, currency = coupon, coupon.currency("currency")
    amount = money(priced, "amount_off", currency)
    return Discount(
        code=coupon.id or name,
        duration=_DURATIONS.get(coupon.text("duration"), "unknown"),
        percent=coupon.percent("percent_off"),
        amount=amount,
        currency="" if amount is None else currency,
        ends_at=ends_at,
    )
