"""Merges several discounts, or one that covers only some items, into the one discount that UniBee can apply."""

from collections.abc import Sequence
from decimal import Decimal
from math import prod
from typing import NamedTuple

from migrate.model import money
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item
from migrate.precheck import bill_arithmetic
from migrate.precheck.check_results import CheckResults
from migrate.precheck.discount_codes import renewals_covered


class MergedDiscount(NamedTuple):
    discount: Discount | None
    net_lines: tuple[int, ...] = ()  # what the source's discounts leave of each item, where they were merged


def merged(
    discounts: Sequence[Discount], items: tuple[Item, ...], choices: Choices, findings: CheckResults
) -> MergedDiscount:
    """One discount that takes off the same at every renewal. Holds the row where their sum is yet to change.

    `discounts` have known terms and are counted in renewals. `items` have the source's own price ids.
    """
    if len(discounts) < 2 and not any(discount.prices for discount in discounts):
        return MergedDiscount(next(iter(discounts), None))
    currency, subtotal = items[0].price.currency, sum(map(_line_total, items))
    names = " and ".join(discount.code for discount in discounts)
    net_lines = _net_lines(discounts, items)
    off, renewals = subtotal - sum(net_lines), None
    for end in sorted({left for discount in discounts if (left := renewals_covered(discount))}):
        later = subtotal - sum(_net_lines([each for each in discounts if _outlasts(each, end)], items))
        if not later:
            renewals = end
            break
        if later != off:
            now, then = money.show(off, currency), money.show(later, currency)
            findings.hold(Code.DISCOUNT_CHANGES, f"coupons {names} take off {now}, and {then} from renewal {end + 1}")
            return MergedDiscount(None)
    if not off:
        return MergedDiscount(None)
    one = Discount("-".join(each.code for each in discounts), "repeating" if renewals else "forever")
    one = _as_percent(one, discounts, subtotal, off) or one._replace(amount=off, currency=currency)
    size = f"{one.percent.normalize():f}%" if one.percent else money.show(off, currency)
    findings.ask(choices.accept_flat_terms, Code.DISCOUNTS_MERGED, f"{names} will be one code for {size} off the bill")
    return MergedDiscount(one._replace(renewals_left=renewals), net_lines)


def _as_percent(one: Discount, discounts: Sequence[Discount], subtotal: int, off: int) -> Discount | None:
    """Percentages of the whole bill stay a percentage where one gives the same cents, since that follows the seats."""
    if any(discount.percent is None or discount.prices for discount in discounts):
        return None
    left = prod((1 - (discount.percent or Decimal(0)) / 100 for discount in discounts), start=Decimal(1))
    one = one._replace(percent=round(100 * (1 - left), 2))
    return one if bill_arithmetic.source_discount(subtotal, one) == off else None


def _outlasts(discount: Discount, renewals: int) -> bool:
    return (left := renewals_covered(discount)) is None or left > renewals


def _line_total(item: Item) -> int:
    return (item.price.amount or 0) * item.quantity if item.price.line_total is None else item.price.line_total


def _net_lines(discounts: Sequence[Discount], items: tuple[Item, ...]) -> tuple[int, ...]:
    """Each discount applies to what the earlier ones left, and is shared among its items in proportion to that."""
    lines = list(map(_line_total, items))
    for discount in discounts:
        covered = [
            at for at, (price, _) in enumerate(items) if lines[at] and price.id in (discount.prices or [price.id])
        ]
        base = sum(lines[at] for at in covered)
        off = bill_arithmetic.source_discount(base, discount)
        for at in covered:
            share = money.round_half_up(Decimal(off * lines[at]) / base)
            off, base, lines[at] = off - share, base - lines[at], lines[at] - share
    return tuple(lines)
