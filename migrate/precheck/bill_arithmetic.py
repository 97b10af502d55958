"""Computes each renewal's total twice: as the source does, and as UniBee does."""

import math
from collections.abc import Sequence
from decimal import Decimal

from migrate.model import money
from migrate.model.import_spec import Rebate
from migrate.model.records import Discount, Tax

MOST_RENEWALS = 1000


def source_total(lines: Sequence[int], discount: Discount | None, tax: Tax, *, tax_by_line: bool = False) -> int:
    """Stripe's order: discount, then tax. It rounds each rate on its own; by line or by invoice is a setting."""
    subtotal = sum(lines)
    net = subtotal - source_discount(subtotal, discount)
    if tax.inclusive or not net:
        return net
    shares = [Decimal(line) * net / subtotal for line in lines] if tax_by_line else [Decimal(net)]
    rates = tax.parts or (tax.percent,)
    return net + sum(money.round_half_up(share * rate / 100) for share in shares for rate in rates)


def source_discount(subtotal: int, discount: Discount | None) -> int:
    if discount is None:
        return 0
    if discount.percent is not None:
        return min(subtotal, money.round_half_up(subtotal * discount.percent / 100))
    return min(subtotal, discount.amount or 0)


def source_totals(full: int, discounted: int, renewals: int | None, credit: int) -> tuple[int, ...]:
    """Stripe takes credit off last, after tax."""
    totals = []
    for number in range(MOST_RENEWALS):
        total = discounted if renewals is None or number < renewals else full
        spent = min(credit, total)
        credit -= spent
        totals.append(total - spent)
        if not spent and number >= (renewals or 0):
            break
    return _without_repeats(totals)


# UniBee computes in binary floating point, and the functions below must make the same errors to foretell its bills.


def with_tax(net: int, rate: int) -> int:
    return net + money.round_half_up(Decimal(net * (rate / 10000)))


def unibee_total(subtotal: int, rebate: Rebate | None, rate: int, credit: int = 0, lines: Sequence[int] = ()) -> int:
    """An invoice's total, where a percentage is cut and not rounded. Given its `lines`, what the card pays for it."""
    net = subtotal - credit
    off = 0 if rebate is None else min(net, rebate.amount or int(net * (rebate.percent / 10000)))
    return (
        _sum_of_lines(lines, credit + off, rate)
        if len(lines) > 1 and 0 < net - off < subtotal
        else with_tax(net - off, rate)
    )


def _sum_of_lines(lines: Sequence[int], off: int, rate: int) -> int:
    """UniBee sends Stripe each line with its own rounded share of what is taken off, and its own rounded tax."""
    shares = [min(line, money.round_half_up(Decimal(off * line / sum(lines)))) for line in lines]
    shares[0] += max(0, off - sum(shares))
    return sum(with_tax(line - share, rate) for line, share in zip(lines, shares, strict=True))


def unibee_totals(
    subtotal: int,
    rebate: Rebate | None,
    rate: int,
    credits: int = 0,
    credit_rate: int = 1,
    scale: int = 100,
    *,
    lines: Sequence[int] = (),
) -> tuple[int, ...]:
    """`unibee_total` for each renewal, the last repeating. UniBee takes credit off first, before discount and tax."""
    renewals = rebate.renewals if rebate else None
    totals = []
    for number in range(MOST_RENEWALS):
        wanted = math.ceil(subtotal / scale / (credit_rate / 100))
        spent = subtotal if wanted <= credits else int(credits * (credit_rate / 100) * scale)
        totals.append(
            unibee_total(subtotal, rebate if renewals is None or number < renewals else None, rate, spent, lines)
        )
        if not credits and number >= (renewals or 0):
            break
        credits -= min(credits, wanted)
    return _without_repeats(totals)


def _without_repeats(totals: list[int]) -> tuple[int, ...]:
    while len(totals) > 1 and totals[-1] == totals[-2]:
        totals.pop()
    return tuple(totals)


def widest_gap(source: Sequence[int], unibee: Sequence[int]) -> tuple[int, int, int]:
    """(renewal number, source's total, UniBee's total) where they are furthest apart."""
    pairs = [
        (number, source[min(number, len(source) - 1)], unibee[min(number, len(unibee) - 1)])
        for number in range(max(len(source), len(unibee)))
    ]
    return max(pairs, key=lambda pair: abs(pair[1] - pair[2]))


def net_of(gross: int, rate: int) -> int:
    return money.round_half_up(Decimal(gross) * 10000 / (10000 + rate))
